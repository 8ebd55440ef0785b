"""Brandes's dependencies (2001), from distances that any method has found, and so with no priority queue.

The *tight* edges of a source are those on its shortest paths. They are put in topological order, paths are counted
forwards over them, and each target's unit is split backwards.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.intrinsics import lowest_bit
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Matrix, Out
from fw_tensor.trees.ties import Counting, TightGraph, has_doubtful_tie, within_own_rounding, without_cycles

ONE_PATH, MOST_PATHS = 2.0**-960, 2.0**960  # counts use the whole range of a float, and so do their inverses
WORD = 64
COPIED_AT_ONCE = 4  # few vertices have more tight edges
WHOLE_PASS_FROM = 0.75  # of the vertices; a pass over all edges then costs less than one vertex by vertex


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
    met_cycle: Bools  # then the next source is likely to meet one too
    graph: TightGraph

    @classmethod
    def of(cls, counting: Counting) -> "Scratch":
        size, count = len(counting.worth), len(counting.tails)
        tight, order = np.zeros((2, count + COPIED_AT_ONCE), np.int32)
        ends, leaving, pending, ready = np.zeros((4, size), np.int32)
        paths, shares = np.zeros((2, size))
        totals = np.zeros((2, count)), np.zeros(1), np.zeros(1, bool)
        return cls(tight, order, ends, leaving, pending, ready, paths, shares, *totals, TightGraph.of(counting))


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
def _find_tight(counting: Counting, reached: Int32s, distance: Float64s, scale: float, tight: Int32s) -> int:
    """With room for the rounding of the longest path that there could be."""
    offsets, error = counting.edges.offsets, counting.given_error + counting.error_per_edge * len(reached)
    margins, count = ((1.0 if counting.is_signed else 1 - error), error * scale), 0
    if len(reached) >= WHOLE_PASS_FROM * len(distance):
        return _list_tight(counting, 0, offsets[len(distance)], distance, margins, tight, count)
    for tail in reached:
        count = _list_tight(counting, offsets[tail], offsets[tail + 1], distance, margins, tight, count)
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


@subroutine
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
def _count_by_level(counting: Counting, source: int, reached: Int32s, distance: Float64s, scratch: Scratch) -> int:
    """Where all weights are equal, levels are an order already, and no cycle is tight. Returns the number of edges."""
    (offsets, heads, weights), count = counting.edges, 0
    _sort_by_level(reached, distance, weights[0], scratch)
    for tail in scratch.ready[: len(reached)]:
        offer, scratch.paths[tail] = distance[tail] + weights[0], 0
        for edge in range(offsets[tail], offsets[tail + 1]):
            scratch.order[count] = edge
            count += distance[heads[edge]] == offer
    scratch.paths[source] = ONE_PATH
    for edge in scratch.order[:count]:
        scratch.paths[heads[edge]] += scratch.paths[counting.tails[edge]]
    return count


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
def _count_by_weight(counting: Counting, source: int, reached: Int32s, distance: Float64s, scratch: Scratch) -> int:
    """Returns the number of edges on shortest paths."""
    scale = 0.0  # of the sums on the way, which signs can make larger than a distance
    for vertex in reached[: len(reached) * counting.is_signed]:
        scale = max(scale, 2 * abs(distance[vertex]))
    count = _find_tight(counting, reached, distance, scale, scratch.tight)
    may_tie = count >= len(reached)
    if may_tie and counting.error_per_edge and has_doubtful_tie(counting, scratch.tight[:count], distance):
        count = within_own_rounding(counting, source, reached, distance, scratch.tight[:count], scratch.graph)
    if not (may_tie and scratch.met_cycle[0]) and _count_in_order(counting, source, count, scratch):
        return count
    for vertex in reached:
        scratch.leaving[vertex] = scratch.pending[vertex] = 0
    kept = without_cycles(counting, source, reached, scratch.tight[:count], scratch.graph)
    scratch.met_cycle[0] = kept < count
    _count_in_order(counting, source, kept, scratch)
    return kept


@inline
def _add_source(counting: Counting, source: int, reached: Int32s, distance: Float64s, scratch: Scratch) -> bool:
    """False if it has too many paths to count."""
    if counting.by_level:
        count = _count_by_level(counting, source, reached, distance, scratch)
    else:
        count = _count_by_weight(counting, source, reached, distance, scratch)
    scratch.most_paths[0] = max(scratch.most_paths[0], _start_shares(counting, reached, distance, scratch))
    _split_units(counting, source, count, scratch)
    return bool(scratch.most_paths[0] < MOST_PATHS)


@kernel
def add_whole_rows(
    counting: Counting, starts: Matrix[Int32s], rows: Out[Matrix[Float64s]], reached: Out[Int32s], scratch: Out[Scratch]
) -> int:
    """`starts` has each source and its departure. Returns how many rows came before one with too many paths."""
    for row in range(len(rows)):
        count, home, departure = 0, starts[row, 0], wide(starts[row, 1])
        rows[row, home] = 0 if home == departure else np.inf  # no path leads back to it
        for vertex in range(rows.shape[1]):
            reached[count] = vertex
            count += rows[row, vertex] < np.inf
        if not _add_source(counting, departure, reached[:count], rows[row], scratch):
            return row
    return len(rows)


@kernel
def add_sparse_rows(
    counting: Counting,
    starts: Matrix[Int32s],
    rows: tuple[Int32s, Int32s, Float64s],
    distance: Out[Float64s],
    reached: Out[Int32s],
    scratch: Out[Scratch],
) -> int:
    """The same for the counts, columns and distances of sparse rows. `distance` is inf before and after."""
    (counts, columns, distances), first = rows, 0
    for row in range(len(counts)):
        count, home, departure = 0, starts[row, 0], wide(starts[row, 1])
        for place in range(first, first + counts[row]):
            if columns[place] != home or home == departure:
                reached[count], distance[columns[place]] = columns[place], distances[place]
                count += 1
        if not _add_source(counting, departure, reached[:count], distance, scratch):
            return row
        for vertex in reached[:count]:
            distance[vertex] = np.inf
        first += counts[row]
    return len(counts)
