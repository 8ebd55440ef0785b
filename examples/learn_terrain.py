"""Learn what each kind of terrain costs to cross, from example routes alone.

Each map has its own terrain and its own pair. The loss is the cost of the example route, less that of the cheapest
route under the learned costs. It is 0 only when the example is a shortest path.
"""

import jax
import jax.numpy as jnp
import numpy as np

import fw_tensor as fw

SIDE, BATCH = 12, 64
TRUE_COSTS = jnp.array([0.8, 1.2, 5.3, 7.7, 9.2])

grid = fw.Graph.from_raster(np.ones((SIDE, SIDE)))
tails, heads, lengths = (grid.edges[name] for name in ("source", "target", "weight"))


def weights_of(costs, terrain):
    by_cell = costs[terrain]
    return lengths * (by_cell[:, tails] + by_cell[:, heads]) / 2


def total_distance(weights, sources, targets):
    return fw.distances(grid, weights, sources=sources, targets=targets, pairs=True).sum()


routes_of = jax.jit(jax.grad(total_distance))  # 1 on the edges of each map's shortest path


def draw_maps(rng, count):
    """Each trip crosses its map from the top row to the bottom one."""
    terrain = rng.integers(0, len(TRUE_COSTS), (count, SIDE * SIDE))
    return terrain, rng.integers(0, SIDE, (count, 1)), rng.integers(SIDE * (SIDE - 1), SIDE * SIDE, (count, 1))


@jax.jit
@jax.grad
def gradient(log_costs, terrain, examples, sources, targets):
    weights = weights_of(jax.nn.softmax(log_costs), terrain)
    return jnp.log((weights * examples).sum() / total_distance(weights, sources, targets))


def share_of_optimal_paths(log_costs, terrain, *ends):
    true_weights = weights_of(TRUE_COSTS, terrain)
    paid = (routes_of(weights_of(jnp.exp(log_costs), terrain), *ends) * true_weights).sum(1)
    least = (routes_of(true_weights, *ends) * true_weights).sum(1)
    return float(jnp.mean(paid <= least * (1 + 1e-5)))


def learn(steps=200):
    rng, log_costs = np.random.default_rng(0), jnp.zeros(len(TRUE_COSTS))
    unseen = draw_maps(rng, 500)
    before = share_of_optimal_paths(log_costs, *unseen)
    for _ in range(steps):
        terrain, *ends = draw_maps(rng, BATCH)
        examples = routes_of(weights_of(TRUE_COSTS, terrain), *ends)
        log_costs -= 2 * gradient(log_costs, terrain, examples, *ends)
    return before, share_of_optimal_paths(log_costs, *unseen)


if __name__ == "__main__":
    print("Optimal paths on maps that it has not seen: {:.0%} before learning, and {:.0%} after".format(*learn()))
