"""Brandes's dependencies (2001), from distances that any method has found, and so with no priority queue.

The *tight* edges of a source are those on its shortest paths. They are put in topological order, paths are counted
forwards over them, and each target's unit is split backwards. Nothing here branches on what a single edge holds.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out

DONE, LOOPS, OVERFLOWS = range(3)
ONE_PATH, MOST_PATHS = 2.0**-960, 2.0**960  # counts use the whole range of a float, and so do their inverses
COPIED_AT_ONCE = 4  # few vertices have more tight edges
WHOLE_PASS_FROM = 0.75  # of the vertices; a pass over all edges then costs less than one vertex by vertex


class Counting(NamedTuple):
    """What all sources share."""

    edges: Adjacency  # of the split network
    tails: Int32s  # the vertices that those edges leave, and not their copies
    worth: Float64s  # how often each vertex is a target
    limit: float
    given_error: float  # relative, of the weights as they were given
    error_per_edge: float  # relative, of each addition
    is_signed: bool


class Scratch(NamedTuple):
    tight: Int32s  # by tail
    order: Int32s
    ends: Int32s  # of each vertex's edges in `tight`
    leaving: Int32s  # how many those are
    pending: Int32s  # tight edges into each vertex that are not yet in order
    hops: Int32s
    paths: Float64s
    shares: Float64s  # what each path to a vertex carries, for it and for the targets beyond it
    flows: Matrix[Float64s]  # by edge: of paths that pass its tail, and of those that start there
    most_paths: Float64s  # to any one vertex, from any source so far

    @classmethod
    def of(cls, counting: Counting) -> "Scratch":
        size, count = len(counting.worth), len(counting.tails)
        lists, by_vertex = np.zeros((2, count + COPIED_AT_ONCE), np.int32), np.zeros((4, size), np.int32)
        ends, leaving, pending, hops = by_vertex
        return cls(
            lists[0],
            lists[1],
            ends,
            leaving,
            pending,
            hops,
            np.zeros(size),
            np.zeros(size),
            np.zeros((2, count)),
            np.zeros(1),
        )


@inline
def _list_tight(
    counting: Counting,
    first: int,
    stop: int,
    distance: Float64s,
    margins: tuple[float, float],
    tight: Int32s,
    count: int,
) -> int:
    for edge in range(first, stop):
        offer, known = (
            distance[counting.tails[edge]] + counting.edges.weights[edge],
            distance[counting.edges.heads[edge]],
        )
        tight[count] = edge
        count += (offer * margins[0] - margins[1] <= known) & (known < np.inf)
    return count


@inline
def _find_tight(
    counting: Counting, start: Int32s, reached: Int32s, distance: Float64s, scale: float, tight: Int32s
) -> int:
    """With room for the rounding of the longest path that there could be."""
    (source, departure), offsets = (start[0], start[1]), counting.edges.offsets
    error = counting.given_error + counting.error_per_edge * len(reached)
    margins = (1.0 if counting.is_signed else 1 - error), error * scale
    count = 0
    if departure != source:
        count = _list_tight(counting, offsets[departure], offsets[departure + 1], distance, margins, tight, count)
        distance[source] = np.inf  # no path returns to its own zone
    if len(reached) >= WHOLE_PASS_FROM * len(distance):
        count = _list_tight(counting, 0, offsets[len(distance)], distance, margins, tight, count)
    else:
        for tail in reached:
            count = _list_tight(counting, offsets[tail], offsets[tail + 1], distance, margins, tight, count)
    distance[source] = 0
    return count


@inline
def _append_leaving(scratch: Scratch, vertex: int, is_ready: bool, size: int) -> int:
    first, count = scratch.ends[vertex] - scratch.leaving[vertex], scratch.leaving[vertex] * is_ready
    for place in range(COPIED_AT_ONCE):
        scratch.order[size + place] = scratch.tight[first + place]
    for place in range(COPIED_AT_ONCE, count):
        scratch.order[size + place] = scratch.tight[first + place]
    return int(size + count)


@inline
def _put_in_order(counting: Counting, source: int, count: int, scratch: Scratch) -> bool:
    """Kahn's order, of edges. False if they hold a cycle."""
    tails, heads = counting.tails, counting.edges.heads
    for place in range(count):
        tail, head = tails[scratch.tight[place]], heads[scratch.tight[place]]
        scratch.ends[tail], scratch.paths[head] = place + 1, 0
        scratch.leaving[tail] += 1
        scratch.pending[head] += 1
    if scratch.pending[source]:
        return False
    scratch.hops[source] = place = 0
    size = _append_leaving(scratch, source, True, 0)
    while place < size:
        tail, head = tails[scratch.order[place]], heads[scratch.order[place]]
        scratch.hops[head] = scratch.hops[tail] + 1
        scratch.pending[head] -= 1
        size = _append_leaving(scratch, head, scratch.pending[head] == 0, size)
        place += 1
    return size == count


