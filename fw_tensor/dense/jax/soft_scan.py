"""Soft distances as a scan over pivots in plain XLA, on the logarithms of the sums over walks."""

import jax
import jax.numpy as jnp

from fw_tensor.machine.array_types import Tensor


def _log_of_sum(a: Tensor, b: Tensor) -> Tensor:
    """With no NaN in its derivative where both are no walk."""
    is_none = (a == -jnp.inf) & (b == -jnp.inf)
    return jnp.where(is_none, -jnp.inf, jnp.logaddexp(jnp.where(is_none, 0, a), jnp.where(is_none, 0, b)))


def _of_matrix(weights: Tensor, temperature: Tensor) -> Tensor:
    is_edge = (weights < jnp.inf) & ~jnp.eye(len(weights), dtype=bool)
    heaviest = jax.lax.stop_gradient(jnp.abs(jnp.where(is_edge, weights, 0)).max())
    usable = jnp.maximum(temperature, heaviest * (len(weights) / jnp.finfo(weights.dtype).max ** 0.25))

    @jax.checkpoint
    def through(walks: Tensor, pivot: Tensor) -> tuple[Tensor, Tensor]:
        returns = -jnp.log(-jnp.expm1(walks[pivot, pivot]))
        return _log_of_sum(walks, walks[:, pivot, None] + returns + walks[pivot]), walks[pivot, pivot] < 0

    edges = jnp.where(is_edge, -jnp.where(is_edge, weights, 0) / usable, -jnp.inf)
    walks, converges = jax.lax.scan(through, edges, jnp.arange(len(weights)))
    has_walk = walks > -jnp.inf
    costs = usable * (jax.nn.softplus(jnp.diag(walks)) - jnp.where(has_walk, walks, 0))
    distances = jnp.where(jnp.eye(len(weights), dtype=bool), 0, jnp.where(has_walk, costs, jnp.inf))
    return jnp.where(
        converges.all() & (weights > -jnp.inf).all() & (temperature > 0) & (temperature < jnp.inf), distances, jnp.nan
    )


soft_distances = jax.jit(jnp.vectorize(_of_matrix, signature="(n,n),()->(n,n)"))
