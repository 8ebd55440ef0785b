"""Predecessors and witnesses for dense matrices.

Only an edge that is itself a shortest path can lie in a tree. Those are usually a small share, so
picking each vertex's best such edge, for many sources at once in lanes, costs far less than n³.
"""

import numpy as np

from fw_tensor.graphs.edges import Edges, offset_dtype
from fw_tensor.graphs.weights import frozen, no_path
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, row_chunks, spans
from fw_tensor.trees.loops import NO_EDGE, untangle
from fw_tensor.trees.predecessors import best_in_lanes, incoming_of

ROWS_PER_TASK = 64


def _kept_edges(weights: Array, keep: Array) -> Edges:
    """Unlike those of a network, these weights keep their dtype."""
    rows, columns = np.divmod(np.flatnonzero(keep), weights.shape[1])
    offsets = np.searchsorted(rows, np.arange(len(weights) + 1)).astype(offset_dtype(len(rows)))
    return Edges(*map(frozen, (offsets, columns.astype(np.int32), weights[rows, columns])))


def _tails_or_none(edges: Edges) -> Array:
    """NO_EDGE indexes the last entry."""
    return frozen(np.append(edges.tails(), np.int32(-1)))


def find_witnesses(a: Array, b: Array, values: Array, pivots: Array, job: Job) -> None:
    edges = _kept_edges(b, b != no_path(b.dtype))
    incoming = incoming_of(edges, b.shape[1])
    incoming = incoming._replace(numbers=incoming.tails)
    job.map(
        lambda rows: best_in_lanes(a[rows], incoming, pivots[rows], 1, values[rows]), spans(0, len(a), ROWS_PER_TASK)
    )


def _shortest_edges(weights: Array, distances: Array, job: Job, *, negative: bool) -> Edges:
    top, keep, margin = no_path(weights.dtype), np.empty(weights.shape, bool), 0.0
    if negative and weights.dtype.kind == "f":  # rounding can put a distance just below the edge that attains it
        margin = np.sqrt(np.finfo(weights.dtype).eps) * np.abs(distances).max(initial=0, where=distances != top)

    def mark(rows: slice) -> None:
        bound = distances[rows] + margin if margin else distances[rows]
        np.logical_and(weights[rows] <= bound, weights[rows] != top, out=keep[rows])

    job.map(mark, row_chunks(*weights.shape))
    np.fill_diagonal(keep, False)
    return _kept_edges(weights, keep)


def find_predecessors(weights: Array, distances: Array, out: Array, job: Job, *, negative: bool) -> None:
    """`distances` marks pairs past a negative cycle as having no path."""
    edges = _shortest_edges(weights, distances, job, negative=negative)
    incoming, tails = incoming_of(edges, len(weights)), _tails_or_none(edges)

    def find(rows: slice) -> None:
        trees = out[rows]
        best_in_lanes(distances[rows], incoming, trees)
        if negative:
            trees[distances[rows] == no_path(weights.dtype)] = NO_EDGE
        untangle(distances[rows], trees, np.arange(rows.start, rows.stop, dtype=np.int32), edges, tails)
        trees[...] = tails[trees]

    job.map(find, spans(0, len(weights), ROWS_PER_TASK))
