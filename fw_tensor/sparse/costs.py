"""Seconds that each way to many rows is expected to take, beyond writing the result.

The unit costs were fitted to `scripts/bench planner` on one AVX2 machine. Only their ratios matter.
"""

import math
from typing import NamedTuple

import numpy as np

from fw_tensor.components import Components
from fw_tensor.edges import Edges
from fw_tensor.native.isa import active_set
from fw_tensor.native.jit import kernel
from fw_tensor.native.lanes import lane_count
from fw_tensor.sparse import bfs
from fw_tensor.sparse.eliminator import Prices
from fw_tensor.sssp.heap import Heap
from fw_tensor.sssp.search import EMPTY
from fw_tensor.task import Task
from fw_tensor.weights import Array

DENSE_BYTE = 7e-12  # one byte of lanes, relaxed by one thread with 32-byte vectors
LIST_ENTRY = 2.5e-9
LANE_EDGE = 3.5e-9
CORE_CELL = 1.5e-9
BIT_EDGE = 2e-9
SCAN, SCAN_EDGE = 25e-9, 2e-9
CACHE_ROWS = 40_000  # larger tables of lanes wait for memory
PROBE_EDGE = 6e-9


def _rounds(task: Task, block: int) -> int:
    """How many blocks of sources each thread takes."""
    return math.ceil(math.ceil(len(task.sources) / block) / task.job.threads)


def _lane_edge(task: Task) -> float:
    return LANE_EDGE * (1 + min(task.network.size / CACHE_ROWS, 3)) * _rounds(task, lane_count(task.lane_dtype))


def relaxation(task: Task, lane_bytes: int) -> float:
    return DENSE_BYTE * lane_bytes * math.sqrt(32 / active_set().vector_bytes) / task.job.threads


def prices(task: Task) -> Prices:
    lane_bytes = task.lane_dtype.itemsize
    return Prices(
        LIST_ENTRY,
        _lane_edge(task),
        relaxation(task, lane_bytes),
        CORE_CELL * _rounds(task, lane_count(task.lane_dtype)),
    )


def dijkstra(task: Task) -> float:
    return (SCAN * task.network.size + SCAN_EDGE * task.network.edge_count) * _rounds(task, 1)


class Probe(NamedTuple):
    """What one run of Dijkstra's algorithm shows of the graph."""

    hops: int  # the most edges on a shortest path
    radius: float
    reached: float  # the share of vertices


@kernel
def _explore(edges: Edges, heap: Heap, source: int, ceiling: float, distance: Array, hops: Array) -> None:
    heap.restart(edges, source)
    heap.push(source, 0.0, source)
    distance[source], tail = 0, heap.pop(edges, distance)
    while tail != EMPTY:
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, offer = np.int64(edges.heads[edge]), distance[tail] + abs(edges.weights[edge])
            if offer < min(distance[head], ceiling):
                distance[head], hops[head] = offer, hops[tail] + 1
                heap.push(head, offer, tail)
        tail = heap.pop(edges, distance)


def probe(task: Task) -> Probe:
    network = task.network
    source = int(task.sources[np.argmax(np.diff(network.edges.offsets)[task.sources])])
    distance, hops = np.full(network.size, np.inf), np.zeros(network.size, np.int32)
    _explore(network.edges, Heap.of(network.size), source, task.ceiling(), distance, hops)
    reached = distance < np.inf
    return Probe(int(hops.max()), float(distance[reached].max()), float(reached.mean()))


def floyd_warshall(task: Task, seen: Probe | None) -> float:
    network, lane_bytes = task.network, task.dtype.itemsize
    if network.facts.whole and not network.negative:
        diameter = min(2 * seen.radius if seen else network.facts.heaviest, task.limit)
        lane_bytes = min(1 if diameter < 255 else 2 if diameter < 65535 else 4, lane_bytes)
    return network.size**3 * relaxation(task, lane_bytes) + 2e-9 * network.size**2 / task.job.threads


def breadth_first(task: Task, seen: Probe) -> float:
    visits = min(seen.hops / 2 + 1, bfs.SOURCES, len(task.sources)) * seen.reached
    return BIT_EDGE * (task.network.edge_count + 4 * task.network.size) * visits * _rounds(task, bfs.SOURCES)


def lanes(task: Task, seen: Probe) -> float:
    network = task.network
    components: Components = network.components
    sizes = np.diff(components.bounds)
    passes = np.minimum(seen.hops / 2 + 2, 1 + (sizes - 1) / 3)
    return float(passes @ sizes) * seen.reached * (network.edge_count / network.size + 2) * _lane_edge(task)


def least_sparse(task: Task) -> float:
    """No sparse method is expected to do better."""
    facts = task.network.facts
    if facts.lightest == facts.heaviest:
        return 2 * BIT_EDGE * task.network.edge_count * _rounds(task, bfs.SOURCES)
    return (1 if facts.ascending else 3) * task.network.edge_count * _lane_edge(task)
