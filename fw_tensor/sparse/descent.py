"""One path from a hierarchy, for the price of the distances that it passes.

The path is that of the source's whole tree, by the same rule. But the sweep
down is made only to the vertices whose distance is asked for, with the same sums to the last bit.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.sparse.hierarchy import Climber, Hierarchy, climb
from fw_tensor.trees.reader import TreeReader
from fw_tensor.trees.rule import NO_CLUSTER, Reading, Rounds, Structure, Weights, choose_alone, choose_in_clusters

UNKNOWN, KNOWN, IN_TREE = range(3)


class Descent(NamedTuple):
    down: Adjacency
    into_core: Matrix[Float64s]
    distance: Out[Float64s]  # by rank: from the climb at first, and final once known
    state: Out[Uint8s]
    stack: Out[Int32s]
    entry_places: Out[Int32s]
    entry_distances: Out[Float64s]
    tree: Out[Int32s]
    path: Out[Int32s]

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> "Descent":
        size, room = len(hierarchy.rank), hierarchy.core.size + 2
        return cls(
            hierarchy.down,
            hierarchy.into_core(Job()),
            distance=np.empty(size),
            state=np.empty(size, np.uint8),
            stack=np.empty(len(hierarchy.down.heads) + 1, np.int32),
            entry_places=np.empty(room, np.int32),
            entry_distances=np.empty(room),
            tree=np.empty(size, np.int32),
            path=np.empty(size, np.int32),
        )


@inline
def _across_core(descent: Descent, place: int, entries: int) -> float:
    crossing, places, distances = descent.into_core[place], descent.entry_places, descent.entry_distances
    even = odd = np.inf  # two running minima, so that neither waits for the other
    for entry in range(0, entries, 2):
        even = min(even, distances[entry] + crossing[np.uint32(places[entry])])
        odd = min(odd, distances[entry + 1] + crossing[np.uint32(places[entry + 1])])
    return min(even, odd)


@subroutine
def _distance_to(descent: Descent, rank: int, entries: int) -> float:
    (offsets, heads, weights), distance, state, stack = descent.down, descent.distance, descent.state, descent.stack
    core_start, depth, stack[0] = len(offsets) - 1, 1, rank
    while depth:
        vertex, waiting = np.uint32(stack[depth - 1]), depth
        if state[vertex] == UNKNOWN and vertex >= core_start:
            distance[vertex] = _across_core(descent, wide(vertex) - core_start, entries)
        elif state[vertex] == UNKNOWN:
            best = distance[vertex]
            for edge in range(np.uint64(offsets[vertex]), np.uint64(offsets[vertex + 1])):
                above = np.uint32(heads[edge])
                if state[above] == UNKNOWN and weights[edge] < np.inf:
                    stack[depth] = above
                    depth += 1
                best = min(best, distance[above] + weights[edge])
            if depth > waiting:
                continue
            distance[vertex] = best
        state[vertex] = max(state[vertex], KNOWN)
        depth -= 1
    return float(distance[rank])


@inline
def _enter_core(climber: Climber, descent: Descent) -> int:
    """List the vertices of the core that the climb has reached, and count them."""
    core_start, entries = len(climber.following), 0
    for place in range(len(descent.into_core)):
        descent.entry_places[entries], descent.entry_distances[entries] = place, climber.distance[core_start + place]
        entries += climber.distance[core_start + place] < np.inf
    descent.entry_places[entries], descent.entry_distances[entries] = 0, np.inf
    return entries


@inline
def _descend_to_tails(descent: Descent, structure: Structure, head: int, rank: Array, entries: int) -> None:
    arrivals = structure.entering
    for tail in arrivals.tails[arrivals.offsets[head] : arrivals.offsets[head + 1]]:
        if descent.state[rank[tail]] == UNKNOWN:
            _distance_to(descent, wide(rank[tail]), entries)


@kernel
def _trace(
    climber: Climber,
    descent: Descent,
    rank: Int32s,
    rule: tuple[Structure, tuple[Float64s, Float64s], Float64s],
    tails: Int32s,
    scratch: Out[tuple[Float64s, Float64s, Rounds]],
    source: int,
    target: int,
) -> tuple[int, float]:
    """Lists the edges of the path backwards. Returns their number, and its length."""
    structure, weights, clusters, path = rule[0], Weights(rule[1][0], rule[1][1]), rule[0].clusters, descent.path
    reading = Reading(descent.distance, rank, rule[2], scratch[0], scratch[1], scratch[2], descent.tree)
    climb(climber, wide(rank[source]))
    entries = _enter_core(climber, descent)
    length = _distance_to(descent, wide(rank[target]), entries)
    vertex, count = target, 0
    while vertex != source and length < np.inf:
        cluster = wide(clusters.of_vertex[vertex])
        if cluster == NO_CLUSTER:
            _descend_to_tails(descent, structure, vertex, rank, entries)
            choose_alone(structure, weights, vertex, reading)
        elif descent.state[rank[vertex]] != IN_TREE:
            for member in clusters.members[clusters.bounds[cluster] : clusters.bounds[cluster + 1]]:
                _descend_to_tails(descent, structure, wide(member), rank, entries)
                _distance_to(descent, wide(rank[member]), entries)
                descent.state[rank[member]] = IN_TREE
            choose_in_clusters(structure, weights, cluster, cluster + 1, (source,), reading)
        assert descent.tree[vertex] >= 0 and count < len(path)
        path[count], vertex = descent.tree[vertex], wide(tails[descent.tree[vertex]])
        count += 1
    return count, length


def trace_path(hierarchy: Hierarchy, network: Network, source: int, target: int) -> tuple[float, Array]:
    """The distance, and the edges on the way."""
    reader = TreeReader.of(network)
    rule, scratch = (reader.structure, reader.weights(FLOAT64), reader.margins(FLOAT64)), reader.scratch(np.empty)
    with hierarchy.borrowed(Descent.of) as descent:
        descent.distance.fill(np.inf)
        descent.state.fill(UNKNOWN)
        climber = Climber(hierarchy.up, hierarchy.following, descent.distance)
        count, length = _trace(climber, descent, hierarchy.rank, rule, network.tails_or(-1), scratch, source, target)
        return length, descent.path[:count][::-1].copy()
