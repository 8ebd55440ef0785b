"""All pairs by elimination and sweeps: Floyd-Warshall read as sparse Gaussian elimination.

After elimination, some shortest path between any two vertices only climbs the order, crosses the
core, and descends (as in SuperFW, Sao and others, 2020). So a block of sources needs one sweep up,
one product with the closed core, and one sweep down, which `sweeps.py` makes.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.semirings import SUM
from fw_tensor.graphs.supergraph import ranks_of
from fw_tensor.graphs.weights import frozen
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Float64s, Matrix
from fw_tensor.machine.array_types import Array
from fw_tensor.sparse.costs import lone_sweeps, prices, pruning_pays, sweeps_in_lanes
from fw_tensor.sparse.customising import prepared_hierarchy
from fw_tensor.sparse.eliminator import IN, OUT, Eliminator
from fw_tensor.sparse.hierarchy import Climber, Hierarchy, climb
from fw_tensor.sparse.lane_table import TableSolver, work_in_lanes
from fw_tensor.sparse.pruning import pruned
from fw_tensor.sparse.sweeps import Route, route_to, sweep_block
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task, Wanted
from fw_tensor.vectors.lanes import extended, lane_table

WORK_BETWEEN_CHECKS = 20_000_000
SORTED_CORE_FROM = 512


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
    core_network = Network(by_rank(core, IN, len(rising)), extension=task.network.extension)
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


class Sweeps(TableSolver):
    def __init__(self, task: Task, rank: Array, route: Route) -> None:
        super().__init__(task, rank)
        self.rank, self.route, core = rank, route, len(route.into_core)
        self.scratch = np.empty(task.network.size, bool), lane_table(core, self.dtype), np.empty(core, np.int32)

    def start(self, sources: Array) -> None:
        self.sources = sources
        sweep_block(self.route, self.rank[sources], self.ceiling, self.table, *self.scratch)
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
            crossed[exit] = min(crossed[exit], extended(climber.extension, in_core[entry], into_core[exit, entry]))
    for exit in range(len(into_core)):
        in_core[exit] = crossed[exit]
    for head in range(core_start - 1, -1, -1):
        best = distance[head]
        for edge in range(np.uint64(down.offsets[head]), np.uint64(down.offsets[head + 1])):
            best = min(best, extended(climber.extension, distance[np.uint32(down.heads[edge])], down.weights[edge]))
        distance[head] = best


class LoneSweeps(RowSolver):
    """For so few sources that a table of lanes would be mostly empty."""

    def __init__(self, task: Task, hierarchy: Hierarchy) -> None:
        self.hierarchy, self.into_core, self.limit = hierarchy, hierarchy.into_core(task.job), task.limit
        self.target_ranks = hierarchy.rank if task.to_everyone else hierarchy.rank[task.targets]

    def write(self, first: int, out: Array) -> None:
        hierarchy = self.hierarchy
        distance = np.empty(len(hierarchy.rank) + hierarchy.core.size)  # with room for the way across the core
        climber = Climber(hierarchy.up, hierarchy.following, distance, hierarchy.core.extension)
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
    into_core = hierarchy.into_core(task.job, task.lane_dtype, task.limit)
    may_prune = hierarchy.is_chordal and task.wanted is Wanted.ROWS and task.network.extension == SUM
    route = route_to(
        needed, pruned(hierarchy, into_core, task.job) if may_prune and pruning_pays(task) else hierarchy, into_core
    )
    work = work_in_lanes(task, lambda: Sweeps(task, hierarchy.rank, route))
    in_tree_order = np.append(hierarchy.top_down, range(hierarchy.core_start, len(hierarchy.rank))).astype(np.int32)
    vicinity = ranks_of(in_tree_order)[hierarchy.rank]
    stats = {"edges": len(route.up.heads) + len(route.tails), "core": hierarchy.core.size}
    return WorkWithHierarchy(
        work.make_solver, work.block, work.slow, stats=stats, vicinity=vicinity, hierarchy=hierarchy
    )


METHODS = (
    Method(
        "elimination",
        "min-plus Gaussian elimination, then vector sweeps",
        start,
        "potentials",
        any_semiring=True,
        with_rows=frozenset({Wanted.TREES}),
    ),
)
