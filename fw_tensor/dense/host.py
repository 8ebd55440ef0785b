"""The back end on NumPy alone, which `auto` takes for work that is done before kernels could be loaded."""

from typing import Any, ClassVar

import numpy as np

from fw_tensor.dense.backend import Backend
from fw_tensor.graphs.weights import no_path, plus
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import row_chunks

RELAXATION_SECONDS, PIVOT_SECONDS = 0.8e-9, 4e-6


def numpy_seconds(cells: int, pivots: int) -> float:
    return pivots * (PIVOT_SECONDS + RELAXATION_SECONDS * cells)


def _lower(best: Array, column: Array, row: Array) -> None:
    """The NaN of inf - inf loses."""
    for rows in row_chunks(best.shape[-2], best.size // best.shape[-2]):
        np.fmin(best[..., rows, :], plus(column[..., rows, :], row), out=best[..., rows, :])


class NumpyBackend(Backend):
    name = "numpy"
    xp: ClassVar[Any] = np

    def close(self, weights: Array) -> Array:
        for pivot in range(weights.shape[-1]):
            _lower(weights, weights[..., :, pivot, None].copy(), weights[..., None, pivot, :].copy())
        return weights

    def product(self, a: Array, b: Array) -> Array:
        best = np.full((*a.shape[:-1], b.shape[-1]), no_path(a.dtype))
        for pivot in range(a.shape[-1]):
            _lower(best, a[..., :, pivot, None], b[..., None, pivot, :])
        return best

    def witness(self, a: Array, b: Array) -> tuple[Array, Array]:
        best = np.full((*a.shape[:-1], b.shape[-1]), no_path(a.dtype))
        pivots = np.full(best.shape, -1, np.int32)
        for pivot in range(a.shape[-1]):
            offers = plus(a[..., :, pivot, None], b[..., None, pivot, :])
            np.putmask(pivots, offers < best, pivot)
            np.fmin(best, offers, out=best)
        return best, pivots

    def from_numpy(self, array: Array) -> Array:
        return array

    def to_numpy(self, tensor: Array) -> Array:
        return tensor

    def take(self, values: Array, columns: Array) -> Array:
        return np.take_along_axis(values, columns, -1)

    def scatter_add(self, values: Array, columns: Array, amounts: Array) -> Array:
        total = values.copy()
        np.add.at(total, (*np.indices(columns.shape, sparse=True)[:-1], columns), amounts)
        return total
