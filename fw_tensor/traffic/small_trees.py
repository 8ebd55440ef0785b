"""Trees on a network so small that a plan and new shortcuts would cost more than a plain search from each origin."""

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.lazy_heap import LazyHeap, pop, push
from fw_tensor.trees.rule import NO_EDGE

MOST_LINKS = 80_000  # counted once for each origin


@kernel
def _search(
    edges: Adjacency, starts: Int32s, heap: Out[LazyHeap], distances: Out[Matrix[Float64s]], trees: Out[Matrix[Int32s]]
) -> None:
    for row, start in enumerate(starts):
        distance, tree = distances[row], trees[row]
        distance[start], size = 0, push(heap, 0, 0.0, wide(start))
        while size:
            base, tail = heap.keys[0], np.uint32(heap.items[0])
            size = pop(heap, size)
            for edge in range(edges.offsets[tail], edges.offsets[tail + 1] if base == distance[tail] else 0):
                head, offer = np.uint32(edges.heads[edge]), base + edges.weights[edge]
                if offer < distance[head]:
                    distance[head], tree[head], size = offer, edge, push(heap, size, offer, wide(head))


def small_trees(edges: Adjacency, starts: Array) -> tuple[Array, Array]:
    """The distances to all vertices, and the edge by which each is reached."""
    shape = len(starts), len(edges.offsets) - 1
    distances, trees = np.full(shape, np.inf), np.full(shape, NO_EDGE, np.int32)
    _search(edges, starts, LazyHeap.with_room(len(edges.heads) + 1, np.int32), distances, trees)
    return distances, trees
