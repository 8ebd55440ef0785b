"""Under min-max most paths tie. These are trees of those with the fewest edges among the ones that are light enough."""

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.trees.rule import NO_EDGE

NOWHERE, UNSEEN = -1, 2**31 - 1


@kernel
def _spread(
    edges: Adjacency,
    is_counted: Bools,
    bounds: Float64s,
    ends: tuple[int, int],
    scratch: Out[tuple[Int32s, Matrix[Int32s]]],
    tree: Out[Int32s],
) -> None:
    """Breadth first. An edge that is not counted adds its head to the present level."""
    (source, target), (levels, queues), level, count = ends, scratch, 0, 1
    queues[0, 0], levels[source] = source, 0
    while count:
        now, later, place, waiting = queues[level & 1], queues[~level & 1], 0, 0
        while place < count:
            tail, place = now[place], place + 1
            if tail == target:
                return
            for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
                head, arrival = edges.heads[edge], levels[tail] + is_counted[edge]
                if arrival < levels[head] and max(bounds[tail], edges.weights[edge]) <= bounds[head] < np.inf:
                    levels[head], tree[head] = arrival, edge
                    if is_counted[edge]:
                        later[waiting], waiting = head, waiting + 1
                    else:
                        now[count], count = head, count + 1
        count, level = waiting, level + 1


def tree_within(edges: Adjacency, is_counted: Array, bounds: Array, source: int, target: int = NOWHERE) -> Array:
    """The heaviest edge on the path to each vertex is within that vertex's bound. It may stop at the target."""
    tree, levels = np.full(len(bounds), NO_EDGE, np.int32), np.full(len(bounds), UNSEEN, np.int32)
    _spread(edges, is_counted, bounds, (source, target), (levels, np.empty((2, len(bounds)), np.int32)), tree)
    return tree
