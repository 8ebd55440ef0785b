"""Pairs and tables on a prepared graph, with no queue: both ends climb the elimination tree.

A climb leaves distances to the ancestors below the core, and to the *entries* of the core. A pair
meets at a shared ancestor, or crosses the closed core from an entry to an entry. For a table that
crossing is two min-plus products, which the dense kernel makes.
"""

from functools import partial

import numpy as np

from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.dense.settings import Request
from fw_tensor.graphs.adjacency import Adjacency, group_by_tail
from fw_tensor.graphs.weights import frozen
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import spans
from fw_tensor.sparse.elimination import WorkWithHierarchy, hierarchy_for
from fw_tensor.sparse.hierarchy import Climber, Hierarchy, climb
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task
from fw_tensor.vectors.lanes import extended

PAIRS_PER_BLOCK = 4096
MOST_ROWS = 240
CELLS_PER_BLOCK = 1 << 20


@inline
def _take_entries(climber: Climber, last: int, places: Array, distances: Array) -> int:
    """Move the entries out of the climber. They are all among the later neighbours of the last rank."""
    edges, core_start = climber.edges, len(climber.following)
    if last >= core_start:
        places[0], distances[0], climber.distance[last] = last - core_start, 0, np.inf
        return 1
    count = 0
    for head in edges.heads[edges.offsets[last] : edges.offsets[last + 1]]:
        places[count], distances[count] = head - core_start, climber.distance[head]
        count += climber.distance[head] < np.inf
        climber.distance[head] = np.inf
    return count


@kernel
def _answer_pairs(
    forward: Climber,
    backward: Climber,
    into_core: Matrix[Float64s],
    ends: Matrix[Int32s],
    places: Out[Matrix[Int32s]],
    entries: Out[Matrix[Float64s]],
    out: Out[Float64s],
) -> None:
    following, extension = forward.following, forward.extension
    for pair in range(len(out)):
        source, target = wide(ends[pair, 0]), wide(ends[pair, 1])
        leaving = _take_entries(forward, climb(forward, source), places[0], entries[0])
        arriving = _take_entries(backward, climb(backward, target), places[1], entries[1])
        best = np.inf
        while source < len(following):
            best = min(best, extended(extension, forward.distance[source], backward.distance[source]))
            forward.distance[source], source = np.inf, wide(following[source])
        while target < len(following):
            backward.distance[target], target = np.inf, wide(following[target])
        lowest = entries[2, :leaving]  # one running minimum for each entry, so that none waits for another
        lowest[:] = np.inf
        for exit in range(arriving):
            crossing, rest = into_core[places[1, exit]], entries[1, exit]
            for entry in range(leaving):
                lowest[entry] = min(lowest[entry], extended(extension, crossing[np.uint32(places[0, entry])], rest))
        for entry in range(leaving):
            best = min(best, extended(extension, entries[0, entry], lowest[entry]))
        out[pair] = best


def _both_ways(hierarchy: Hierarchy) -> tuple[Climber, Climber]:
    return Climber.of(hierarchy, hierarchy.up), Climber.of(hierarchy, hierarchy.down)


def _pairs(task: Task) -> Array:
    hierarchy, job = hierarchy_for(task), task.job
    into_core, room = hierarchy.into_core(job), hierarchy.core.size + 1
    ends = np.stack([hierarchy.rank[task.sources], hierarchy.rank[task.targets]], 1)
    order = np.argsort(ends[:, 0])  # neighbours in the order share their ancestors, which then stay in the cache
    ends, answers, finished = ends[order], np.empty(len(ends)), []

    def solve(part: slice) -> None:
        scratch = np.empty((2, room), np.int32), np.empty((3, room))
        with hierarchy.borrowed(_both_ways) as climbers:
            _answer_pairs(*climbers, into_core, ends[part], *scratch, answers[part])
        finished.append(part)
        job.report(min(len(finished) * PAIRS_PER_BLOCK / len(ends), 1))

    job.map(solve, spans(0, len(ends), PAIRS_PER_BLOCK))
    distances = np.empty(len(ends))
    distances[order] = answers
    return distances


@kernel
def _climb_all(climber: Climber, ranks: Int32s, to_core: Out[Matrix[Float64s]], met: Out[Adjacency]) -> None:
    """A row of `to_core` and of `met`, the ancestors below the core, for each of the ranks."""
    following, distance, count = climber.following, climber.distance, 0
    for row in range(len(ranks)):
        rank = wide(ranks[row])
        climb(climber, rank)
        while rank < len(following):
            met.heads[count], met.weights[count] = rank, distance[rank]
            count += distance[rank] < np.inf
            distance[rank], rank = np.inf, wide(following[rank])
        met.offsets[row + 1] = count
        for place in range(to_core.shape[1]):
            to_core[row, place], distance[len(following) + place] = distance[len(following) + place], np.inf