@inline
def _count_paths(
    counting: Counting, source: int, count: int, distance: Float64s, scale: float, scratch: Scratch
) -> int:
    """Keeps only the edges that are tight within the rounding of their own paths, whose lengths are known by now."""
    scratch.paths[source], kept = ONE_PATH, 0
    for place in range(count):
        edge = scratch.order[place]
        tail, head = counting.tails[edge], counting.edges.heads[edge]
        error = counting.given_error + counting.error_per_edge * scratch.hops[head]
        excess = distance[tail] + counting.edges.weights[edge] - distance[head]
        is_tight = excess <= error * max(distance[head], scale)
        scratch.paths[head] += scratch.paths[tail] * is_tight
        scratch.order[kept], scratch.leaving[tail] = edge, 0
        kept += is_tight
    return kept


@inline
def _split_units(counting: Counting, source: int, count: int, distance: Float64s, scratch: Scratch) -> bool:
    """False if there are too many paths to count."""
    tails, heads, most = counting.tails, counting.edges.heads, scratch.most_paths[0]
    scratch.shares[source] = 0
    for edge in scratch.order[:count]:
        head = heads[edge]
        scratch.shares[head] = counting.worth[head] * (distance[head] <= counting.limit) / scratch.paths[head]
        most = max(most, scratch.paths[head])
    for place in range(count - 1, -1, -1):
        edge = scratch.order[place]
        tail, share = tails[edge], scratch.shares[heads[edge]]
        scratch.shares[tail] += share
        scratch.flows[int(tail == source), edge] += scratch.paths[tail] * share
    scratch.most_paths[0] = most
    return bool(most < MOST_PATHS)


@inline
def _add_source(
    counting: Counting, start: Int32s, reached: Int32s, distance: Float64s, scratch: Scratch
) -> tuple[int, int]:
    """Returns how it went, and the number of tight edges."""
    scale = 0.0  # of the sums on the way, which signs can make larger than the distance at its end
    for vertex in reached[: len(reached) * counting.is_signed]:
        scale = max(scale, 2 * abs(distance[vertex]))
    count = _find_tight(counting, start, reached, distance, scale, scratch.tight)
    if not _put_in_order(counting, start[0], count, scratch):
        return LOOPS, count
    kept = _count_paths(counting, start[0], count, distance, scale, scratch)
    return (DONE if _split_units(counting, start[0], kept, distance, scratch) else OVERFLOWS), count


@kernel
def add_whole_rows(
    counting: Counting, starts: Matrix[Int32s], rows: Out[Matrix[Float64s]], reached: Out[Int32s], scratch: Out[Scratch]
) -> tuple[int, int, int]:
    """`starts` has each source and its departure. Returns how it went, at which row, and that row's tight edges."""
    for row in range(len(rows)):
        count = 0
        for vertex in range(rows.shape[1]):
            reached[count] = vertex
            count += rows[row, vertex] < np.inf
        outcome, tight = _add_source(counting, starts[row], reached[:count], rows[row], scratch)
        if outcome != DONE:
            return outcome, row, tight
    return DONE, 0, 0


@kernel
def add_sparse_rows(
    counting: Counting,
    starts: Matrix[Int32s],
    rows: tuple[Int32s, Int32s, Float64s],
    distance: Out[Float64s],
    scratch: Out[Scratch],
) -> tuple[int, int, int]:
    """The same for the counts, columns and distances of sparse rows. `distance` is inf before and after."""
    (counts, columns, distances), first = rows, 0
    for row in range(len(counts)):
        reached = columns[first : first + counts[row]]
        for place, vertex in enumerate(reached):
            distance[vertex] = distances[first + place]
        outcome, tight = _add_source(counting, starts[row], reached, distance, scratch)
        if outcome != DONE:
            return outcome, row, tight
        for vertex in reached:
            distance[vertex] = np.inf
        first += counts[row]
    return DONE, 0, 0
