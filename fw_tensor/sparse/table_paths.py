"""Sums along the paths of a table on a prepared graph, and their transpose, with no tree for any source.

After the sweeps for a block of sources, the way is traced back from the targets alone. That gives *steps*: links, each
with the lanes whose paths take it. Values go forwards over the steps, and demand goes backwards over the same.
No cycle may weigh nothing, or less than rounding: a path could then go round it on its way up and down.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Bools, Float64s, Floats, Int32s, Matrix, Out, Uint32s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.sparse.hierarchy import DOWN, UP, Hierarchy
from fw_tensor.sparse.shortcuts import Shortcuts
from fw_tensor.sparse.sweeps import Route, route_to, sweep, sweep_from
from fw_tensor.vectors.lanes import (
    lane_count,
    lane_sum,
    lane_table,
    lanes_less,
    load,
    no_paths,
    plus,
    spread,
    store,
    transpose_rows,
    where_lanes,
)

LANES = lane_count(FLOAT64)
TAIL, HEAD, LINK, TAKERS = range(4)

Outcome = TypeVar("Outcome")


class Trace(NamedTuple):
    """One thread's memory. It begins with that of the sweeps."""

    table: Matrix[Floats]
    reached: Bools
    entries: Matrix[Floats]
    places: Int32s
    steps: Matrix[Uint32s]  # from the targets back to the sources
    waiting: Uint32s  # the lanes that need a way into each rank
    entering: Uint32s  # those that enter the core at each of its vertices

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> "Trace":
        size, core = len(hierarchy.rank), hierarchy.core.size
        sweeps = lane_table(size, FLOAT64), np.empty(size, bool), lane_table(core, FLOAT64), np.empty(core, np.int32)
        steps = np.empty((2 * len(hierarchy.up.heads) + core * LANES + 1, 4), np.uint32)
        return cls(*sweeps, steps, np.empty(size, np.uint32), np.empty(core, np.uint32))


@inline
def _attaining(lanes: int, tails: Array, tail: int, weight: float, table: Array, head: int) -> int:
    """Those of the lanes in which this link gives the head its distance."""
    offer = plus(load(tails, tail), spread(table.dtype.type(weight), table))
    return np.uint32(lanes & ~lanes_less(load(table, head), offer))  # type: ignore[return-value]


@inline
def _note(steps: Array, count: int, tail: int, head: int, link: int, takers: int) -> int:
    steps[count, TAIL], steps[count, HEAD], steps[count, LINK], steps[count, TAKERS] = tail, head, link, takers
    return count + (takers != 0)


@inline
def _trace_down(down: Adjacency, falling: Array, trace: Trace) -> int:
    """Lanes that take no link down into a rank have climbed to it, and go on waiting there."""
    table, waiting, count = trace.table, trace.waiting, 0
    for row in range(len(falling) - 1, -1, -1):
        head = wide(falling[row])
        lanes = waiting[head]
        for arc in range(down.offsets[head], down.offsets[head + 1]):
            if not lanes:
                break
            tail = wide(down.heads[arc])
            if down.weights[arc] < np.inf and trace.reached[tail]:
                takers = _attaining(lanes, table, tail, down.weights[arc], table, head)
                count = _note(trace.steps, count, tail, head, 2 * arc + DOWN, takers)
                lanes, waiting[tail] = lanes ^ takers, waiting[tail] | takers
        waiting[head] = lanes
    return count


@inline
def _trace_across(route: Route, entry_count: int, trace: Trace, count: int) -> int:
    core = len(route.into_core)
    start, first_link = len(trace.table) - core, 2 * len(route.up.heads)
    trace.entering[:] = 0
    for exit in range(core):
        lanes = trace.waiting[start + exit]
        for entry in range(entry_count):
            if not lanes:
                break
            place = wide(trace.places[entry])
            takers = _attaining(lanes, trace.entries, entry, route.into_core[exit, place], trace.table, start + exit)
            count = _note(trace.steps, count, start + place, start + exit, first_link + exit * core + place, takers)
            lanes, trace.entering[place] = lanes ^ takers, trace.entering[place] | takers
    for place in range(core):
        trace.waiting[start + place] = trace.entering[place]
    return count


@inline
def _trace_up(up: Adjacency, trace: Trace, count: int) -> int:
    table, waiting = trace.table, trace.waiting
    for tail in range(len(up.offsets) - 2, -1, -1):
        for arc in range(up.offsets[tail], up.offsets[tail + 1] if trace.reached[tail] else 0):
            head = wide(up.heads[arc])
            if waiting[head]:
                takers = _attaining(waiting[head], table, tail, up.weights[arc], table, head)
                count = _note(trace.steps, count, tail, head, 2 * arc + UP, takers)
                waiting[head], waiting[tail] = waiting[head] ^ takers, waiting[tail] | takers
    return count


