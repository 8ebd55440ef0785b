"""All pairs by elimination and sweeps: Floyd-Warshall read as sparse Gaussian elimination.

After elimination, some shortest path between any two vertices only climbs the order, crosses the
core, and descends (as in SuperFW, Sao and others, 2020). So a block of sources needs one sweep up,
one product with the closed core, and one sweep down (as in PHAST, Delling and others, 2013). The
sweeps have no queue, and each edge serves a whole vector of sources. They skip what no source reaches
within the limit, and what no target needs.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.supergraph import ranks_of
from fw_tensor.graphs.weights import frozen
from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.signatures import Bools, Float64s, Floats, Int32s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.sparse.costs import lone_sweeps, prices, sweeps_in_lanes
from fw_tensor.sparse.eliminator import IN, OUT, Eliminator
from fw_tensor.sparse.hierarchy import Climber, Hierarchy, climb, prepared_hierarchy
from fw_tensor.sparse.lane_table import TableSolver, work_in_lanes
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task, Wanted
from fw_tensor.vectors.lanes import any_less, lane_table, load, minimum, plus, spread, store

WORK_BETWEEN_CHECKS = 20_000_000
SORTED_CORE_FROM = 512


class Route(NamedTuple):
    """What the sweeps for one set of targets follow, all by rank."""

    up: Adjacency
    into_core: Matrix[Floats]
    needed_core: Int64s  # the vertices of the core that the targets depend on
    falling: Int32s  # the same below the core, each after those that it depends on
    down: Adjacency  # the open edges into each of those


@dataclass(frozen=True)
class WorkWithHierarchy(Work):
    hierarchy: Hierarchy | None = None  # from which single paths can be read afterwards


def _least_degree_hierarchy(task: Task, eliminator: Eliminator) -> Hierarchy:
    rising, core = eliminator.eliminated, eliminator.core
    if len(core) > SORTED_CORE_FROM and "components" in vars(task.network):
        # Components side by side leave empty panels, which the dense kernel skips.
        core = core[np.argsort(task.network.components.of_vertex[core], kind="stable")]
    rank = ranks_of(np.concatenate([rising, core]))

    def by_rank(vertices: Array, direction: int, first: int = 0) -> Adjacency:
        edges = eliminator.edges(vertices, direction)
        return edges._replace(heads=rank[edges.heads] - first).in_kernel_types()

    following = frozen(np.arange(1, len(rising) + 1, dtype=np.int32))
    core_network = Network(by_rank(core, IN, len(rising)))
    return Hierarchy(frozen(rank), by_rank(rising, OUT), by_rank(rising, IN), following, core_network)


class Elimination:
    """One that has been begun, or is finished already. Finishing it lets go of the eliminator's large lists."""

    def __init__(self, state: Eliminator | Hierarchy) -> None:
        self._state = state

    def finish(self, task: Task) -> Hierarchy:
        if isinstance(self._state, Eliminator):
            while not self._state.finished:
                task.job.check()
                self._state.advance(WORK_BETWEEN_CHECKS)
            self._state = _least_degree_hierarchy(task, self._state)
        return self._state


def hierarchy_for(task: Task) -> Hierarchy:
    """The graph's own, or else a new one."""
    if prepared := prepared_hierarchy(task.network, task.job):
        return prepared
    begin = partial(Eliminator, task.network, prices(task))
    return Elimination(task.job.aside(begin, slow=task.network.is_huge)).finish(task)


@kernel
def _order_needed(
    down: Adjacency,
    targets: Int32s,
    needed: Out[Bools],
    falling: Out[Int32s],
    path: Out[Matrix[Int64s]],
    kept: Out[Adjacency],
) -> int:
    """Depth first from each target, so that the sweep down meets rows that it has just used."""
    core_start, count, used = len(down.offsets) - 1, 0, 0
    for target in targets:
        depth = int(not needed[target] and target < core_start)
        needed[target] = True
        path[0, 0], path[0, 1] = target, down.offsets[min(target, core_start)]
        while depth:
            vertex, edge = path[depth - 1, 0], path[depth - 1, 1]
            if edge < down.offsets[vertex + 1]:
                path[depth - 1, 1] += 1
                above = down.heads[edge]
                if not needed[above] and down.weights[edge] < np.inf:
                    needed[above] = True
                    path[depth, 0], path[depth, 1] = above, down.offsets[min(above, core_start)]
                    depth += above < core_start
                continue
            for edge in range(down.offsets[vertex], down.offsets[vertex + 1]):
                kept.heads[used], kept.weights[used] = down.heads[edge], down.weights[edge]
                used += down.weights[edge] < np.inf
            falling[count], kept.offsets[count + 1] = vertex, used
            count += 1
            depth -= 1
    return count


