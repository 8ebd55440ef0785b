"""What elimination leaves: shortcuts by which some shortest path only climbs, crosses the core, and descends.

Vertices are numbered by their *rank* in the order of elimination, and the core comes last.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fw_tensor.dense.cpu.narrowing import Closure
from fw_tensor.dense.settings import Request
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.matrices import dense_network
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.graphs.weights import FLOAT64, frozen
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, spans
from fw_tensor.vectors.lanes import aligned_empty

Scratch = TypeVar("Scratch")

UP, DOWN = 0, 1
RANKS_PER_SHARE, RANKS_PER_CALL = 1 << 14, 1 << 19


@dataclass
class Hierarchy:
    rank: Array  # of each vertex
    up: Adjacency  # for each rank below the core, its edges to later ranks; some may be closed
    down: Adjacency  # and those that come from later ranks
    following: Array  # for each of those ranks, the next that a climb from it can meet
    core: Network  # the edges within it, reversed
    _spare: dict[object, list[Any]] = field(default_factory=dict)
    _closures: dict[tuple[DType, float], Array] = field(default_factory=dict)

    @property
    def core_start(self) -> int:
        return len(self.following)

    @contextmanager
    def borrowed(self, make: Callable[["Hierarchy"], Scratch]) -> Iterator[Scratch]:
        """Scratch memory that outlasts the call, because new memory would cost more than one pair does."""
        spare = self._spare.setdefault(make, [])
        try:
            scratch = spare.pop()
        except IndexError:
            scratch = make(self)
        yield scratch
        spare.append(scratch)

    def into_core(self, job: Job, dtype: DType = FLOAT64, limit: float = np.inf) -> Array:
        """Entry [j, i] is the distance from the core's vertex i to its vertex j."""
        key, size = (dtype, limit if self.core.size > 2048 else np.inf), self.core.size
        if key not in self._closures:
            require_memory(size * size * dtype.itemsize, f"the core of {size:,} vertices", "use method='auto'")
            matrix = aligned_empty((size, size), dtype)
            if size:
                Closure.of_network(self.core, matrix, job.part(), key[1]).solve(Request())
            self._closures[key] = frozen(matrix)
        return self._closures[key]


class Climber(NamedTuple):
    """One way through the hierarchy, and distances that are all inf between two climbs."""

    edges: Adjacency
    following: Int32s
    distance: Out[Float64s]

    @classmethod
    def of(cls, hierarchy: Hierarchy, edges: Adjacency) -> "Climber":
        return cls(edges, hierarchy.following, np.full(len(hierarchy.rank), np.inf))


@inline
def climb(climber: Climber, rank: int) -> int:
    """Returns the last rank below the core that it met, or where it started if that is in the core."""
    (offsets, heads, weights), following, distance = climber
    distance[rank], last = 0, rank
    while rank < len(following):
        base, last = distance[rank], rank
        if base < np.inf:
            for edge in range(np.uint64(offsets[rank]), np.uint64(offsets[rank + 1])):
                head = np.uint32(heads[edge])
                distance[head] = min(distance[head], base + weights[edge])
        rank = wide(following[rank])
    return last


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


@kernel
def _add_shortcuts(
    supergraph: Supergraph,
    first: int,
    stop: int,
    weights: Out[Matrix[Float64s]],
    core: Out[Matrix[Float64s]],
    row: Out[Matrix[Float64s]],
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
        for place in range(supergraph.arrivals[rank], supergraph.arrivals[rank + 1]):
            link = supergraph.arriving[place]
            there, back = down[link], up[link]
            if min(there, back) == np.inf:  # as many are where turns have rules
                continue
            for arc in range(np.uint64(link + 1), np.uint64(offsets[supergraph.tails[place] + 1])):
                head = np.uint32(heads[arc])
                row[head, UP] = min(row[head, UP], there + up[arc])
                row[head, DOWN] = min(row[head, DOWN], down[arc] + back)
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
            _add_shortcuts(supergraph, part.start, part.stop, weights, core, np.empty((size, 2)))

    job.for_cells(weights.size).map(lambda way: way.fill(np.inf), list(weights))
    job.map(place_edges, spans(0, size, RANKS_PER_SHARE))
    job.map(add_shortcuts, _independent_runs(supergraph))
    job.map(add_shortcuts, spans(start, size, 64))  # the rows of the core read only what lies below it
    up, down = (Adjacency(supergraph.offsets, supergraph.heads, way) for way in weights)
    return Hierarchy(supergraph.rank, up, down, supergraph.parent, dense_network(core))


def prepared_hierarchy(network: Network, job: Job) -> Hierarchy | None:
    """The network's weights on its supergraph, if it has one. None may be negative."""
    if (supergraph := network.supergraph) is None:
        return None
    return network.remember("hierarchy", lambda: _customise(network, supergraph, job))
