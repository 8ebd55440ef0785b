"""Shortest-path trees, read off rows of distances whichever method found them.

A *tree* holds, for each vertex, the number of the edge by which its path arrives, or NO_EDGE. Each
vertex takes its best incoming edge, and of equally good ones the first. Edges of zero weight could
tie in a loop, so they must win by more than rounding. The rare loop that is left is untangled.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.edges import Edges, group_by_tail
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import frozen, no_path
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Offsets, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.native import lanes
from fw_tensor.native.lanes import load, minimum, plus, spread, store, times, where_less
from fw_tensor.trees.loops import NO_EDGE, Distances, find_loops, untangle

HANDICAP = 1 + 2.0**-49
FLAT = 2.0**-30  # an edge lighter than this share of the longest path may be lost in rounding
LANES_FROM_ROWS, LANES_FROM_REACH = 8, 1 / 8  # lanes pass over every edge, whatever share the rows reach


class Incoming(NamedTuple):
    """Edges grouped by their head, each with its own number."""

    offsets: Offsets
    tails: Int32s
    weights: Distances
    numbers: Int32s


class Lanes(NamedTuple):
    """The distances from a block of sources, as table[row_of[vertex], source]."""

    table: Array
    row_of: Array


def incoming_of(edges: Edges, head_count: int) -> Incoming:
    offsets, tails, numbers = group_by_tail(edges.heads, edges.tails(), np.arange(len(edges.heads)), head_count)
    numbers = numbers.astype(np.int32)
    return Incoming(*map(frozen, (offsets, tails, edges.weights[numbers], numbers)))


@inline
def offer_of(distance: float, weight: float) -> float:
    return distance + weight if weight else distance * HANDICAP


@kernel
def _best_in_lanes(
    table: Matrix[Distances],
    incoming: Incoming,
    top: Distances,
    handicap: float,
    bests: Out[Matrix[Distances]],
    trees: Out[Matrix[Int32s]],
) -> None:
    offsets, tails, weights, numbers = incoming
    for head in range(len(offsets) - 1):
        best, chosen = spread(top[0], table), spread(np.int32(NO_EDGE), table)
        for edge in range(offsets[head], offsets[head + 1]):
            row = load(table, tails[edge])
            weight = table.dtype.type(weights[edge])
            offer = (
                plus(row, spread(weight, table))
                if weights[edge]
                else times(row, spread(table.dtype.type(handicap), table))
            )
            chosen = where_less(offer, best, spread(numbers[edge], table), chosen)
            best = minimum(offer, best)
        store(bests, head if len(bests) > 1 else 0, best)
        store(trees, head, chosen)


def best_in_lanes(
    rows: Array, incoming: Incoming, out: Array, handicap: float = 1, values: Array | None = None
) -> None:
    """For each row and head, the edge that minimises rows[tail] + weight, and on request that minimum."""
    count, heads = lanes.lane_count(rows.dtype), len(incoming.offsets) - 1
    table = lanes.lane_table(rows.shape[1], rows.dtype)
    bests = lanes.lane_table(1 if values is None else heads, rows.dtype)
    trees, everyone = lanes.aligned_empty((heads, count), np.int32), np.arange(heads, dtype=np.int32)
    for first in range(0, len(rows), count):
        members = np.minimum(np.arange(first, first + count, dtype=np.int32), len(rows) - 1)
        lanes.transpose_rows(rows, members, table)
        _best_in_lanes(table, incoming, np.array([no_path(rows.dtype)]), handicap, bests, trees)
        lanes.transpose_rows(trees, everyone, out[first : first + count])
        if values is not None:
            lanes.transpose_rows(bests, everyone, values[first : first + count])


@kernel
def _best_by_row(edges: Edges, distances: Matrix[Float64s], best: Out[Float64s], trees: Out[Matrix[Int32s]]) -> None:
    for row in range(len(distances)):
        distance, tree = distances[row], trees[row]
        best[:], tree[:] = np.inf, NO_EDGE
        for tail in range(len(best)):
            if distance[tail] == np.inf:
                continue
            for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
                head, offer = edges.heads[edge], offer_of(distance[tail], edges.weights[edge])
                if offer < best[head]:
                    best[head], tree[head] = offer, edge


def best_by_row(edges: Edges, distances: Array) -> Array:
    trees = np.empty(distances.shape, np.int32)
    _best_by_row(edges, distances, np.empty(distances.shape[1]), trees)
    return trees


def _share_reached(distances: Array) -> float:
    """To judge by some of the rows."""
    return float((distances[::LANES_FROM_ROWS] < np.inf).mean())


class TreeFinder:
    """For a tidy network with no negative weight."""

    def __init__(self, network: Network) -> None:
        self.network, self.tails = network, frozen(network.edges.tails())
        self._renumbered: tuple[Array, Incoming] | None = None

    @staticmethod
    def of(network: Network) -> "TreeFinder":
        return network.remember("trees", lambda: TreeFinder(Network(network.edges)))

    @cached_property
    def incoming(self) -> Incoming:
        return incoming_of(self.network.edges, self.network.size)

    @cached_property
    def on_flat_cycles(self) -> Array:
        """Only these vertices can be caught in a loop."""
        network = self.network
        if network.lightest > FLAT * network.rough_bound:
            return np.empty(0, np.int32)
        of_vertex, _, bounds = network.only(network.edges.weights <= FLAT * network.path_bound).components
        return np.flatnonzero(np.diff(bounds)[of_vertex] > 1).astype(np.int32)

    def trees(self, sources: Array, distances: Array) -> Array:
        """`distances` is float64 to all vertices, and inf where there is no path."""
        edges = self.network.edges
        suits_lanes = len(sources) >= LANES_FROM_ROWS and _share_reached(distances) > LANES_FROM_REACH
        if suits_lanes:
            trees = np.empty(distances.shape, np.int32)
            best_in_lanes(distances, self.incoming, trees, HANDICAP)
        else:
            trees = best_by_row(edges, distances)
        return self._rooted(trees, sources, lambda row: distances[row])

    def trees_in_lanes(self, sources: Array, found: Lanes) -> Array:
        (table, row_of), size = found, self.network.size
        if (renumbered := self._renumbered) is None or renumbered[0] is not row_of:
            renumbered = self._renumbered = row_of, self.incoming._replace(tails=frozen(row_of[self.incoming.tails]))
        chosen, trees = lanes.aligned_empty(table.shape, np.int32), np.empty((len(sources), size), np.int32)
        top, incoming = (
            np.array([no_path(table.dtype)]),
            renumbered[1]._replace(weights=renumbered[1].weights.astype(table.dtype, copy=False)),
        )
        _best_in_lanes(table, incoming, top, HANDICAP, lanes.lane_table(1, table.dtype), chosen)
        lanes.transpose_rows(chosen, np.arange(size, dtype=np.int32), trees)
        return self._rooted(trees, sources, lambda lane: table[row_of, lane].astype(np.float64))

    def _rooted(self, trees: Array, sources: Array, distances_of: Callable[[int], Array]) -> Array:
        trees[np.arange(len(sources)), sources] = NO_EDGE
        for row in find_loops(trees, self.tails, self.on_flat_cycles):
            rows = slice(row, row + 1)
            untangle(distances_of(row)[None], trees[rows], sources[rows], self.network.edges, self.tails)
        return trees
