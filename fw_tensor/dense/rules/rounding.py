"""Floats of both signs cancel.

A cycle may then be negative only by rounding, and a detour over huge weights may look shorter than it is. Both are
ruled out by raising each weight in proportion to its size.
"""

from functools import partial
from typing import Any

import numpy as np

from fw_tensor.dense.rules.operations import Operations
from fw_tensor.graphs.weights import exact_below, rounding_allowance
from fw_tensor.machine.array_types import Tensor


class RoundingRules(Operations):
    def _is_rounded(self, weights: Tensor) -> Tensor:
        xp, largest = self.xp, exact_below(self.dtype(weights)) / max(self.size(weights), 1)
        return self.cellwise(lambda w: (xp.round(w) != w) | ((xp.abs(w) >= largest) & xp.isfinite(w)), weights)

    def may_cancel(self, weights: Tensor) -> Tensor:
        return self.any_in_matrix(weights < 0) & self.any_in_matrix(self._is_rounded(weights))

    def _raised_cells(self, weights: Tensor, rows: Tensor, columns: Tensor, times: Any, spares_whole: Any) -> Tensor:
        """Whole weights were never rounded, so the test of a cycle spares them."""
        xp, dtype = self.xp, self.dtype(weights)
        allowance = rounding_allowance(dtype) * xp.abs(weights) + float(np.finfo(dtype).smallest_subnormal)
        stays = (weights == 0) | (times == 0) | (spares_whole & ~self._is_rounded(weights))
        raised = xp.where(stays, weights, weights + times * allowance)
        return xp.where((rows == columns) & (raised > 0), 0, raised)

    def _raised(self, weights: Tensor, times: int, *, spares_whole: bool = False) -> Tensor:
        rule = partial(self._raised_cells, times=times, spares_whole=spares_whole)
        return self.cellwise(rule, weights, *self.indices(weights))

    def _candidates(self, raw: Tensor, once: Tensor, twice: Tensor) -> tuple[Tensor, Tensor]:
        """Raising once and twice shows what the raising added to each distance, and so how far rounding can move it.

        Gives the distance to keep if it is a sum of whole weights, which is exact, and the one to keep otherwise.
        """
        xp, added = self.xp, twice - once
        estimate = once - added
        error = xp.where((added != 0) & xp.isfinite(estimate), xp.abs(raw - estimate), np.nan)
        return xp.where(error <= 2 * added, raw, estimate), xp.where(error <= added / 2, raw, estimate)

    def _settled(self, tested: Tensor, if_exact: Tensor, otherwise: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        keeps_test = (rows == columns) | ~self.xp.isfinite(otherwise) | (tested == if_exact)
        return self.xp.where(keeps_test, tested, otherwise)

    def _close_steadily(self, weights: Tensor) -> Tensor:
        may_cancel, raw = self.may_cancel(weights), self.close(self._with_zero_diagonal(weights))
        return self.xp.where(may_cancel, self._steadied(weights, raw), raw) if may_cancel.any() else raw

    def _steadied(self, weights: Tensor, raw: Tensor) -> Tensor:
        has_whole = (~self._is_rounded(weights) & (weights != 0) & (weights != np.inf)).any()
        once, twice = (self.close(self._raised(weights, times)) for times in (1, 2))
        tested = self.close(self._raised(weights, 1, spares_whole=True)) if has_whole else once

        def settle(raw: Tensor, once: Tensor, twice: Tensor, tested: Tensor, *indices: Tensor) -> Tensor:
            return self._settled(tested, *self._candidates(raw, once, twice), *indices)

        return self.cellwise(settle, raw, once, twice, tested, *self.indices(raw))

    def guide_for_trees(self, weights: Tensor, distances: Tensor) -> tuple[Tensor, Tensor]:
        """The weights and distances by which to choose paths."""
        if self.dtype(weights).kind != "f":
            return weights, distances
        xp, may_cancel = self.xp, self.may_cancel(weights)

        def raise_both(pair: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            raised = self._raised(weights, 1)
            closed = self.close(self._raised(weights, 1))
            return xp.where(may_cancel, raised, pair[0]), xp.where(may_cancel & xp.isfinite(pair[1]), closed, pair[1])

        return self.when(may_cancel, raise_both, (weights, distances))
