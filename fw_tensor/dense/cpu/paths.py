"""Predecessors and witnesses for dense matrices.

Only an edge that is itself a shortest path can lie in a tree. Those are usually a small share, so
picking each vertex's best such edge, for many sources at once in lanes, costs far less than n³.
"""

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency, offset_dtype
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import exact_below, no_path, plus
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, row_chunks, spans
from fw_tensor.trees.reader import TreeReader, write_parents
from fw_tensor.trees.rule import Arrivals, Distances, best_arrival, flat_share
from fw_tensor.vectors.lanes import (
    HALVES,
    aligned_empty,
    half_of,
    lane_count,
    lane_table,
    no_paths,
    spread,
    store,
    transpose_rows,
)

ROWS_PER_TASK = 64


def _kept_edges(weights: Array, keep: Array) -> Adjacency:
    """Unlike those of a network, these weights keep their dtype."""
    rows, columns = np.divmod(np.flatnonzero(keep), weights.shape[1])
    offsets = np.searchsorted(rows, np.arange(len(weights) + 1)).astype(offset_dtype(len(rows)))
    return Adjacency(offsets, columns.astype(np.int32), weights[rows, columns])


@kernel
def _witness(
    arrivals: Arrivals,
    weights: Distances,
    table: Matrix[Distances],
    row_of: Int32s,
    values: Out[Matrix[Distances]],
    pivots: Out[Matrix[Int32s]],
) -> None:
    for half in range(HALVES):
        part = half_of(table, half)
        rows = table[:, part]
        for column in range(len(values)):
            best, chosen = best_arrival(
                arrivals, weights, column, rows, row_of, no_paths(rows), spread(np.int32(-1), rows)
            )
            store(values[:, part], column, best)
            store(pivots[:, part], column, chosen)


def find_witnesses(a: Array, b: Array, values: Array, pivots: Array, job: Job) -> None:
    (depth, width), count = b.shape, lane_count(a.dtype)
    edges, columns = _kept_edges(b, b != no_path(b.dtype)), np.arange(width, dtype=np.int32)
    arrivals = Arrivals.of(edges.tails(), edges.heads, np.arange(len(edges.heads)), width)
    weights, arrivals = edges.weights[arrivals.numbers], arrivals._replace(numbers=arrivals.tails)

    def find(rows: slice) -> None:
        table, best, chosen = (
            lane_table(depth, a.dtype),
            lane_table(width, a.dtype),
            aligned_empty((width, count), np.int32),
        )
        transpose_rows(a, np.minimum(np.arange(rows.start, rows.start + count, dtype=np.int32), rows.stop - 1), table)
        _witness(arrivals, weights, table, np.arange(depth, dtype=np.int32), best, chosen)
        transpose_rows(best, columns, values[rows])
        transpose_rows(chosen, columns, pivots[rows])

    job.map(find, spans(0, len(a), count))


def _shortest_edges(weights: Array, distances: Array, job: Job) -> Adjacency:
    top, keep = no_path(weights.dtype), np.empty(weights.shape, bool)
    job.map(
        lambda rows: np.logical_and(weights[rows] <= distances[rows], weights[rows] != top, out=keep[rows]),
        row_chunks(*weights.shape),
    )
    np.fill_diagonal(keep, False)
    return _kept_edges(weights, keep)


def _reader_for(edges: Adjacency, distances: Array, *, negative: bool) -> TreeReader:
    dtype, heaviest_flat = distances.dtype, 0.0
    if dtype.kind == "f" and not negative:
        network = Network(edges)
        is_exact = network.whole and network.paths_stay_below(exact_below(dtype))
        heaviest_flat = 0 if is_exact else flat_share(dtype, network.size) * network.path_bound
    could_be_flat = negative or edges.weights.min(initial=no_path(dtype)) <= heaviest_flat
    cycles = plus(edges.weights, distances[edges.heads, edges.tails()]) if could_be_flat else edges.weights[:0]
    return TreeReader(edges, cycles <= heaviest_flat, is_whole=negative)


def find_predecessors(weights: Array, distances: Array, out: Array, job: Job, *, negative: bool) -> None:
    """With `negative` weights all sums must be exact, and a pair past a negative cycle must count as having no path."""
    edges = _shortest_edges(weights, distances, job)
    reader, tails = _reader_for(edges, distances, negative=negative), np.append(edges.tails(), np.int32(-1))
    job.map(
        lambda rows: write_parents(reader.trees(reader.vertices[rows], distances[rows]), tails, out[rows]),
        spans(0, len(weights), ROWS_PER_TASK),
    )
