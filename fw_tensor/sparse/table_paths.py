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
from fw_tensor.sparse.shortcuts import NEARLY, Shortcuts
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
    times,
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
    climbed: Matrix[Floats]  # the table as the sweep up left it
    has_climbed: Bools
    taken: Uint32s  # the lanes that have found their way up into each rank
    tied: Uint32s  # one word: the lanes for which another path may be as short, or all if nobody asks

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> "Trace":
        size, core = len(hierarchy.rank), hierarchy.core.size
        sweeps = lane_table(size, FLOAT64), np.empty(size, bool), lane_table(core, FLOAT64), np.empty(core, np.int32)
        climbs = lane_table(size, FLOAT64), np.empty(size, bool)
        steps = np.empty((2 * len(hierarchy.up.heads) + core * LANES + 1, 4), np.uint32)
        return cls(
            *sweeps,
            steps,
            np.empty(size, np.uint32),
            np.empty(core, np.uint32),
            *climbs,
            np.empty(size, np.uint32),
            np.empty(1, np.uint32),
        )


@inline
def _rivals(lanes: int, tails: Array, tail: int, weight: float, table: Array, head: int) -> tuple[int, int]:
    """Those of the lanes in which this link gives the head its distance, and those in which it nearly does."""
    offer, known = plus(load(tails, tail), spread(table.dtype.type(weight), table)), load(table, head)
    nearly = np.uint32(lanes & ~lanes_less(times(known, spread(table.dtype.type(NEARLY), table)), offer))
    return np.uint32(nearly & ~lanes_less(known, offer)) if nearly else nearly, nearly  # type: ignore[return-value]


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
        lanes = left = waiting[head]
        served = _rivals(lanes, trace.climbed, head, 0.0, table, head)[1] if trace.has_climbed[head] else lanes ^ lanes
        for arc in range(down.offsets[head], down.offsets[head + 1] if lanes else 0):
            if not (left or lanes & ~trace.tied[0]):
                break
            tail = wide(down.heads[arc])
            if down.weights[arc] < np.inf and trace.reached[tail]:
                takers, nearly = _rivals(lanes, table, tail, down.weights[arc], table, head)
                if nearly:
                    count = _note(trace.steps, count, tail, head, 2 * arc + DOWN, takers & left)
                    waiting[tail] |= takers & left
                    trace.tied[0] |= nearly & served
                    left, served = left & ~takers, served | nearly
        waiting[head] = left
    return count


@inline
def _trace_across(route: Route, entry_count: int, trace: Trace, count: int) -> int:
    core = len(route.into_core)
    start, first_link = len(trace.table) - core, 2 * len(route.up.heads)
    trace.entering[:] = 0
    for exit in range(core):
        lanes = left = trace.waiting[start + exit]
        served = lanes ^ lanes
        for entry in range(entry_count if lanes else 0):
            if not (left or lanes & ~trace.tied[0]):
                break
            place = wide(trace.places[entry])
            takers, nearly = _rivals(
                lanes, trace.entries, entry, route.into_core[exit, place], trace.table, start + exit
            )
            if nearly:
                link = first_link + exit * core + place
                count = _note(trace.steps, count, start + place, start + exit, link, takers & left)
                trace.entering[place] |= takers & left
                trace.tied[0] |= nearly & served
                left, served = left & ~takers, served | nearly
    for place in range(core):
        trace.waiting[start + place] = trace.entering[place]
    return count


@inline
def _trace_up(up: Adjacency, trace: Trace, count: int) -> int:
    climbed, waiting, taken = trace.climbed, trace.waiting, trace.taken
    taken[:] = 0
    for tail in range(len(up.offsets) - 2, -1, -1):
        for arc in range(up.offsets[tail], up.offsets[tail + 1] if trace.has_climbed[tail] else 0):
            head = wide(up.heads[arc])
            if waiting[head]:
                takers, nearly = _rivals(waiting[head], climbed, tail, up.weights[arc], climbed, head)
                count = _note(trace.steps, count, tail, head, 2 * arc + UP, takers & ~taken[head])
                waiting[tail] |= takers & ~taken[head]
                trace.tied[0] |= (nearly & taken[head]) | (nearly & ~takers)
                taken[head] |= takers
    return count


