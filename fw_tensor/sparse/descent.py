"""One path from a hierarchy, for the price of the distances that it passes.

The path is that of the source's whole tree: each vertex takes its best incoming edge. But the sweep
down is made only to the vertices whose distance is asked for, with the same sums to the last bit.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.edges import Edges
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Offsets, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.sparse.climbs import Climber, climb
from fw_tensor.sparse.hierarchy import Hierarchy
from fw_tensor.trees.predecessors import Incoming, offer_of

LOOP = -1
UNKNOWN, KNOWN, ON_PATH = range(3)


class Descent(NamedTuple):
    down: Edges
    into_core: Matrix[Float64s]
    distance: Out[Float64s]  # by rank: from the climb at first, and final once known
    state: Out[Uint8s]
    stack: Out[Int32s]
    entry_places: Out[Int32s]
    entry_distances: Out[Float64s]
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


@inline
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


@kernel
def _trace(
    climber: Climber,
    descent: Descent,
    rank: Int32s,
    incoming: tuple[Offsets, Int32s, Float64s, Int32s],
    source: int,
    target: int,
) -> tuple[int, float]:
    """Lists the path backwards. Returns its number of vertices, or LOOP, and its length."""
    climb(climber, wide(rank[source]))
    core_start, entries, path = len(climber.following), 0, descent.path
    for place in range(len(descent.into_core)):
        descent.entry_places[entries], descent.entry_distances[entries] = place, climber.distance[core_start + place]
        entries += climber.distance[core_start + place] < np.inf
    descent.entry_places[entries], descent.entry_distances[entries] = 0, np.inf
    length = _distance_to(descent, wide(rank[target]), entries)
    vertex, count, path[0] = target, 1, target
    while vertex != source and length < np.inf:
        descent.state[rank[vertex]], best, head = ON_PATH, np.inf, vertex
        for edge in range(incoming[0][head], incoming[0][head + 1]):
            tail = wide(incoming[1][edge])
            offer = offer_of(_distance_to(descent, wide(rank[tail]), entries), incoming[2][edge])
            if offer < best:
                best, vertex = offer, tail
        if descent.state[rank[vertex]] == ON_PATH:
            return LOOP, length
        path[count] = vertex
        count += 1
    return count, length


def trace_path(hierarchy: Hierarchy, incoming: Incoming, source: int, target: int) -> tuple[float, Array] | None:
    """The distance, and the vertices on the way. None where ties close a loop, which takes the whole tree to mend."""
    with hierarchy.borrowed(Descent.of) as descent:
        descent.distance.fill(np.inf)
        descent.state.fill(UNKNOWN)
        climber = Climber(hierarchy.up, hierarchy.following, descent.distance)
        count, length = _trace(climber, descent, hierarchy.rank, incoming, source, target)
        return None if count == LOOP else (length, descent.path[:count][::-1].copy())
