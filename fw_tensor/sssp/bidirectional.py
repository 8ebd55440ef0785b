"""Dijkstra from both ends of one pair. It stops once the two radii together reach the best path seen."""

import numpy as np

from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.weights import Array
from fw_tensor.machine.intrinsics import is_set
from fw_tensor.machine.jit import inline, kernel, wide
from fw_tensor.sssp.heap import Heap
from fw_tensor.sssp.search import EDGES_PER_CALL
from fw_tensor.work.rows import Output, RowSolver
from fw_tensor.work.task import Method, Stats, Task

Side = tuple[Edges, Heap, Array]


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
def _meet(sides: tuple[Side, Side], source: int, target: int, ceiling: float, stop: Array) -> tuple[float, int]:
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
        forward, backward = (
            (side.edges, Heap.of(size), np.empty(size)) for side in (task.network, task.network.reversed)
        )
        self.sides = forward, backward

    def write(self, first: int, out: Array) -> None:
        task = self.task
        pair = int(task.sources[0]), int(task.targets[0])
        out[0, 0], self.scans = _meet(self.sides, *pair, task.ceiling(), task.job.stop_flag)


def _run(task: Task, output: Output) -> Stats:
    slow = task.network.edge_count > EDGES_PER_CALL
    return {"scans": output.fill(lambda: Bidirectional(task), task.sources, 1, task.job, slow=slow)}


def _needs_one_pair(task: Task) -> str | None:
    return None if len(task.sources) == len(task.targets) == 1 else "it takes one source and one target"


METHODS = (
    Method("dijkstra-bidirectional", "Dijkstra from both ends of one pair", _run, "potentials", _needs_one_pair),
)
