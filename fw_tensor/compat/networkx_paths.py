"""NetworkX's functions for paths. Each returns what NetworkX's own does."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from fw_tensor.api.alternatives import alternatives
from fw_tensor.api.nearby import nearby
from fw_tensor.api.solve import shortest_paths
from fw_tensor.compat.networkx_backend import LeftToNetworkX, unbounded_errors
from fw_tensor.compat.networkx_worth import LEAST_NODES
from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph, graph_of_rows
from fw_tensor.graphs.networkx_graphs import bare_rows_of_networkx
from fw_tensor.graphs.weights import exact_below
from fw_tensor.machine.array_types import Array

CELLS_AT_ONCE = 1 << 24
FIRST_ROWS, GROWTH = 1, 32  # a caller may take only the first few rows
FIRST_PATHS = 16
INTEGERS, FLOATS = ("int", "uint", "bool", "NoneType"), ("float",)


def has_integer_weights(graph: Graph) -> bool:
    return all(name.startswith(INTEGERS) for name in graph.reading["weight_types"])


def graph_of(G: Any, weight: Any) -> Graph:
    """NotImplementedError lets NetworkX fall back to its own code."""
    try:
        graph = graph_of_rows(*bare_rows_of_networkx(G, weight), directed=G.is_directed())
    except InputError as error:
        raise NotImplementedError(str(error)) from error
    kinds = graph.reading["weight_types"]
    if odd := [name for name in kinds if not name.startswith(INTEGERS + FLOATS)]:
        raise NotImplementedError(f"weights of type {odd[0]} cannot be added exactly as floats")
    if has_integer_weights(graph) and not graph.network.paths_stay_below(exact_below(np.float64)):
        raise NotImplementedError("sums of these integers are too large for float64")
    if not has_integer_weights(graph) and (graph.edge_table.weights == np.inf).any():
        raise LeftToNetworkX  # it follows such an edge, and reaches its head at inf
    return graph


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


def _parts(size: int) -> Iterator[range]:
    first, count = 0, FIRST_ROWS
    while first < size:
        yield range(first, min(first + count, size))
        first, count = first + count, min(GROWTH * count, CELLS_AT_ONCE // size + 1)


def _reached(
    graph: Graph, sources: list[Any], cutoff: float | None, with_parents: bool
) -> Iterator[tuple[Array, Array, Any]]:
    """For each source the vertices that it reaches, their distances, and its row of predecessors."""
    limit = None if cutoff is None else max(cutoff, 0)
    if limit is not None and not with_parents and graph.dtype == np.float64:
        found = nearby(graph, sources=sources, limit=limit)
        yield from ((found.indices[start:stop], found.data[start:stop], None) for start, stop in pairwise(found.indptr))
        return
    result = shortest_paths(graph, sources=sources, limit=limit, dtype=np.float64)
    for number, distances in enumerate(result.distances):
        vertices = np.flatnonzero(distances < np.inf)
        yield vertices, distances[vertices], result.predecessors[number] if with_parents else None


def _rows(graph: Graph, cutoff: float | None = None, *, with_parents: bool = False) -> Iterator[Row]:
    size, kind = graph.num_vertices, np.int64 if has_integer_weights(graph) else np.float64
    nodes = np.fromiter(graph.labels, object, size)

    def row(source: int, vertices: Array, distances: Array, parents: Array | None) -> Row:
        others = np.flatnonzero((vertices != source) & (distances <= (np.inf if cutoff is None else cutoff)))
        order = others[np.argsort(distances[others], kind="stable")]
        targets = nodes[vertices[order]].tolist()
        lengths = {nodes[source]: 0}
        lengths.update(zip(targets, distances[order].astype(kind).tolist(), strict=True))
        before = {} if parents is None else dict(zip(targets, nodes[parents[vertices[order]]], strict=True))
        return Row(nodes[source], lengths, before)

    with unbounded_errors():
        for part in _parts(size):
            found = _reached(graph, nodes[part.start : part.stop].tolist(), cutoff, with_parents)
            yield from (row(source, *reached) for source, reached in zip(part, found, strict=True))


def floyd_warshall_numpy(G: Any, nodelist: Any = None, weight: Any = "weight") -> Array:
    if nodelist is not None and not (len(nodelist) == len(G) and set(nodelist) == set(G)):
        raise nx.NetworkXError("nodelist must contain every node in G with no repeats.")
    nodes = None if nodelist is None else list(nodelist)
    return shortest_paths(graph_of(G, weight), sources=nodes, targets=nodes, dtype=np.float64).distances


def _with_default(rows: list[Row]) -> dict[Any, Any]:
    tables = {
        row.source: defaultdict(lambda: np.inf, dict.fromkeys((row.source for row in rows), np.inf)) for row in rows
    }
    for row in rows:
        tables[row.source].update(row.lengths)
    return tables


def floyd_warshall(G: Any, weight: Any = "weight") -> dict[Any, Any]:
    return _with_default(list(_rows(graph_of(G, weight))))


def floyd_warshall_predecessor_and_distance(G: Any, weight: Any = "weight") -> tuple[dict[Any, Any], dict[Any, Any]]:
    rows = list(_rows(graph_of(G, weight), with_parents=True))
    return {row.source: row.parents for row in rows if row.parents}, _with_default(rows)


def all_pairs_dijkstra(G: Any, cutoff: float | None = None, weight: Any = "weight") -> Iterator[Any]:
    return ((row.source, (row.lengths, row.paths())) for row in _rows(graph_of(G, weight), cutoff, with_parents=True))


def all_pairs_dijkstra_path_length(G: Any, cutoff: float | None = None, weight: Any = "weight") -> Iterator[Any]:
    return ((row.source, row.lengths) for row in _rows(graph_of(G, weight), cutoff))


def all_pairs_dijkstra_path(G: Any, cutoff: float | None = None, weight: Any = "weight") -> Iterator[Any]:
    return ((row.source, row.paths()) for row in _rows(graph_of(G, weight), cutoff, with_parents=True))


def all_pairs_bellman_ford_path_length(G: Any, weight: Any = "weight") -> Iterator[Any]:
    return all_pairs_dijkstra_path_length(G, None, weight)


def all_pairs_bellman_ford_path(G: Any, weight: Any = "weight") -> Iterator[Any]:
    return all_pairs_dijkstra_path(G, None, weight)


def all_pairs_shortest_path_length(G: Any, cutoff: float | None = None) -> Iterator[Any]:
    """NetworkX takes one more level as long as it is below the cutoff, so a fraction rounds up."""
    return all_pairs_dijkstra_path_length(G, None if cutoff is None else np.ceil(cutoff), None)


def all_pairs_shortest_path(G: Any, cutoff: float | None = None) -> Iterator[Any]:
    return all_pairs_dijkstra_path(G, None if cutoff is None else np.ceil(cutoff), None)


def johnson(G: Any, weight: Any = "weight") -> dict[Any, Any]:
    return dict(all_pairs_dijkstra_path(G, None, weight))


def _simple_paths(graph: Graph, source: Any, target: Any) -> Iterator[list[Any]]:
    """The caller does not say how many it wants, so each round finds several times as many as the last."""
    given: set[tuple[Any, ...]] = set()
    count = FIRST_PATHS
    while True:
        found = alternatives(graph, [source], [target], count)
        if not len(found):
            raise nx.NetworkXNoPath(f"No path between {source} and {target}.")
        for path in map(found.path, range(len(found))):
            if tuple(path) not in given:
                given.add(tuple(path))
                yield path
        if len(found) < count:
            return
        count *= 4


def shortest_simple_paths(G: Any, source: Any, target: Any, weight: Any = None) -> Iterator[list[Any]]:
    if G.is_multigraph() or source not in G or target not in G or len(G) < LEAST_NODES:
        raise LeftToNetworkX  # on a small graph it is as quick, and programs know its order among ties
    graph = graph_of(G, weight)
    if graph.network.negative:
        raise LeftToNetworkX
    return _simple_paths(graph, source, target)
