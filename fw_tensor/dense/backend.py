"""What a back end must supply, and the rules of the result that follow from it.

A back end gives three kernels: `close`, `product` and `witness`. Negative cycles, overflow and
predecessors are written here once, in the array operations that NumPy, JAX and PyTorch share.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, TypeVar

from fw_tensor.dense.settings import Request
from fw_tensor.errors import DistanceOverflowError, InputError
from fw_tensor.graphs.weights import ROUNDING_EPSILONS, Array, DType, exact_below, no_path, unbounded
from fw_tensor.machine.threads import Job

Tensor = Any  # an array of the back end's own library
State = TypeVar("State")


class Backend(ABC):
    name: ClassVar[str]
    xp: ClassVar[Any]
    mask_dtype: ClassVar[str] = "uint8"  # the cheapest type for products that only ask "is there a path?"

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
        weights = self.refuse(self.any_in_matrix(invalid), lambda: self.bad_entry("weights", weights, invalid), weights)
        distances, overflow = self.closure(weights)
        failed = overflow | self.any_in_matrix(invalid)
        return self.refuse(failed, lambda: DistanceOverflowError.of(self.dtype(weights)), distances)

    def minplus(self, a: Tensor, b: Tensor) -> Tensor:
        result, overflow = self.checked_product(a, b)
        for name, operand in (("a", a), ("b", b)):
            invalid = self.xp.isnan(operand) if self.dtype(a).kind == "f" else self.invalid(operand)
            result = self.refuse(self.any_in_matrix(invalid), partial(self.bad_entry, name, operand, invalid), result)
        return self.refuse(overflow, lambda: DistanceOverflowError.of(self.dtype(a)), result)

    def predecessors(self, weights: Tensor, distances: Tensor) -> Tensor:
        """Shortest-path trees, read off the finished distances.

        Tracking predecessors inside the blocked updates goes wrong on zero-weight cycles. Here each
        vertex takes its best incoming edge. Where ties close a loop, the vertices cut off from the
        source are attached again, nearest first, by edges from those that are not.
        """
        xp, (top, bottom) = self.xp, self.marks(weights)
        rows, columns = self.indices(weights)
        dtype = self.dtype(weights)
        finite = (distances != top) if dtype.kind == "u" else (distances != top) & (distances != bottom)
        wanted = finite & (rows != columns)
        edges = xp.where(rows == columns, top, weights)
        best, parents = self.witness(xp.where(finite, distances, top), edges)
        wanted = wanted & (parents >= 0)

        def cut_off(parents: Tensor) -> Tensor:
            def climb(state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
                return self.take(state[0], state[0]), state[1] * 2

            start = xp.where(wanted, parents, rows), xp.ones_like(rows[:1])
            roots, _ = self.repeat(lambda state: (state[0] != rows) & (state[1] < self.size(edges)), climb, start)
            return roots != rows

        def attach(state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            parents, lost = state
            offers, via = self.witness(xp.where(finite & ~lost, distances, top), edges)
            chosen = lost & (offers == best)
            if dtype.kind == "f":
                slack = xp.where(lost & (via >= 0), offers - best, top)
                allowance = xp.abs(best) * (ROUNDING_EPSILONS * xp.finfo(weights.dtype).eps)
                chosen = lost & (via >= 0) & (slack <= xp.amin(slack, -1)[..., None] + allowance)
            parents = xp.where(chosen, via, parents)
            return parents, cut_off(parents) & chosen.any(-1)[..., None]

        parents, _ = self.repeat(lambda state: state[1], attach, (parents, cut_off(parents)))
        return xp.where(wanted, parents, -1)

    def minplus_pivots(self, a: Tensor, b: Tensor) -> Tensor:
        return self.witness(a, b)[1]

    def path_sums(self, parents: Tensor, values: Tensor) -> Tensor:
        """For each vertex, the sum of `values` along its path from the root of its row's tree."""

        def gather(sums: Tensor, ancestors: Tensor, has_one: Tensor) -> Tensor:
            return sums + self.xp.where(has_one, self.take(sums, ancestors), 0)

        return self._double(parents, values, gather)

    def subtree_sums(self, parents: Tensor, values: Tensor) -> Tensor:
        """For each vertex, the sum of `values` over it and all that hangs below it."""

        def scatter(sums: Tensor, ancestors: Tensor, has_one: Tensor) -> Tensor:
            return self.scatter_add(sums, ancestors, self.xp.where(has_one, sums, 0))

        return self._double(parents, values, scatter)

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

    def closure(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Distances with negative cycles marked, and which matrices overflowed."""
        xp, (top, bottom) = self.xp, self.marks(weights)
        dtype, size = self.dtype(weights), max(self.size(weights), 1)
        rows, columns = self.indices(weights)
        large = self.any_larger(weights, float(top) / (2 * size))

        def solve(matrix: Tensor, overflow: Tensor) -> tuple[Tensor, Tensor]:
            matrix = self.close(xp.where((rows == columns) & (matrix > 0), xp.zeros_like(matrix), matrix))
            on_cycle = self.any_in_column((rows == columns) & (matrix < 0))

            def mark_cycles(state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
                matrix, overflow = state
                past_cycle = self.joined((matrix != top) & on_cycle, matrix != top)
                too_low = self.any_in_matrix((matrix == bottom) & ~past_cycle)
                # A matrix that overflowed is refused anyway. Waiting for that verdict lets XLA mark in place.
                return xp.where(past_cycle | too_low, bottom, matrix), overflow | too_low

            def find_too_high(overflow: Tensor) -> Tensor:
                return overflow | self.any_in_matrix(self.joined(matrix != top, matrix != top) & (matrix == top))

            if dtype.kind != "u":
                matrix, overflow = self.when(on_cycle | large, mark_cycles, (matrix, overflow))
            return matrix, self.when(large, find_too_high, overflow)

        if dtype.kind != "f":
            return solve(weights, large & False)

        # A cycle may be negative only by rounding, which Floyd-Warshall then amplifies. So marked
        # pairs get a second trial, from weights raised by the allowance for rounding.
        inexact = self.any_in_matrix(xp.round(weights) != weights) | self.any_larger(weights, exact_below(dtype) / size)
        allowance = ROUNDING_EPSILONS * xp.finfo(weights.dtype).eps

        def attempt(state: tuple[Tensor, Tensor, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
            matrix, overflow, attempts = state

            def raise_marked(matrix: Tensor) -> Tensor:
                raised = xp.where(inexact, weights + allowance * xp.abs(weights), weights)
                return xp.where(matrix == bottom, raised, matrix)

            return *solve(self.when(attempts > 0, raise_marked, matrix), overflow), attempts + 1

        def unsettled(state: tuple[Tensor, Tensor, Tensor]) -> Tensor:
            return (state[2] == 0) | ((state[2] == 1) & inexact & self.any_in_matrix(state[0] == bottom))

        return self.repeat(unsettled, attempt, (weights, large & False, self.cast(large & False, "int32")))[:2]
