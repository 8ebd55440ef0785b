"""An order of elimination and the shortcuts that it makes, whatever the weights.

This *chordal supergraph* is the structure of a customisable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016).
Vertices are numbered by *rank* in the order. Eliminating one joins all its later neighbours, so
its own list of later neighbours is its edges together with the lists of its children in the
*elimination tree*. The last ranks form the *core*, which is kept as a dense matrix instead.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency, group_by_tail
from fw_tensor.graphs.weights import frozen
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Int32s, Int64s, Offsets, Out
from fw_tensor.machine.array_types import Array

NONE = -1
MOST_CORE = 2048
ARCS_PER_VERTEX, ARCS_PER_EDGE = 16, 8  # past both of these together, the fill has exploded
TRIANGLES_PER_ARC = 400


class Supergraph(NamedTuple):
    order: Int32s  # the vertex of each rank
    rank: Int32s
    core_start: int
    offsets: Offsets  # for each rank below the core, its later neighbours in rising order
    heads: Int32s
    parent: Int32s  # the first of those, or `core_start` if it is in the core or there is none
    arrivals: Int64s  # for each rank, where its arcs in `arriving` begin
    arriving: Int32s  # the arcs, grouped by their head
    tails: Int32s  # the tail of each of those


@kernel
def _elimination_tree(earlier: Adjacency, parent: Out[Int32s], ancestor: Out[Int32s], sizes: Out[Int32s]) -> None:
    """Liu's algorithm, and the size of each subtree. `earlier` lists each rank's earlier neighbours."""
    for rank in range(len(parent)):
        parent[rank] = ancestor[rank] = NONE
        for node in earlier.heads[earlier.offsets[rank] : earlier.offsets[rank + 1]]:
            while node != rank:
                above, ancestor[node] = ancestor[node], rank
                if above == NONE:
                    parent[node] = rank
                    sizes[rank] += sizes[node]
                    break
                node = above


@kernel
def _arriving_arcs(
    earlier: Adjacency, parent: Int32s, core_start: int, seen_by: Out[Int32s], arrivals: Out[Int64s], tails: Out[Int32s]
) -> bool:
    """A rank is joined to all that lie between it and its earlier neighbours in the tree. False if `tails` is full."""
    count = 0
    for rank in range(len(parent)):
        seen_by[rank] = rank
        for node in earlier.heads[earlier.offsets[rank] : earlier.offsets[rank + 1]]:
            while node < core_start and seen_by[node] != rank:
                if count == len(tails):
                    return False
                seen_by[node], tails[count] = rank, node
                count += 1
                node = parent[node]
        arrivals[rank + 1] = count
    return True


@kernel
def _number_arcs(arrivals: Int64s, tails: Int32s, free: Out[Int64s], heads: Out[Int32s], arriving: Out[Int32s]) -> None:
    """By their tails. `free` has each tail's next number."""
    for head in range(len(arrivals) - 1):
        for place in range(arrivals[head], arrivals[head + 1]):
            arriving[place] = arc = free[tails[place]]
            heads[arc], free[tails[place]] = head, arc + 1


def elimination_tree(size: int, early: Array, late: Array) -> tuple[Adjacency, Array, Array]:
    """Of edges between these ranks: each rank's earlier neighbours, its parent, and the size of its subtree."""
    earlier = group_by_tail(late, early, np.zeros(len(late)), size)
    parent, sizes = np.empty(size, np.int32), np.ones(size, np.int32)
    _elimination_tree(earlier, parent, np.empty(size, np.int32), sizes)
    return earlier, parent, sizes


def _tree_of(order: Array, tails: Array, heads: Array) -> tuple[Adjacency, Array, Array]:
    rank = ranks_of(order)
    return elimination_tree(len(order), np.minimum(rank[tails], rank[heads]), np.maximum(rank[tails], rank[heads]))


def below_core(parent: Array, core_start: int) -> Array:
    """The tree with its whole core as one root."""
    return np.where((parent == NONE) | (parent > core_start), core_start, parent)[:core_start].astype(np.int32)


def ranks_of(order: Array) -> Array:
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return rank


def with_core_last(order: Array, tails: Array, heads: Array) -> tuple[Array, int]:
    """The same elimination with the top of its tree moved to the end, and where that core starts."""
    _, _, sizes = _tree_of(order, tails, heads)
    core_start = len(order) - min(int(1.5 * len(order) ** 0.5), MOST_CORE, len(order))
    in_core = np.zeros(len(order), bool)
    in_core[np.argsort(sizes, kind="stable")[core_start:]] = True
    return np.concatenate([order[~in_core], order[in_core]]), core_start


def build_supergraph(
    order: Array, core_start: int, tails: Array, heads: Array, most_arcs: int = 0
) -> Supergraph | None:
    """Any order gives right answers. None if this one makes too many shortcuts: to be of use, or else `most_arcs`."""
    size = len(order)
    earlier, parent, _ = _tree_of(order, tails, heads)
    arrivals, lower = (
        np.zeros(size + 1, np.int64),
        np.empty(most_arcs or ARCS_PER_VERTEX * size + ARCS_PER_EDGE * len(tails), np.int32),
    )
    if not _arriving_arcs(earlier, parent, core_start, np.full(size, NONE, np.int32), arrivals, lower):
        return None
    lower = lower[: arrivals[-1]].copy()
    degrees = np.bincount(lower, minlength=core_start)
    if not most_arcs and np.square(degrees, dtype=np.float64).sum() > 2 * TRIANGLES_PER_ARC * max(len(lower), size):
        return None
    offsets, (upper, arriving) = np.append(0, degrees.cumsum()), np.empty((2, len(lower)), np.int32)
    _number_arcs(arrivals, lower, offsets.copy(), upper, arriving)
    offsets = Adjacency(offsets, upper, np.empty(0)).in_kernel_types().offsets
    parts = offsets, upper, below_core(parent, core_start), arrivals, arriving, lower
    return Supergraph(frozen(order.astype(np.int32)), frozen(ranks_of(order)), core_start, *map(frozen, parts))
