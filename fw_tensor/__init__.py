"""Exact shortest paths between all pairs of vertices, as fast as the hardware allows."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fw_tensor.errors import (
    BackendError,
    DistanceOverflowError,
    Error,
    FileError,
    InputError,
    NegativeCycleError,
    NoPathError,
    TooLargeError,
    VerificationError,
)

if TYPE_CHECKING:
    from fw_tensor import csgraph, generate
    from fw_tensor.api.arrays import floyd_warshall, floyd_warshall_with_predecessors, minplus
    from fw_tensor.api.methods import METHODS
    from fw_tensor.api.result import ShortestPaths, load
    from fw_tensor.api.solve import plan, shortest_paths
    from fw_tensor.api.verification import verify
    from fw_tensor.graphs.graph import Graph
    from fw_tensor.io.read import read_graph

__version__ = "0.1.0"

__all__ = [
    "METHODS",
    "BackendError",
    "DistanceOverflowError",
    "Error",
    "FileError",
    "Graph",
    "InputError",
    "NegativeCycleError",
    "NoPathError",
    "ShortestPaths",
    "TooLargeError",
    "VerificationError",
    "csgraph",
    "floyd_warshall",
    "floyd_warshall_with_predecessors",
    "generate",
    "load",
    "minplus",
    "plan",
    "read_graph",
    "shortest_paths",
    "verify",
]

# NetworkX imports this package whenever it starts, so Numba must wait for the first real use.
_HOMES = {
    "METHODS": "api.methods",
    "Graph": "graphs.graph",
    "ShortestPaths": "api.result",
    "floyd_warshall": "api.arrays",
    "floyd_warshall_with_predecessors": "api.arrays",
    "load": "api.result",
    "minplus": "api.arrays",
    "plan": "api.solve",
    "read_graph": "io.read",
    "shortest_paths": "api.solve",
    "verify": "api.verification",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
