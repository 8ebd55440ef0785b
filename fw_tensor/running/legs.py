"""Many routes written out, in the graph's own entries and vertices."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.junctions import NO_ENTRY
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.views import View
from fw_tensor.machine.array_types import Array
from fw_tensor.running.block import Trees
from fw_tensor.running.paths import NO_EDGES, Paths
from fw_tensor.trees.rule import NO_EDGE

TRACES_PER_TREE = 4  # so many single paths from a hierarchy cost as much as a whole tree


def legs_along(view: View, network: Network, edges: Array) -> tuple[Array, Array]:
    return view.entries_of(network)[edges], view.originals(network.adjacency.heads[edges])


class Legs(NamedTuple):
    bounds: Array  # of each route in the other two
    entries: Array
    heads: Array

    @classmethod
    def of(cls, count: int, routes: Array, entries: Array, heads: Array) -> "Legs":
        """From legs that are in order within each route. One that stands for no entry is left out."""
        order = np.argsort(routes, kind="stable")
        order = order[entries[order] != NO_ENTRY]
        return cls(np.searchsorted(routes[order], np.arange(count + 1)), entries[order], heads[order])

    def of_route(self, route: int) -> tuple[Array, Array]:
        span = slice(*self.bounds[route : route + 2])
        return self.entries[span], self.heads[span]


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
    view, parts = paths.graph.view, list[tuple[Array, ...]]([(NO_EDGES,) * 3])
    starts, row_of = np.unique(sources, return_inverse=True)

    def take(rows: slice, _: Array, trees: Trees) -> None:
        routes = np.flatnonzero((row_of >= rows.start) & (row_of < rows.stop) & (sources != targets))
        routes, edges = _walk_back(trees, row_of[routes] - rows.start, routes, targets[routes])
        parts.append((routes, *legs_along(view, trees.network, edges)))

    if paths.hierarchy and len(sources) <= TRACES_PER_TREE * len(starts):
        for route, path in enumerate(map(paths.between, sources.tolist(), targets.tolist())):
            parts.append((np.full(len(path.edges), route), *legs_along(view, path.network, path.edges)))
    elif len(starts):
        paths.run(starts, NO_EDGES, take)
    return Legs.of(len(sources), *map(np.concatenate, zip(*parts, strict=True)))
