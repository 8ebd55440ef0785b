"""Decides which of a source's nearly tight edges lie on its shortest paths, where a quick test cannot.

Paths tie when they differ by no more than their own rounding. An edge on a cycle of tight edges weighs nothing, or less
than rounding, and counts as very slightly longer: of paths that tie, those with the fewest such edges remain.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.components import Components, find_components
from fw_tensor.kernels.declare import inline, subroutine, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Matrix

SURE_HOPS = 4  # paths that differ by the rounding of so many edges tie, however short they are
UNSEEN = 2**31 - 1


class Counting(NamedTuple):
    """What all sources share."""

    edges: Adjacency
    tails: Int32s
    worth: Float64s  # how often each vertex is a target
    limit: float
    given_error: float  # relative, of the weights as they were given
    error_per_edge: float  # relative, of each addition
    is_signed: bool
    by_level: bool  # only if all weights are one whole number above 0


class TightGraph(NamedTuple):
    """One source's tight edges, among the vertices that it reaches, which are numbered anew from 0."""

    number_of: Int32s
    offsets: Int32s
    heads: Int32s
    edges: Int32s  # their numbers in the network
    hops: Int32s  # of some shortest path to each vertex; in `without_cycles`, only of those on cycles
    bulk: Float64s  # the sum of the sizes of that path's weights
    queues: Matrix[Int32s]
    components: Components
    cursor: Int64s

    @classmethod
    def of(cls, counting: Counting) -> "TightGraph":
        size = len(counting.worth)
        number_of, offsets, hops, *components = np.zeros((6, size + 1), np.int32)
        heads, edges = np.zeros((2, len(counting.tails)), np.int32)
        queues, cursor = np.zeros((2, size), np.int32), np.zeros(size, np.int64)
        return cls(number_of, offsets, heads, edges, hops, np.zeros(size), queues, Components(*components), cursor)


@inline
def _arrange(counting: Counting, tight: Int32s, reached: Int32s, graph: TightGraph) -> None:
    """A counting sort by tail."""
    for number, vertex in enumerate(reached):
        graph.number_of[vertex], graph.offsets[number] = number, 0
    for edge in tight:
        graph.offsets[graph.number_of[counting.tails[edge]]] += 1
    for number in range(1, len(reached)):
        graph.offsets[number] += graph.offsets[number - 1]
    graph.offsets[len(reached)] = len(tight)
    for edge in tight:
        tail = graph.number_of[counting.tails[edge]]
        graph.offsets[tail] = place = graph.offsets[tail] - 1
        graph.heads[place], graph.edges[place] = graph.number_of[counting.edges.heads[edge]], edge


@inline
def _excess(counting: Counting, edge: int, distance: Float64s) -> float:
    return float(distance[counting.tails[edge]] + counting.edges.weights[edge] - distance[counting.edges.heads[edge]])


@inline
def _error(counting: Counting, hops: int) -> float:
    return counting.given_error + counting.error_per_edge * hops


@inline
def has_doubtful_tie(counting: Counting, tight: Int32s, distance: Float64s) -> bool:
    error, is_doubtful = _error(counting, SURE_HOPS), False
    for edge in tight:
        is_doubtful |= _excess(counting, edge, distance) > error * abs(distance[counting.edges.heads[edge]])
    return is_doubtful


@inline
def _measure_paths(
    counting: Counting, source: int, size: int, distance: Float64s, slack: float, graph: TightGraph
) -> int:
    """Follows the edges that are tight within the rounding of their own path. Returns how many vertices that finds."""
    queue, found, position = graph.queues[0], 1, 0
    graph.hops[:size] = UNSEEN
    queue[0], graph.hops[source], graph.bulk[source] = source, SURE_HOPS, 0
    while position < found:
        tail = queue[position]
        position += 1
        for place in range(graph.offsets[tail], graph.offsets[tail + 1]):
            head, edge, hops = graph.heads[place], graph.edges[place], graph.hops[tail] + 1
            bulk = graph.bulk[tail] + abs(counting.edges.weights[edge])
            if (
                graph.hops[head] == UNSEEN
                and _excess(counting, edge, distance) <= slack + _error(counting, hops) * bulk
            ):
                queue[found], graph.hops[head], graph.bulk[head] = head, hops, bulk
                found += 1
    return found


@subroutine
def within_own_rounding(
    counting: Counting, source: int, reached: Int32s, distance: Float64s, tight: Int32s, graph: TightGraph
) -> int:
    """Moves the edges that remain to the front of `tight`, and returns their number."""
    _arrange(counting, tight, reached, graph)
    slack, kept, start = 0.0, 0, wide(graph.number_of[source])
    # The distances may have been summed along another path, which rounded more than any that is found here.
    while _measure_paths(counting, start, len(reached), distance, slack, graph) < len(reached) and slack < np.inf:
        least = np.inf
        for tail in range(len(reached)):
            for place in range(graph.offsets[tail], graph.offsets[tail + 1]):
                if graph.hops[tail] != UNSEEN and graph.hops[graph.heads[place]] == UNSEEN:
                    least = min(least, _excess(counting, graph.edges[place], distance))
        slack = 2 * least
    for tail in range(len(reached)):
        for place in range(graph.offsets[tail], graph.offsets[tail + 1]):
            head, edge = graph.heads[place], graph.edges[place]
            bulk = max(graph.bulk[tail] + abs(counting.edges.weights[edge]), graph.bulk[head])
            error = _error(counting, max(graph.hops[tail] + 1, graph.hops[head]))
            tight[kept] = edge
            kept += _excess(counting, edge, distance) <= slack + error * bulk
    return kept


@inline
def _count_flat_edges(source: int, size: int, graph: TightGraph) -> None:
    """The fewest on any path to each vertex: a breadth-first search in which the other edges cost nothing."""
    component, flats, count, wave = graph.components.of_vertex, graph.hops, 1, 0
    flats[:size] = UNSEEN
    graph.queues[0, 0], flats[source] = source, 0
    while count:
        now, later, position, waiting = graph.queues[wave & 1], graph.queues[~wave & 1], 0, 0
        while position < count:
            tail = now[position]
            position += 1
            for head in graph.heads[graph.offsets[tail] : graph.offsets[tail + 1]]:
                is_flat = component[head] == component[tail]
                if flats[tail] + is_flat < flats[head]:
                    flats[head] = flats[tail] + is_flat
                    if is_flat:
                        later[waiting], waiting = head, waiting + 1
                    else:
                        now[count], count = head, count + 1
        count, wave = waiting, wave + 1


@subroutine
def without_cycles(counting: Counting, source: int, reached: Int32s, tight: Int32s, graph: TightGraph) -> int:
    """Moves the edges that remain to the front of `tight`, and returns their number."""
    _arrange(counting, tight, reached, graph)
    size, kept, component = len(reached), 0, graph.components.of_vertex
    graph.hops[:size] = -1
    find_components(graph.offsets, graph.heads, graph.components, graph.hops[:size], graph.cursor, graph.queues)
    _count_flat_edges(wide(graph.number_of[source]), size, graph)
    for tail in range(size):
        for place in range(graph.offsets[tail], graph.offsets[tail + 1]):
            head, tight[kept] = graph.heads[place], graph.edges[place]
            kept += graph.hops[tail] + (component[head] == component[tail]) == graph.hops[head]
    return kept
