"""All pairs by elimination and sweeps: Floyd-Warshall read as sparse Gaussian elimination.

After elimination, some shortest path between any two vertices only climbs the order, crosses the
core, and descends (as in SuperFW, Sao and others, 2020). So a block of sources needs one sweep up,
one product with the closed core, and one sweep down (as in PHAST, Delling and others, 2013). The
sweeps have no queue, and each edge serves a whole vector of sources. They skip what no source reaches
within the limit, and what no target needs.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.dense.cpu.narrowing import Closure
from fw_tensor.dense.settings import Request
from fw_tensor.dense.survey import Survey
from fw_tensor.graphs.edges import Edges, expand_rows
from fw_tensor.graphs.weights import Array, frozen
from fw_tensor.machine.jit import inline, kernel
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job
from fw_tensor.native.lanes import aligned_empty, any_less, lane_count, lane_table, load, minimum, plus, spread, store
from fw_tensor.sparse.costs import prices
from fw_tensor.sparse.eliminator import ELIMINATED, IN, LENGTH, OUT, START, Eliminator, Lists
from fw_tensor.sparse.table import TableSolver, fill_by_lanes
from fw_tensor.work.rows import Output
from fw_tensor.work.task import Method, Stats, Task

WORK_BETWEEN_CHECKS = 20_000_000


class Hierarchy(NamedTuple):
    rising: Array  # the eliminated vertices in order
    up: Edges  # a row for each of them
    core: Array
    into_core: Array  # into_core[j, i] is the distance from core[i] to core[j]
    needed: Array  # a mask of the targets and all that their distances depend on
    falling: Array  # the needed eliminated vertices, each after those it depends on
    down: Edges  # a row of incoming edges for each of them


@kernel
def _order_needed(lists: Lists, targets: Array, needed: Array, falling: Array, path: Array) -> int:
    """Depth first from each target, so that the sweep down meets rows that it has just used."""
    count = 0
    for target in targets:
        depth, path[0, 0], path[0, 1] = int(not needed[target]), target, 0
        needed[target] = True
        while depth:
            vertex, step = path[depth - 1, 0], path[depth - 1, 1]
            if lists.slot_of[vertex] != ELIMINATED or step == lists.spans[vertex, LENGTH]:
                falling[count] = vertex
                count += lists.slot_of[vertex] == ELIMINATED
                depth -= 1
                continue
            path[depth - 1, 1] += 1
            entry = lists.spans[vertex, START] + step
            above = lists.neighbours[entry]
            if not needed[above] and lists.weights[entry, IN] < np.inf:
                needed[above], path[depth, 0], path[depth, 1] = True, above, 0
                depth += 1
    return count


def _close_core(task: Task, eliminator: Eliminator, core: Array) -> Array:
    dtype, size = task.lane_dtype, len(core)
    require_memory(size * size * dtype.itemsize, f"the core of {size:,} vertices", "use method='auto'")
    matrix = aligned_empty((size, size), dtype)
    if size:
        places = np.empty(task.network.size, np.int32)
        places[core] = np.arange(size)
        offsets, tails, weights = eliminator.edges(core, IN)
        incoming = Edges(*map(frozen, (offsets, places[tails], weights)))

        def read(rows: slice) -> Array:
            weights = np.empty((rows.stop - rows.start, size))
            expand_rows(incoming, rows.start, weights)
            return weights

        job = Job(task.job.threads)
        job.stop_flag = task.job.stop_flag
        facts = Survey(invalid=False, negative=False, fractional=not task.network.facts.whole, huge=False)
        Closure(read, matrix, facts, job, task.limit).solve(Request())
    return matrix


def build_hierarchy(task: Task) -> Hierarchy:
    size = task.network.size
    eliminator = task.begun.pop("elimination", None) or Eliminator(task.network, prices(task))
    while not eliminator.finished:
        task.job.check()
        eliminator.advance(WORK_BETWEEN_CHECKS)
    rising, core = eliminator.eliminated, eliminator.core
    if len(core) > 512:  # components side by side leave empty panels, which the dense kernel skips
        core = core[np.argsort(task.network.components.of_vertex[core], kind="stable")]
    needed, falling = np.zeros(size, bool), np.empty(size + 1, np.int32)
    count = _order_needed(eliminator.lists, frozen(task.targets), needed, falling, np.empty((size, 2), np.int32))
    up, down = eliminator.edges(rising, OUT), eliminator.edges(falling[:count], IN)
    return Hierarchy(rising, up, core, _close_core(task, eliminator, core), needed, falling[:count], down)


@inline
def _touch(table: Array, reached: Array, vertex: int, ceiling: float) -> None:
    if not reached[vertex]:
        reached[vertex] = True
        store(table, vertex, spread(ceiling, table))


@kernel
def _sweep(
    hierarchy: Hierarchy, sources: Array, ceiling: float, table: Array, reached: Array, entries: Array, places: Array
) -> None:
    up, down, far = hierarchy.up, hierarchy.down, spread(ceiling, table)
    reached[:] = False
    for lane, source in enumerate(sources):
        _touch(table, reached, source, ceiling)
        table[source, lane] = 0
    for row, tail in enumerate(hierarchy.rising):
        if reached[tail] and any_less(load(table, tail), far):
            for edge in range(up.offsets[row], up.offsets[row + 1]):
                head, weight = up.heads[edge], spread(table.dtype.type(up.weights[edge]), table)
                _touch(table, reached, head, ceiling)
                store(table, head, minimum(plus(load(table, tail), weight), load(table, head)))
    count = 0
    for place, vertex in enumerate(hierarchy.core):
        if reached[vertex]:
            store(entries, count, load(table, vertex))
            places[count] = place
            count += 1
    for place, head in enumerate(hierarchy.core):
        if hierarchy.needed[head]:
            best, weights = far, hierarchy.into_core[place]
            for entry in range(count):
                if weights[places[entry]] < ceiling:
                    best = minimum(plus(load(entries, entry), spread(weights[places[entry]], table)), best)
            store(table, head, best)
            reached[head] = any_less(best, far)
    for row, head in enumerate(hierarchy.falling):
        best, found = far, reached[head]
        if found:
            best = load(table, head)
        for edge in range(down.offsets[row], down.offsets[row + 1]):
            if reached[down.heads[edge]]:
                weight = spread(table.dtype.type(down.weights[edge]), table)
                best, found = minimum(plus(load(table, down.heads[edge]), weight), best), True
        store(table, head, best)
        reached[head] = found and (ceiling == np.inf or any_less(best, far))


class Sweeps(TableSolver):
    def __init__(self, task: Task, hierarchy: Hierarchy) -> None:
        super().__init__(task)
        core = len(hierarchy.core)
        self.hierarchy = hierarchy
        self.scratch = np.empty(task.network.size, bool), lane_table(core, self.dtype), np.empty(core, np.int32)

    def start(self, sources: Array) -> None:
        _sweep(self.hierarchy, frozen(sources), self.ceiling, self.table, *self.scratch)


def _run(task: Task, output: Output) -> Stats:
    hierarchy = build_hierarchy(task)
    fill_by_lanes(task, output, lambda: Sweeps(task, hierarchy))
    blocks = -(-len(task.sources) // lane_count(task.lane_dtype))
    sizes = {"edges": len(hierarchy.up.heads) + len(hierarchy.down.heads), "core": len(hierarchy.core)}
    return {"scans": blocks * len(hierarchy.falling), **sizes}


METHODS = (Method("elimination", "min-plus Gaussian elimination, then vector sweeps", _run, "potentials"),)