@kernel
def _count_ancestors(following: Int32s, ranks: Int32s) -> int:
    count = 0
    for rank in ranks:
        while rank < len(following):
            rank, count = following[rank], count + 1
    return count


def _climbs_from(climber: Climber, ranks: Array) -> tuple[Array, Adjacency]:
    room, core = _count_ancestors(climber.following, ranks) + 1, len(climber.distance) - len(climber.following)
    to_core = np.empty((len(ranks), core))
    met = Adjacency.with_room(len(ranks), room)
    _climb_all(climber, ranks, to_core, met)
    return to_core, met.trimmed()


@kernel
def _meet_below_core(extension: int, met: Adjacency, buckets: Adjacency, out: Out[Matrix[Float64s]]) -> None:
    for row in range(len(out)):
        distances = out[row]
        for place in range(met.offsets[row], met.offsets[row + 1]):
            ancestor, base = met.heads[place], met.weights[place]
            for entry in range(buckets.offsets[ancestor], buckets.offsets[ancestor + 1]):
                column = np.uint32(buckets.heads[entry])
                distances[column] = min(distances[column], extended(extension, base, buckets.weights[entry]))


def _products_for(task: Task) -> CpuBackend:
    return CpuBackend(Request.on_keys(task.network.extension), task.job.serial())


class Table(RowSolver):
    def __init__(self, task: Task, hierarchy: Hierarchy, to_targets: Array, buckets: Adjacency) -> None:
        self.rank, self.climber = hierarchy.rank, Climber.of(hierarchy, hierarchy.up)
        self.to_targets, self.buckets, self.dense = to_targets, buckets, _products_for(task)

    def start(self, sources: Array) -> None:
        to_core, met = _climbs_from(self.climber, self.rank[sources])
        self.distances = self.dense.product(to_core, self.to_targets)
        _meet_below_core(self.climber.extension, met, self.buckets, self.distances)
        self.scans += len(met.heads)

    def write(self, first: int, out: Array) -> None:
        out[...] = self.distances[first : first + len(out)]


def _start(task: Task) -> Work:
    hierarchy, job, width = hierarchy_for(task), task.job, len(task.targets)
    if task.network.supergraph and len(task.sources) * width <= len(task.sources) + width:
        return _as_pairs(task)
    core, ranks = hierarchy.core.size, hierarchy.rank[task.targets]
    require_memory(8 * core * width, f"a table with {width:,} targets", "use method='auto'")
    into_core, to_targets = hierarchy.into_core(job), np.empty((core, width))

    def descend_to(columns: slice) -> tuple[Array, ...]:
        from_core, met = _climbs_from(Climber.of(hierarchy, hierarchy.down), ranks[columns])
        to_targets[:, columns] = _products_for(task).product(from_core, into_core).T
        return met.heads, met.tails() + columns.start, met.weights

    parts = job.map(descend_to, spans(0, width, min(-(-width // job.threads), 4 * MOST_ROWS)))
    ancestors, columns, distances = map(np.concatenate, zip(*parts, strict=True))
    buckets = group_by_tail(ancestors, columns, distances, hierarchy.core_start)
    block = min(MOST_ROWS, CELLS_PER_BLOCK // width + 6, -(-len(task.sources) // job.threads))
    solver = partial(Table, task, hierarchy, frozen(to_targets), buckets)
    return WorkWithHierarchy(solver, block, stats={"core": core}, hierarchy=hierarchy)


def _as_pairs(task: Task) -> Work:
    """For one row or one column, the products would cost more than they save."""
    shape = len(task.sources), len(task.targets)
    pairs = task._replace(sources=task.sources.repeat(shape[1]), targets=np.tile(task.targets, shape[0]))
    distances, rows = _pairs(pairs).reshape(shape), dict(zip(task.sources.tolist(), range(shape[0]), strict=True))

    class Answers(RowSolver):
        def write(self, first: int, out: Array) -> None:
            out[...] = distances[[rows[source] for source in self.sources[first : first + len(out)].tolist()]]

    return Work(Answers, shape[0])


METHODS = (
    Method(
        "elimination-tree",
        "climbs from both ends, joined by min-plus products; for pairs and tables on a prepared graph",
        _start,
        "potentials",
        any_semiring=True,
        pairs=_pairs,
    ),
)
