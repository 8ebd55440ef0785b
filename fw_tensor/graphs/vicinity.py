"""Puts vertices in an order in which each block of them lies close together."""

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Int32s, Int64s, Out
from fw_tensor.machine.array_types import Array

UNPLACED = -1


@kernel
def _grow_balls(
    edges: Adjacency, worth: Int64s, block: int, place: Out[Int32s], lists: Out[tuple[Int32s, Int32s]]
) -> None:
    """Breadth first, until a ball is worth the rest of a block. The next one starts at its rim."""
    (ball, rim), placed, total, waiting, unseen = lists, 0, 0, 0, 0
    while placed < len(place):
        if waiting:
            waiting -= 1
            seed = rim[waiting]
        else:
            seed, unseen = unseen, unseen + 1
        if place[seed] != UNPLACED:
            continue
        first, goal = placed, total - total % block + block
        ball[placed], place[seed], placed, total = seed, placed, placed + 1, total + worth[seed]
        while first < placed:
            for head in edges.heads[edges.offsets[ball[first]] : edges.offsets[ball[first] + 1]]:
                if place[head] == UNPLACED and total < goal:
                    ball[placed], place[head], placed, total = head, placed, placed + 1, total + worth[head]
                elif place[head] == UNPLACED:
                    rim[waiting], waiting = head, waiting + 1
            first += 1


def in_compact_blocks(edges: Adjacency, vertices: Array, block: int) -> Array:
    """The order in which to take these vertices."""
    size = len(edges.offsets) - 1
    place, lists = np.full(size, UNPLACED, np.int32), (np.empty(size, np.int32), np.empty(len(edges.heads), np.int32))
    _grow_balls(edges, np.bincount(vertices, minlength=size).astype(np.int64), block, place, lists)
    return np.argsort(place[vertices], kind="stable")
