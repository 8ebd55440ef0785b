"""Pallottino's two queues: vertices scanned before are served first, but in order, which keeps it polynomial."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.signatures import Int64s, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.ring import NEW, SCANNED, WAITING, Ring
from fw_tensor.sssp.search import EMPTY, queue, registers, searching, vertex_array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task

FIRST_CREDIT = 1 / 4  # for each vertex


@queue
class TwoQueues(NamedTuple):
    """A first scan earns a credit for each of its edges, and another scan pays `price` for each.

    Without credit, the search gives up.
    """

    again: Ring
    fresh: Ring
    status: Uint8s
    price: int
    credit: Int64s

    @property
    def gave_up(self) -> bool:
        return bool(self.credit[0] < 0)

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.again.drop_all()
        self.fresh.drop_all()
        self.status[:] = NEW
        self.credit[0] = int(FIRST_CREDIT * len(self.status))

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        if self.status[vertex] == NEW:
            self.fresh.add_last(vertex)
        elif self.status[vertex] == SCANNED:
            self.again.add_last(vertex)
        self.status[vertex] = WAITING

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        if not self.again.is_empty():
            vertex = self.again.take_first()
            self.credit[0] -= self.price * (1 + edges.offsets[vertex + 1] - edges.offsets[vertex])
            if self.credit[0] < 0:
                return EMPTY
        elif not self.fresh.is_empty():
            vertex = self.fresh.take_first()
            self.credit[0] += 1 + edges.offsets[vertex + 1] - edges.offsets[vertex]
        else:
            return EMPTY
        self.status[vertex] = SCANNED
        return vertex


def two_queues(task: Task, price: int = 0) -> TwoQueues:
    return TwoQueues(Ring.of(task), Ring.of(task), vertex_array(task, np.uint8), price, registers())


METHODS = (
    Method(
        "two-queue",
        "a queue of vertices scanned before, then one of new ones",
        searching(two_queues),
        "takes",
    ),
)
