"""Soft distances of dense matrices. Z holds the sums over all walks, and a pair's own are Z[s, t] / Z[t, t]."""

from typing import Any

import numpy as np

from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Bools, Cube, Float64s, Int64s, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.soft.scaled import DIVERGES_FROM, Scaled, add_row, normalised, power_of_two, scale_row, sum_of

Stack = tuple[Cube[Float64s], Cube[Int64s]]


@kernel
def _close(stack: Out[Stack], diverges: Out[Bools]) -> None:
    """Floyd-Warshall with + and ×, which counts each walk of at least one edge once."""
    for member in range(len(diverges)):
        mantissas, exponents = walks = stack[0][member], stack[1][member]
        for pivot in range(len(mantissas)):
            loops = mantissas[pivot, pivot] * power_of_two(exponents[pivot, pivot])
            if not loops < DIVERGES_FROM:
                diverges[member] = True
                break
            scale_row(walks, pivot, 1 / (1 - loops))
            for row in range(len(mantissas)):
                mantissa, exponent = normalised(mantissas[row, pivot], exponents[row, pivot])
                if row != pivot and mantissa:
                    add_row(walks, row, mantissa, exponent, walks, pivot)
        for row in range(len(mantissas)):
            mantissas[row, row], exponents[row, row] = sum_of(mantissas[row, row], exponents[row, row], 1.0, 0)
            scale_row(walks, row, 1.0)


@kernel
def _multiply(left: Stack, right: Stack, out: Out[Stack]) -> None:
    for member in range(len(out[0])):
        total, terms = (out[0][member], out[1][member]), (right[0][member], right[1][member])
        for row in range(out[0].shape[1]):
            for inner in range(out[0].shape[1]):
                if left[0][member, row, inner]:
                    add_row(total, row, left[0][member, row, inner], left[1][member, row, inner], terms, inner)
            scale_row(total, row, 1.0)


def _product(left: Scaled, right: Scaled) -> Scaled:
    _multiply(tuple(left), tuple(right), tuple(product := Scaled.zeros(*left.mantissas.shape)))
    return product


class DenseWalks:
    """Of a batch of costs, in units of the temperature."""

    def __init__(self, costs: Array) -> None:
        self.diagonal: Any = (slice(None), *np.diag_indices(costs.shape[-1]))
        costs = np.array(costs, order="C")
        costs[self.diagonal] = np.inf
        self.edges, self.diverges = Scaled.of_costs(costs), np.zeros(len(costs), bool)
        self.walks = Scaled(*map(np.array, self.edges))
        _close(tuple(self.walks), self.diverges)

    def _between(self, outer: Scaled, middle: Scaled) -> Scaled:
        return _product(_product(outer, middle), outer)

    def distances(self) -> Array:
        costs = self.walks.costs()
        return np.asarray(costs - costs[self.diagonal][:, None])

    def along(self, values: Array) -> Array:
        """The expected sum of these values of the edges, for each pair."""
        sums = self._between(self.walks, self.edges.times(np.where(self.edges.mantissas > 0, values, 0)))
        per_walk = self.walks.into(sums.mantissas)
        means = Scaled(per_walk.mantissas, per_walk.exponents + sums.exponents).plain()
        return np.asarray((means - means[self.diagonal][:, None]) * (self.walks.mantissas > 0))

    def flows(self, demand: Array) -> Array:
        """The expected use of each edge."""
        demand = np.where(self.walks.mantissas > 0, demand, 0)
        demand[self.diagonal] = 0
        demand[self.diagonal] = -demand.sum(1)  # what goes on from a target and comes back does not count
        backwards = Scaled(*(np.ascontiguousarray(part.mT) for part in self.walks))
        sums = self._between(backwards, self.walks.into(demand))
        return Scaled(sums.mantissas * self.edges.mantissas, sums.exponents + self.edges.exponents).plain()
