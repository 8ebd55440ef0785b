"""NetworkX's centralities and measures of distance, from `summarize`. Errors and odd cases are left to NetworkX."""

from typing import Any

import numpy as np

from fw_tensor.api.summary import Summary, summary_of
from fw_tensor.compat.networkx_backend import LeftToNetworkX
from fw_tensor.compat.networkx_paths import graph_of, has_integer_weights
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.planning import methods
from fw_tensor.planning.question import Question
from fw_tensor.tasks.task import everyone

NEAR_TIE = 1e-9
WEIGHTED_METHODS = (None, "dijkstra", "bellman-ford", "floyd-warshall", "floyd-warshall-numpy")


def _graph(G: Any, weight: Any) -> Graph:
    graph = graph_of(G, weight)
    if graph.network.negative or graph.num_vertices < 2:
        raise LeftToNetworkX
    return graph


def _reversed(graph: Graph) -> Graph:
    return Graph(graph.network.reversed, graph.labels, reading=graph.reading)


def _summary(graph: Graph, sources: Any = None, targets: Any = None, method: str = "auto") -> Summary:
    ends = [
        everyone(graph.num_vertices) if nodes is None else graph.labels.positions(list(nodes), "nodes")
        for nodes in (sources, targets)
    ]
    return summary_of(Question(graph, ends[0], ends[1], Job(), method=method), None)


def _of_connected(graph: Graph, sources: Any = None) -> Summary:
    if sources is None and len(graph.network.components.bounds) > 2:
        raise LeftToNetworkX
    summary = _summary(graph, sources)
    if (summary.reached < graph.num_vertices - 1).any():
        raise LeftToNetworkX
    return summary


def _numbers(graph: Graph, values: Array) -> list[Any]:
    return list((values.astype(np.int64) if has_integer_weights(graph) else values).tolist())


def closeness_centrality(G: Any, u: Any = None, distance: Any = None, wf_improved: bool = True) -> Any:
    if u is not None and u not in G:
        raise LeftToNetworkX
    if G.is_directed():  # NetworkX searches the reversed graph, so a function gets the ends of its edges
        weight = (lambda tail, head, edge: distance(head, tail, edge)) if callable(distance) else distance
        graph = _reversed(_graph(G, weight))
    else:
        graph = _graph(G, distance)
    summary = _summary(graph, None if u is None else [u])
    plain = np.divide(summary.reached, summary.total, out=np.zeros(len(summary.total)), where=summary.total > 0)
    values = (plain * (summary.reached / (len(G) - 1)) if wf_improved else plain).tolist()
    return dict(zip(G, values, strict=True)) if u is None else values[0]


def harmonic_centrality(G: Any, nbunch: Any = None, distance: Any = None, sources: Any = None) -> dict[Any, float]:
    if callable(distance) and not (nbunch is sources is None):
        raise LeftToNetworkX  # which way round it passes the ends to a function hangs on the numbers of nodes
    graph = _reversed(_graph(G, distance))
    nodes, origins = (None if bunch is None else set(G.nbunch_iter(bunch)) for bunch in (nbunch, sources))
    summary = _summary(graph, nodes, origins)
    return dict(zip(summary.sources, summary.harmonic.tolist(), strict=True))


def eccentricity(G: Any, v: Any = None, sp: Any = None, weight: Any = None) -> Any:
    if sp is not None or hasattr(v, "__next__"):
        raise LeftToNetworkX
    graph = _graph(G, weight)
    summary = _of_connected(graph, None if v is None else list(G.nbunch_iter(v)))
    values = dict(zip(summary.sources, _numbers(graph, summary.eccentricity), strict=True))
    return values[v] if v in G else values


def _extreme(G: Any, e: Any, weight: Any, pick: Any) -> tuple[Any, list[Any]]:
    """The least or the greatest eccentricity, and the nodes that have it."""
    if e is not None:
        raise LeftToNetworkX
    graph = _graph(G, weight)
    values = _of_connected(graph).eccentricity
    nodes = graph.labels.at(np.flatnonzero(np.isclose(values, pick(values), NEAR_TIE, 0)).tolist())
    if graph.network.sums_exactly:
        values = values[graph.labels.positions(nodes, "nodes")]
    else:  # ties hang on the last digit, so add in the order that NetworkX does
        values = _summary(graph, nodes, method=methods.TRUNCATED.name).eccentricity
    best = pick(values, keepdims=True)
    return _numbers(graph, best)[0], [node for node, value in zip(nodes, values, strict=True) if value == best[0]]


def diameter(G: Any, e: Any = None, usebounds: bool = False, weight: Any = None) -> Any:
    return _extreme(G, e, weight, np.max)[0]


def radius(G: Any, e: Any = None, usebounds: bool = False, weight: Any = None) -> Any:
    return _extreme(G, e, weight, np.min)[0]


def center(G: Any, e: Any = None, usebounds: bool = False, weight: Any = None) -> list[Any]:
    return _extreme(G, e, weight, np.min)[1]


def periphery(G: Any, e: Any = None, usebounds: bool = False, weight: Any = None) -> list[Any]:
    return _extreme(G, e, weight, np.max)[1]


def average_shortest_path_length(G: Any, weight: Any = None, method: str | None = None) -> float:
    if method not in (*WEIGHTED_METHODS, "unweighted"):
        raise LeftToNetworkX
    return _of_connected(_graph(G, None if method == "unweighted" else weight)).mean


def wiener_index(G: Any, weight: Any = None) -> Any:
    graph = _graph(G, weight)
    total = sum(_numbers(graph, _of_connected(graph).total))
    return total if G.is_directed() else total / 2


def global_efficiency(G: Any) -> float:
    return float(_summary(_graph(G, None)).harmonic.sum() / (len(G) * (len(G) - 1)))
