"""Ties on a cycle of zero weight can close a loop in a tree. This finds such loops, and grows the tree again."""

from typing import Annotated

import numpy as np

from fw_tensor.graphs.edges import Edges
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Bools, Int32s, Int64s, Matrix, Offsets, OneOf, Out
from fw_tensor.machine.array_types import Array

Distances = Annotated[Array, OneOf(np.float32, np.float64, np.int64, np.uint64)]

NO_EDGE = -1
UNKNOWN, VISITING, ROOTED, LOST = range(4)


@kernel
def _find_loops(
    trees: Matrix[Int32s], tails: Int32s, suspects: Int32s, walk_of: Out[Int64s], has_loop: Out[Bools]
) -> None:
    """`walk_of` is -1 for a vertex that is no suspect, and else the last walk that met it."""
    walk = 0
    for row in range(len(trees)):
        tree, first_walk = trees[row], walk + 1
        for vertex in suspects:
            walk += 1
            while 0 <= walk_of[vertex] < first_walk and tree[vertex] != NO_EDGE:
                walk_of[vertex] = walk
                vertex = tails[tree[vertex]]
            has_loop[row] |= walk_of[vertex] == walk


def find_loops(trees: Array, tails: Array, suspects: Array) -> list[int]:
    """The rows whose tree has a loop among these vertices."""
    if not len(suspects):
        return []
    walk_of, has_loop = np.full(trees.shape[1], -1, np.int64), np.zeros(len(trees), bool)
    walk_of[suspects] = 0
    _find_loops(trees, tails, suspects, walk_of, has_loop)
    return np.flatnonzero(has_loop).tolist()


@inline
def _mark_lost(tree: Array, tails: Array, source: int, state: Array) -> int:
    """Mark each vertex as rooted at the source or not, and count those that have an edge but are not."""
    state[:] = UNKNOWN
    state[source], lost = ROOTED, 0
    for start in range(len(tree)):
        vertex = start
        while state[vertex] == UNKNOWN and tree[vertex] != NO_EDGE:
            state[vertex] = VISITING
            vertex = tails[tree[vertex]]
        verdict = ROOTED if state[vertex] == ROOTED else LOST
        vertex = start
        while state[vertex] == VISITING:
            state[vertex] = verdict
            lost += verdict == LOST
            vertex = tails[tree[vertex]]
    return lost


@kernel
def _untangle(
    distances: Matrix[Distances],
    trees: Out[Matrix[Int32s]],
    sources: Int32s,
    edges: tuple[Offsets, Int32s, Distances],
    tails: Int32s,
    epsilon: float,
    scratch: Out[Matrix[Int32s]],
) -> None:
    """Attach the lost vertices over edges that are tight, and then over ever less tight ones."""
    offsets, heads, weights = edges
    state, queue = scratch[0], scratch[1]
    for row in range(len(trees)):
        distance, tree = distances[row], trees[row]
        tree[sources[row]] = NO_EDGE
        lost, tolerance = _mark_lost(tree, tails, sources[row], state), 0.0
        while lost and tolerance < np.inf:
            count = position = 0
            for vertex in range(len(tree)):
                queue[count] = vertex
                count += int(state[vertex] == ROOTED)
            while position < count and lost:
                tail = queue[position]
                position += 1
                for edge in range(offsets[tail], offsets[tail + 1]):
                    head, offer = heads[edge], distance[tail] + weights[edge]
                    if state[head] != LOST:
                        continue
                    slack = tolerance * (abs(offer) + abs(weights[edge]))
                    if offer == distance[head] or (epsilon and offer - distance[head] <= slack):
                        tree[head], state[head], queue[count] = edge, ROOTED, head
                        count += 1
                        lost -= 1
            tolerance = max(4 * tolerance, epsilon) if epsilon else np.inf


def untangle(distances: Array, trees: Array, sources: Array, edges: Edges, tails: Array) -> None:
    """A vertex that reaches its source already keeps its edge."""
    epsilon = float(np.finfo(distances.dtype).eps) if distances.dtype.kind == "f" else 0.0
    scratch = np.empty((2, trees.shape[1] + 1), np.int32)
    _untangle(distances, trees, sources, edges, tails, epsilon, scratch)
