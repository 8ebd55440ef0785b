"""Puts the weights of a network on its supergraph, which makes a hierarchy."""

from itertools import pairwise

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.matrices import dense_network
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.semirings import SUM
from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.sparse.hierarchy import DOWN, UP, Hierarchy
from fw_tensor.vectors.lanes import extended

RANKS_PER_SHARE, RANKS_PER_CALL = 1 << 14, 1 << 19
SHORTEST_RUN = 12  # arcs; fewer are not worth a vector loop


@inline
def arc_between(supergraph: Supergraph, lower: int, upper: int) -> int:
    arc, count = wide(supergraph.offsets[lower]), wide(supergraph.offsets[lower + 1] - supergraph.offsets[lower])
    while count > 1:
        half = count >> 1
        arc += half * (supergraph.heads[arc + half] <= upper)
        count -= half
    return arc


@kernel
def _place_edges(
    supergraph: Supergraph,
    edges: Adjacency,
    first: int,
    stop: int,
    weights: Out[Matrix[Float64s]],
    core: Out[Matrix[Float64s]],
) -> None:
    """Those that leave these vertices. No other vertex writes to the same cells."""
    start = supergraph.core_start
    for vertex in range(first, stop):
        tail = wide(supergraph.rank[vertex])
        for edge in range(edges.offsets[vertex], edges.offsets[vertex + 1]):
            head, weight = wide(supergraph.rank[edges.heads[edge]]), edges.weights[edge]
            if min(tail, head) >= start:
                core[head - start, tail - start] = min(core[head - start, tail - start], weight)
            elif tail != head:
                way, arc = UP if tail < head else DOWN, arc_between(supergraph, min(tail, head), max(tail, head))
                weights[way, arc] = min(weights[way, arc], weight)


@inline
def _lower_all(extension: int, best: Array, via: float, weights: Array) -> None:
    for place in range(len(weights)):
        best[place] = min(best[place], extended(extension, via, weights[place]))


@inline
def _take_triangles(supergraph: Supergraph, extension: int, rank: int, weights: Array, row: Array, run: Array) -> None:
    """The vertices of a separator have the same later neighbours. Their offers are merged in vectors, in `run`."""
    offsets, heads, tails, up, down = supergraph.offsets, supergraph.heads, supergraph.tails, weights[UP], weights[DOWN]
    place, last = supergraph.arrivals[rank], supergraph.arrivals[rank + 1] - 1
    while place <= last:
        link, alike = wide(supergraph.arriving[place]), place
        count = offsets[tails[place] + 1] - link - 1
        while count >= SHORTEST_RUN and alike < last and supergraph.parent[tails[alike]] == tails[alike + 1]:
            if offsets[tails[alike + 1] + 1] - supergraph.arriving[alike + 1] - 1 != count:
                break
            alike += 1
        if alike > place:
            run[UP, :count], run[DOWN, :count] = np.inf, np.inf
            for each in supergraph.arriving[place : alike + 1]:
                _lower_all(extension, run[UP], down[each], up[each + 1 : each + 1 + count])
                _lower_all(extension, run[DOWN], up[each], down[each + 1 : each + 1 + count])
            for step in range(count):
                head = np.uint32(heads[link + 1 + step])
                row[head, UP], row[head, DOWN] = (
                    min(row[head, UP], run[UP, step]),
                    min(row[head, DOWN], run[DOWN, step]),
                )
        elif min(down[link], up[link]) < np.inf:  # many are not, where turns have rules
            there, back = down[link], up[link]
            for arc in range(np.uint64(link + 1), np.uint64(link + 1 + count)):
                head = np.uint32(heads[arc])
                row[head, UP] = min(row[head, UP], extended(extension, there, up[arc]))
                row[head, DOWN] = min(row[head, DOWN], extended(extension, back, down[arc]))
        place = alike + 1


