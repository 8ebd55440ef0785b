"""Dijkstra from both ends of one pair. It stops once the two radii together reach the best path seen."""

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Float64s, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import spans
from fw_tensor.sssp.heap import Heap, start_dijkstra
from fw_tensor.sssp.search import QUICK_EDGES
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task

Side = tuple[Adjacency, Out[Heap], Out[Float64s]]


@inline
def _begin(side: Side, start: int) -> None:
    edges, heap, distance = side
    distance[:] = np.inf
    distance[start] = 0
    heap.restart(edges, start)
    heap.push(start, 0.0, start)


@inline
def _scan_nearest(side: Side, from_other_end: Array, best: float) -> float:
    edges, heap, distance = side
    tail = heap.pop(edges, distance)
    for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
        head, offer = wide(edges.heads[edge]), distance[tail] + edges.weights[edge]
        if offer < distance[head]:
            distance[head], best = offer, min(best, offer + from_other_end[head])
            heap.push(head, offer, tail)
    return best


@kernel
def _meet(sides: tuple[Side, Side], source: int, target: int, ceiling: float, stop: Uint8s) -> tuple[float, int]:
    forward, backward = sides[0][1], sides[1][1]
    _begin(sides[0], source)
    _begin(sides[1], target)
    best, scans = 0.0 if source == target else ceiling, 0
    while forward.length[0] and backward.length[0] and forward.keys[0] + backward.keys[0] < best and not is_set(stop):
        turn = int(backward.length[0] < forward.length[0])
        best = _scan_nearest(sides[turn], sides[1 - turn][2], best)
        scans += 1
    return best, scans


class Bidirectional(RowSolver):
    def __init__(self, task: Task) -> None:
        self.task, size = task, task.network.size
        forward = task.network.adjacency, Heap.of(size), np.empty(size)
        backward = task.network.reversed.adjacency, Heap.of(size), np.empty(size)
        self.sides = forward, backward

    def between(self, source: int, target: int) -> float:
        distance, scans = _meet(self.sides, source, target, self.task.ceiling(), self.task.job.stop_flag)
        self.scans += scans
        return float(distance)

    def write(self, first: int, out: Array) -> None:
        out[0, 0] = self.between(int(self.task.sources[0]), int(self.task.targets[0]))


def _start(task: Task) -> Work:
    if len(task.targets) > 1:  # the steps that follow need the whole row
        return start_dijkstra(task)
    return Work(lambda: Bidirectional(task), slow=task.network.edge_count > QUICK_EDGES)


def _pairs(task: Task) -> Array:
    distances, finished = np.empty(len(task.sources)), []

    def solve(part: slice) -> None:
        search = Bidirectional(task)
        distances[part] = list(map(search.between, task.sources[part].tolist(), task.targets[part].tolist()))
        finished.append(part.stop - part.start)
        task.job.report(sum(finished) / len(distances))

    task.job.map(solve, spans(0, len(distances), len(distances) // (16 * task.job.threads) + 1), slow=True)
    return distances


def _needs_one_pair(task: Task) -> str | None:
    return None if len(task.sources) == len(task.targets) == 1 else "it takes one source and one target"


METHODS = (
    Method(
        "dijkstra-bidirectional",
        "Dijkstra from both ends of one pair",
        _start,
        "potentials",
        _needs_one_pair,
        pairs=_pairs,
    ),
)
