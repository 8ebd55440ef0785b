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
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.threads import Job, spans
from fw_tensor.sparse.customising import arc_between
from fw_tensor.sparse.hierarchy import DOWN, UP, Hierarchy

NONE = -1
RIVALS = 2  # the column of `parts` that counts a link's other ways of about the same length
RANKS_PER_SHARE = 1024
NEARLY = 1 + 2.0**-40  # a sum that is longer by less may tie, after rounding


@inline
def _link_between(supergraph: Supergraph, tail: int, head: int) -> int:
    start = supergraph.core_start
    if min(tail, head) >= start:
        return 2 * len(supergraph.heads) + (head - start) * (len(supergraph.rank) - start) + tail - start
    return 2 * arc_between(supergraph, min(tail, head), max(tail, head)) + (UP if tail < head else DOWN)


@inline
def _offer(link: int, first: int, second: int, length: float, weights: Array, parts: Array) -> None:
    if length <= weights[link] * NEARLY < np.inf:
        parts[link, RIVALS] += 1
        if length == weights[link] and parts[link, 0] == NONE:
            parts[link, 0], parts[link, 1] = first, second


@kernel
def _find_edges(supergraph: Supergraph, edges: Adjacency, weights: Float64s, parts: Out[Matrix[Int32s]]) -> None:
    for vertex in range(len(supergraph.rank)):
        for edge in range(edges.offsets[vertex], edges.offsets[vertex + 1]):
            if vertex != edges.heads[edge]:
                link = _link_between(
                    supergraph, wide(supergraph.rank[vertex]), wide(supergraph.rank[edges.heads[edge]])
                )
                _offer(link, edge, NONE, edges.weights[edge], weights, parts)


@inline
def _try_halves(link: int, first: int, second: int, weights: Array, parts: Array) -> None:
    _offer(link, first, second, weights[first] + weights[second], weights, parts)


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


@kernel
def _inherit_ties(parts: Matrix[Int32s], is_tied: Out[Bools]) -> None:
    for link in range(len(parts)):
        first, second = parts[link, 0], parts[link, 1]
        is_tied[link] = parts[link, RIVALS] > 0 or (second != NONE and (is_tied[first] or is_tied[second]))


@kernel
def _count_last_links(weights: Matrix[Float64s], distances: Matrix[Float64s], counts: Out[Matrix[Float64s]]) -> None:
    """For each pair of these rows, how many links end one of its shortest paths across the core."""
    for row in range(len(distances)):
        known, count = distances[row], counts[row]
        for tail in range(len(weights)):
            base, links = known[tail], weights[tail]
            for head in range(len(links)):
                count[head] += base + links[head] <= known[head] * NEARLY


def _passes(parents: Array, is_marked: Array) -> Array:
    """Whether the path to each vertex, in the tree of its row, has a marked vertex after its first."""
    ancestors, is_marked = np.where(parents < 0, np.arange(len(parents)), parents), is_marked & (parents >= 0)
    for _ in range(len(parents).bit_length()):
        is_marked = is_marked | np.take_along_axis(is_marked, ancestors, 1)
        ancestors = np.take_along_axis(ancestors, ancestors, 1)
    return is_marked


class Shortcuts:
    """Here the link of two vertices of the core stands for their whole way across it."""

    def __init__(self, network: Network, hierarchy: Hierarchy, job: Job) -> None:
        self.dense, self.edge_count, core = CpuBackend(job=job), network.edge_count, hierarchy.core.rows(slice(None))
        self.core, self.across = core, hierarchy.into_core(job)
        self.core_parents = self.dense.predecessors(core, self.across)
        weights = np.append(np.stack([hierarchy.up.weights, hierarchy.down.weights], 1), core)
        self.link_count, self.parts = len(weights), np.full((len(weights), 3), NONE, np.int32)
        _find_edges(network.supergraph, network.adjacency, weights, self.parts)

        def find_halves(ranks: slice) -> None:
            link_to = np.empty((network.size, 2), np.int32)
            _find_halves(network.supergraph, ranks.start, ranks.stop, weights, link_to, self.parts)

        job.for_cells(8 * len(weights)).map(find_halves, spans(0, network.size, RANKS_PER_SHARE)[::-1])

    def _of_core(self, by_link: Array) -> Array:
        return by_link[self.link_count - self.core_parents.size :].reshape(self.core_parents.shape)

    @cached_property
    def is_tied(self) -> Array:
        """For each link, whether another path between its ends is as short, up to rounding."""
        _inherit_ties(self.parts, is_tied := np.empty(self.link_count, bool))
        counts, rows = np.zeros(self.core.shape), spans(0, len(self.core), 32)
        self.dense.job.map(lambda part: _count_last_links(self.core, self.across[part], counts[part]), rows)
        takes_tied_link = self.dense.along(self.core_parents, 1.0 * self._of_core(is_tied)) > 0
        self._of_core(is_tied)[...] = takes_tied_link | _passes(self.core_parents, counts > 1)
        return is_tied

    def sums(self, by_edge: Array) -> Array:
        _sum_up(self.parts, by_edge, by_link := np.zeros(self.link_count))
        self._of_core(by_link)[...] = self.dense.along(self.core_parents, self._of_core(by_link))
        return by_link

    def flows(self, by_link: Array) -> Array:
        """It overwrites the loads that it is given."""
        self._of_core(by_link)[...] = self.dense.flows(self.core_parents, self._of_core(by_link))
        _push_down(self.parts, by_link, by_edge := np.zeros(self.edge_count))
        return by_edge
