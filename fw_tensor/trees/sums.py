"""Sums along the paths of trees, and over their subtrees."""

import numpy as np

from fw_tensor.graphs.adjacency import offset_dtype
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.intrinsics import prefetch
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Offsets, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.trees.rule import NO_EDGE

VERTICES_PER_LINE = 16


@inline
def _fetch(tree: Array) -> None:
    """A climb would wait for each of these lines in turn."""
    for vertex in range(0, len(tree), VERTICES_PER_LINE):
        prefetch(tree, vertex)


@kernel
def _along(
    trees: Matrix[Int32s],
    tails: Int32s,
    values: Float64s,
    targets: Int32s,
    scratch: Out[Matrix[Int32s]],
    sums: Out[Float64s],
    out: Out[Matrix[Float64s]],
) -> None:
    """Climb from each target to a vertex whose sum is known, and fill in the sums on the way back."""
    known_in, stack = scratch[0], scratch[1]
    for row in range(len(trees)):
        tree = trees[row]
        _fetch(tree)
        for column, target in enumerate(targets):
            vertex, depth = np.uint32(target), 0
            while known_in[vertex] != row and tree[vertex] != NO_EDGE:
                assert depth < len(stack)
                stack[depth] = vertex
                vertex, depth = np.uint32(tails[np.uint32(tree[vertex])]), depth + 1
            total = sums[vertex] if known_in[vertex] == row else 0.0
            for step in range(depth - 1, -1, -1):
                vertex = np.uint32(stack[step])
                total += values[np.uint32(tree[vertex])]
                sums[vertex], known_in[vertex] = total, row
            out[row, column] = total


def sums_along(trees: Array, tails: Array, values: Array, targets: Array) -> Array:
    """For each tree and target, the sum of the edges' values along its path; 0 where it has none."""
    size, out = trees.shape[1], np.empty((len(trees), len(targets)))
    _along(trees, tails, values, targets, np.full((2, size), -1, np.int32), np.empty(size), out)
    return out


@kernel
def _load(
    trees: Matrix[Int32s],
    tails: Int32s,
    demand: Matrix[Float64s],
    targets: Int32s,
    scratch: Out[Matrix[Offsets]],
    loads: Out[Float64s],
    flows: Out[Float64s],
) -> None:
    """Climbs list the edges in use, each climb after those that it joins. So later climbs are emptied first.

    `loads` and three rows of the scratch go by place in that list, whose last place takes what reaches the source.
    """
    listed_as, edge_at, above, following = scratch[0], scratch[1], scratch[2], scratch[3]
    source_place, earlier_rows = len(loads) - 1, 0
    for row in range(len(trees)):
        tree, count, last_climb = trees[row], 0, 0
        _fetch(tree)
        for column, target in enumerate(targets):
            vertex, first = np.uint32(target), count
            if not demand[row, column] or tree[vertex] == NO_EDGE:
                continue
            while listed_as[vertex] < earlier_rows and tree[vertex] != NO_EDGE:
                place, edge = np.uint32(count), np.uint32(tree[vertex])
                listed_as[vertex], edge_at[place], loads[place] = earlier_rows + count, edge, 0
                above[place] = following[place] = count + 1
                vertex, count = np.uint32(tails[edge]), count + 1
            if count > first:
                above[count - 1] = source_place if tree[vertex] == NO_EDGE else listed_as[vertex] - earlier_rows
                following[count - 1], last_climb = last_climb, first
            loads[listed_as[target] - earlier_rows] += demand[row, column]
        place = np.uint32(last_climb)
        for _ in range(count):
            load = loads[place]
            flows[np.uint32(edge_at[place])] += load
            loads[np.uint32(above[place])] += load
            place = np.uint32(following[place])
        earlier_rows += count


def load_paths(trees: Array, tails: Array, demand: Array, targets: Array, flows: Array) -> None:
    """Add the demand of each tree's targets to the flow of every edge on their paths."""
    size = trees.shape[1]
    scratch = np.full((4, size + 1), -1, offset_dtype(trees.size))
    _load(trees, tails, demand, targets, scratch, np.zeros(size + 1), flows)
