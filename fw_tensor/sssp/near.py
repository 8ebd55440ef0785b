"""Dijkstra that costs what it touches, for a small limit, near targets, or the nearest few.

It needs no facts about the graph and no tidy network. Its heap keeps stale entries instead of
each vertex's place, so nothing is set up for the vertices that a search never meets.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.weights import frozen
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.intrinsics import is_set
from fw_tensor.machine.jit import inline, slow_kernel, wide
from fw_tensor.sssp.lazy_heap import FULL, LazyHeap, pop, push
from fw_tensor.sssp.search import sources_per_call
from fw_tensor.work.rows import RowSolver, Work
from fw_tensor.work.task import Task, everyone

NO_PARENT = -1
QUICK_WORK = 2_000_000  # vertices and edges that one search scans without delaying Ctrl-C


class Goal(NamedTuple):
    """A search ends at the limit, or once the vertices that it has settled are worth `enough`."""

    limit: float
    worth: Array  # of each vertex, or empty for 1 each
    enough: int


@inline
def settle(
    edges: Edges, starts: Array, goal: Goal, heap: LazyHeap, distance: Array, parent: Array, settled: Array, stop: Array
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
            head, offer = np.uint32(heads[edge]), base + weights[edge]
            if offer < distance[head] and offer <= goal.limit:
                distance[head] = offer
                size = push(heap, size, offer, wide(head))
                if len(parent):
                    parent[head] = tail
    for slot in range(size):
        if heap.keys[slot] == distance[heap.items[slot]]:
            distance[heap.items[slot]] = np.inf
    return count


@slow_kernel(2)
def _search(
    edges: Edges, starts: Array, goal: Goal, heap: LazyHeap, distance: Array, parent: Array, settled: Array, stop: Array
) -> int:
    return settle(edges, starts, goal, heap, distance, parent, settled, stop)


pays = _search.pays
NOBODY = np.empty(0, np.int32)


class NearSearch(RowSolver):
    cuts_at_limit = True

    def __init__(self, task: Task) -> None:
        self.task, size = task, task.network.size
        self.heap, self.settled = LazyHeap.of(task.network), np.empty(size, np.int32)
        self.goal, self.distance = Goal(float(task.limit), NOBODY, size + 1), None
        if not task.to_everyone:
            self.distance = np.full(size, np.inf)
            worth = np.bincount(task.targets, minlength=size).astype(np.int32)
            self.goal = Goal(float(task.limit), worth, len(task.targets))

    def search(self, starts: Array, distance: Array, parent: Array = NOBODY) -> Array:
        """`distance` holds only inf. Returns the vertices that were settled."""
        task, starts = self.task, frozen(starts)
        while True:
            if len(starts) <= self.heap.room:
                state = self.heap, distance, parent, self.settled
                count = _search(task.network.edges, starts, self.goal, *state, task.job.stop_flag)
                if count != FULL:
                    self.scans += count
                    return self.settled[:count]
            self.heap = self.heap.larger()
            distance.fill(np.inf)

    def write(self, first: int, out: Array) -> None:
        if self.task.wants_parents:
            self.parents = np.full((len(out), self.task.network.size), NO_PARENT, np.int32)
        for number, row in enumerate(out):
            starts = self.sources[first + number : first + number + 1]
            parent = NOBODY if self.parents is None else self.parents[number]
            if self.distance is None:
                row.fill(np.inf)
                self.search(starts, row, parent)
            else:
                settled = self.search(starts, self.distance, parent)
                self.distance.take(self.task.targets, out=row, mode="clip")
                self.distance[settled] = np.inf


def start(task: Task) -> Work:
    slow = task.network.size + task.network.edge_count > QUICK_WORK
    return Work(lambda: NearSearch(task), sources_per_call(task), slow)


def vertices_in_reach(task: Task, sources: Array, most: int) -> list[int]:
    """How many vertices the search from each of these sources settles, counting no further than `most`."""
    searcher = NearSearch(replace(task, targets=everyone(task.network.size)))
    searcher.goal = searcher.goal._replace(enough=most)
    distance, counts = np.full(task.network.size, np.inf), []
    for source in sources.reshape(-1, 1):
        settled = searcher.search(source, distance)
        distance[settled] = np.inf
        counts.append(len(settled))
    return counts


def from_nearest_source(task: Task) -> tuple[Array, Array | None]:
    """One search from all sources together: each vertex's distance from the nearest, and its parent."""
    size = task.network.size
    distance = np.full(size, np.inf)
    parent = np.full(size, NO_PARENT, np.int32) if task.wants_parents else None
    slow = size + task.network.edge_count > QUICK_WORK
    task.job.call(
        lambda: NearSearch(task).search(task.sources, distance, NOBODY if parent is None else parent), slow=slow
    )
    return distance, parent