@kernel
def _find_steps(
    route: Route, down: Adjacency, sources: Int32s, homes: Int32s, targets: Int32s, trace: Out[Trace]
) -> int:
    table = trace.table
    sweep_from(route, sources, np.inf, trace.climbed, trace.has_climbed)
    entry_count = sweep(route, sources, np.inf, table, trace.reached, trace.entries, trace.places)
    trace.waiting[:] = 0
    for target in targets:
        trace.waiting[target] = lanes_less(load(table, target), no_paths(table))
    for lane, home in enumerate(homes):
        trace.waiting[home] &= ~(1 << lane)
    count = _trace_across(route, entry_count, trace, _trace_down(down, route.falling, trace))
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


class TracedBlock(NamedTuple):
    rows: Array  # among the sources
    steps: Array
    trace: Trace


class TablePaths:
    """`sources` and `targets` are positions in the network, on whose supergraph the hierarchy was made.

    `homes` are the sources as targets. A zone takes no path to itself, though its climbs may find a way round.
    """

    def __init__(
        self,
        network: Network,
        hierarchy: Hierarchy,
        sources: Array,
        homes: Array,
        targets: Array,
        job: Job,
        *,
        finds_ties: bool = False,
    ) -> None:
        self.hierarchy, self.job, self.finds_ties = hierarchy, job, finds_ties
        self.shortcuts = network.remember("shortcuts", lambda: Shortcuts(network, hierarchy, Job(job.threads)))
        self.sources, self.homes, self.targets = (hierarchy.rank[ends] for ends in (sources, homes, targets))
        self.route = route_to(self.targets, hierarchy, hierarchy.into_core(job))
        self.order = np.argsort(self.sources).astype(np.int32)  # neighbours in the order take the same links

    def on_threads(self, work: Callable[[Iterator[TracedBlock]], Outcome]) -> list[Outcome]:
        """Each thread gets the same blocks of sources every time."""

        def blocks(share: list[slice]) -> Iterator[TracedBlock]:
            with self.hierarchy.borrowed(Trace.of) as trace:
                for rows in (self.order[part] for part in share):
                    self.job.check()
                    trace.tied[0] = 0 if self.finds_ties else 2**LANES - 1
                    ends = self.sources[rows], self.homes[rows], self.targets
                    yield TracedBlock(
                        rows, trace.steps[: _find_steps(self.route, self.hierarchy.down, *ends, trace)], trace
                    )

        parts, threads = spans(0, len(self.order), LANES), self.job.threads
        return self.job.map(work, [blocks(parts[first::threads]) for first in range(min(threads, len(parts)))])

    def at_targets(self, block: TracedBlock) -> Array:
        """The distances, until the table is used for something else."""
        transpose_rows(block.trace.table, self.targets, rows := np.empty((len(block.rows), len(self.targets))))
        return rows

    def has_ties(self, block: TracedBlock) -> Array:
        """For each of its sources, whether some target may have another shortest path."""
        on_tied_links = block.steps[self.shortcuts.is_tied[block.steps[:, LINK]], TAKERS]
        lanes = int(block.trace.tied[0] | np.bitwise_or.reduce(on_tied_links))
        return np.asarray(lanes >> np.arange(len(block.rows)) & 1, bool)

    def sums_of(self, block: TracedBlock, by_link: Array) -> Array:
        """Its sources by the targets; 0 where there is no path."""
        table = block.trace.table
        _start_table(block.steps, self.targets, table[:0], table)
        _sum_forwards(block.steps, by_link, table)
        return self.at_targets(block)

    def load(self, block: TracedBlock, demand: Array, by_link: Array) -> None:
        """`demand` has the rows of its sources. Any that has no path is left out."""
        lanes = np.resize(np.arange(len(demand), dtype=np.int32), LANES)
        transpose_rows(demand, lanes, given := lane_table(len(self.targets), FLOAT64))
        _start_table(block.steps, self.targets, given, block.trace.table)
        _load_backwards(block.steps, block.trace.table, by_link)

    def sums(self, by_edge: Array) -> Array:
        by_link, out = self.shortcuts.sums(by_edge), np.empty((len(self.sources), len(self.targets)))

        def add_up(blocks: Iterator[TracedBlock]) -> None:
            for block in blocks:
                out[block.rows] = self.sums_of(block, by_link)

        self.on_threads(add_up)
        return out

    def flows(self, demand_of: Callable[[TracedBlock], Array]) -> Array:
        """For each edge of the network."""

        def load_links(blocks: Iterator[TracedBlock]) -> Array:
            by_link = np.zeros(self.shortcuts.link_count)
            for block in blocks:
                self.load(block, demand_of(block), by_link)
            return by_link

        return self.shortcuts.flows(reduce(np.add, self.on_threads(load_links)))
