"""The radix heap (Ahuja, Mehlhorn, Orlin and Tarjan, 1990): buckets of doubling width.

A vertex waits in the bucket of the highest bit in which its distance differs from the last one
popped. When a wide bucket comes first it is dealt out, and each vertex can only move down.
"""

from typing import NamedTuple

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.intrinsics import bit_length
from fw_tensor.kernels.signatures import Int64s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.bins import Bins, needs_integers
from fw_tensor.sssp.search import EMPTY, queue, registers, searching
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task


@queue
class RadixHeap(NamedTuple):
    bins: Bins
    last: Int64s

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.bins.drop_all()
        self.last[0] = 0

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        self.bins.move(vertex, bit_length(int(key) ^ self.last[0]))

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        number = self.bins.next_used(0, self.bins.total)
        if number == EMPTY:
            return EMPTY
        if number:
            self.last[0] = int(self.bins.least_in(number, distance))
            while self.bins.first_in(number) != EMPTY:
                vertex = self.bins.first_in(number)
                self.push(vertex, distance[vertex], vertex)
        return self.bins.take(0, edges, distance)


def radix_heap(task: Task) -> RadixHeap:
    return RadixHeap(Bins.of(task.network.size, 64), registers())


METHODS = (
    Method("dijkstra-radix", "Dijkstra with a radix heap", searching(radix_heap, settles=True), refusal=needs_integers),
)