def route_to(targets: Array, hierarchy: Hierarchy, into_core: Array) -> Route:
    size, down = len(hierarchy.rank), hierarchy.down
    needed, falling = np.zeros(size, bool), np.empty(size, np.int32)
    kept = Adjacency.with_room(hierarchy.core_start, len(down.heads) + 1)
    count = _order_needed(down, targets, needed, falling, np.empty((size + 1, 2), np.int64), kept)
    kept = kept._replace(offsets=kept.offsets[: count + 1]).trimmed()
    needed_core = np.flatnonzero(needed[hierarchy.core_start :])
    return Route(hierarchy.up, into_core, needed_core, falling[:count], kept)


@inline
def _touch(table: Array, reached: Array, vertex: int, ceiling: float) -> None:
    if not reached[vertex]:
        reached[vertex] = True
        store(table, vertex, spread(ceiling, table))


@inline
def _sweep_up(up: Adjacency, ceiling: float, table: Array, reached: Array) -> None:
    far = spread(ceiling, table)
    for tail in range(len(up.offsets) - 1):
        if not (reached[tail] and any_less(load(table, tail), far)):
            continue
        for edge in range(up.offsets[tail], up.offsets[tail + 1]):
            if up.weights[edge] < ceiling:
                head, weight = wide(up.heads[edge]), spread(table.dtype.type(up.weights[edge]), table)
                _touch(table, reached, head, ceiling)
                store(table, head, minimum(plus(load(table, tail), weight), load(table, head)))


@inline
def _cross_core(route: Route, ceiling: float, table: Array, reached: Array, entries: Array, places: Array) -> int:
    far, core_start, count = spread(ceiling, table), len(table) - len(route.into_core), 0
    for place in range(len(route.into_core)):
        if reached[core_start + place]:
            store(entries, count, load(table, core_start + place))
            places[count] = place
            count += 1
    for place in route.needed_core:
        best, weights = far, route.into_core[place]
        for entry in range(count):
            weight = weights[places[entry]]
            if weight < ceiling:
                best = minimum(plus(load(entries, entry), spread(weight, table)), best)
        store(table, core_start + place, best)
        reached[core_start + place] = any_less(best, far)
    return count


@inline
def _sweep_down(route: Route, ceiling: float, table: Array, reached: Array) -> None:
    far, down = spread(ceiling, table), route.down
    for row, head in enumerate(route.falling):
        best, found = far, reached[head]
        if found:
            best = load(table, head)
        for edge in range(down.offsets[row], down.offsets[row + 1]):
            tail = down.heads[edge]
            if reached[tail]:
                weight = spread(table.dtype.type(down.weights[edge]), table)
                best, found = minimum(plus(load(table, tail), weight), best), True
        store(table, head, best)
        reached[head] = found and (ceiling == np.inf or any_less(best, far))


@subroutine
def sweep_from(up: Adjacency, sources: Array, ceiling: float, table: Array, reached: Array) -> None:
    """The sweep up alone."""
    reached[:], far = False, table.dtype.type(ceiling)
    for lane, source in enumerate(sources):
        _touch(table, reached, wide(source), far)
        table[source, lane] = 0
    _sweep_up(up, far, table, reached)


@inline
def sweep(
    route: Route, sources: Array, ceiling: float, table: Array, reached: Array, entries: Array, places: Array
) -> int:
    """Gives the number of `entries`: the vertices of the core that the sweep up reached."""
    far = table.dtype.type(ceiling)
    sweep_from(route.up, sources, ceiling, table, reached)
    count = _cross_core(route, far, table, reached, entries, places)
    _sweep_down(route, far, table, reached)
    return count


