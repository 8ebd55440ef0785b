"""What the two searches for several routes of a pair share: the routes so far, and a search from the source's side."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import subroutine, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Out
from fw_tensor.sssp.lazy_heap import FULL, LazyHeap
from fw_tensor.sssp.to_target import ToTarget, onward

FIRST_ROOM = 1 << 12


class Request(NamedTuple):
    source: int
    target: int
    most: int
    stretch: float
    overlap: float


class Found(NamedTuple):
    """The edges of one route after another. A *place* is a position among them."""

    edges: Int32s
    bounds: Int64s

    @classmethod
    def with_room(cls, room: int) -> "Found":
        return cls(np.empty(room, np.int32), np.zeros(room + 1, np.int64))


class Forward(NamedTuple):
    heap: LazyHeap
    distance: Float64s
    parent: Int32s
    arriving: Int32s

    @classmethod
    def of(cls, network: Network) -> "Forward":
        heap, size = LazyHeap.with_room(network.edge_count + 1, np.int32), network.size
        return cls(heap, np.empty(size), np.empty(size, np.int32), np.empty(size, np.int32))


@subroutine
def write_via(back: ToTarget, forward: Forward, start: int, via: int, found: Out[Found], place: int) -> int:
    """Write the path from `start` to `via`, and on to the target. Returns the place after it, or FULL."""
    vertex = via
    while vertex != start:
        vertex, place = wide(forward.parent[vertex]), place + 1
    if place >= len(found.edges):
        return FULL
    vertex, end = via, place
    while vertex != start:
        place -= 1
        found.edges[place], vertex = forward.arriving[vertex], wide(forward.parent[vertex])
    while via != back.settled[0]:
        if end == len(found.edges):
            return FULL
        found.edges[end], via, end = back.leaving[via], onward(back, via), end + 1
    return end
