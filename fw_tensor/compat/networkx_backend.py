"""The NetworkX backend `fw_tensor`. Each function returns what NetworkX's own does."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from fw_tensor.api.result import ShortestPaths
from fw_tensor.api.solve import shortest_paths
from fw_tensor.compat.networkx_info import FUNCTIONS
from fw_tensor.errors import InputError, NegativeCycleError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.networkx_graphs import graph_of_networkx
from fw_tensor.graphs.weights import Array, exact_below
from fw_tensor.machine.threads import spans

CELLS_AT_ONCE = 1 << 24


@dataclass(frozen=True)
class Wrapped:
    """Conversion waits for the call, so a copy that NetworkX caches can never be out of date."""

    __networkx_backend__ = "fw_tensor"
    original: Any

    def is_directed(self) -> bool:
        return bool(self.original.is_directed())

    def is_multigraph(self) -> bool:
        return bool(self.original.is_multigraph())


def _graph(wrapped: Wrapped, weight: Any) -> Graph:
    """NotImplementedError lets NetworkX fall back to its own code."""
    try:
        graph = graph_of_networkx(wrapped.original, weight, exactly=True)
    except InputError as error:
        raise NotImplementedError(str(error)) from error
    if graph.reading["integer_weights"] and graph.network.facts.path_bound >= exact_below(np.float64):
        raise NotImplementedError("sums of these integers are too large for float64")
    return graph


def _solve(graph: Graph, **arguments: Any) -> ShortestPaths:
    try:
        return shortest_paths(graph, dtype=np.float64, **arguments)
    except NegativeCycleError as error:
        raise nx.NetworkXUnbounded(f"Negative cycle detected: {str(error).partition(';')[0]}") from error


class Row(NamedTuple):
    """What one source reaches, nearest first."""

    source: Any
    lengths: dict[Any, Any]
    parents: dict[Any, Any]

    def paths(self) -> dict[Any, list[Any]]:
        known = {self.source: [self.source]}
        for target in self.lengths:
            pending = []
            while target not in known:
                pending.append(target)
                target = self.parents[target]
            for vertex in reversed(pending):
                known[vertex] = [*known[self.parents[vertex]], vertex]
        return known


def _rows(graph: Graph, cutoff: float | None = None, *, with_parents: bool = False) -> Iterator[Row]:
    size, kind = graph.num_vertices, np.int64 if graph.reading["integer_weights"] else np.float64
    nodes = np.fromiter(graph.labels, object, size)

    def row(source: int, distances: Array, parents: Array | None) -> Row:
        reached = np.flatnonzero((distances < np.inf) & (distances <= (np.inf if cutoff is None else cutoff)))
        reached = reached[reached != source]
        reached = reached[np.argsort(distances[reached], kind="stable")]
        targets = nodes[reached].tolist()
        lengths = {nodes[source]: 0}
        lengths.update(zip(targets, distances[reached].astype(kind).tolist(), strict=True))
        return Row(
            nodes[source], lengths, {} if parents is None else dict(zip(targets, nodes[parents[reached]], strict=True))
        )

    for part in spans(0, size, CELLS_AT_ONCE // max(size, 1) + 1):
        result = _solve(graph, sources=nodes[part], limit=None if cutoff is None else max(cutoff, 0))
        for number, distances in enumerate(result.distances):
            yield row(part.start + number, distances, result.predecessors[number] if with_parents else None)


def floyd_warshall_numpy(G: Wrapped, nodelist: Any = None, weight: Any = "weight") -> Array:
    if nodelist is not None and not (len(nodelist) == len(G.original) and set(nodelist) == set(G.original)):
        raise nx.NetworkXError("nodelist must contain every node in G with no repeats.")
    return _solve(_graph(G, weight), sources=nodelist, targets=nodelist).distances


def _with_default(rows: list[Row]) -> dict[Any, Any]:
    tables = {
        row.source: defaultdict(lambda: np.inf, dict.fromkeys((row.source for row in rows), np.inf)) for row in rows
    }
    for row in rows:
        tables[row.source].update(row.lengths)
    return tables


def floyd_warshall(G: Wrapped, weight: Any = "weight") -> dict[Any, Any]:
    return _with_default(list(_rows(_graph(G, weight))))


def floyd_warshall_predecessor_and_distance(
    G: Wrapped, weight: Any = "weight"
) -> tuple[dict[Any, Any], dict[Any, Any]]:
    rows = list(_rows(_graph(G, weight), with_parents=True))
    return {row.source: row.parents for row in rows if row.parents}, _with_default(rows)


def all_pairs_dijkstra(G: Wrapped, cutoff: float | None = None, weight: Any = "weight") -> Iterator[Any]:
    return ((row.source, (row.lengths, row.paths())) for row in _rows(_graph(G, weight), cutoff, with_parents=True))


def all_pairs_dijkstra_path_length(G: Wrapped, cutoff: float | None = None, weight: Any = "weight") -> Iterator[Any]:
    return ((row.source, row.lengths) for row in _rows(_graph(G, weight), cutoff))


def all_pairs_dijkstra_path(G: Wrapped, cutoff: float | None = None, weight: Any = "weight") -> Iterator[Any]:
    return ((row.source, row.paths()) for row in _rows(_graph(G, weight), cutoff, with_parents=True))


def all_pairs_bellman_ford_path_length(G: Wrapped, weight: Any = "weight") -> Iterator[Any]:
    return all_pairs_dijkstra_path_length(G, None, weight)


def all_pairs_bellman_ford_path(G: Wrapped, weight: Any = "weight") -> Iterator[Any]:
    return all_pairs_dijkstra_path(G, None, weight)


def all_pairs_shortest_path_length(G: Wrapped, cutoff: float | None = None) -> Iterator[Any]:
    """NetworkX takes one more level as long as it is below the cutoff, so a fraction rounds up."""
    return all_pairs_dijkstra_path_length(G, None if cutoff is None else np.ceil(cutoff), None)


def all_pairs_shortest_path(G: Wrapped, cutoff: float | None = None) -> Iterator[Any]:
    return all_pairs_dijkstra_path(G, None if cutoff is None else np.ceil(cutoff), None)


def johnson(G: Wrapped, weight: Any = "weight") -> dict[Any, Any]:
    return dict(all_pairs_dijkstra_path(G, None, weight))


interface = SimpleNamespace(
    convert_from_nx=lambda graph, *_, **__: Wrapped(graph),
    convert_to_nx=lambda value, **_: value.original if isinstance(value, Wrapped) else value,
    **{name: globals()[name] for name in FUNCTIONS},
)
