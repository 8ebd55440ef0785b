"""The networks of dense and sparse matrices."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, warn
from fw_tensor.graphs.adjacency import Adjacency, compress_rows, group_by_tail, offset_dtype
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.network import DenseNetwork, Network, require_vertices
from fw_tensor.graphs.sparse_gate import checked_sparse
from fw_tensor.graphs.weights import bad_weight, float_weights, no_path, result_dtype
from fw_tensor.kernels.declare import reducing_kernel
from fw_tensor.kernels.intrinsics import bits_of
from fw_tensor.kernels.signatures import Floats, Out
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.files import file_errors
from fw_tensor.machine.mapped import reserve
from fw_tensor.machine.resources import fits_easily, require_disk
from fw_tensor.machine.threads import CHUNK_CELLS, Job, row_chunks

BYTES_PER_EDGE = 12
ADJACENCY_WARNING = (
    "the matrix has zeros off its diagonal and no inf, so each zero is an edge that costs nothing; "
    "if it is an adjacency matrix, pass no_edge=0"
)


class MatrixCells(NamedTuple):
    """All of a graph that a matrix says."""

    network: Network
    labels: Labels
    dtype: DType


def require_square(shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        advice = "; floyd_warshall takes a batch" if len(shape) > 2 else ""
        raise InputError(f"the matrix has shape {shape}, which is not square{advice}")
    return shape[0]


def float_rows(matrix: Array, rows: slice, no_edge: float | None) -> Array:
    """Rows with inf for every kind of missing edge. They may be the matrix's own."""
    values = matrix[rows]
    if values.dtype.kind in "biu":
        mark = False if values.dtype.kind == "b" else no_path(values.dtype)
        values = np.ma.masked_array(values, np.asarray(values) == mark)
    return float_weights(values, no_edge, copy=False)


def _close_loops(weights: Array, first: int) -> None:
    """Of the rows from vertex `first` on. Only a negative loop matters."""
    diagonal = weights.reshape(-1)[first :: weights.shape[1] + 1]
    np.putmask(diagonal, diagonal >= 0, np.inf)


@reducing_kernel
def _survey(weights: Out[Floats], diagonal: tuple[int, int]) -> tuple[int, float, float, bool, bool]:
    """The number of edges, the lightest and the heaviest, whether all are whole, and whether any is NaN.

    It first closes the harmless loops. `diagonal` is the first cell of one, and the step to the next.
    """
    bits = bits_of(weights)
    count, lightest, heaviest, whole, has_nan = 0, weights.dtype.type(np.inf), weights.dtype.type(-np.inf), True, False
    infinity, magnitude = lightest, bits.dtype.type(np.iinfo(bits.dtype).max)
    infinity_bits = 0x7F800000 if bits.itemsize == 4 else 0x7FF0000000000000
    for cell in range(diagonal[0], len(weights), diagonal[1]):
        if 0 <= bits[cell] <= infinity_bits or not bits[cell] & magnitude:
            weights[cell] = infinity
    for cell in range(len(weights)):
        weight = weights[cell]
        count += bits[cell] != infinity_bits
        lightest, heaviest = min(lightest, weight), max(heaviest, weight if weight < infinity else -infinity)
        whole &= np.floor(weight) == weight
        has_nan |= bits[cell] & magnitude > infinity_bits
    return count, lightest, heaviest, whole, has_nan


