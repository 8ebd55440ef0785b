"""Truncated Dijkstra, which costs what it touches, for a small limit, near targets, or the nearest few.

It needs no facts about the graph and no simple network. Its heap keeps stale entries instead of
each vertex's place, so nothing is set up for the vertices that a search never meets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.rasters import RasterNetwork
from fw_tensor.graphs.semirings import SUM
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import OWN_PAGE_BYTES, WORTH_THREADS_CELLS
from fw_tensor.sssp.lazy_heap import FULL, LazyHeap, pop, push
from fw_tensor.sssp.on_raster import RasterSearch
from fw_tensor.sssp.search import sources_per_call
from fw_tensor.tasks.rows import NO_PARENT, RowSolver, Work
from fw_tensor.tasks.task import Task, Wanted, everyone
from fw_tensor.vectors.lanes import extended

QUICK_WORK = 8_000_000  # vertices and edges that one call scans without delaying Ctrl-C
WORTH_THREADS_SCANS = 1000


class Goal(NamedTuple):
    """A search ends at the limit, or once the vertices that it has settled are worth `enough`."""

    limit: float
    worth: Int32s  # of each vertex, or empty for 1 each
    enough: int
    extension: int = SUM


class Rows(NamedTuple):
    distances: Matrix[Float64s]
    parents: Matrix[Int32s]  # with no columns if they are not wanted
    are_blank: bool = False  # they hold only inf and NO_PARENT


@inline
def settle(
    edges: Adjacency,
    starts: Array,
    goal: Goal,
    heap: LazyHeap,
    distance: Array,
    parent: Array,
    settled: Array,
    stop: Array,
) -> int:
    """Lists the vertices that it settles, nearest first, and counts them. All others keep their inf."""
    offsets, heads, weights = edges
    size = count = found = 0
    for start in starts:
        if distance[start]:
            distance[start] = 0
            size = push(heap, size, 0.0, wide(start))
    while size > 0 and found < goal.enough and not is_set(stop):
        base, tail = heap.keys[0], np.uint32(heap.items[0])
        size = pop(heap, size)
        if base > distance[tail]:
            continue
        settled[count] = tail
        count += 1
        found += goal.worth[tail] if len(goal.worth) else 1
        if size + offsets[tail + 1] - offsets[tail] > heap.room:
            return FULL
        for edge in range(np.uint64(offsets[tail]), np.uint64(offsets[tail + 1])):
            head, offer = np.uint32(heads[edge]), extended(goal.extension, base, weights[edge])
            if offer <= goal.limit and offer < distance[head]:  # the easier to predict first
                distance[head] = offer
                size = push(heap, size, offer, wide(head))
                if len(parent):
                    parent[head] = tail
    for slot in range(size):
        if heap.keys[slot] == distance[heap.items[slot]]:
            distance[heap.items[slot]] = np.inf
    return count


@kernel
def _search(
    edges: Adjacency,
    starts: Matrix[Int32s],
    goal: Goal,
    heap: Out[LazyHeap],
    rows: Out[Rows],
    settled: Out[Int32s],
    stop: Uint8s,
) -> int:
    """One search for each row of `starts`. Returns the number of vertices that they settle, or FULL."""
    total = 0
    for row in range(len(starts)):
        distance, parent = rows.distances[row], rows.parents[row]
        if not rows.are_blank:
            distance[:], parent[:] = np.inf, NO_PARENT
        count = settle(edges, starts[row], goal, heap, distance, parent, settled, stop)
        if count == FULL:
            return FULL
        total += count
    return total


NOBODY = np.empty(0, np.int32)


class TruncatedSearch(RowSolver):
    cuts_at_limit = True

    def __init__(self, task: Task) -> None:
        self.task, size = task, task.network.size
        self.heap, self.settled = LazyHeap.of(task.network), np.empty(size, np.int32)
        self.goal, self.distance = Goal(float(task.limit), NOBODY, size + 1, task.network.extension), None
        if not task.to_everyone:
            self.distance = np.full((1, size), np.inf)
            worth = np.bincount(task.targets, minlength=size).astype(np.int32)
            self.goal = self.goal._replace(worth=worth, enough=len(task.targets))

    def search(self, starts: Array, rows: Rows) -> int:
        task = self.task
        while True:
            if starts.shape[1] <= self.heap.room:
                count = _search(
                    task.network.adjacency, starts, self.goal, self.heap, rows, self.settled, task.job.stop_flag
                )
                if count != FULL:
                    self.scans += count
                    return count
            self.heap, rows = self.heap.larger(), rows._replace(are_blank=False)

    def write(self, first: int, out: Array) -> None:
        self.parents(first, out, np.empty((len(out), 0), np.int32))

    def parents(self, first: int, out: Array, parents: Array) -> None:
        starts = self.sources[first : first + len(out), None]
        if self.distance is None:
            self.search(starts, Rows(out, parents))
            return
        parents.fill(NO_PARENT)
        for number, row in enumerate(out):
            count = self.search(starts[number : number + 1], Rows(self.distance, parents[number : number + 1], True))
            self.distance.take(self.task.targets, out=row, mode="clip")
            self.distance[0, self.settled[:count]] = np.inf


def _is_over_at_once(task: Task) -> bool:
    """Whether all is done before a thread could wake, to judge by the first search."""
    if len(task.sources) * task.network.size > WORTH_THREADS_CELLS:
        return False
    most = WORTH_THREADS_SCANS // len(task.sources) + 1
    return next(vertices_in_reach(task, task.sources[:1], most)) < most


def start(task: Task) -> Work:
    if isinstance(network := task.network, RasterNetwork) and task.wanted is Wanted.ROWS:
        return Work(lambda: RasterSearch(task, network), slow=network.edge_count > QUICK_WORK)
    own_pages = min(OWN_PAGE_BYTES // (8 * len(task.targets)) + 1, len(task.sources) // task.job.threads)
    block = max(sources_per_call(task), own_pages)
    if block < len(task.sources) and _is_over_at_once(task):
        block = len(task.sources)
    slow = block * (task.network.size + task.network.edge_count) > QUICK_WORK
    return Work(lambda: TruncatedSearch(task), block, slow)


def vertices_in_reach(task: Task, sources: Array, most: int) -> Iterator[int]:
    """How many vertices the search from each of these sources settles, counting no further than `most`."""
    searcher = TruncatedSearch(task._replace(targets=everyone(task.network.size)))
    searcher.goal = searcher.goal._replace(enough=most)
    rows = Rows(np.full((1, task.network.size), np.inf), np.empty((1, 0), np.int32), are_blank=True)
    for source in np.ascontiguousarray(sources).reshape(-1, 1, 1):
        count = searcher.search(source, rows)
        rows.distances[0, searcher.settled[:count]] = np.inf
        yield count


def multi_source(task: Task) -> tuple[Array, Array | None]:
    """One search from all sources together: each vertex's distance from the nearest, and its parent."""
    size, wants_parents = task.network.size, task.wanted is Wanted.PARENTS
    rows = Rows(np.empty((1, size)), np.empty((1, size * wants_parents), np.int32))
    slow = size + task.network.edge_count > QUICK_WORK
    task.job.call(lambda: TruncatedSearch(task).search(task.sources[None], rows), slow=slow)
    return rows.distances[0], rows.parents[0] if wants_parents else None
