"""The threshold method (Glover, Glover and Klingman): Bellman-Ford among the nearer of the waiting vertices."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.signatures import Int32s, Int64s, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.ring import Ring
from fw_tensor.sssp.search import EMPTY, queue, registers, searching, vertex_array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task

TOWARDS_MEAN = 0.5  # where the threshold lies between the least waiting distance and the mean
IDLE, NOW, LATER = 0, 1, 2


@queue
class Threshold(NamedTuple):
    now: Ring
    later: Int32s
    later_count: Int64s
    status: Uint8s

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.now.drop_all()
        self.later_count[0] = 0
        self.status[:] = IDLE

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        if self.status[vertex] == IDLE:
            self.status[vertex], self.later[self.later_count[0]] = LATER, vertex
            self.later_count[0] += 1

    @compiled
    def begin_phase(self, distance: Array) -> None:
        count, least, total = self.later_count[0], np.inf, 0.0
        for vertex in self.later[:count]:
            least, total = min(least, distance[vertex]), total + distance[vertex]
        threshold, kept = least + TOWARDS_MEAN * max(total / count - least, 0.0), 0
        for vertex in self.later[:count]:
            if distance[vertex] <= threshold:
                self.status[vertex] = NOW
                self.now.add_last(vertex)
            else:
                self.later[kept] = vertex
                kept += 1
        self.later_count[0] = kept

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        if self.now.is_empty():
            if not self.later_count[0]:
                return EMPTY
            self.begin_phase(distance)
        vertex = self.now.take_first()
        self.status[vertex] = IDLE
        return vertex


def threshold(task: Task) -> Threshold:
    return Threshold(Ring.of(task), vertex_array(task), registers(), vertex_array(task, np.uint8))


METHODS = (
    Method("threshold", "phases that drain the waiting vertices below a threshold", searching(threshold), "takes"),
)
