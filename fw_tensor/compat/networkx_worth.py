"""Whether a call that NetworkX offers is large enough to pay for the conversion and the imports.

A few of NetworkX's own searches are timed, because their cost hangs on how much of the graph they meet.
"""

import inspect
import sys
import time
from functools import cache
from itertools import islice
from typing import Any

import networkx as nx

from fw_tensor.compat.networkx_info import BETWEENNESS, MEASURES

LEAST_NODES = 50
SAMPLE_NODES = 3
MARGIN = 1.3
CALL_SECONDS, IMPORT_SECONDS = 1e-3, 0.6
EDGE_SECONDS, CELL_SECONDS = 0.5e-6, 4e-9
PAIR_SECONDS = {"measure": 0.05e-6, "length": 0.2e-6, "path": 0.9e-6}  # for each pair that has a path
FLOYD_SECONDS = {
    "floyd_warshall_numpy": 1e-9,
    "floyd_warshall": 50e-9,
    "floyd_warshall_predecessor_and_distance": 50e-9,
}

_passed_up = [0.0]  # the time that declined calls would have saved, but for the imports


@cache
def _signature(name: str) -> inspect.Signature:
    return inspect.signature(
        getattr(nx, name).orig_func if hasattr(getattr(nx, name), "orig_func") else getattr(nx, name)
    )


def _is_cheap_in_networkx(name: str, G: Any, given: dict[str, Any]) -> bool:
    """It has shortcuts for these, or needs only a few searches."""
    if any(given.get(key) is not None for key in ("e", "sp", "u")) or given.get("usebounds"):
        return True
    if given.get("k") is not None and given["k"] < LEAST_NODES:
        return True
    for key in ("v", "nbunch", "sources"):
        nodes = given.get(key)
        if nodes is not None and (nodes in G or not hasattr(nodes, "__len__") or len(nodes) < LEAST_NODES):
            return True
    return name == "center" and given.get("weight") is None and G.number_of_edges() < len(G)


def _sample_searches(name: str, G: Any, given: dict[str, Any]) -> tuple[float, float]:
    """NetworkX's seconds for one source, and the nodes that one reaches."""
    weight, cutoff = given.get("weight", given.get("distance")), given.get("cutoff")
    nodes = list(islice(G, len(G) // (2 * SAMPLE_NODES), None, len(G) // SAMPLE_NODES))
    started, reached = time.perf_counter(), 0
    for node in nodes:
        if weight is None and "dijkstra" not in name:
            reached += len(nx.single_source_shortest_path_length(G, node, cutoff, backend="networkx"))
        else:
            reached += len(nx.single_source_dijkstra_path_length(G, node, cutoff, weight, backend="networkx"))
    return (time.perf_counter() - started) / len(nodes), reached / len(nodes)


def _gain(name: str, G: Any, given: dict[str, Any]) -> float:
    size = len(G)
    conversion = CALL_SECONDS + EDGE_SECONDS * (size + sum(map(len, G._adj.values())))
    if name in FLOYD_SECONDS:
        building = 0 if name.endswith("numpy") else 2 * PAIR_SECONDS["length"]
        return FLOYD_SECONDS[name] * size**3 - MARGIN * (conversion + building * size**2)
    if name == "shortest_simple_paths":  # each path after the first takes a search from each of its vertices
        started = time.perf_counter()
        path = nx.bidirectional_dijkstra(G, given["source"], given["target"], given["weight"], backend="networkx")[1]
        return len(path) * (time.perf_counter() - started) - MARGIN * conversion
    if name == "johnson" or "bellman_ford" in name:  # weights may be negative, so count steps instead
        given = {**given, "weight": lambda *_: 1}
    seconds, reached = _sample_searches(name, G, given)
    kind = "measure" if name in MEASURES + BETWEENNESS else "length" if name.endswith("length") else "path"
    is_sparse = kind == "length" and given.get("cutoff") is not None
    ours = conversion + size * (PAIR_SECONDS[kind] * reached + (20e-6 if is_sparse else 10e-6 + CELL_SECONDS * size))
    return size * seconds - MARGIN * ours


def should_run(name: str, arguments: tuple[Any, ...], named: dict[str, Any]) -> bool | str:
    G = arguments[0] if arguments else named.get("G")
    if not isinstance(G, nx.Graph) or len(G) < LEAST_NODES:
        return "the graph is too small to gain"
    try:
        bound = _signature(name).bind(*arguments, **named)
        bound.apply_defaults()
        if _is_cheap_in_networkx(name, G, bound.arguments):
            return "NetworkX needs only a few searches"
        gain = _gain(name, G, bound.arguments)
    except (TypeError, ValueError, nx.NetworkXException):
        return "NetworkX will say what is wrong"
    importing = 0.0 if {"fw_tensor.api.solve", "scipy.sparse"} <= sys.modules.keys() else IMPORT_SECONDS
    if gain > 0 and gain + _passed_up[0] > importing:
        return True
    _passed_up[0] += max(gain, 0)
    return "the work is too small to gain"
