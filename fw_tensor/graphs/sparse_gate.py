"""The one gate that every sparse matrix passes before machine code, ours or SciPy's, follows its indices.

SciPy checks little when a matrix is made, and nothing when its arrays are changed afterwards.
"""

from copy import copy
from itertools import chain
from typing import Annotated, Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import OneOf
from fw_tensor.machine.array_types import Array

Indices = Annotated[Array, OneOf(np.int32, np.int64)]
_INDEX_DTYPES = np.dtype(np.int32), np.dtype(np.int64)


@kernel
def _are_below(indices: Indices, count: int, stop: int) -> bool:
    """Of the first so many. None may be negative."""
    least = greatest = indices.dtype.type(0)
    for place in range(count):
        least, greatest = min(least, indices[place]), max(greatest, indices[place])
    return count == 0 or (least >= 0 and greatest < stop)


@kernel
def _rise_from_zero(offsets: Indices) -> bool:
    falls = offsets[0] != 0
    for place in range(len(offsets) - 1):
        falls |= offsets[place + 1] < offsets[place]
    return not falls


def _damaged(problem: str) -> InputError:
    return InputError(f"the sparse matrix is damaged: {problem}")


def _as_indices(array: Any) -> Array:
    if not (isinstance(array, np.ndarray) and array.ndim == 1):
        raise _damaged("its indices are no flat array")
    if array.dtype in _INDEX_DTYPES:
        return np.asarray(array)
    if array.dtype.kind not in "iu":
        raise _damaged(f"its indices have dtype {array.dtype}")
    return np.asarray(array, np.int64)


def _as_values(data: Any, axes: int = 1) -> Array:
    if not (isinstance(data, np.ndarray) and data.ndim == axes):
        raise _damaged("its values have the wrong shape")
    return np.asarray(data if data.dtype.isnative else data.astype(data.dtype.newbyteorder("=")))


def checked_coordinates(rows: Any, columns: Any, count: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Of `count` values."""
    rows, columns = _as_indices(rows), _as_indices(columns)
    if not len(rows) == len(columns) == count:
        raise _damaged(f"it has {count} values for {len(rows)} by {len(columns)} indices")
    if not (_are_below(rows, count, shape[0]) and _are_below(columns, count, shape[1])):
        raise _damaged("its indices are out of range")
    return rows, columns


def checked_compressed(offsets: Any, indices: Any, count: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Of at most `count` values. The offsets are those of the first axis of `shape`."""
    offsets, indices = _as_indices(offsets), _as_indices(indices)
    if not (len(offsets) == shape[0] + 1 and _rise_from_zero(offsets)):
        raise _damaged("its indptr is out of range, or does not rise")
    stored = offsets.item(-1)
    if stored > min(len(indices), count):
        raise _damaged(f"its indptr ends at {stored}, past its indices or its values")
    if not _are_below(indices, stored, shape[1]):
        raise _damaged("its indices are out of range")
    return offsets, indices


def _checked_compressed(matrix: Any, layout: str) -> Any:
    (rows, columns), data = matrix.shape, _as_values(matrix.data, 3 if layout == "bsr" else 1)
    if layout == "bsr":
        if 0 in data.shape[1:] or rows % data.shape[1] or columns % data.shape[2]:
            raise _damaged("its blocks do not fit")
        rows, columns = rows // data.shape[1], columns // data.shape[2]
    shape = (columns, rows) if layout == "csc" else (rows, columns)
    offsets, indices = checked_compressed(matrix.indptr, matrix.indices, len(data), shape)
    stored = offsets.item(-1)
    if (
        offsets is matrix.indptr
        and indices is matrix.indices
        and data is matrix.data
        and len(indices) == len(data) == stored
        and offsets.dtype == indices.dtype
    ):
        return matrix
    sound = copy(matrix)
    sound.indptr, sound.indices, sound.data = offsets.astype(np.int64), indices[:stored].astype(np.int64), data[:stored]
    return sound


def _as_coordinates(matrix: Any) -> tuple[Any, Any, Any]:
    """Without SciPy's own conversions, where those trust the matrix."""
    if matrix.format == "coo":
        if len(matrix.coords) != 2:
            raise _damaged("it needs indices for two axes")
        return *matrix.coords, matrix.data
    if matrix.format == "lil":
        counts = list(map(len, matrix.rows))
        if counts != list(map(len, matrix.data)):
            raise _damaged("its rows and its values differ in length")
        columns = np.array(list(chain.from_iterable(matrix.rows)) or np.zeros(0, int))
        values = np.array(list(chain.from_iterable(matrix.data)), matrix.dtype)
        return np.repeat(np.arange(len(counts)), counts), columns, values
    if matrix.format == "dok":
        cells = np.array(list(matrix.keys()) or np.zeros((0, 2), int))
        return cells[:, 0], cells[:, 1], np.array(list(matrix.values()), matrix.dtype)
    offsets, data = _as_indices(matrix.offsets), _as_values(matrix.data, 2)[:, : matrix.shape[1]]
    if len(offsets) != len(data):
        raise _damaged("its offsets and its diagonals differ in number")
    diagonals, columns = np.nonzero(data)
    rows = columns - offsets[diagonals]
    is_inside = (rows >= 0) & (rows < matrix.shape[0])
    return rows[is_inside], columns[is_inside], data[diagonals, columns][is_inside]


def checked_sparse(matrix: Any, *, keeps_padding: bool = False) -> Any:
    """A SciPy matrix of two axes as CSR, CSC or COO, with indices that can be trusted. It may be the matrix itself.

    The zeros in the blocks of a BSR matrix are padding, and no entries.
    """
    if len(matrix.shape) != 2:
        raise InputError(f"the sparse matrix has shape {matrix.shape}, and needs two axes")
    if (layout := matrix.format) in ("csr", "csc"):
        return _checked_compressed(matrix, layout)
    if layout == "bsr":
        entries = _checked_compressed(matrix, layout).tocoo(copy=True)
        if not keeps_padding and matrix.blocksize != (1, 1):
            entries.eliminate_zeros()
        return entries
    from scipy.sparse import coo_array

    rows, columns, values = _as_coordinates(matrix)
    values = _as_values(values)
    coordinates = checked_coordinates(rows, columns, len(values), matrix.shape)
    if (
        matrix.format == "coo"
        and coordinates[0] is rows
        and coordinates[1] is columns
        and rows.dtype == columns.dtype
        and values is matrix.data
    ):
        return matrix
    return coo_array((values, coordinates), shape=matrix.shape)
