"""Recover the coefficients of a route-choice model by maximum likelihood: python route_choice.py ChicagoSketch_net.tntp

In recursive logit, a route's probability is exp(soft distance - its cost). Routes are sampled under known coefficients
of time, length and the number of links. The last of those also keeps every cycle from weighing nothing.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import fw_tensor as fw

TRUE = np.array([0.8, 0.5, 1.5])


def sample_uses(graph, costs, sources, targets, rng):
    """How often all trips together take each link. Each chooses a link by its cost plus the soft distance after it."""
    tails, heads = graph.edges["source"] - 1, graph.edges["target"] - 1  # TNTP counts from 1
    uses, to_targets = np.zeros(len(costs)), fw.distances(graph, costs, targets=targets, temperature=1)
    for vertex, target, remaining in zip(sources - 1, targets - 1, to_targets.T, strict=True):
        while vertex != target:
            links = np.flatnonzero(tails == vertex)
            link = links[np.argmax(rng.gumbel(size=len(links)) - costs[links] - remaining[heads[links]])]
            uses[link], vertex = uses[link] + 1, heads[link]
    return uses


def estimate(network, trips=2000):
    graph, rng = fw.read_graph(network, cross_zones=True), np.random.default_rng(0)
    features = np.column_stack([graph.edges["weight"], graph.edges["length"], np.ones(len(graph.edges["weight"]))])
    sources, targets = rng.choice(graph.zones, (2, trips))
    uses = sample_uses(graph, features @ TRUE, sources, targets, rng)

    @jax.jit
    @jax.value_and_grad
    def surprise(coefficients):
        costs = jnp.dot(features, coefficients)
        soft = fw.distances(graph, costs, sources=sources, targets=targets, pairs=True, temperature=1)
        return (uses @ costs - soft.sum()) / trips

    with jax.enable_x64(True):  # the bounds keep the sum over all walks finite
        return minimize(surprise, [2.0, 2.0, 3.0], jac=True, bounds=[(0.3, None), (0, None), (1.1, None)]).x


if __name__ == "__main__":
    print(f"true {TRUE}, estimated {estimate(sys.argv[1]).round(3)}")
