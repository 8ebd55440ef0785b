"""The Fibonacci heap of Fredman and Tarjan (1987): lowering a key takes constant amortised time."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Matrix
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.search import EMPTY, queue, registers, searching, vertex_array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task

LEFT, RIGHT, PARENT, CHILD, RANK, MARKED = range(6)
ABSENT = -2  # the parent of a vertex that is not in the heap
MAX_RANK = 64


@queue
class FibonacciHeap(NamedTuple):
    nodes: Matrix[Int32s]  # siblings form a circular list
    keys: Float64s
    by_rank: Int64s
    least: Int64s

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.nodes[:, PARENT] = ABSENT
        self.least[0] = EMPTY

    @compiled
    def splice(self, vertex: int, sibling: int) -> None:
        nodes = self.nodes
        left, right = (vertex, vertex) if sibling == EMPTY else (sibling, int(nodes[sibling, RIGHT]))
        nodes[vertex, LEFT], nodes[vertex, RIGHT] = left, right
        nodes[left, RIGHT] = nodes[right, LEFT] = vertex

    @compiled
    def add_root(self, vertex: int) -> None:
        self.nodes[vertex, PARENT], self.nodes[vertex, MARKED] = EMPTY, 0
        self.splice(vertex, self.least[0])
        if self.least[0] == EMPTY or self.keys[vertex] < self.keys[self.least[0]]:
            self.least[0] = vertex

    @compiled
    def cut(self, vertex: int) -> None:
        """Make the vertex a root, and so each ancestor that has now lost two children."""
        nodes = self.nodes
        while True:
            above, left, right = int(nodes[vertex, PARENT]), nodes[vertex, LEFT], nodes[vertex, RIGHT]
            nodes[left, RIGHT], nodes[right, LEFT] = right, left
            nodes[above, CHILD] = EMPTY if right == vertex else right
            nodes[above, RANK] -= 1
            self.add_root(vertex)
            if nodes[above, PARENT] == EMPTY or not nodes[above, MARKED]:
                nodes[above, MARKED] = 1
                return
            vertex = above

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        self.keys[vertex], above = key, self.nodes[vertex, PARENT]
        if above == ABSENT:
            self.nodes[vertex, CHILD], self.nodes[vertex, RANK] = EMPTY, 0
            self.add_root(vertex)
        elif above != EMPTY and key < self.keys[above]:
            self.cut(vertex)
        elif above == EMPTY and key < self.keys[self.least[0]]:
            self.least[0] = vertex

    @compiled
    def consolidate(self, first: int, stop: int) -> int:
        """Link the siblings from `first` up to `stop` into trees of distinct ranks. Returns the highest."""
        nodes, highest = self.nodes, 0
        while first != EMPTY:
            root, following = first, int(nodes[first, RIGHT])
            first = EMPTY if following == stop else following
            while self.by_rank[nodes[root, RANK]] != EMPTY:
                other, self.by_rank[nodes[root, RANK]] = self.by_rank[nodes[root, RANK]], EMPTY
                if self.keys[other] < self.keys[root]:
                    root, other = other, root
                self.splice(other, int(nodes[root, CHILD]))
                nodes[root, CHILD], nodes[other, PARENT], nodes[other, MARKED] = other, root, 0
                nodes[root, RANK] += 1
            self.by_rank[nodes[root, RANK]], highest = root, max(highest, nodes[root, RANK])
        return highest

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        nearest = int(self.least[0])
        if nearest == EMPTY:
            return EMPTY
        following, child = int(self.nodes[nearest, RIGHT]), int(self.nodes[nearest, CHILD])
        highest = max(
            self.consolidate(EMPTY if following == nearest else following, nearest), self.consolidate(child, child)
        )
        self.least[0] = EMPTY
        for rank in range(highest + 1):
            if self.by_rank[rank] != EMPTY:
                self.add_root(self.by_rank[rank])
                self.by_rank[rank] = EMPTY
        return nearest


def fibonacci_heap(task: Task) -> FibonacciHeap:
    nodes = np.empty((task.network.size, 6), np.int32)
    return FibonacciHeap(nodes, vertex_array(task, np.float64), np.full(MAX_RANK, EMPTY, np.int64), registers())


METHODS = (Method("dijkstra-fibonacci", "Dijkstra with a Fibonacci heap", searching(fibonacci_heap, settles=True)),)
