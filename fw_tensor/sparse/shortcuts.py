"""What each shortcut of a hierarchy stands for, and so sums over the edges within it.

A *link* is an arc one way, numbered 2 × arc + way, or after all those a cell of the core's matrix. It is an edge of the
network, or the sum of two links with lower numbers.
"""

import numpy as np

from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.sparse.customising import arc_between
from fw_tensor.sparse.hierarchy import DOWN, UP, Hierarchy

NONE = -1
RANKS_PER_SHARE = 1024


@inline
def _link_between(supergraph: Supergraph, tail: int, head: int) -> int:
    start = supergraph.core_start
    if min(tail, head) >= start:
        return 2 * len(supergraph.heads) + (head - start) * (len(supergraph.rank) - start) + tail - start
    return 2 * arc_between(supergraph, min(tail, head), max(tail, head)) + (UP if tail < head else DOWN)


@kernel
def _find_edges(supergraph: Supergraph, edges: Adjacency, weights: Float64s, parts: Out[Matrix[Int32s]]) -> None:
    for vertex in range(len(supergraph.rank)):
        for edge in range(edges.offsets[vertex], edges.offsets[vertex + 1]):
            if vertex != edges.heads[edge]:
                link = _link_between(
                    supergraph, wide(supergraph.rank[vertex]), wide(supergraph.rank[edges.heads[edge]])
                )
                if weights[link] == edges.weights[edge]:
                    parts[link, 0] = edge


@inline
def _try_halves(link: int, first: int, second: int, weights: Array, parts: Array) -> None:
    if weights[first] + weights[second] == weights[link] and parts[link, 0] == NONE and weights[link] < np.inf:
        parts[link, 0], parts[link, 1] = first, second


@kernel
def _find_halves(
    supergraph: Supergraph,
    first: int,
    stop: int,
    weights: Float64s,
    link_to: Out[Matrix[Int32s]],
    parts: Out[Matrix[Int32s]],
) -> None:
    """It meets the same triangles, with the same sums, as the making of the shortcuts."""
    offsets, heads = supergraph.offsets, supergraph.heads
    for rank in range(first, stop):
        if rank < supergraph.core_start:
            for arc in range(offsets[rank], offsets[rank + 1]):
                link_to[heads[arc], UP], link_to[heads[arc], DOWN] = 2 * arc + UP, 2 * arc + DOWN
        else:
            for later in range(rank + 1, len(link_to)):
                link_to[later, UP] = _link_between(supergraph, rank, later)
                link_to[later, DOWN] = _link_between(supergraph, later, rank)
        for place in range(supergraph.arrivals[rank], supergraph.arrivals[rank + 1]):
            lower = supergraph.arriving[place]
            for arc in range(lower + 1, offsets[supergraph.tails[place] + 1]):
                _try_halves(wide(link_to[heads[arc], UP]), 2 * lower + DOWN, 2 * arc + UP, weights, parts)
                _try_halves(wide(link_to[heads[arc], DOWN]), 2 * arc + DOWN, 2 * lower + UP, weights, parts)


@kernel
def _sum_up(parts: Matrix[Int32s], by_edge: Float64s, by_link: Out[Float64s]) -> None:
    for link in range(len(parts)):
        first, second = parts[link, 0], parts[link, 1]
        if second != NONE:
            by_link[link] = by_link[first] + by_link[second]
        elif first != NONE:
            by_link[link] = by_edge[first]


@kernel
def _push_down(parts: Matrix[Int32s], by_link: Out[Float64s], by_edge: Out[Float64s]) -> None:
    for link in range(len(parts) - 1, -1, -1):
        first, second = parts[link, 0], parts[link, 1]
        if second != NONE:
            by_link[first] += by_link[link]
            by_link[second] += by_link[link]
        elif first != NONE:
            by_edge[first] += by_link[link]


class Shortcuts:
    """Here the link of two vertices of the core stands for their whole way across it."""

    def __init__(self, network: Network, hierarchy: Hierarchy, job: Job) -> None:
        self.dense, self.edge_count, core = CpuBackend(job=job), network.edge_count, hierarchy.core.rows(slice(None))
        self.core_parents = self.dense.predecessors(core, hierarchy.into_core(job))
        weights = np.append(np.stack([hierarchy.up.weights, hierarchy.down.weights], 1), core)
        self.link_count, self.parts = len(weights), np.full((len(weights), 2), NONE, np.int32)
        _find_edges(network.supergraph, network.adjacency, weights, self.parts)

        def find_halves(ranks: slice) -> None:
            link_to = np.empty((network.size, 2), np.int32)
            _find_halves(network.supergraph, ranks.start, ranks.stop, weights, link_to, self.parts)

        job.for_cells(8 * len(weights)).map(find_halves, spans(0, network.size, RANKS_PER_SHARE)[::-1])

    def _of_core(self, by_link: Array) -> Array:
        return by_link[self.link_count - self.core_parents.size :].reshape(self.core_parents.shape)

    def sums(self, by_edge: Array) -> Array:
        _sum_up(self.parts, by_edge, by_link := np.zeros(self.link_count))
        self._of_core(by_link)[...] = self.dense.along(self.core_parents, self._of_core(by_link))
        return by_link

    def flows(self, by_link: Array) -> Array:
        """It overwrites the loads that it is given."""
        self._of_core(by_link)[...] = self.dense.flows(self.core_parents, self._of_core(by_link))
        _push_down(self.parts, by_link, by_edge := np.zeros(self.edge_count))
        return by_edge
