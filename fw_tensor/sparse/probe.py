"""What one search from one source shows of a graph, for the planner."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import kernel, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.heap import Heap
from fw_tensor.sssp.search import EMPTY, QUICK_EDGES
from fw_tensor.tasks.task import Task, sample_of

HOPS, TURNS = 0, 1
SMALL_ISLAND = 0.2  # of the vertices
OTHER_PROBES = 3
HOPELESS_FROM = 20_000  # vertices in one level


class Probe(NamedTuple):
    source: int
    radius: float
    reached: float  # the share of vertices
    hops: int  # the most edges on a shortest path
    turns: float  # how often a shortest path changes direction in the order of its component, on average


@kernel
def _explore(
    edges: Adjacency,
    component: Int32s,
    place: Int32s,
    heap: Out[Heap],
    source: int,
    ceiling: float,
    distance: Out[Float64s],
    counts: Out[Matrix[Int32s]],
    stop: Uint8s,
) -> None:
    heap.restart(edges, source)
    heap.push(source, 0.0, source)
    distance[source], tail = 0, heap.pop(edges, distance)
    while tail != EMPTY and not is_set(stop):
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, offer = wide(edges.heads[edge]), distance[tail] + abs(edges.weights[edge])
            if offer < min(distance[head], ceiling):
                turns = counts[TURNS, tail] + ((place[head] < place[tail]) != counts[TURNS, tail] % 2)
                distance[head], counts[HOPS, head] = offer, counts[HOPS, tail] + 1
                counts[TURNS, head] = turns if component[head] == component[tail] else 0
                heap.push(head, offer, tail)
        tail = heap.pop(edges, distance)


def _probe_from(task: Task, source: int, place: Array) -> Probe:
    network, job = task.network, task.job
    distance, counts = np.full(network.size, np.inf), np.zeros((2, network.size), np.int32)
    order = network.components.of_vertex, place
    _explore(network.adjacency, *order, Heap.of(network.size), source, task.ceiling(), distance, counts, job.stop_flag)
    reached = distance < np.inf
    count = int(np.count_nonzero(reached))
    radius = float(distance.max(initial=0, where=reached))
    return Probe(source, radius, count / network.size, int(counts[HOPS].max()), int(counts[TURNS].sum()) / count)


def _probe(task: Task) -> Probe:
    network, sources = task.network, task.sources
    component, members, bounds = network.components
    task.job.check()
    place = np.empty_like(members)
    place[members] = np.arange(network.size)
    degrees = np.diff(network.adjacency.offsets)[sources]
    in_largest = np.diff(bounds)[component[sources]] + degrees / (degrees.max() + 1)
    best = _probe_from(task, int(sources[np.argmax(in_largest)]), place)
    if best.reached < SMALL_ISLAND and task.limit == np.inf:
        others = [_probe_from(task, source, place) for source in sample_of(sources, OTHER_PROBES).tolist()]
        best = max(best, *others, key=lambda seen: seen.reached)
    return best


def probe(task: Task) -> Probe:
    """From the largest strong component that has a source, and from a few more places if that reaches little."""
    return task.job.call(lambda: _probe(task), slow=task.network.edge_count > QUICK_EDGES)


@kernel
def _widest_level(edges: Adjacency, source: int, seen: Out[Bools], queue: Out[Int32s]) -> int:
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
    return _widest_level(task.network.adjacency, seen.source, np.zeros(size, bool), np.empty(size + 1, np.int32))


def has_small_separators(neighbours: Adjacency) -> bool:
    """False only where that is plain from one search: its widest level holds a large share of a large graph.

    Vertices of one or two edges widen a level without making any fill, so they are left out.
    """
    size, degrees = len(neighbours.offsets) - 1, np.diff(neighbours.offsets)
    if size < HOPELESS_FROM:
        return len(neighbours.heads) < max(size, 256) * 256
    source, is_leaf = int(np.argmax(degrees)), degrees <= 2
    widest = _widest_level(neighbours, source, is_leaf, np.empty(size + 1, np.int32))
    return bool(widest < max(size / 5, HOPELESS_FROM))
