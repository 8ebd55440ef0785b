"""Shortest-path trees on the original edges, read off rows of distances whichever method found them."""

import numpy as np

from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import Array, frozen
from fw_tensor.machine.jit import kernel
from fw_tensor.machine.threads import Job
from fw_tensor.trees.dense import best_edges, untangle

LANES_FROM_ROWS = 8


@kernel
def _best_tails(edges: Edges, distances: Array, best: Array, parents: Array) -> None:
    for row in range(len(distances)):
        best[:] = np.inf
        for tail in range(len(best)):
            for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
                head, offer = edges.heads[edge], distances[row, tail] + edges.weights[edge]
                if offer < best[head]:
                    best[head], parents[row, head] = offer, tail


def predecessors(network: Network, sources: Array, distances: Array, epsilon: float, job: Job) -> Array:
    """Each vertex takes its best incoming edge. `distances` is float64, and inf where no path is wanted."""
    parents = np.empty(distances.shape, np.int32)
    if len(sources) < LANES_FROM_ROWS:
        _best_tails(network.edges, frozen(distances), np.empty(network.size), parents)
    else:
        best_edges(distances, network.reversed.edges, parents, job)
    np.putmask(parents, distances == np.inf, -1)
    untangle(distances, parents, sources, network.edges, epsilon)
    return parents
