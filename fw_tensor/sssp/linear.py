"""Dijkstra's algorithm as he wrote it: the nearest waiting vertex is found by looking at all of them."""

from typing import NamedTuple

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.signatures import Bools, Int32s, Int64s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.search import EMPTY, queue, registers, searching, vertex_array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import Work
from fw_tensor.tasks.task import Task


@queue
class Unsorted(NamedTuple):
    waiting: Int32s
    seen: Bools
    length: Int64s

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.length[0] = 0
        self.seen[:] = False

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        if not self.seen[vertex]:
            self.seen[vertex], self.waiting[self.length[0]] = True, vertex
            self.length[0] += 1

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        last = self.length[0] - 1
        if last < 0:
            return EMPTY
        best, least = last, distance[self.waiting[last]]
        for slot in range(last):
            if distance[self.waiting[slot]] < least:
                best, least = slot, distance[self.waiting[slot]]
        vertex = self.waiting[best]
        self.waiting[best], self.length[0] = self.waiting[last], last
        return int(vertex)


def unsorted(task: Task) -> Unsorted:
    return Unsorted(vertex_array(task), vertex_array(task, bool), registers())


def _start(task: Task) -> Work:
    if task.backend == "cpu":
        return searching(unsorted, settles=True)(task)
    from fw_tensor.sssp.jax_programs import DijkstraLanes

    return DijkstraLanes.work(task)


METHODS = (Method("dijkstra-array", "Dijkstra with a linear search", _start, backends=("cpu", "jax")),)
