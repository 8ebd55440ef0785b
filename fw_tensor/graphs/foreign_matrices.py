"""A square matrix as any library holds it: NumPy, SciPy, PyTorch, JAX, or one of frames."""

import sys
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.graphs.matrices import MatrixCells, dense_cells, entry_cells, require_square, sparse_cells
from fw_tensor.graphs.sparse_gate import checked_compressed, checked_coordinates, checked_sparse
from fw_tensor.graphs.weights import rectangular


def is_instance(value: Any, module: str, name: str) -> bool:
    """A library that was never imported made nothing, so it need not be imported to ask."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def checked_mark(no_edge: Any) -> float | None:
    if no_edge is not None and getattr(no_edge, "shape", None) == ():
        no_edge = np.asarray(no_edge).item()
    if no_edge is not None and not isinstance(no_edge, Real):
        raise InputTypeError(f"no_edge must be a number, not {no_edge!r}")
    return no_edge  # type: ignore[return-value]


def _of_compressed(
    offsets: Any, indices: Any, values: Any, size: int, no_edge: float | None, *, by_row: bool
) -> MatrixCells:
    offsets, indices = checked_compressed(offsets, indices, len(values), (size, size))
    ends = np.repeat(np.arange(size), np.diff(offsets)), indices[: offsets[-1]]
    return entry_cells(ends[not by_row], ends[by_row], values[: offsets[-1]], size, no_edge)


def _of_tensor(tensor: Any, no_edge: float | None) -> MatrixCells:
    torch = sys.modules["torch"]
    tensor = tensor.detach().cpu()
    if tensor.dtype == torch.bfloat16:
        no_edge = no_edge and torch.tensor(float(no_edge), dtype=tensor.dtype).item()
        tensor = tensor.float()
    if tensor.layout == torch.strided:
        return dense_cells(tensor.numpy(), no_edge)
    size = require_square(tuple(tensor.shape))
    if tensor.sparse_dim() != 2:
        raise InputError("a sparse tensor needs both of its axes sparse; convert it with to_sparse(2)")
    if tensor.layout == torch.sparse_coo:
        values = tensor._values().numpy()  # the public way would add up parallel edges
        tails, heads = tensor._indices().numpy()
        return entry_cells(*checked_coordinates(tails, heads, len(values), (size, size)), values, size, no_edge)
    by_row, values = tensor.layout in (torch.sparse_csr, torch.sparse_bsr), tensor.values().numpy()
    indices = (tensor.crow_indices(), tensor.col_indices()) if by_row else (tensor.ccol_indices(), tensor.row_indices())
    offsets, others = (each.numpy() for each in indices)
    if values.ndim == 1:
        return _of_compressed(offsets, others, values, size, no_edge, by_row=by_row)
    from scipy.sparse import bsr_array

    blocks = bsr_array((size, size))  # its arrays are set past SciPy's own checks, which raise other errors
    blocks.indptr, blocks.indices, blocks.data = offsets, others, values if by_row else values.transpose(0, 2, 1)
    return sparse_cells(blocks if by_row else checked_sparse(blocks).T, no_edge)


def _of_jax_sparse(matrix: Any, no_edge: float | None) -> MatrixCells:
    size = require_square(matrix.shape)
    if hasattr(matrix, "indptr") and matrix.indptr.ndim == 1:
        offsets, indices, values = map(np.asarray, (matrix.indptr, matrix.indices, matrix.data))
        return _of_compressed(offsets, indices, values, size, no_edge, by_row=type(matrix).__name__ != "CSC")
    ends = np.stack([matrix.row, matrix.col], 1) if hasattr(matrix, "row") else np.asarray(matrix.indices)
    values = np.asarray(matrix.data)
    if ends.shape != (*values.shape, 2) or values.ndim != 1:
        raise InputError("a sparse array of JAX needs two sparse axes, and a value for each pair of indices")
    is_stored = (ends < size).all(1)  # padding points past the end
    tails, heads = checked_coordinates(*ends[is_stored].T, int(is_stored.sum()), (size, size))  # type: ignore[call-arg]
    return entry_cells(tails, heads, values[is_stored], size, no_edge)


def cells_of(matrix: Any, no_edge: Any, expected: str) -> MatrixCells:
    """`expected` begins the message for something that is no matrix."""
    no_edge = checked_mark(no_edge)
    if type(matrix) is np.ndarray:
        return dense_cells(matrix, no_edge)
    if hasattr(type(matrix), "tocoo"):
        return sparse_cells(matrix, no_edge)
    if is_instance(matrix, "torch", "Tensor"):
        return _of_tensor(matrix, no_edge)
    if is_instance(matrix, "jax.experimental.sparse", "JAXSparse"):
        return _of_jax_sparse(matrix, no_edge)
    if hasattr(type(matrix), "to_scipy_sparse"):
        return sparse_cells(matrix.to_scipy_sparse(), no_edge)
    from fw_tensor.tables.frames import is_frame, square_table

    if is_frame(matrix):
        values, labels = square_table(matrix)
        return dense_cells(values, no_edge, labels)
    if not hasattr(matrix, "__array__") and not isinstance(matrix, list | tuple):
        raise InputTypeError(f"{expected}, not {type(matrix).__name__}")
    values = rectangular(expected.partition(" ")[0], matrix)
    return dense_cells(values.astype(np.float32) if values.dtype.name == "bfloat16" else values, no_edge)
