"""Bellman-Ford-Moore and its relatives that need only one list.

An improved vertex joins the list unless it is there already. At the back, that gives O(nm). At the
front it is a stack, which is exponential at worst. Pape and Levit put new vertices at the back and
those scanned before at the front, to mend a mistake before it spreads: superb on grids, and also
exponential at worst. The parent heuristic skips a vertex whose parent waits, since scanning the
parent will improve it again.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.signatures import Int32s, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.ring import NEW, SCANNED, WAITING, Ring
from fw_tensor.sssp.search import EMPTY, queue, searching, vertex_array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task


@queue
class OneList(NamedTuple):
    ring: Ring
    status: Uint8s
    new_go_first: bool
    scanned_go_first: bool

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.ring.drop_all()
        self.status[:] = NEW

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        status = self.status[vertex]
        if status != WAITING:
            self.status[vertex] = WAITING
            if self.new_go_first if status == NEW else self.scanned_go_first:
                self.ring.add_first(vertex)
            else:
                self.ring.add_last(vertex)

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        if self.ring.is_empty():
            return EMPTY
        vertex = self.ring.take_first()
        self.status[vertex] = SCANNED
        return vertex


@queue
class ParentChecking(NamedTuple):
    waiting: OneList
    skipped: Ring
    is_skipped: Uint8s  # 0 no, 1 listed but scanned since, 2 still owed a scan
    parents: Int32s

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.waiting.restart(edges, source)
        self.skipped.drop_all()
        self.is_skipped[:] = 0

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        self.parents[vertex] = parent
        self.waiting.push(vertex, key, parent)

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        while not self.waiting.ring.is_empty():
            vertex = self.waiting.pop(edges, distance)
            if self.waiting.status[self.parents[vertex]] != WAITING:
                self.is_skipped[vertex] = min(self.is_skipped[vertex], 1)
                return vertex
            if not self.is_skipped[vertex]:
                self.skipped.add_last(vertex)
            self.is_skipped[vertex] = 2
        # Rounding can swallow the parent's gain, and then a skipped vertex never comes back by itself.
        while not self.skipped.is_empty():
            vertex = self.skipped.take_first()
            owed, self.is_skipped[vertex] = self.is_skipped[vertex] == 2, 0
            if owed:
                return vertex
        return EMPTY


def one_list(task: Task, *, new_go_first: bool = False, scanned_go_first: bool = False) -> OneList:
    return OneList(Ring.of(task), vertex_array(task, np.uint8), new_go_first, scanned_go_first)


def parent_checking(task: Task) -> ParentChecking:
    return ParentChecking(one_list(task), Ring.of(task), vertex_array(task, np.uint8), vertex_array(task))


METHODS = (
    Method("bellman-ford", "first in, first out", searching(one_list), "takes"),
    Method(
        "bellman-ford-parent",
        "first in, first out; skips a vertex whose parent waits",
        searching(parent_checking),
        "takes",
    ),
    Method(
        "bellman-ford-stack",
        "last in, first out; exponential at worst",
        searching(lambda task: one_list(task, new_go_first=True, scanned_go_first=True)),
        "takes",
    ),
    Method(
        "pape",
        "a stack of vertices scanned before, then a queue of new ones",
        searching(lambda task: one_list(task, scanned_go_first=True)),
        "takes",
    ),
)
