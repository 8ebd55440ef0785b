"""What a back end must supply, and the rules of the result that follow from it.

A back end gives three kernels: `close`, `product` and `witness`. Negative cycles, overflow and
predecessors are written here once, in the array operations that NumPy, JAX and PyTorch share.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from fw_tensor.dense.settings import Request
from fw_tensor.errors import DistanceOverflowError, InputError
from fw_tensor.graphs.weights import exact_below, no_path, rounding_allowance, unbounded
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import Job
from fw_tensor.trees.rule import flat_share

Tensor = Any  # an array of the back end's own library
State = TypeVar("State")


class Backend(ABC):
    name: ClassVar[str]
    xp: ClassVar[Any]
    mask_dtype: ClassVar[str] = "uint8"  # the cheapest type for products that only ask "is there a path?"
    expects_cancelling = True  # a compiled program reserves memory for that case, unless it is known not to arise

    def __init__(self, request: Request | None = None, job: Job | None = None) -> None:
        self.request, self.job = request or Request(), job or Job()

    # Kernels. Leading axes are a batch.

    @abstractmethod
    def close(self, weights: Tensor) -> Tensor:
        """Floyd-Warshall and nothing else, on weights whose diagonal is at most zero. May overwrite them."""

    @abstractmethod
    def product(self, a: Tensor, b: Tensor) -> Tensor:
        """The min-plus product. Integers saturate."""

    @abstractmethod
    def witness(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        """The product, and the first k that attains each entry, or -1."""

    # The few operations that the array libraries spell differently.

    @abstractmethod
    def from_numpy(self, array: Array) -> Tensor: ...

    @abstractmethod
    def to_numpy(self, tensor: Tensor) -> Array: ...

    @abstractmethod
    def take(self, values: Tensor, columns: Tensor) -> Tensor:
        """values[..., i, columns[..., i, j]]"""

    @abstractmethod
    def scatter_add(self, values: Tensor, columns: Tensor, amounts: Tensor) -> Tensor:
        """A copy of values with amounts[..., i, j] added at [..., i, columns[..., i, j]]."""

    def cellwise(self, rule: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
        """A rule that treats each cell by itself. Where memory is scarce, it gets a few rows at a time."""
        return rule(*tensors)

    def on_copies(self, operation: str, *arrays: Array) -> Array:
        """One of the operations, from NumPy arrays to a NumPy array."""
        return self.to_numpy(self.on_tensors(operation, *map(self.from_numpy, arrays)))

    def on_tensors(self, operation: str, *tensors: Tensor) -> Tensor:
        return getattr(self, operation)(*tensors)

    def dtype(self, tensor: Tensor) -> DType:
        dtype: DType = tensor.dtype
        return dtype

    def cast(self, tensor: Tensor, dtype: DType | str) -> Tensor:
        return tensor.astype(dtype)

    def indices(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The row and column number of each entry, as arrays that broadcast."""
        rows, columns = (self.xp.arange(size, dtype="int32") for size in like.shape[-2:])
        return rows[:, None], columns[None, :]

    def size(self, matrix: Tensor) -> int:
        return int(matrix.shape[-1])

    def any_in_matrix(self, flags: Tensor) -> Tensor:
        return flags.any(-1).any(-1)[..., None, None]

    def any_in_column(self, flags: Tensor) -> Tensor:
        return flags.any(-2)[..., None, :]

    def when(self, flags: Tensor, change: Callable[[State], State], state: State) -> State:
        return change(state) if flags.any() else state

    def repeat(self, flags: Callable[[State], Tensor], change: Callable[[State], State], state: State) -> State:
        while flags(state).any():
            state = change(state)
        return state

    def refuse(self, flags: Tensor, error: Callable[[], Exception], result: Tensor) -> Tensor:
        if flags.any():
            raise error()
        return result

    # Operations that users call.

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

    def predecessors(self, weights: Tensor, distances: Tensor) -> Tensor:
        """Read off the finished distances, because tracking them through blocked updates goes wrong on zero cycles."""
        return self.read_trees(*self.guide_for_trees(weights, distances))

    def _flat_edges(self, edges: Tensor, distances: Tensor) -> Tensor:
        """Those on a cycle that weighs nothing, or less than rounding."""
        xp, dtype, (top, _), back = self.xp, self.dtype(edges), self.marks(edges), distances.mT
        if dtype.kind == "u":
            return (edges == 0) & (back == 0)
        is_on_cycle = (edges != top) & (back != top)
        if dtype.kind == "i":
            return is_on_cycle & (edges + back == 0)
        longest = xp.amax(xp.where(distances != top, xp.abs(distances), 0), (-2, -1))[..., None, None]
        heaviest = xp.where(
            self.any_in_matrix(self._is_rounded(edges)), flat_share(dtype, self.size(edges)) * longest, 0
        )
        return is_on_cycle & (edges + back <= heaviest)

    def read_trees(self, weights: Tensor, distances: Tensor) -> Tensor:
        """The rule of `trees/rule.py`: the best edge that is not flat, and then rounds over the flat ones."""
        xp, (top, bottom), (rows, columns) = self.xp, self.marks(weights), self.indices(weights)
        kind = self.dtype(weights).kind
        has_path = (distances != top) if kind == "u" else (distances != top) & (distances != bottom)
        distances, edges = xp.where(has_path, distances, top), xp.where(rows == columns, top, weights)
        wanted, is_flat = has_path & (rows != columns), self._flat_edges(edges, distances)

        offers, parents = self.witness(distances, xp.where(is_flat, top, edges))
        offers = xp.where(wanted, offers, distances)

        def take_round(state: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            offers, excess, *_ = state
            new_offers, via = self.witness(offers, xp.where(is_flat, edges, top))
            new_excess = new_offers
            if kind == "f":  # where weights cancel, rounding could lower an offer on its way round a cycle
                new_excess = xp.maximum(new_offers - distances, self.take(excess, xp.where(via < 0, 0, via)))
            is_less = wanted & (new_excess < excess)
            kept = (xp.where(is_less, new, old) for new, old in zip((new_offers, new_excess, via), state, strict=False))
            return *kept, self.any_in_matrix(is_less)

        start = offers, offers - distances if kind == "f" else offers, parents, self.any_in_matrix(is_flat)
        return xp.where(wanted, self.repeat(lambda state: state[3], take_round, start)[2], -1)

    def minplus_pivots(self, a: Tensor, b: Tensor) -> Tensor:
        return self.witness(a, b)[1]

    def along(self, parents: Tensor, values: Tensor) -> Tensor:
        """For each pair, the sum of the edges' values along its path in the tree of its row; 0 where it has none."""
        xp = self.xp

        def gather(sums: Tensor, ancestors: Tensor, has_one: Tensor) -> Tensor:
            return sums + xp.where(has_one, self.take(sums, ancestors), 0)

        last_edges = self.take(values.mT, xp.where(parents >= 0, parents, 0).mT).mT
        return self._double(parents, xp.where(parents >= 0, last_edges, 0), gather)

    def flows(self, parents: Tensor, demand: Tensor) -> Tensor:
        """For each edge, the demand of all pairs whose path takes it. It is the transpose of `along`."""
        xp = self.xp

        def scatter(sums: Tensor, ancestors: Tensor, has_one: Tensor) -> Tensor:
            return self.scatter_add(sums, ancestors, xp.where(has_one, sums, 0))

        loads = xp.where(parents >= 0, self._double(parents, demand, scatter), 0)
        return self.scatter_add(xp.zeros_like(demand).mT, xp.where(parents >= 0, parents, 0).mT, loads.mT).mT

    def _double(self, parents: Tensor, values: Tensor, step: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Tensor:
        """Pointer doubling: each round covers twice as many edges of every path."""

        def jump(state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            ancestors, sums = state
            has_one = ancestors >= 0
            safe = self.xp.where(has_one, ancestors, 0)
            return self.xp.where(has_one, self.take(ancestors, safe), -1), step(sums, safe, has_one)

        return self.repeat(lambda state: state[0] >= 0, jump, (parents, values))[1]

    # The rules of the result.

    def marks(self, tensor: Tensor) -> tuple[Any, Any]:
        return no_path(self.dtype(tensor)), unbounded(self.dtype(tensor))

    def invalid(self, weights: Tensor) -> Tensor:
        top, bottom = self.marks(weights)
        return (weights > top) if self.dtype(weights).kind == "u" else ~(weights > bottom)

    def bad_entry(self, name: str, tensor: Tensor, invalid: Tensor) -> InputError:
        place = tuple(int(axis[0]) for axis in self.to_numpy(invalid).nonzero())
        return InputError(
            f"{name}[{', '.join(map(str, place))}] is {self.to_numpy(tensor)[place]}, which is not a weight "
            f"(edge {place[-2]} -> {place[-1]}); mark a missing edge with {no_path(self.dtype(tensor))}"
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

    def _with_zero_diagonal(self, weights: Tensor) -> Tensor:
        rows, columns = self.indices(weights)
        return self.xp.where((rows == columns) & (weights > 0), self.xp.zeros_like(weights), weights)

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

    # Floats of both signs cancel. Then a cycle may be negative only by rounding, and a detour over huge weights
    # may look shorter than it is. Both are ruled out by raising each weight in proportion to its size.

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
