"""Min-plus tensor operations on single matrices, a few pivots at a time, so that memory stays O(n²)."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
from jax import Array, lax

from fw_tensor.dense.jax.varying import varying_like
from fw_tensor.dense.settings import Settings
from fw_tensor.graphs import weights
from fw_tensor.graphs.semirings import SUM, extend
from fw_tensor.graphs.weights import no_path

State = TypeVar("State")


def plus(a: Array, b: Array, extension: int = SUM) -> Array:
    return weights.plus(a, b, jnp.where) if extension == SUM else extend(extension, a, b, jnp)


def lower(best: Array, candidate: Array) -> Array:
    """Compare and select: cheaper than `minimum`, and a NaN from inf - inf loses."""
    return jnp.where(candidate < best, candidate, best)


def _over_pivots(
    step: Callable[[State, Array, Array, Array], State], state: State, a: Array, b: Array, count: int
) -> State:
    depth = a.shape[1]
    count = min(count, depth)

    def body(index: Array, state: State) -> State:
        first = jnp.minimum(index * count, depth - count)  # a ragged end repeats pivots, which is harmless
        return step(
            state, lax.dynamic_slice_in_dim(a, first, count, 1), lax.dynamic_slice_in_dim(b, first, count), first
        )

    result: State = lax.fori_loop(0, -(-depth // count), body, varying_like(state, a, b))
    return result


def accumulate(c: Array, a: Array, b: Array, settings: Settings) -> Array:
    """min(c, a ⊗ b)"""
    reduction = settings.word("reduction")

    def step(c: Array, a: Array, b: Array, _: Array) -> Array:
        if reduction == "unrolled":
            for k in range(len(b)):
                c = lower(c, plus(a[:, k : k + 1], b[k : k + 1], settings.extension))
            return c
        sums = plus(a[:, :, None], b[None], settings.extension)
        return lower(c, lower(jnp.full_like(sums, no_path(c.dtype)), sums).min(1))

    return _over_pivots(step, c, a, b, settings.number("pivots"))


def product(a: Array, b: Array, settings: Settings) -> Array:
    return accumulate(jnp.full((len(a), b.shape[1]), no_path(a.dtype)), a, b, settings)


def witness(a: Array, b: Array) -> tuple[Array, Array]:
    def step(state: tuple[Array, Array], a: Array, b: Array, first: Array) -> tuple[Array, Array]:
        best, pivots = state
        for k in range(len(b)):
            offer = plus(a[:, k : k + 1], b[k : k + 1])
            best, pivots = lower(best, offer), jnp.where(offer < best, (first + k).astype(jnp.int32), pivots)
        return best, pivots

    shape = len(a), b.shape[1]
    return _over_pivots(step, (jnp.full(shape, no_path(a.dtype)), jnp.full(shape, -1, jnp.int32)), a, b, 4)
