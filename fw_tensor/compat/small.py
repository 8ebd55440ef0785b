"""Graphs so small that planning would take longer than solving them, in two or three compiled calls."""

from typing import Any

import numpy as np

from fw_tensor.graphs.weights import Array
from fw_tensor.machine.jit import inline, kernel

LARGEST = 128
NO_PREDECESSOR = -9999
SEARCH_COST = 8  # one search costs about as much as this many pivots
LARGEST_WEIGHT = 1e300


@kernel
def _expand(offsets: Array, heads: Array, values: Array, weights: Array) -> bool:
    weights[:] = np.inf
    for tail in range(len(weights)):
        for edge in range(max(offsets[tail], 0), min(offsets[tail + 1], len(heads))):
            if not 0 <= heads[edge] < len(weights):
                return False
            if values[edge] < weights[tail, heads[edge]]:
                weights[tail, heads[edge]] = values[edge]
    return True


def dense_of_csr(matrix: Any) -> Array | None:
    weights = np.empty(matrix.shape)
    return weights if _expand(matrix.indptr, matrix.indices, matrix.data.astype(np.float64), weights) else None


@inline
def _relax(distance: Array, parent: Array, base: float, row: Array, row_parents: Array) -> None:
    for head in range(len(row)):
        offer, best, via, old = base + row[head], distance[head], row_parents[head], parent[head]
        distance[head], parent[head] = offer if offer < best else best, via if offer < best else old


@inline
def _close(weights: Array, distances: Array, parents: Array) -> bool:
    size = len(weights)
    for i in range(size):
        for j in range(size):
            distances[i, j], parents[i, j] = weights[i, j], i if weights[i, j] < np.inf else NO_PREDECESSOR
        distances[i, i], parents[i, i] = min(weights[i, i], 0.0), NO_PREDECESSOR
    for k in range(size):
        if distances[k, k] < 0:
            return False
        for i in range(size):
            if i != k and distances[i, k] < np.inf:
                _relax(distances[i], parents[i], distances[i, k], distances[k], parents[k])
    return True


@inline
def _search(weights: Array, starts: Array, distance: Array, parent: Array, scanned_at: Array) -> bool:
    """The nearest improved vertex first. That is Dijkstra's order, and with negative weights it may give up."""
    distance[:], scanned_at[:], parent[:] = np.inf, np.inf, NO_PREDECESSOR
    for start in starts:
        distance[start] = 0
    for _ in range(8 * len(weights)):
        tail, least = -1, np.inf
        for vertex in range(len(weights)):
            if distance[vertex] < min(least, scanned_at[vertex]):
                tail, least = vertex, distance[vertex]
        if tail < 0:
            return True
        scanned_at[tail], row = least, weights[tail]
        for head in range(len(row)):
            if least + row[head] < distance[head]:
                distance[head], parent[head] = least + row[head], tail
    return False


@inline
def _has_loop(parent: Array) -> bool:
    for vertex in range(len(parent)):
        steps = 0
        while vertex >= 0 and steps <= len(parent):
            vertex, steps = parent[vertex], steps + 1
        if vertex >= 0:
            return True
    return False


@kernel
def _solve(weights: Array, starts: Array, closes: bool, distances: Array, parents: Array, scratch: Array) -> bool:
    lightest = largest = 0.0
    for weight in weights.flat:
        lightest, largest = min(lightest, weight), max(largest, abs(weight) if weight < np.inf else 0.0)
    if largest > LARGEST_WEIGHT or (closes and not _close(weights, distances, parents)):
        return False
    for row in range(len(distances)):
        if not (closes or _search(weights, starts[row], distances[row], parents[row], scratch)):
            return False
        if lightest < 0 and _has_loop(parents[row]):
            return False
    return True


def solve(weights: Array, starts: Array | None) -> tuple[Array, Array] | None:
    """Distances and predecessors from each row of start vertices, or from every vertex.

    None leaves the answer to the full engine, which alone judges negative cycles.
    """
    size = len(weights)
    closes = starts is None or (starts.shape[1] == 1 and SEARCH_COST * len(starts) > size)
    rows = size if starts is None or closes else len(starts)
    distances, parents = np.empty((rows, size)), np.empty((rows, size), np.int32)
    if not _solve(weights, parents if starts is None else starts, closes, distances, parents, np.empty(size)):
        return None
    return (distances[starts[:, 0]], parents[starts[:, 0]]) if closes and starts is not None else (distances, parents)
