"""Brandes's dependencies for a block of sources at once, one in each lane of a vector.

Each edge gets a word with the lanes for which it is tight. The edges are then put in one order that suits all lanes,
as *steps*: an edge, with the lanes that take it at that point. Paths are counted forwards over the steps, and units
are split backwards over the same. Sources that lie near each other agree on nearly every edge, so a vertex waits
until it is ready in all its lanes. Only when none is does one go ahead with some of them.

A lane with a tie that is in doubt, or with a cycle of tight edges, is left to `dependencies.py`.
"""

from typing import Any, NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import group_by_tail
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.kernels.declare import inline, intrinsic, kernel, wide
from fw_tensor.kernels.intrinsics import prefetch_address
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Matrix, Offsets, Out, Uint32s
from fw_tensor.machine.array_types import Array
from fw_tensor.trees.dependencies import MOST_PATHS, ONE_PATH
from fw_tensor.trees.ties import SURE_HOPS, Counting
from fw_tensor.vectors.lanes import (
    ROW_BYTES,
    lane_count,
    lane_sum,
    lane_table,
    lanes_less,
    load,
    no_paths,
    plus,
    spread,
    store,
    times,
    transpose_lanes,
    where_lanes,
)

LANES = lane_count(FLOAT64)
EDGE, TAKERS = range(2)
STEPS_PER_EDGE, STEPS_AHEAD = 4, 8
ALL_LANES = 2**LANES - 1


class LaneScratch(NamedTuple):
    arrival_offsets: Offsets
    arrivals: Int32s  # the edges by their heads
    table: Matrix[Float64s]  # the distances, and later what each path to a vertex carries
    paths: Matrix[Float64s]
    left: Uint32s  # by edge: the lanes that are yet to take it
    waiting: Uint32s  # by vertex: the lanes that reach it, and have not gone on from it
    starting: Uint32s  # by vertex: the lanes whose source it is
    frontier: Uint32s  # the lanes at each vertex of a level
    pending: Int32s  # by vertex: its arrivals with lanes left
    ready: Int32s  # a stack of the vertices with none
    touched: Int32s  # a ring of those at which some lane has arrived
    is_touched: Bools
    steps: Matrix[Uint32s]

    @classmethod
    def of(cls, counting: Counting) -> "LaneScratch":
        size, count = len(counting.worth), len(counting.tails)
        offsets, arrivals, _ = group_by_tail(counting.edges.heads, np.arange(count), counting.edges.weights, size)
        tables, words = (lane_table(size, FLOAT64) for _ in range(2)), np.zeros((3, size), np.uint32)
        lists, steps = (
            np.empty((3, size + 1), np.int32),
            np.empty((STEPS_PER_EDGE * count + LANES * size, 2), np.uint32),
        )
        return cls(offsets, arrivals, *tables, np.empty(count, np.uint32), *words, *lists, np.empty(size, bool), steps)  # type: ignore[call-arg]


