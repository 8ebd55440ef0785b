"""The `jax` back end: pure XLA, on any device."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fw_tensor.dense.backend import Backend
from fw_tensor.dense.jax import closure, minplus, subnormals
from fw_tensor.dense.jax.tuning import TUNABLE
from fw_tensor.dense.jax.varying import varying_like
from fw_tensor.dense.rules.operations import State
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.graphs.semirings import LARGEST
from fw_tensor.graphs.weights import failure_mark
from fw_tensor.machine.array_types import Array, Tensor

BANDS = 16
RAW, ONCE, TWICE, TESTED = range(4)  # the closures that `RoundingRules._steadied` needs


def _update_by_bands(rule: Callable[..., list[Tensor]], matrices: list[Tensor], *others: Tensor) -> list[Tensor]:
    """matrices = rule(*matrices, *others), in place. On whole matrices, XLA would reserve one for each temporary."""
    size = matrices[0].shape[-2]
    height = -(-size // BANDS)

    def update(number: Tensor, matrices: list[Tensor]) -> list[Tensor]:
        first = jnp.minimum(number * height, size - height)
        is_new = (first + jnp.arange(height) >= number * height)[:, None]  # the last band overlaps the one before
        old = [lax.dynamic_slice_in_dim(array, first, height, array.ndim - 2) for array in (*matrices, *others)]
        new = jnp.where(is_new, jnp.stack(rule(*old)), jnp.stack(old[: len(matrices)]))
        return [lax.dynamic_update_slice_in_dim(matrix, new[k], first, -2) for k, matrix in enumerate(matrices)]

    updated: list[Tensor] = lax.fori_loop(0, -(-size // height), update, varying_like(matrices, others))
    return updated


def _batched(function: Callable[..., Any], *arrays: Tensor) -> Any:
    for _ in range(arrays[0].ndim - 2):
        function = jax.vmap(function)
    return function(*arrays)


def is_traced(*arrays: Tensor) -> bool:
    return any(isinstance(array, jax.core.Tracer) for array in arrays)


class JaxBackend(Backend):
    name = "jax"
    xp: ClassVar[Any] = jnp
    lifts: Tensor = None  # flags of the matrices that a closure scales up as it reads them, since a copy takes memory

    def settings(self, like: Tensor) -> Settings:
        return TUNABLE.resolve(self.request, like.dtype, like.shape[-1])

    def close(self, weights: Tensor) -> Tensor:
        settings = self.settings(weights)
        if settings.extension == LARGEST and weights.dtype.kind == "f":  # XLA would flush the subnormal keys
            return self.close(weights.view(f"i{weights.dtype.itemsize}")).view(weights.dtype)
        if self.request.method == "scan":
            return _batched(partial(closure.close_scan, extension=settings.extension), weights)
        return _batched(partial(closure.close_blocked, settings=settings), weights)

    def product(self, a: Tensor, b: Tensor) -> Tensor:
        return _batched(partial(minplus.product, settings=self.settings(b)), a, b)

    def witness(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        values, pivots = _batched(minplus.witness, a, b)
        return values, pivots

    def from_numpy(self, array: Array) -> Tensor:
        return jnp.asarray(array)

    def to_numpy(self, tensor: Tensor) -> Array:
        return np.array(tensor)

    def take(self, values: Tensor, columns: Tensor) -> Tensor:
        return jnp.take_along_axis(values, columns, -1, mode="promise_in_bounds")

    def scatter_add(self, values: Tensor, columns: Tensor, amounts: Tensor) -> Tensor:
        return values.at[(*jnp.indices(columns.shape, sparse=True)[:-1], columns)].add(amounts)

    def _lifted(self, weights: Tensor) -> Tensor:
        return weights if self.lifts is None else subnormals.lifted(weights, self.lifts)

    def _close_steadily(self, weights: Tensor) -> Tensor:
        """The four closures are turns of one loop, so that XLA reserves three matrices and compiles one schedule."""
        may_cancel, (rows, columns) = self.may_cancel(self._lifted(weights)), self.indices(weights)

        def take_turn(state: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            turn, result, other, closed = state
            times = jnp.where(turn == TESTED, ONCE, turn).astype(weights.dtype)

            def start(_: Tensor, weights: Tensor, rows: Tensor) -> list[Tensor]:
                return [self._raised_cells(self._lifted(weights), rows, columns, times, turn == TESTED)]

            def finish(result: Tensor, other: Tensor, closed: Tensor, rows: Tensor) -> list[Tensor]:
                if_exact, otherwise = self._candidates(result, other, closed)
                settled = self._settled(closed, other, result, rows, columns)
                steadied = jnp.where(turn == TWICE, otherwise, jnp.where(turn == TESTED, settled, result))
                result = jnp.where(turn == RAW, closed, jnp.where(may_cancel, steadied, result))
                return [result, jnp.where(turn == ONCE, closed, if_exact)]

            closed = self.close(*_update_by_bands(start, [closed], weights, rows))
            return turn + 1, *_update_by_bands(finish, [result, other], closed, rows), closed

        turns = jnp.where(may_cancel.any(), TESTED + 1, 1)
        blank = jnp.full_like(weights, turns)  # any value would do; this one is not made before the masks are gone
        return self.repeat(lambda state: state[0] < turns, take_turn, (jnp.int32(RAW), blank, blank, blank))[1]

    def when(self, flags: Tensor, change: Callable[[State], State], state: State) -> State:
        # A loop of one turn or none: under vmap, `cond` would always pay for the rare branch.
        return self.repeat(lambda pair: pair[0], lambda pair: (False, change(pair[1])), (flags.any(), state))[1]

    def repeat(self, flags: Callable[[State], Tensor], change: Callable[[State], State], state: State) -> State:
        def turn(state: State) -> Any:
            return varying_like(change(state), state)

        result: State = lax.while_loop(lambda state: flags(state).any(), turn, varying_like(state))
        return result

    def refuse(self, flags: Tensor, error: Callable[[], Exception], result: Tensor) -> Tensor:
        if is_traced(flags):
            return jnp.where(flags, failure_mark(result.dtype), result)
        return super().refuse(flags, error, result)

    def _compiled(self, operation: str, *arrays: Tensor) -> Any:
        return _run_compiled(operation, self.request, self.settings(arrays[-1]), *arrays)

    def closure(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        distances, overflow = self._compiled("closure", weights)
        return distances, overflow

    def best_paths(self, weights: Tensor) -> Tensor:
        if not is_traced(weights):
            (top, _), semiring = self.marks(weights), self.request.semiring
            invalid = semiring.is_out_of_range(weights, *self.indices(weights), top)
            self.refuse(invalid, lambda: self.bad_entry("weights", weights, invalid), weights)
        return self._compiled("best_paths", weights)

    def checked_product(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        result, overflow = self._compiled("checked_product", a, b)
        return result, overflow

    def predecessors(self, weights: Tensor, distances: Tensor) -> Tensor:
        return self._compiled("predecessors", weights, distances)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _run_compiled(operation: str, request: Request, settings: Settings, *arrays: Tensor) -> Any:
    """`settings` is here only as part of the cache key, so that a new profile takes effect."""
    backend = JaxBackend(request)
    run = partial(getattr(Backend, operation), backend)
    if arrays[0].dtype.kind != "f" or operation == "best_paths":
        return run(*arrays)
    flags = subnormals.needs_lifting(*arrays)
    if operation == "closure":
        backend.lifts = flags
    found = run(*(array if operation == "closure" else subnormals.lifted(array, flags) for array in arrays))
    return found if operation == "predecessors" else (subnormals.lowered(found[0], flags), found[1])
