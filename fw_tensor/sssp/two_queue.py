"""Pallottino's two queues: vertices scanned before are served first, but in order, which keeps it polynomial."""

from typing import NamedTuple

import numpy as np

from fw_tensor.edges import Edges
from fw_tensor.sssp.ring import NEW, SCANNED, WAITING, Ring
from fw_tensor.sssp.search import EMPTY, compiled, searching, vertex_array
from fw_tensor.task import Method, Task
from fw_tensor.weights import Array


class TwoQueues(NamedTuple):
    again: Ring
    fresh: Ring
    status: Array

    @compiled
    def restart(self, edges: Edges, source: int) -> None:
        self.again.drop_all()
        self.fresh.drop_all()
        self.status[:] = NEW

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        if self.status[vertex] == NEW:
            self.fresh.add_last(vertex)
        elif self.status[vertex] == SCANNED:
            self.again.add_last(vertex)
        self.status[vertex] = WAITING

    @compiled
    def pop(self, edges: Edges, distance: Array) -> int:
        if not self.again.is_empty():
            vertex = self.again.take_first()
        elif not self.fresh.is_empty():
            vertex = self.fresh.take_first()
        else:
            return EMPTY
        self.status[vertex] = SCANNED
        return vertex


def two_queues(task: Task) -> TwoQueues:
    return TwoQueues(Ring.of(task), Ring.of(task), vertex_array(task, np.uint8))


METHODS = (
    Method("two-queue", "a queue of vertices scanned before, then one of new ones", searching(two_queues), "takes"),
)
