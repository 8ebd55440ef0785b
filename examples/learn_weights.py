"""Learn the travel time of each road from the times of whole trips, by gradient descent through shortest paths."""

import jax
import jax.numpy as jnp
import numpy as np

import fw_tensor as fw

rng = np.random.default_rng(0)
roads = fw.generate.grid(6, 6, weights=(2, 9), layer_weights=(2, 9)).to_scipy()[1:, 1:].tocoo()
graph = fw.Graph.from_edges(roads.row, roads.col, roads.data, directed=False)


def trip_times(road_times):
    return fw.distances(graph, road_times)


observed = trip_times(graph.edges["weight"])
is_known = rng.random(observed.shape) < 0.5  # the other half is held out


def error(logarithms, pairs):
    return jnp.mean((trip_times(jnp.exp(logarithms)) - observed) ** 2, where=pairs)


@jax.jit
def step(logarithms):
    return logarithms - 0.1 * jax.grad(error)(logarithms, is_known)


logarithms = jnp.full(roads.nnz, jnp.log(5.0))
before = error(logarithms, ~is_known) ** 0.5
for _ in range(400):
    logarithms = step(logarithms)
after = error(logarithms, ~is_known) ** 0.5
print(f"Error on trips that were held out: {before:.2f} minutes before, {after:.2f} after")
