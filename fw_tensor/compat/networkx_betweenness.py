"""NetworkX's four kinds of betweenness, in its own scales."""

import random
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np

from fw_tensor.api.betweenness import Betweenness, betweenness
from fw_tensor.compat.networkx_backend import LeftToNetworkX
from fw_tensor.compat.networkx_paths import graph_of
from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.array_types import Array

SAMPLES_ALIKE_FROM = 3, 6  # earlier releases of NetworkX scale a sample otherwise


def _counted(G: Any, weight: Any, sources: Any, targets: Iterable[Any] | None = None) -> tuple[Graph, Betweenness]:
    graph = graph_of(G, weight)
    if len(G) < 3 or graph.network.lightest <= 0:
        raise LeftToNetworkX
    try:
        return graph, betweenness(
            graph, sources=sources, targets=None if targets is None else list(set(targets) & set(G))
        )
    except InputError as error:
        raise LeftToNetworkX from error


def _sample(G: Any, k: Any, seed: Any) -> list[Any] | None:
    if k is None or k == len(G):
        return None
    if k < 2 or tuple(map(int, nx.__version__.split(".")[:2])) < SAMPLES_ALIKE_FROM:
        raise LeftToNetworkX
    return list(seed.sample(list(G), k))


class _Drawn(random.Random):
    """Stands in for the caller's generator, which has given its sample already."""

    sources: list[Any]

    def sample(self, *_: Any, **__: Any) -> list[Any]:
        return self.sources


def _counted_from_sample(G: Any, weight: Any, sources: list[Any] | None) -> tuple[Graph, Betweenness]:
    try:
        return _counted(G, weight, sources)
    except LeftToNetworkX as handover:
        if sources is not None:
            handover.replaced = {"seed": (drawn := _Drawn())}
            drawn.sources = sources
        raise


def _scaled(values: Array, G: Any, ends: int, sampled: Any, normalized: bool) -> Array:
    """From so many sampled sources to all `ends` that a pair may have, and then to a share of those pairs."""
    pairs = ends * (ends - 1) / (1 if G.is_directed() else 2)
    return np.asarray(values * (ends / sampled / (pairs if normalized else 1)))


def _pairs_ending_at(graph: Graph, found: Betweenness) -> Array:
    """A path that passes a vertex has two edges there, and one that ends there has one."""
    table = graph.edge_table
    incident = sum(np.bincount(ends, found.edges, graph.num_vertices) for ends in (table.tails, table.heads))
    return np.asarray(np.rint(2 * (incident - 2 * found.vertices)) / 2)


def _by_edge(G: Any, graph: Graph, values: Array) -> dict[Any, float]:
    by_edge, table = dict.fromkeys(G.edges, 0.0), graph.edge_table
    ends = zip(graph.labels.at(table.tails.tolist()), graph.labels.at(table.heads.tolist()), strict=True)
    for edge, value in zip(ends, values.tolist(), strict=True):
        by_edge[edge if edge in by_edge else edge[::-1]] += value
    return by_edge


def _require_listed(*bunches: Any) -> None:
    if any(hasattr(bunch, "__next__") for bunch in bunches):
        raise LeftToNetworkX  # an iterator that was used here would be empty, should NetworkX have to take over


def betweenness_centrality(
    G: Any, k: Any = None, normalized: bool = True, weight: Any = None, endpoints: bool = False, seed: Any = None
) -> dict[Any, float]:
    sources = _sample(G, k, seed)
    graph, found = _counted_from_sample(G, weight, sources)
    values, sampled = found.vertices, np.full(len(G), len(sources or G))
    if endpoints:
        values = values + _pairs_ending_at(graph, found)
    else:  # a source has no share in its own paths
        sampled[graph.labels.positions(sources or list(G), "nodes")] -= 1
    return dict(zip(G, _scaled(values, G, len(G) - (not endpoints), sampled, normalized).tolist(), strict=True))


def edge_betweenness_centrality(
    G: Any, k: Any = None, normalized: bool = True, weight: Any = None, seed: Any = None
) -> dict[Any, float]:
    if G.is_multigraph():
        raise LeftToNetworkX  # it splits a path among parallel edges
    sources = _sample(G, k, seed)
    graph, found = _counted_from_sample(G, weight, sources)
    return _by_edge(G, graph, _scaled(found.edges, G, len(G), len(sources or G), normalized))


def betweenness_centrality_subset(
    G: Any, sources: Any, targets: Any, normalized: bool = False, weight: Any = None
) -> dict[Any, float]:
    _require_listed(sources, targets)
    _, found = _counted(G, weight, list(sources), targets)
    return dict(zip(G, _scaled(found.vertices, G, len(G) - 1, len(G) - 1, normalized).tolist(), strict=True))


def edge_betweenness_centrality_subset(
    G: Any, sources: Any, targets: Any, normalized: bool = False, weight: Any = None
) -> dict[Any, float]:
    _require_listed(sources, targets)
    if G.is_multigraph():
        raise LeftToNetworkX
    graph, found = _counted(G, weight, list(sources), targets)
    if found._has_ties and not set(G) <= set(targets):
        raise LeftToNetworkX  # at a vertex that is no target, it splits evenly among edges and not among paths
    return _by_edge(G, graph, _scaled(found.edges, G, len(G), len(G), normalized))