@kernel
def _sweep(
    route: Route,
    sources: Int32s,
    ceiling: float,
    table: Out[Matrix[Floats]],
    reached: Out[Bools],
    entries: Out[Matrix[Floats]],
    places: Out[Int32s],
) -> None:
    sweep(route, sources, ceiling, table, reached, entries, places)


class Sweeps(TableSolver):
    def __init__(self, task: Task, rank: Array, route: Route) -> None:
        super().__init__(task, rank)
        self.rank, self.route, core = rank, route, len(route.into_core)
        self.scratch = np.empty(task.network.size, bool), lane_table(core, self.dtype), np.empty(core, np.int32)

    def start(self, sources: Array) -> None:
        self.sources = sources
        _sweep(self.route, self.rank[sources], self.ceiling, self.table, *self.scratch)
        self.scans += len(self.route.falling)


@kernel
def _sweep_alone(climber: Climber, down: Adjacency, into_core: Matrix[Float64s], source: int) -> None:
    """The same sums for one source, by rank."""
    core_start, distance = len(climber.following), climber.distance
    distance[:] = np.inf
    climb(climber, source)
    in_core, crossed = distance[core_start : core_start + len(into_core)], distance[core_start + len(into_core) :]
    for entry in range(len(into_core)):
        for exit in range(len(into_core) if in_core[entry] < np.inf else 0):
            crossed[exit] = min(crossed[exit], in_core[entry] + into_core[exit, entry])
    for exit in range(len(into_core)):
        in_core[exit] = crossed[exit]
    for head in range(core_start - 1, -1, -1):
        best = distance[head]
        for edge in range(np.uint64(down.offsets[head]), np.uint64(down.offsets[head + 1])):
            best = min(best, distance[np.uint32(down.heads[edge])] + down.weights[edge])
        distance[head] = best


class LoneSweeps(RowSolver):
    """For so few sources that a table of lanes would be mostly empty."""

    def __init__(self, task: Task, hierarchy: Hierarchy) -> None:
        self.hierarchy, self.into_core, self.limit = hierarchy, hierarchy.into_core(task.job), task.limit
        self.target_ranks = hierarchy.rank if task.to_everyone else hierarchy.rank[task.targets]

    def write(self, first: int, out: Array) -> None:
        hierarchy = self.hierarchy
        distance = np.empty(len(hierarchy.rank) + hierarchy.core.size)  # with room for the way across the core
        climber = Climber(hierarchy.up, hierarchy.following, distance)
        for row, source in zip(out, hierarchy.rank[self.sources[first : first + len(out)]].tolist(), strict=True):
            _sweep_alone(climber, hierarchy.down, self.into_core, source)
            found = distance.take(self.target_ranks)
            row[:] = found if self.limit == np.inf else np.where(found > self.limit, np.inf, found)
            self.scans += hierarchy.core_start


def start(task: Task, elimination: Elimination | None = None) -> Work:
    hierarchy = elimination.finish(task) if elimination else hierarchy_for(task)
    if task.network.supergraph and task.wanted is Wanted.ROWS and lone_sweeps(task) < sweeps_in_lanes(task):
        stats = {"edges": 2 * len(hierarchy.up.heads), "core": hierarchy.core.size}
        hierarchy.into_core(task.job)
        return WorkWithHierarchy(partial(LoneSweeps, task, hierarchy), 1, stats=stats, hierarchy=hierarchy)
    needed = hierarchy.rank if task.wanted is Wanted.TREES else hierarchy.rank[task.targets]
    route = route_to(needed, hierarchy, hierarchy.into_core(task.job, task.lane_dtype, task.limit))
    work = work_in_lanes(task, lambda: Sweeps(task, hierarchy.rank, route))
    stats = {"edges": len(route.up.heads) + len(route.down.heads), "core": hierarchy.core.size}
    return WorkWithHierarchy(work.make_solver, work.block, work.slow, stats=stats, hierarchy=hierarchy)


METHODS = (
    Method(
        "elimination",
        "min-plus Gaussian elimination, then vector sweeps",
        start,
        "potentials",
        with_rows=frozenset({Wanted.TREES}),
    ),
)
