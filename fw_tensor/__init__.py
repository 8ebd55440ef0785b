"""Exact shortest paths between all pairs of vertices, as fast as the hardware allows."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fw_tensor.errors import (
    BackendError,
    DistanceOverflowError,
    Error,
    FileError,
    InputError,
    LabelError,
    NegativeCycleError,
    NoPathError,
    TooLargeError,
    VerificationError,
)

if TYPE_CHECKING:
    from fw_tensor import csgraph, generate
    from fw_tensor.api.accessibility import accessibility
    from fw_tensor.api.alternatives import alternatives
    from fw_tensor.api.arrays import floyd_warshall, floyd_warshall_with_predecessors, minplus
    from fw_tensor.api.batched_paths import batched_paths
    from fw_tensor.api.betweenness import Betweenness, betweenness
    from fw_tensor.api.differentiable import distances
    from fw_tensor.api.nearby import nearby
    from fw_tensor.api.prepare import prepare
    from fw_tensor.api.result import ShortestPaths, load
    from fw_tensor.api.routes import Routes, routes
    from fw_tensor.api.solve import iter_distances, plan, shortest_paths
    from fw_tensor.api.summary import Summary, summarize
    from fw_tensor.api.verification import verify
    from fw_tensor.geo.isochrones import isochrones
    from fw_tensor.geo.snapping import snap
    from fw_tensor.graphs.graph import Graph
    from fw_tensor.graphs.places import Places
    from fw_tensor.io.demand import read_demand
    from fw_tensor.io.read import read_graph
    from fw_tensor.planning.methods import METHODS
    from fw_tensor.traffic.assign import assign
    from fw_tensor.traffic.assignment import Assignment
    from fw_tensor.traffic.inputs import VehicleClass

__version__ = "0.1.0"

__all__ = [
    "METHODS",
    "Assignment",
    "BackendError",
    "Betweenness",
    "DistanceOverflowError",
    "Error",
    "FileError",
    "Graph",
    "InputError",
    "LabelError",
    "NegativeCycleError",
    "NoPathError",
    "Places",
    "Routes",
    "ShortestPaths",
    "Summary",
    "TooLargeError",
    "VehicleClass",
    "VerificationError",
    "accessibility",
    "alternatives",
    "assign",
    "batched_paths",
    "betweenness",
    "csgraph",
    "distances",
    "floyd_warshall",
    "floyd_warshall_with_predecessors",
    "generate",
    "isochrones",
    "iter_distances",
    "load",
    "minplus",
    "nearby",
    "plan",
    "prepare",
    "read_demand",
    "read_graph",
    "routes",
    "shortest_paths",
    "snap",
    "summarize",
    "verify",
]

# NetworkX imports this package whenever it starts, so everything else waits for the first real use.
_HOMES = {
    "Assignment": "traffic.assignment",
    "Betweenness": "api.betweenness",
    "Graph": "graphs.graph",
    "METHODS": "planning.methods",
    "Places": "graphs.places",
    "Routes": "api.routes",
    "ShortestPaths": "api.result",
    "Summary": "api.summary",
    "VehicleClass": "traffic.inputs",
    "accessibility": "api.accessibility",
    "alternatives": "api.alternatives",
    "assign": "traffic.assign",
    "batched_paths": "api.batched_paths",
    "betweenness": "api.betweenness",
    "distances": "api.differentiable",
    "floyd_warshall": "api.arrays",
    "floyd_warshall_with_predecessors": "api.arrays",
    "isochrones": "geo.isochrones",
    "iter_distances": "api.solve",
    "load": "api.result",
    "minplus": "api.arrays",
    "nearby": "api.nearby",
    "plan": "api.solve",
    "prepare": "api.prepare",
    "read_demand": "io.demand",
    "read_graph": "io.read",
    "routes": "api.routes",
    "shortest_paths": "api.solve",
    "snap": "geo.snapping",
    "summarize": "api.summary",
    "verify": "api.verification",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from fw_tensor.machine.process import guarded

    module = guarded(import_module)(f"{__name__}.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
