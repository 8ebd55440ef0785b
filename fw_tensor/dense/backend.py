"""The operations that users call on a back end, with the rules for bad weights, negative cycles and overflow.

A back end supplies what `rules/operations.py` asks for. All else is written once, here and in `rules/`.
"""

from functools import partial

from fw_tensor.dense.rules.trees import TreeRules
from fw_tensor.errors import DistanceOverflowError, InputError
from fw_tensor.graphs.weights import no_path
from fw_tensor.machine.array_types import Tensor


class Backend(TreeRules):
    def distances(self, weights: Tensor) -> Tensor:
        invalid = self.invalid(weights)
        is_invalid = self.any_in_matrix(invalid)
        self.refuse(is_invalid, lambda: self.bad_entry("weights", weights, invalid), weights)
        distances, overflow = self.closure(weights)
        return self.refuse(overflow | is_invalid, lambda: DistanceOverflowError.of(self.dtype(weights)), distances)

    def minplus(self, a: Tensor, b: Tensor) -> Tensor:
        result, overflow = self.checked_product(a, b)
        for name, operand in (("a", a), ("b", b)):
            invalid = self.xp.isnan(operand) if self.dtype(a).kind == "f" else self.invalid(operand)
            result = self.refuse(self.any_in_matrix(invalid), partial(self.bad_entry, name, operand, invalid), result)
        return self.refuse(overflow, lambda: DistanceOverflowError.of(self.dtype(a)), result)

    def minplus_pivots(self, a: Tensor, b: Tensor) -> Tensor:
        return self.witness(a, b)[1]

    def best_paths(self, weights: Tensor) -> Tensor:
        """The closure in any other semiring than min-plus."""
        semiring, (top, _) = self.request.semiring, self.marks(weights)
        invalid = self.cellwise(partial(semiring.is_out_of_range, top=top), weights, *self.indices(weights))
        is_invalid = self.any_in_matrix(invalid)
        self.refuse(is_invalid, lambda: self.bad_entry("weights", weights, invalid), weights)
        keys = self.cellwise(self._keys_of, weights, *self.indices(weights))
        values = self.cellwise(lambda keys: semiring.values_of(keys, self), self.close(keys))
        return self.refuse(is_invalid, InputError, values)

    def _keys_of(self, weights: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        keys = self.request.semiring.keys_of(weights, self)
        return self.xp.where(rows == columns, self.xp.zeros_like(keys), keys)

    def invalid(self, weights: Tensor) -> Tensor:
        top, bottom = self.marks(weights)
        return (weights > top) if self.dtype(weights).kind == "u" else ~(weights > bottom)

    def bad_entry(self, name: str, tensor: Tensor, invalid: Tensor) -> InputError:
        place = tuple(int(axis[0]) for axis in self.to_numpy(invalid).nonzero())
        return InputError(
            f"{name}[{', '.join(map(str, place))}] is {self.to_numpy(tensor)[place]}, which is not a weight "
            f"(edge {place[-2]} -> {place[-1]}){self.request.semiring.range_note}; "
            f"mark a missing edge with {no_path(self.dtype(tensor))}"
        )

    def any_larger(self, weights: Tensor, bound: float) -> Tensor:
        """Whether a finite weight's size reaches `bound`; an infinite bound means the largest float."""
        dtype, (top, _) = self.dtype(weights), self.marks(weights)
        if dtype.kind == "f":
            bound = min(bound, float(self.xp.finfo(weights.dtype).max) / (2 * max(self.size(weights), 1)))
        return self.any_in_matrix((weights != top) & (self.xp.abs(self.cast(weights, "float32")) >= min(bound, 1e38)))

    def joined(self, left: Tensor, right: Tensor) -> Tensor:
        """The Boolean product of two masks."""
        a, b = (self.cast(~mask, self.mask_dtype) for mask in (left, right))
        return self.product(a, b) == 0

    def checked_product(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        """The product, and which matrices overflowed."""
        top, bottom = self.marks(a)
        result = self.product(a, b)
        large = self.any_larger(a, float(top) / 4) | self.any_larger(b, float(top) / 4)

        def find_overflow(_: Tensor) -> Tensor:
            lost = self.joined(a != top, b != top) & (result == top)
            if self.dtype(a).kind == "i":
                lost = lost | (result == bottom)
            return self.any_in_matrix(lost)

        return result, self.when(large, find_overflow, large)

    def _may_overflow(self, weights: Tensor) -> Tensor:
        top, _ = self.marks(weights)
        return self.any_larger(weights, float(top) / (2 * max(self.size(weights), 1)))

    def is_unusual(self, weights: Tensor) -> Tensor:
        """Whether a matrix needs any rule at all: it has a bad, a negative or a huge weight."""
        return self.any_in_matrix(~(weights >= 0)) | self._may_overflow(weights)

    def closure(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Distances with negative cycles marked, and which matrices overflowed."""
        may_cancel = self.dtype(weights).kind == "f" and self.expects_cancelling
        closed = self._close_steadily(weights) if may_cancel else self.close(self._with_zero_diagonal(weights))
        return self.with_marks(closed, self._may_overflow(weights))

    def with_marks(self, closed: Tensor, large: Tensor) -> tuple[Tensor, Tensor]:
        xp, (top, bottom), (rows, columns) = self.xp, self.marks(closed), self.indices(closed)
        on_cycle = self.any_in_column((rows == columns) & (closed < 0))

        def mark_cycles(state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            matrix, overflow = state
            past_cycle = self.joined((matrix != top) & on_cycle, matrix != top)
            too_low = self.any_in_matrix((matrix == bottom) & ~past_cycle)
            # A matrix that overflowed is refused anyway. Waiting for that lets XLA mark in place.
            return xp.where(past_cycle | too_low, bottom, matrix), overflow | too_low

        def find_too_high(overflow: Tensor) -> Tensor:
            return overflow | self.any_in_matrix(self.joined(closed != top, closed != top) & (closed == top))

        overflow = large & False
        if self.dtype(closed).kind != "u":
            closed, overflow = self.when(on_cycle | large, mark_cycles, (closed, overflow))
        return closed, self.when(large, find_too_high, overflow)
