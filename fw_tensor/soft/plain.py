"""The sums of `dense.py` in plain floats, which is several times as fast wherever nothing comes near underflow."""

from typing import Any

import numpy as np

from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Bools, Cube, Float64s, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import spans
from fw_tensor.soft.dense import DenseWalks
from fw_tensor.soft.scaled import DIVERGES_FROM

# In temperatures. A term that is lost to underflow is then below the rounding of any sum that it belongs to.
FARTHEST, FARTHEST_WITH_GAPS, MOST_NEGATIVE = 600, 300, -20
SMALLEST_HALF = 20
BLAS_THREADS_FROM, LARGEST_ON_ONE_THREAD = 1 << 18, 256  # products of cells; vertices


@inline
def _add_multiple(row: Array, factor: float, pivot_row: Array) -> None:
    for column in range(len(row)):
        row[column] += factor * pivot_row[column]


@kernel
def _close(walks: Out[Cube[Float64s]], pivot_row: Out[Float64s], diverges: Out[Bools]) -> None:
    for member, matrix in enumerate(walks):
        for pivot in range(len(matrix)):
            diverges[member] |= not matrix[pivot, pivot] < DIVERGES_FROM
            returns = 1 / (1 - matrix[pivot, pivot])
            for column in range(len(matrix)):
                pivot_row[column] = matrix[pivot, column] * returns
            for row in range(len(matrix)):
                if matrix[row, pivot]:
                    _add_multiple(matrix[row], matrix[row, pivot], pivot_row)
        for vertex in range(len(matrix)):
            matrix[vertex, vertex] += 1


def _times(left: Array, right: Array) -> Array:
    """Small matrices go in bands, on which BLAS starts no threads. Those would fight with the threads of a batch."""
    (count, rows, inner), columns = left.shape, right.shape[-1]
    product, right = np.empty((count, rows, columns)), np.ascontiguousarray(right)
    for band in spans(0, rows, BLAS_THREADS_FROM // (inner * columns) if rows <= LARGEST_ON_ONE_THREAD else rows):
        np.matmul(left[:, band], right, out=product[:, band])
    return product


def _between(outer: Array, middle: Array) -> Array:
    return _times(_times(outer, middle), outer)


def _closed(steps: Array, diverges: Array) -> Array:
    """The sums over all walks, by halves: first those within the first half, and then those that leave it."""
    size = steps.shape[-1]
    if size <= SMALLEST_HALF:
        _close(walks := np.array(steps), np.empty(size), diverges)
        return walks
    first, second, walks = slice(size // 2), slice(size // 2, size), np.empty(steps.shape)
    within = _closed(steps[:, first, first], diverges)
    leaving, entering = _times(within, steps[:, first, second]), _times(steps[:, second, first], within)
    beyond = _closed(steps[:, second, second] + _times(steps[:, second, first], leaving), diverges)
    walks[:, second, second] = beyond
    walks[:, second, first], walks[:, first, second] = _times(beyond, entering), _times(leaving, beyond)
    walks[:, first, first] = within + _times(walks[:, first, second], entering)
    return walks


class PlainWalks:
    def __init__(self, costs: Array) -> None:
        self.diagonal: Any = (slice(None), *np.diag_indices(costs.shape[-1]))
        self.edges = np.exp(-costs, order="C")
        self.edges[self.diagonal] = 0
        self.diverges = np.zeros(len(costs), bool)
        self.walks = _closed(self.edges, self.diverges)

    def is_safe(self, costs: Array) -> bool:
        """Where some pairs have no walk, no walk that exists may look like none."""
        if self.diverges.any() or not self.walks.max() < np.exp(-MOST_NEGATIVE):
            return False
        if self.walks.min() > np.exp(-FARTHEST):
            return True
        has_gap_in_doubt = (self.walks > 0) & (self.walks < np.exp(-FARTHEST_WITH_GAPS))
        return not (has_gap_in_doubt | ((costs > FARTHEST_WITH_GAPS) & (costs < np.inf))).any()

    def _per_walk(self, sums: Array) -> Array:
        return np.asarray(np.where(self.walks > 0, sums / self.walks, 0))

    def distances(self) -> Array:
        logs = np.log(self.walks)
        return np.asarray(logs[self.diagonal][:, None] - logs)

    def along(self, values: Array) -> Array:
        means = self._per_walk(_between(self.walks, np.where(self.edges > 0, values * self.edges, 0)))
        return np.asarray((means - means[self.diagonal][:, None]) * (self.walks > 0))

    def flows(self, demand: Array) -> Array:
        demand = np.where(self.walks > 0, demand, 0)
        demand[self.diagonal] = 0
        demand[self.diagonal] = -demand.sum(1)
        return np.asarray(_between(np.ascontiguousarray(self.walks.mT), self._per_walk(demand)) * self.edges)


def walks_of(costs: Array) -> PlainWalks | DenseWalks:
    """Of a batch of costs, in units of the temperature."""
    is_cold = FARTHEST < costs[0, 0, 1:].min(initial=np.inf) < np.inf
    return plain if not is_cold and (plain := PlainWalks(costs)).is_safe(costs) else DenseWalks(costs)