@kernel
def _add_shortcuts(
    supergraph: Supergraph,
    extension: int,
    first: int,
    stop: int,
    weights: Out[Matrix[Float64s]],
    core: Out[Matrix[Float64s]],
    row: Out[Matrix[Float64s]],
    run: Out[Matrix[Float64s]],
) -> None:
    """Each rank takes the paths through its earlier neighbours, whose own arcs are finished by then."""
    offsets, heads, start = supergraph.offsets, supergraph.heads, supergraph.core_start
    up, down = weights[UP], weights[DOWN]
    for rank in range(first, stop):
        if rank < start:
            for arc in range(offsets[rank], offsets[rank + 1]):
                row[heads[arc], UP], row[heads[arc], DOWN] = up[arc], down[arc]
        else:
            row[rank:] = np.inf
        if extension == SUM:  # as a constant, it takes its tests out of the loops
            _take_triangles(supergraph, SUM, rank, weights, row, run)
        else:
            _take_triangles(supergraph, extension, rank, weights, row, run)
        if rank < start:
            for arc in range(offsets[rank], offsets[rank + 1]):
                up[arc], down[arc] = row[heads[arc], UP], row[heads[arc], DOWN]
        else:
            for later in range(rank + 1, len(row)):
                core[later - start, rank - start] = min(core[later - start, rank - start], row[later, UP])
                core[rank - start, later - start] = min(core[rank - start, later - start], row[later, DOWN])


@kernel
def _cut_between_subtrees(parent: Int32s, least: int, cuts: Out[Int32s]) -> int:
    """Runs of at least so many ranks, whose arcs lead only to their own run and to the core. Counts the cuts."""
    count, highest, cuts[0] = 1, 0, 0
    for rank in range(len(parent) - 1):
        highest = max(highest, parent[rank] if parent[rank] < len(parent) else 0)
        if highest <= rank and rank + 1 - cuts[count - 1] >= least:
            cuts[count], count = rank + 1, count + 1
    cuts[count] = len(parent)
    return count + 1


def _independent_runs(supergraph: Supergraph) -> list[slice]:
    cuts = np.empty(supergraph.core_start // RANKS_PER_SHARE + 2, np.int32)
    count = _cut_between_subtrees(supergraph.parent, RANKS_PER_SHARE, cuts)
    return [slice(first, stop) for first, stop in pairwise(cuts[:count].tolist())]


def _customise(network: Network, supergraph: Supergraph, job: Job) -> Hierarchy:
    size, start = network.size, supergraph.core_start
    weights, core = np.empty((2, len(supergraph.heads))), np.full((size - start, size - start), np.inf)

    def place_edges(vertices: slice) -> None:
        _place_edges(supergraph, network.adjacency, vertices.start, vertices.stop, weights, core)

    def add_shortcuts(ranks: slice) -> None:
        for part in spans(ranks.start, ranks.stop, RANKS_PER_CALL):
            job.check()
            scratch = np.empty((size, 2)), np.empty((2, size))
            _add_shortcuts(supergraph, network.extension, part.start, part.stop, weights, core, *scratch)

    job.for_cells(weights.size).map(lambda way: way.fill(np.inf), list(weights))
    job.map(place_edges, spans(0, size, RANKS_PER_SHARE))
    job.map(add_shortcuts, _independent_runs(supergraph))
    job.map(add_shortcuts, spans(start, size, 64))  # the rows of the core read only what lies below it
    up, down = (Adjacency(supergraph.offsets, supergraph.heads, way) for way in weights)
    return Hierarchy(
        supergraph.rank, up, down, supergraph.parent, dense_network(core).with_extension(network.extension), True
    )


def prepared_hierarchy(network: Network, job: Job) -> Hierarchy | None:
    """The network's weights on its supergraph, if it has one. None may be negative."""
    if (supergraph := network.supergraph) is None:
        return None
    return network.remember("hierarchy", lambda: _customise(network, supergraph, job))