def dense_network(matrix: Array, no_edge: float | None = None) -> Network:
    copy = np.empty(matrix.shape, result_dtype(matrix.dtype))

    def take(rows: slice) -> tuple[int, float, float, bool, bool]:
        weights = copy[rows]
        weights[...] = float_rows(matrix, rows, no_edge)
        return _survey(weights.reshape(-1), (rows.start, len(copy) + 1))

    if copy.size <= CHUNK_CELLS:
        parts = [take(slice(0, len(copy)))]
    else:
        parts = Job().for_cells(copy.size).map(take, row_chunks(len(copy), len(copy) // 4))
    counts, lightest, heaviest, whole, has_nan = zip(*parts, strict=True)
    return DenseNetwork(copy, sum(counts), np.nan if any(has_nan) else min(lightest), max(heaviest), all(whole))


def _room_for_edges(size: int, count: int) -> Adjacency:
    """Edges that would crowd the memory go to a nameless mapped file."""
    needed = BYTES_PER_EDGE * count
    if fits_easily(needed):
        return Adjacency.with_room(size, count)
    folder = Path(tempfile.gettempdir())
    require_disk(needed, folder, f"a graph of {count:,} edges", "set TMPDIR to a folder with more room")
    with file_errors("write", folder), tempfile.TemporaryFile() as file:
        reserve(file.fileno(), needed, folder)
        cells = np.asarray(np.memmap(file, np.uint8, "r+", shape=needed))
    offsets = np.zeros(size + 1, offset_dtype(count))
    return Adjacency(offsets, cells[8 * count :].view(np.int32), cells[: 8 * count].view(np.float64))


def _compressed_network(matrix: Array, no_edge: float | None) -> Network:
    """For a matrix that is too large to copy."""

    def read(rows: slice) -> Array:
        weights = np.array(float_rows(matrix, rows, no_edge), order="C")
        _close_loops(weights, rows.start)
        return weights

    chunks = row_chunks(len(matrix), 8 * len(matrix))
    edges = _room_for_edges(len(matrix), sum(int(np.count_nonzero(read(rows) != np.inf)) for rows in chunks) + 1)
    for rows in chunks:
        weights = read(rows)
        compress_rows(weights, weights != np.inf, rows.start, edges)
    return Network(edges.trimmed())


def require_real_weights(network: Network, labels: Labels) -> None:
    if not network.lightest > -np.inf:
        edges = network.adjacency
        edge = np.argmin(edges.weights > -np.inf)
        raise bad_weight(edges.weights[edge], labels[edges.tails()[edge]], labels[edges.heads[edge]])


def _looks_like_adjacency(matrix: Array, network: Network) -> bool:
    if network.lightest > 0 or network.edge_count < network.size * (network.size - 1):
        return False
    has_zero = network.lightest == 0 or not network.adjacency.weights.all()
    return has_zero and bool((float_rows(matrix.diagonal(), slice(None), None) < np.inf).all())


def dense_cells(
    matrix: Array, no_edge: float | None = None, labels: Labels | None = None, *, warns: bool = True
) -> MatrixCells:
    size = require_square(matrix.shape)
    labels = labels or Labels(range(size))
    fits_twice = fits_easily(2 * size * size * result_dtype(matrix.dtype).itemsize)
    network = dense_network(matrix, no_edge) if fits_twice else _compressed_network(matrix, no_edge)
    require_real_weights(network, labels)
    if warns and no_edge is None and _looks_like_adjacency(matrix, network):
        warn(ADJACENCY_WARNING)
    return MatrixCells(network, labels, result_dtype(matrix.dtype))


def sparse_cells(matrix: Any, no_edge: float | None = None) -> MatrixCells:
    """Every stored entry of a SciPy matrix is an edge, zeros and repeated entries too. They are taken row by row."""
    size = require_square(matrix.shape)
    require_vertices(size)
    matrix = checked_sparse(matrix)
    if matrix.dtype.kind == "b":
        no_edge = no_edge or 0
    if matrix.format != "csr":
        entries = matrix.tocoo()
        return entry_cells(entries.row, entries.col, entries.data, size, no_edge)
    weights = float_weights(matrix.data, no_edge)
    return _cells_of_rows(Adjacency(matrix.indptr.copy(), matrix.indices.copy(), weights), weights.dtype)


def entry_cells(tails: Array, heads: Array, weights: Array, size: int, no_edge: float | None) -> MatrixCells:
    """The ends have passed the gate."""
    require_vertices(size)
    weights = float_weights(weights, no_edge, copy=False)
    return _cells_of_rows(group_by_tail(tails, heads, weights, size), weights.dtype)


def _cells_of_rows(edges: Adjacency, dtype: DType) -> MatrixCells:
    network = Network(edges, is_simple=False)
    require_real_weights(network, labels := Labels(range(network.size)))
    return MatrixCells(network, labels, dtype)
