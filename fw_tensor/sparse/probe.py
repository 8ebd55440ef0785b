"""What one search from one source shows of a graph, for the planner."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.weights import Array
from fw_tensor.machine.jit import kernel, wide
from fw_tensor.sssp.heap import Heap
from fw_tensor.sssp.search import EMPTY
from fw_tensor.work.task import Task

HOPS, TURNS = 0, 1


class Probe(NamedTuple):
    source: int
    radius: float
    reached: float  # the share of vertices
    hops: int  # the most edges on a shortest path
    turns: float  # how often a shortest path changes direction in the order of its component, on average


@kernel
def _explore(
    edges: Edges,
    component: Array,
    place: Array,
    heap: Heap,
    source: int,
    ceiling: float,
    distance: Array,
    counts: Array,
) -> None:
    heap.restart(edges, source)
    heap.push(source, 0.0, source)
    distance[source], tail = 0, heap.pop(edges, distance)
    while tail != EMPTY:
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, offer = wide(edges.heads[edge]), distance[tail] + abs(edges.weights[edge])
            if offer < min(distance[head], ceiling):
                turns = counts[TURNS, tail] + ((place[head] < place[tail]) != counts[TURNS, tail] % 2)
                distance[head], counts[HOPS, head] = offer, counts[HOPS, tail] + 1
                counts[TURNS, head] = turns if component[head] == component[tail] else 0
                heap.push(head, offer, tail)
        tail = heap.pop(edges, distance)


def probe(task: Task) -> Probe:
    network, (component, members, _) = task.network, task.network.components
    source = int(task.sources[np.argmax(np.diff(network.edges.offsets)[task.sources])])
    distance, counts, place = np.full(network.size, np.inf), np.zeros((2, network.size), np.int32), members.copy()
    place[members] = np.arange(network.size)
    _explore(network.edges, component, place, Heap.of(network.size), source, task.ceiling(), distance, counts)
    reached = distance < np.inf
    count = int(np.count_nonzero(reached))
    radius = float(distance.max(initial=0, where=reached))
    return Probe(source, radius, count / network.size, int(counts[HOPS].max()), int(counts[TURNS].sum()) / count)


@kernel
def _widest_level(edges: Edges, source: int, seen: Array, queue: Array) -> int:
    queue[0], seen[source] = source, True
    first, count, widest = 0, 1, 1
    while first < count:
        level, first = queue[first:count], count
        for tail in level:
            for head in edges.heads[edges.offsets[tail] : edges.offsets[tail + 1]]:
                queue[count] = head
                count += not seen[head]
                seen[head] = True
        widest = max(widest, count - first)
    return widest


def separator_size(task: Task, seen: Probe) -> int:
    """Each level of a breadth-first search cuts the graph in two. The widest foretells the core of an elimination."""
    size = task.network.size
    return _widest_level(task.network.edges, seen.source, np.zeros(size, bool), np.empty(size + 1, np.int32))
