"""A double-ended queue of vertices, each in it at most once."""

from typing import NamedTuple

from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.signatures import Int32s, Int64s
from fw_tensor.sssp.search import registers, vertex_array
from fw_tensor.tasks.task import Task

FRONT, BACK = 0, 1
NEW, WAITING, SCANNED = 0, 1, 2  # what a label-correcting method knows of a vertex


class Ring(NamedTuple):
    slots: Int32s
    ends: Int64s

    @classmethod
    def of(cls, task: Task) -> "Ring":
        return cls(vertex_array(task), registers())

    @compiled
    def drop_all(self) -> None:
        self.ends[FRONT] = self.ends[BACK] = 0

    @compiled
    def is_empty(self) -> bool:
        return bool(self.ends[FRONT] == self.ends[BACK])

    @compiled
    def add_last(self, vertex: int) -> None:
        back = self.ends[BACK]
        self.slots[back] = vertex
        self.ends[BACK] = back + 1 if back + 1 < len(self.slots) else 0

    @compiled
    def add_first(self, vertex: int) -> None:
        front = (self.ends[FRONT] if self.ends[FRONT] else len(self.slots)) - 1
        self.slots[front], self.ends[FRONT] = vertex, front

    @compiled
    def take_first(self) -> int:
        front = self.ends[FRONT]
        self.ends[FRONT] = front + 1 if front + 1 < len(self.slots) else 0
        return int(self.slots[front])
