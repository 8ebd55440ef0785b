"""The `jax` back end: pure XLA, on any device."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fw_tensor.dense.backend import Backend, State, Tensor
from fw_tensor.dense.jax import closure, minplus, subnormals
from fw_tensor.dense.jax.tuning import TUNABLE
from fw_tensor.dense.jax.varying import varying_like
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.graphs.weights import failure_mark
from fw_tensor.machine.array_types import Array


def _batched(function: Callable[..., Any], *arrays: Tensor) -> Any:
    for _ in range(arrays[0].ndim - 2):
        function = jax.vmap(function)
    return function(*arrays)


def is_traced(*arrays: Tensor) -> bool:
    return any(isinstance(array, jax.core.Tracer) for array in arrays)


class JaxBackend(Backend):
    name = "jax"
    xp: ClassVar[Any] = jnp

    def settings(self, like: Tensor) -> Settings:
        return TUNABLE.resolve(self.request, like.dtype, like.shape[-1])

    def close(self, weights: Tensor) -> Tensor:
        if self.request.method == "scan":
            return _batched(closure.close_scan, weights)
        return _batched(partial(closure.close_blocked, settings=self.settings(weights)), weights)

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

    def close_each(self, matrices: list[Tensor]) -> list[Tensor]:
        """In a loop, so that the schedule is compiled once."""
        return list(lax.map(self.close, jnp.stack(matrices)))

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

    def checked_product(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        result, overflow = self._compiled("checked_product", a, b)
        return result, overflow

    def predecessors(self, weights: Tensor, distances: Tensor) -> Tensor:
        return self._compiled("predecessors", weights, distances)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _run_compiled(operation: str, request: Request, settings: Settings, *arrays: Tensor) -> Any:
    """`settings` is here only as part of the cache key, so that a new profile takes effect."""
    run = partial(getattr(Backend, operation), JaxBackend(request))
    if arrays[0].dtype.kind != "f":
        return run(*arrays)
    flags = subnormals.needs_lifting(*arrays)
    found = run(*(subnormals.lifted(array, flags) for array in arrays))
    return found if operation == "predecessors" else (subnormals.lowered(found[0], flags), found[1])
