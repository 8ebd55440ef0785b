"""Brandes's dependencies (2001), from distances that any method has found, and so with no priority queue.

The *tight* edges of a source are those on its shortest paths. They are put in topological order, paths are counted
forwards over them, and each target's unit is split backwards.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.intrinsics import lowest_bit
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out

DONE, LOOPS, OVERFLOWS = range(3)
ONE_PATH, MOST_PATHS = 2.0**-960, 2.0**960  # counts use the whole range of a float, and so do their inverses
WORD = 64
SURE_HOPS = 4  # paths that differ by the rounding of so many edges tie, however short they are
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
    by_level: bool  # only if all weights are one whole number above 0


class Scratch(NamedTuple):
    tight: Int32s  # by tail
    order: Int32s
    ends: Int32s  # of each vertex's edges in `tight`
    leaving: Int32s  # how many those are
    pending: Int32s  # tight edges into each vertex that are not yet in order
    ready: Int32s  # the vertices that a wave has completed
    paths: Float64s
    shares: Float64s  # what each path to a vertex carries, for it and for the targets beyond it
    flows: Matrix[Float64s]  # by edge: of paths that pass its tail, and of those that start there
    most_paths: Float64s  # to any one vertex, from any source so far

    @classmethod
    def of(cls, counting: Counting) -> "Scratch":
        size, count = len(counting.worth), len(counting.tails)
        tight, order = np.zeros((2, count + COPIED_AT_ONCE), np.int32)
        ends, leaving, pending, ready = np.zeros((4, size), np.int32)
        paths, shares = np.zeros((2, size))
        return cls(tight, order, ends, leaving, pending, ready, paths, shares, np.zeros((2, count)), np.zeros(1))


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
    """Through a word of flags, so that no load has to wait to learn where an earlier store went."""
    tails, (_, heads, weights) = counting.tails, counting.edges
    for start in range(first, stop, WORD):
        flags = np.uint64(0)
        for edge in range(min(start + WORD, stop) - 1, start - 1, -1):
            offer, known = distance[tails[edge]] + weights[edge], distance[heads[edge]]
            flags += flags + np.uint64(offer * margins[0] - known <= margins[1])
        while flags:
            tight[count] = edge = start + lowest_bit(flags)
            count += distance[heads[edge]] < np.inf
            flags &= flags - np.uint64(1)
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
def _append_leaving(scratch: Scratch, vertex: int, size: int) -> int:
    count = scratch.leaving[vertex]
    first, tight = scratch.ends[vertex] - count, scratch.tight
    few = tight[first], tight[first + 1], tight[first + 2], tight[first + 3]
    for place in range(COPIED_AT_ONCE):
        scratch.order[size + place] = few[place]
    for place in range(COPIED_AT_ONCE, count):
        scratch.order[size + place] = tight[first + place]
    scratch.leaving[vertex] = 0
    return int(size + count)


@inline
def _count_in_order(counting: Counting, source: int, count: int, scratch: Scratch) -> bool:
    """Puts the edges in Kahn's order, a wave at a time, and counts the paths. False if the edges hold a cycle."""
    tails, heads = counting.tails, counting.edges.heads
    for place in range(count):
        tail, head = tails[scratch.tight[place]], heads[scratch.tight[place]]
        scratch.ends[tail], scratch.paths[head] = place + 1, 0
        scratch.leaving[tail] += 1
        scratch.pending[head] += 1
    if scratch.pending[source]:
        return False
    scratch.paths[source], first, size = ONE_PATH, 0, _append_leaving(scratch, source, 0)
    while first < size:
        ready = 0
        for edge in scratch.order[first:size]:
            head = heads[edge]
            scratch.paths[head] += scratch.paths[tails[edge]]
            scratch.pending[head] -= 1
            scratch.ready[ready] = head
            ready += scratch.pending[head] == 0
        first = size
        for vertex in scratch.ready[:ready]:
            size = _append_leaving(scratch, vertex, size)
    return size == count


@inline
def _sort_by_level(reached: Int32s, distance: Float64s, step: float, scratch: Scratch) -> None:
    """A counting sort, into `ready`."""
    places, total = scratch.ends[: len(reached)], 0
    places[:] = 0
    for vertex in reached:
        places[int(distance[vertex] / step)] += 1
    for level in range(len(places)):
        places[level], total = total, total + places[level]
    for vertex in reached:
        level = int(distance[vertex] / step)
        scratch.ready[places[level]] = vertex
        places[level] += 1