@kernel
def _find_steps(
    route: Route, down: Adjacency, sources: Int32s, homes: Int32s, targets: Int32s, trace: Out[Trace]
) -> int:
    table, reached = trace.table, trace.reached
    entry_count = sweep(route, sources, np.inf, table, reached, trace.entries, trace.places)
    trace.waiting[:] = 0
    for target in targets:
        trace.waiting[target] = lanes_less(load(table, target), no_paths(table))
    for lane, home in enumerate(homes):
        trace.waiting[home] &= ~(1 << lane)
    count = _trace_across(route, entry_count, trace, _trace_down(down, route.falling, trace))
    sweep_from(route, sources, np.inf, table, reached)  # the way down has overwritten what the climbs found
    return _trace_up(route.up, trace, count)


@kernel
def _sum_forwards(steps: Matrix[Uint32s], by_link: Float64s, sums: Out[Matrix[Float64s]]) -> None:
    for step in range(len(steps) - 1, -1, -1):
        tail, head, link, takers = steps[step]
        onward = plus(load(sums, tail), spread(by_link[link], sums))
        store(sums, head, where_lanes(takers, onward, load(sums, head)))


@kernel
def _load_backwards(steps: Matrix[Uint32s], loads: Out[Matrix[Float64s]], by_link: Out[Float64s]) -> None:
    for step in range(len(steps)):
        (tail, head, link, takers), nothing = steps[step], spread(0.0, loads)
        moving = where_lanes(takers, load(loads, head), nothing)
        store(loads, head, where_lanes(takers, nothing, load(loads, head)))
        store(loads, tail, plus(load(loads, tail), moving))
        by_link[link] += lane_sum(moving)


@kernel
def _start_table(
    steps: Matrix[Uint32s], targets: Int32s, given: Matrix[Float64s], table: Out[Matrix[Float64s]]
) -> None:
    """Zeros in every row that will be used, and then a row of `given`, if it has any, added at each target."""
    for step in range(len(steps)):
        store(table, steps[step, TAIL], spread(0.0, table))
    for target in targets:
        store(table, target, spread(0.0, table))
    for column in range(len(given)):
        store(table, targets[column], plus(load(table, targets[column]), load(given, column)))


class TablePaths:
    """`sources` and `targets` are positions in the network, on whose supergraph the hierarchy was made.

    `homes` are the sources as targets. A zone takes no path to itself, though its climbs may find a way round.
    """

    def __init__(
        self, network: Network, hierarchy: Hierarchy, sources: Array, homes: Array, targets: Array, job: Job
    ) -> None:
        self.hierarchy, self.job, self.shortcuts = hierarchy, job, Shortcuts(network, hierarchy, job)
        self.sources, self.homes, self.targets = (hierarchy.rank[ends] for ends in (sources, homes, targets))
        self.route = route_to(self.targets, hierarchy, hierarchy.into_core(job))
        self.order = np.argsort(self.sources).astype(np.int32)  # neighbours in the order take the same links

    def _on_threads(self, work: Callable[[Iterator[tuple[Array, Array, Array]]], Outcome]) -> list[Outcome]:
        """Each gets blocks of sources: their rows, their steps, and a table of lanes to work in."""

        def blocks(share: list[slice]) -> Iterator[tuple[Array, Array, Array]]:
            trace = Trace.of(self.hierarchy)
            for rows in (self.order[part] for part in share):
                self.job.check()
                ends = self.sources[rows], self.homes[rows], self.targets
                count = _find_steps(self.route, self.hierarchy.down, *ends, trace)
                yield rows, trace.steps[:count], trace.table

        parts, threads = spans(0, len(self.order), LANES), self.job.threads
        return self.job.map(work, [blocks(parts[first::threads]) for first in range(min(threads, len(parts)))])

    def sums(self, by_edge: Array) -> Array:
        """Sources by targets; 0 where there is no path."""
        by_link, out = self.shortcuts.sums(by_edge), np.empty((len(self.sources), len(self.targets)))

        def add_up(blocks: Iterator[tuple[Array, Array, Array]]) -> None:
            for rows, steps, table in blocks:
                _start_table(steps, self.targets, table[:0], table)
                _sum_forwards(steps, by_link, table)
                transpose_rows(table, self.targets, sums := np.empty((len(rows), len(self.targets))))
                out[rows] = sums

        self._on_threads(add_up)
        return out

    def flows(self, demand: Array) -> Array:
        """For each edge of the network. Demand that has no path is left out."""

        def load_links(blocks: Iterator[tuple[Array, Array, Array]]) -> Array:
            by_link, given = np.zeros(self.shortcuts.link_count), lane_table(len(self.targets), FLOAT64)
            for rows, steps, table in blocks:
                transpose_rows(demand, np.resize(rows, LANES), given)
                _start_table(steps, self.targets, given, table)
                _load_backwards(steps, table, by_link)
            return by_link

        return self.shortcuts.flows(reduce(np.add, self._on_threads(load_links)))
