"""Many routes written out, in the graph's own entries and vertices."""

from typing import Any, NamedTuple

import numpy as np

from fw_tensor.graphs.junctions import NO_ENTRY
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.views import View
from fw_tensor.machine.array_types import Array
from fw_tensor.running.paths import NO_EDGES, Paths
from fw_tensor.tasks.block import Trees
from fw_tensor.trees.rule import NO_EDGE

TRACES_PER_TREE = 4  # so many single paths from a hierarchy cost as much as a whole tree


class Legs(NamedTuple):
    """A leg leads from one vertex or place to the next. Between two places at one point it has no entry."""

    bounds: Array  # of each route in the others
    entries: Array
    heads: Array
    spans: Array | None  # the fractions of its entry at which each begins and ends, where there are places

    @classmethod
    def of(cls, view: View, network: Network, count: int, routes: Array, edges: Array) -> "Legs":
        """From edges of that network, which are in order within each route."""
        order = np.argsort(routes, kind="stable")
        routes, edges = routes[order], edges[order]
        ends_leg, entries = view.ends_leg(network, edges), view.entries_of(network)[edges]
        driven = np.flatnonzero(entries != NO_ENTRY)
        leg_of, by_leg = (np.cumsum(ends_leg) - ends_leg)[driven], np.full(ends_leg.sum(), NO_ENTRY)
        by_leg[leg_of] = entries[driven]
        if (spans := view.spans_of(network, edges[driven])) is not None:
            (begins, ends), spans = spans, np.zeros((2, len(by_leg)))
            spans[0, leg_of[::-1]], spans[1, leg_of] = begins[::-1], ends
        heads = view.originals(network.adjacency.heads[edges[ends_leg]])
        return cls(np.searchsorted(routes[ends_leg], np.arange(count + 1)), by_leg, heads, spans)

    def of_route(self, route: int) -> tuple[Array, Array]:
        span = slice(*self.bounds[route : route + 2])
        return self.entries[span], self.heads[span]

    def as_matrix(self, width: int) -> Any:
        from scipy.sparse import csr_array

        shares = self.entries >= 0 if self.spans is None else np.abs(self.spans[1] - self.spans[0])
        matrix = csr_array((1.0 * shares, self.entries.clip(0), self.bounds.copy()), (len(self.bounds) - 1, width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


def _walk_back(trees: Trees, rows: Array, routes: Array, vertices: Array) -> tuple[Array, Array]:
    """All routes take each step together. Returns the route and the edge of each leg."""
    tails, steps = trees.network.tails_or(-1), [(routes[:0], NO_EDGES)]
    while len(routes):
        edges = trees.edges[rows, vertices]
        goes_on = edges != NO_EDGE
        rows, routes, vertices = rows[goes_on], routes[goes_on], tails[edges[goes_on]]
        steps.append((routes, edges[goes_on]))
    routes, edges = map(np.concatenate, zip(*reversed(steps), strict=True))
    return routes, edges


def trace_legs(paths: Paths, sources: Array, targets: Array) -> Legs:
    """The same paths as `paths.between` gives."""
    view, parts = paths.graph.view, list[tuple[Array, Array]]([(NO_EDGES, NO_EDGES)])
    (starts, row_of), network = np.unique(sources, return_inverse=True), view.network

    def take(rows: slice, _: Array, trees: Trees) -> None:
        nonlocal network
        routes = np.flatnonzero((row_of >= rows.start) & (row_of < rows.stop) & (sources != targets))
        parts.append(_walk_back(trees, row_of[routes] - rows.start, routes, targets[routes]))
        network = trees.network

    if not paths.follows_trees or (paths.hierarchy and len(sources) <= TRACES_PER_TREE * len(starts)):
        for route, path in enumerate(map(paths.between, sources.tolist(), targets.tolist())):
            parts.append((np.full(len(path.edges), route), path.edges))
            network = path.network if len(path.edges) else network
    elif len(starts):
        paths.run(starts, NO_EDGES, take)
    return Legs.of(view, network, len(sources), *map(np.concatenate, zip(*parts, strict=True)))
