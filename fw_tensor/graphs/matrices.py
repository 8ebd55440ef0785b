"""Graphs from dense and sparse matrices."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.edges import Edges, compress_rows
from fw_tensor.graphs.graph import Graph, as_weights, bad_weight, build_graph, result_dtype
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import Array, no_path
from fw_tensor.machine.files import file_errors
from fw_tensor.machine.mapped import reserve
from fw_tensor.machine.resources import fits_easily, require_disk
from fw_tensor.machine.threads import row_chunks

BYTES_PER_EDGE = 12


def require_square(shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        advice = "; floyd_warshall takes a batch" if len(shape) > 2 else ""
        raise InputError(f"the matrix has shape {shape}, which is not square{advice}")
    return shape[0]


def is_marked(values: Array, no_edge: float) -> Array:
    marked: Array = np.isnan(values) if np.isnan(no_edge) else values == no_edge
    return marked


def float_rows(matrix: Array, rows: slice, no_edge: float | None) -> Array:
    """Rows with inf for every kind of missing edge."""
    values = np.asarray(matrix[rows])
    missing = matrix[rows].mask if isinstance(matrix, np.ma.MaskedArray) else np.False_
    if values.dtype.kind == "b":
        missing = missing | ~values
    elif values.dtype.kind in "iu":
        missing = missing | (values == no_path(values.dtype))
    if no_edge is not None:
        missing = missing | is_marked(values, no_edge)
    if not missing.any():
        return as_weights(values).astype(result_dtype(values.dtype), copy=False)
    floats = as_weights(np.where(missing, 0, values)).astype(result_dtype(values.dtype), copy=False)
    np.putmask(floats, missing, np.inf)
    return floats


def _room_for_edges(size: int, count: int) -> Edges:
    """Edges that would crowd the memory go to a nameless mapped file."""
    offsets, needed = np.zeros(size + 1, np.int64), BYTES_PER_EDGE * count
    if fits_easily(needed):
        return Edges(offsets, np.empty(count, np.int32), np.empty(count))
    folder = Path(tempfile.gettempdir())
    require_disk(needed, folder, f"a graph of {count:,} edges", "set TMPDIR to a folder with more room")
    with file_errors("write", folder), tempfile.TemporaryFile() as file:
        reserve(file.fileno(), needed, folder)
        cells = np.asarray(np.memmap(file, np.uint8, "r+", shape=needed))
    return Edges(offsets, cells[8 * count :].view(np.int32), cells[: 8 * count].view(np.float64))


def graph_of_dense(
    matrix: Array, no_edge: float | None = None, labels: Labels | None = None, *, warn: bool = True
) -> Graph:
    size = require_square(matrix.shape)
    labels, chunks = labels or Labels(range(size)), row_chunks(size, size)
    count = sum(int(np.count_nonzero(float_rows(matrix, rows, no_edge) != np.inf)) for rows in chunks)
    edges = _room_for_edges(size, count + 1)
    for rows in chunks:
        compress_rows(float_rows(matrix, rows, no_edge), rows.start, edges)
    edges = Edges(edges.offsets, edges.heads[: edges.offsets[-1]], edges.weights[: edges.offsets[-1]])
    lightest = edges.weights.min(initial=1)
    if not lightest > -np.inf:
        edge = np.argmin(edges.weights > -np.inf)
        raise bad_weight(edges.weights[edge], labels[edges.tails()[edge]], labels[edges.heads[edge]])
    if warn and no_edge is None and count == size * size and lightest <= 0 and not edges.weights.all():
        warnings.warn(
            "the matrix has zeros off its diagonal and no inf, so each zero is an edge that costs nothing; "
            "if it is an adjacency matrix, pass no_edge=0",
            stacklevel=4,
        )
    return Graph(Network(edges), labels, dtype=result_dtype(matrix.dtype))


def graph_of_sparse(
    matrix: Any, no_edge: float | None = None, *, directed: bool = True, duplicates: str = "min"
) -> Graph:
    """Every stored entry is an edge, zeros and repeated entries too."""
    size = require_square(matrix.shape)
    entries = matrix.tocoo()
    tails, heads, weights = entries.row, entries.col, entries.data
    if no_edge is not None or weights.dtype.kind == "b":
        keep = ~is_marked(weights, no_edge or 0)
        tails, heads, weights = tails[keep], heads[keep], weights[keep]
    return build_graph(tails, heads, weights, Labels(range(size)), directed=directed, duplicates=duplicates)
