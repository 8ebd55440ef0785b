"""Distances on a sparse graph in plain XLA, for any device: Bellman-Ford in rounds over all edges at once.

The rounds only choose each vertex's last edge. The distances are then summed along those by pointer doubling, which
JAX can differentiate as it stands.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from fw_tensor.graphs.junctions import Links
from fw_tensor.graphs.weights import exact_below, rounding_allowance
from fw_tensor.machine.array_types import Tensor


def _last_edges(size: int, tails: Tensor, heads: Tensor, weights: Tensor, start: Tensor) -> tuple[Tensor, Tensor]:
    """For each vertex, or one past the last edge. With them come rough distances, which have the marks."""
    count, has_signs = len(heads), (weights < 0).any()

    def offers_from(distance: Tensor) -> Tensor:
        """With signs, each sum that may round is raised a little, so that no cycle is negative by rounding alone."""
        offers = distance[tails] + weights
        bulk = jnp.abs(distance[tails]) + jnp.abs(weights)
        is_exact = (jnp.round(weights) == weights) & (jnp.round(offers) == offers) & (bulk < exact_below(weights.dtype))
        raised = offers + rounding_allowance(weights.dtype) * bulk / 4
        return jnp.where(
            has_signs & ~is_exact & jnp.isfinite(offers),
            raised,
            jnp.nan_to_num(offers, nan=jnp.inf, posinf=jnp.inf, neginf=-jnp.inf),
        )

    def relax(state: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        distance, last, rounds, _ = state
        offers = offers_from(distance)
        best = distance.at[heads].min(offers)
        takers = jnp.where(offers <= best[heads], jnp.arange(count, dtype=jnp.int32), count)
        is_better = best < distance
        last = jnp.where(is_better, jnp.full(size, count, jnp.int32).at[heads].min(takers), last)
        # What still falls after as many rounds as there are vertices lies past a negative cycle.
        return jnp.where(is_better & (rounds >= size), -jnp.inf, best), last, rounds + 1, is_better.any()

    distance = jnp.where(jnp.arange(size) == start, 0, jnp.inf).astype(weights.dtype)
    first = distance, jnp.full(size, count, jnp.int32), jnp.int32(0), jnp.bool(True)
    distance, last, *_ = jax.lax.while_loop(lambda state: state[3], relax, first)
    return last, distance


def _row(size: int, tails: Tensor, heads: Tensor, weights: Tensor, start: Tensor) -> Tensor:
    last, rough = _last_edges(size, tails, heads, jax.lax.stop_gradient(weights), start)
    sums, above = jnp.append(weights, 0)[last], jnp.append(tails, start)[last]
    for _ in range(size.bit_length()):
        sums, above = sums + sums[above], above[above]
    # A sum that overflowed looks like no path, though an open edge leads there.
    overflows = (jnp.isfinite(rough[tails]) & (weights < jnp.inf) & (rough[heads] == jnp.inf)).any()
    return jnp.where(overflows, jnp.nan, jnp.where(jnp.isfinite(rough), sums, rough))


@partial(jax.jit, static_argnames=("size", "is_table"))
def _distances(
    graph: tuple[Tensor, ...], weights: Tensor, sources: Tensor, targets: Tensor, size: int, is_table: bool
) -> Tensor:
    tails, heads, entries, penalties, departures = graph

    def of_member(weights: Tensor, sources: Tensor, targets: Tensor) -> Tensor:
        is_bad = ~(weights > -jnp.inf).all() | (sources < 0).any() | (targets < 0).any()
        by_link = jnp.append(jnp.where(is_bad, 1, weights), 0)[entries] + penalties.astype(weights.dtype)
        rows = jax.vmap(partial(_row, size, tails, heads, by_link))(departures[sources])
        found = rows[:, targets] if is_table else rows[jnp.arange(len(sources)), targets]
        is_own = (sources[:, None] if is_table else sources) == targets
        return jnp.where(is_bad | jnp.isnan(found).any(), jnp.nan, jnp.where(is_own & (found > -jnp.inf), 0, found))

    return jnp.vectorize(of_member, signature="(e),(s),(t)->(s,t)" if is_table else "(e),(k),(k)->(k)")(
        weights, sources, targets
    )


def distances(
    links: Links, departures: Tensor, weights: Tensor, sources: Tensor, targets: Tensor, *, is_table: bool
) -> Tensor:
    """A member with a bad weight, a vertex that is -1, or an overflow is filled with NaN."""
    penalties = links.penalties if len(links.penalties) else np.zeros(1)
    graph = links.tails(), links.heads, links.entries, penalties, departures
    return _distances(graph, weights, sources, targets, len(links.offsets) - 1, is_table)