@inline
def _count_by_level(counting: Counting, start: Int32s, reached: Int32s, distance: Float64s, scratch: Scratch) -> int:
    """Where all weights are equal, levels are an order already, and no cycle is tight. Returns the number of edges."""
    (offsets, heads, weights), count = counting.edges, 0
    _sort_by_level(reached, distance, weights[0], scratch)
    for vertex in scratch.ready[: len(reached)]:
        tail, offer = start[1] if vertex == start[0] else vertex, distance[vertex] + weights[0]
        scratch.paths[vertex] = 0
        for edge in range(offsets[tail], offsets[tail + 1]):
            scratch.order[count] = edge
            count += distance[heads[edge]] == offer
    scratch.paths[start[0]] = ONE_PATH
    for edge in scratch.order[:count]:
        scratch.paths[heads[edge]] += scratch.paths[counting.tails[edge]]
    return count


@inline
def _excess(counting: Counting, edge: int, distance: Float64s) -> float:
    return float(distance[counting.tails[edge]] + counting.edges.weights[edge] - distance[counting.edges.heads[edge]])


@inline
def _has_doubtful_tie(counting: Counting, edges: Int32s, distance: Float64s, scale: float) -> bool:
    error, is_doubtful = counting.given_error + counting.error_per_edge * SURE_HOPS, False
    for edge in edges:
        is_doubtful |= _excess(counting, edge, distance) > error * max(distance[counting.edges.heads[edge]], scale)
    return is_doubtful


@inline
def _count_again(
    counting: Counting, source: int, count: int, distance: Float64s, scale: float, scratch: Scratch
) -> int:
    """Keeps only the edges that are tight within the rounding of their own paths, and returns their number."""
    tails, heads, hops, kept = counting.tails, counting.edges.heads, scratch.ready, 0
    hops[source] = SURE_HOPS
    for edge in scratch.order[:count]:
        hops[heads[edge]], scratch.paths[heads[edge]] = hops[tails[edge]] + 1, 0
    for edge in scratch.order[:count]:
        error = counting.given_error + counting.error_per_edge * hops[heads[edge]]
        if _excess(counting, edge, distance) <= error * max(distance[heads[edge]], scale):
            scratch.paths[heads[edge]] += scratch.paths[tails[edge]]
            scratch.order[kept] = edge
            kept += 1
    return kept


@inline
def _start_shares(counting: Counting, reached: Int32s, distance: Float64s, scratch: Scratch) -> float:
    """Returns the most paths to any vertex."""
    most = 0.0
    for vertex in reached:
        scratch.shares[vertex] = counting.worth[vertex] * (distance[vertex] <= counting.limit) / scratch.paths[vertex]
        most = scratch.paths[vertex] if scratch.paths[vertex] > most else most
    return most


@inline
def _split_units(counting: Counting, source: int, count: int, scratch: Scratch) -> None:
    """The edges of one tail lie together, so its sum can stay in a register."""
    total, previous = 0.0, -1
    for place in range(count - 1, -1, -1):
        edge = scratch.order[place]
        tail, share = counting.tails[edge], scratch.shares[counting.edges.heads[edge]]
        total = share + (total if tail == previous else scratch.shares[tail])
        scratch.shares[tail], previous = total, tail
        scratch.flows[int(tail == source), edge] += scratch.paths[tail] * share


@inline
def _add_source(
    counting: Counting, start: Int32s, reached: Int32s, distance: Float64s, scratch: Scratch
) -> tuple[int, int]:
    """Returns how it went, and the number of tight edges."""
    scale = 0.0  # of the sums on the way, which signs can make larger than the distance at its end
    for vertex in reached[: len(reached) * counting.is_signed]:
        scale = max(scale, 2 * abs(distance[vertex]))
    if counting.by_level:
        count = _count_by_level(counting, start, reached, distance, scratch)
    else:
        count = _find_tight(counting, start, reached, distance, scale, scratch.tight)
        if not _count_in_order(counting, start[0], count, scratch):
            return LOOPS, count
    may_tie_by_rounding = counting.error_per_edge and count >= len(reached)
    if may_tie_by_rounding and _has_doubtful_tie(counting, scratch.tight[:count], distance, scale):
        count = _count_again(counting, start[0], count, distance, scale, scratch)
    scratch.most_paths[0] = max(scratch.most_paths[0], _start_shares(counting, reached, distance, scratch))
    _split_units(counting, start[0], count, scratch)
    return (DONE if scratch.most_paths[0] < MOST_PATHS else OVERFLOWS), count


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