@intrinsic
def _over(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, _, values: builder.fdiv(*values)


@inline
def _prefetch(table: Array, row: int) -> None:
    for byte in range(0, ROW_BYTES, 64):
        prefetch_address(wide(table.ctypes.data) + row * ROW_BYTES + byte)


@inline
def _clear(scratch: LaneScratch) -> None:
    for vertex in range(len(scratch.table)):
        scratch.waiting[vertex] = lanes_less(load(scratch.table, vertex), no_paths(scratch.table))
        scratch.pending[vertex], scratch.is_touched[vertex] = 0, False
        store(scratch.paths, vertex, spread(0.0, scratch.paths))


@inline
def _find_tight(counting: Counting, scratch: LaneScratch) -> int:
    """Returns the lanes that have a tie in doubt."""
    (offsets, heads, weights), table, doubtful = counting.edges, scratch.table, np.uint64(0)
    possibly = spread(1 - counting.given_error - counting.error_per_edge * len(table), table)
    surely = spread(1 - counting.given_error - counting.error_per_edge * (SURE_HOPS - 1), table)
    scratch.left[:] = 0
    for tail in range(len(table)):
        base = load(table, tail)
        for edge in range(offsets[tail], offsets[tail + 1] if scratch.waiting[tail] else 0):
            _prefetch(table, wide(heads[min(edge + STEPS_AHEAD, len(heads) - 1)]))
            offer, known = plus(base, spread(weights[edge], table)), load(table, heads[edge])
            tight = lanes_less(known, no_paths(table)) & ~lanes_less(known, times(offer, possibly))
            if counting.error_per_edge:
                doubtful |= tight & lanes_less(known, times(offer, surely))
            scratch.left[edge] = tight
            scratch.pending[heads[edge]] += tight != 0
    return wide(doubtful)


@inline
def _unblocked(scratch: LaneScratch, vertex: int) -> int:
    lanes = wide(scratch.waiting[vertex])
    for place in range(scratch.arrival_offsets[vertex], scratch.arrival_offsets[vertex + 1] if lanes else 0):
        lanes &= ~wide(scratch.left[scratch.arrivals[place]])
    return lanes


@inline
def _list_steps(counting: Counting, sources: Array, scratch: LaneScratch) -> int:
    """Returns their number. Lanes that are still waiting afterwards have met a cycle, or found no room."""
    (offsets, heads, _), steps, ring = counting.edges, scratch.steps, len(scratch.touched)
    count = stacked = first = last = 0
    for source in sources:
        scratch.touched[last], last = source, last + (not scratch.is_touched[source])
        scratch.is_touched[source] = True
    while stacked or first != last:
        if stacked:
            stacked -= 1
            tail = wide(scratch.ready[stacked])
            lanes = wide(scratch.waiting[tail])
        else:
            tail, first = wide(scratch.touched[first]), (first + 1) * (first + 1 < ring)
            scratch.is_touched[tail], lanes = False, _unblocked(scratch, tail)
        if count + offsets[tail + 1] - offsets[tail] > len(steps):
            scratch.waiting[tail] = ALL_LANES
            break
        scratch.waiting[tail] &= ~lanes
        for edge in range(offsets[tail], offsets[tail + 1] if lanes else 0):
            takers = scratch.left[edge] & lanes
            if not takers:
                continue
            steps[count, EDGE], steps[count, TAKERS], head, count = edge, takers, heads[edge], count + 1
            scratch.left[edge] &= ~lanes
            scratch.pending[head] -= scratch.left[edge] == 0
            if not scratch.pending[head]:
                scratch.ready[stacked], stacked = head, stacked + 1
            elif not scratch.is_touched[head]:
                scratch.is_touched[head], scratch.touched[last], last = True, head, (last + 1) * (last + 1 < ring)
    return count


@inline
def _list_steps_by_level(counting: Counting, sources: Array, scratch: LaneScratch) -> int:
    """Where all weights are equal, a breadth-first search finds the steps. `pending` holds the lanes that arrive."""
    (offsets, heads, _), steps, arriving = counting.edges, scratch.steps, scratch.pending
    level, following, frontier, count, found = scratch.ready, scratch.touched, scratch.frontier, 0, 0
    for source in sources:
        following[found], found = source, found + (arriving[source] == 0)
        arriving[source] = scratch.starting[source]
    while found:
        size, found = found, 0
        for place in range(size):
            level[place] = vertex = following[place]
            frontier[place], arriving[vertex] = arriving[vertex], 0
            scratch.waiting[vertex] &= ~frontier[place]
        for place in range(size):
            tail, lanes = level[place], frontier[place]
            if count + offsets[tail + 1] - offsets[tail] >= len(steps):
                scratch.waiting[tail] = ALL_LANES
                return count
            for edge in range(np.uint64(offsets[tail]), np.uint64(offsets[tail + 1])):
                head = np.uint32(heads[edge])
                takers, earlier = lanes & scratch.waiting[head], arriving[head]
                steps[count, EDGE], steps[count, TAKERS], following[found] = edge, takers, head
                arriving[head] = earlier | takers
                count, found = count + (takers != 0), found + ((takers != 0) & (earlier == 0))
    return count


@inline
def _count_paths(counting: Counting, steps: Array, paths: Array) -> None:
    for step in range(len(steps)):
        if not counting.by_level:  # there the same few rows come again and again
            _prefetch(paths, wide(counting.edges.heads[steps[min(step + STEPS_AHEAD, len(steps) - 1), EDGE]]))
        edge, takers = steps[step, EDGE], steps[step, TAKERS]
        tail, head = counting.tails[edge], counting.edges.heads[edge]
        store(paths, head, where_lanes(takers, plus(load(paths, head), load(paths, tail)), load(paths, head)))


@inline
def _start_shares(counting: Counting, scratch: LaneScratch) -> tuple[int, int]:
    """Returns the lanes that are unfinished or have too many paths to count, and those that have ties."""
    table, failed, tied = scratch.table, np.uint64(0), np.uint64(0)
    limit, nothing = spread(min(counting.limit, np.finfo(np.float64).max), table), spread(0.0, table)
    for vertex in range(len(table)):
        paths = load(scratch.paths, vertex)
        failed |= scratch.waiting[vertex] | ~lanes_less(paths, spread(MOST_PATHS, table))
        tied |= lanes_less(spread(ONE_PATH, table), paths)
        share = _over(spread(counting.worth[vertex], table), paths)
        store(table, vertex, where_lanes(lanes_less(limit, load(table, vertex)), nothing, share))
    return wide(failed) & ALL_LANES, wide(tied)


@inline
def _split_units(counting: Counting, steps: Array, lanes: int, scratch: LaneScratch, flows: Array) -> None:
    shares, nothing = scratch.table, spread(0.0, scratch.table)
    tails, heads, step = counting.tails, counting.edges.heads, len(steps) - 1
    while step >= 0:
        tail = tails[steps[step, EDGE]]
        coming = steps[max(step - STEPS_AHEAD, 0), EDGE]
        _prefetch(shares, wide(heads[coming]))
        _prefetch(scratch.paths, wide(tails[coming]))
        total, paths, starting = load(shares, tail), load(scratch.paths, tail), scratch.starting[tail]
        passing = where_lanes(starting | ~lanes, nothing, paths)
        while step >= 0 and tails[steps[step, EDGE]] == tail:  # its sum stays in registers meanwhile
            edge = steps[step, EDGE]
            share = where_lanes(steps[step, TAKERS] & lanes, load(shares, heads[edge]), nothing)
            total, step = plus(total, share), step - 1
            flows[0, edge] += lane_sum(times(passing, share))
            if starting:
                flows[1, edge] += lane_sum(where_lanes(starting, times(paths, share), nothing))
        store(shares, tail, total)


@kernel
def add_block(
    counting: Counting,
    starts: Matrix[Int32s],
    rows: Matrix[Float64s],
    row_of_lane: Int32s,
    scratch: Out[LaneScratch],
    flows: Out[Matrix[Float64s]],
) -> tuple[int, bool]:
    """`starts` has each source and its departure. Returns the lanes that it leaves out, and whether the others tie."""
    transpose_lanes(rows, row_of_lane, 0, scratch.table)
    for lane in range(LANES):
        home, departure = starts[row_of_lane[lane]]
        scratch.table[home, lane] = 0 if home == departure else np.inf  # no path leads back to it
    _clear(scratch)
    for lane in range(LANES):
        departure = starts[row_of_lane[lane], 1]
        scratch.paths[departure, lane] = ONE_PATH
        scratch.starting[departure] |= 1 << lane
    if counting.by_level:
        doubtful, count = 0, _list_steps_by_level(counting, starts[:, 1], scratch)
    else:
        doubtful, count = _find_tight(counting, scratch), _list_steps(counting, starts[:, 1], scratch)
    steps = scratch.steps[:count]
    _count_paths(counting, steps, scratch.paths)
    failed, tied = _start_shares(counting, scratch)
    counted = (1 << len(starts)) - 1 & ~(doubtful | failed)
    _split_units(counting, steps, counted, scratch, flows)
    for departure in starts[:, 1]:
        scratch.starting[departure] = 0
    return ~counted, tied & counted != 0
