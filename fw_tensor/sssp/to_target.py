"""A search back from a target that goes only as far as it is asked to. Its distances are exact potentials for A*."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency, group_by_tail
from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import inline, subroutine, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Out
from fw_tensor.sssp.lazy_heap import LazyHeap, pop, push

WAITING, SETTLED = range(2)


class ToTarget(NamedTuple):
    edges: Adjacency
    arrivals: Adjacency  # the same edges, reversed
    edge_of_arrival: Int32s
    heap: Out[LazyHeap]
    distance: Out[Float64s]
    leaving: Out[Int32s]  # the first edge of each vertex's path
    settled: Out[Int32s]  # nearest first
    counts: Out[Int64s]  # of the vertices that are waiting, and of those that are settled

    @classmethod
    def of(cls, network: Network) -> "ToTarget":
        edges, size = network.adjacency, network.size

        def reverse() -> tuple[Adjacency, Int32s]:
            offsets, tails, numbers = group_by_tail(edges.heads, edges.tails(), np.arange(len(edges.heads)), size)
            return Adjacency(offsets, tails, edges.weights[numbers.astype(np.intp)]), numbers.astype(np.int32)

        heap = LazyHeap.with_room(network.edge_count + 1, np.int32)
        lists = np.empty(size, np.int32), np.empty(size, np.int32)
        return cls(edges, *network.remember("arrivals", reverse), heap, np.empty(size), *lists, np.zeros(2, np.int64))

    def aim_at(self, target: int) -> None:
        if not (self.counts[SETTLED] and self.settled[0] == target):
            self.distance.fill(np.inf)
            self.distance[target], self.heap.keys[0], self.heap.items[0], self.counts[:] = 0, 0, target, (1, 0)


@subroutine
def _search_on(back: ToTarget, vertex: int) -> None:
    (offsets, tails, weights), heap, distance = back.arrivals, back.heap, back.distance
    size, count = back.counts[WAITING], back.counts[SETTLED]
    while size and heap.keys[0] <= distance[vertex]:
        base, head = heap.keys[0], np.uint32(heap.items[0])
        size = pop(heap, size)
        if base > distance[head]:
            continue
        back.settled[count] = head
        count += 1
        for arrival in range(np.uint64(offsets[head]), np.uint64(offsets[head + 1])):
            tail, offer = np.uint32(tails[arrival]), base + weights[arrival]
            if offer < distance[tail]:
                distance[tail], back.leaving[tail] = offer, back.edge_of_arrival[arrival]
                size = push(heap, size, offer, wide(tail))
    back.counts[WAITING], back.counts[SETTLED] = size, count


@inline
def remaining(back: ToTarget, vertex: int) -> float:
    """The distance to the target. A dead end, such as a zone, would make the search go everywhere."""
    is_open = back.distance[vertex] < np.inf or back.edges.offsets[vertex] < back.edges.offsets[vertex + 1]
    if is_open and back.counts[WAITING] and back.heap.keys[0] <= back.distance[vertex]:
        _search_on(back, vertex)
    return float(back.distance[vertex])


@inline
def onward(back: ToTarget, vertex: int) -> int:
    """The next vertex of a settled one's path."""
    return wide(back.edges.heads[back.leaving[vertex]])
