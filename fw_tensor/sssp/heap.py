"""A d-ary heap. Keys lie beside each other, so with four children a level costs one cache line."""

from typing import NamedTuple

import numpy as np

from fw_tensor.errors import require_choice
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.intrinsics import prefetch
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.search import EMPTY, queue, registers, searching
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task

ARITIES = (2, 4, 8, 16)


@queue
class Heap(NamedTuple):
    keys: Float64s
    vertices: Int32s
    slot_of: Int32s
    length: Int64s
    shift: int  # the arity is 1 << shift

    @classmethod
    def of(cls, size: int, arity: int = 4) -> "Heap":
        return cls(
            np.empty(size), np.empty(size, np.int32), np.empty(size, np.int32), registers(), arity.bit_length() - 1
        )

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.length[0] = 0
        self.slot_of[:] = EMPTY

    @compiled
    def place(self, slot: int, vertex: int, key: float) -> None:
        self.keys[slot], self.vertices[slot], self.slot_of[vertex] = key, vertex, slot

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        slot = int(self.slot_of[vertex])
        if slot == EMPTY:
            slot = self.length[0]
            self.length[0] += 1
        while slot:
            above = (slot - 1) >> self.shift
            if self.keys[above] <= key:
                break
            self.place(slot, self.vertices[above], self.keys[above])
            slot = above
        self.place(slot, vertex, key)

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        last = self.length[0] - 1
        if last < 0:
            return EMPTY
        nearest, key, slot = self.vertices[0], self.keys[last], 0
        self.length[0] = last
        prefetch(edges.heads, edges.offsets[nearest])
        prefetch(edges.weights, edges.offsets[nearest])
        while (slot << self.shift) + 1 < last:
            best = first = (slot << self.shift) + 1
            least = self.keys[first]
            for child in range(first + 1, min(first + (1 << self.shift), last)):
                best += (child - best) * (self.keys[child] < least)  # a branch here would be a coin toss
                least = min(least, self.keys[child])
            if key <= least:
                break
            self.place(slot, self.vertices[best], least)
            slot = best
        self.place(slot, self.vertices[last], key)
        prefetch(edges.offsets, self.vertices[0])
        return int(nearest)


def heap(task: Task) -> Heap:
    return Heap.of(task.network.size, int(task.options.get("arity", 4)))


start_dijkstra = searching(heap, settles=True)

METHODS = (
    Method(
        "dijkstra-heap",
        "Dijkstra with a d-ary heap",
        start_dijkstra,
        options={"arity": lambda name, value: require_choice(name, value, ARITIES)},
    ),
    Method("johnson", "potentials, then Dijkstra from each source", start_dijkstra, "potentials"),
)
