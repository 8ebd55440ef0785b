"""Dijkstra over the cells of a raster, which needs no list of edges, and so a tenth of the memory."""

import numpy as np

from fw_tensor.graphs.rasters import Raster, RasterNetwork, step_weight
from fw_tensor.kernels.declare import kernel, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Float64s, Int64s, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.lazy_heap import FIRST_ROOM, FULL, LazyHeap, pop, push
from fw_tensor.tasks.rows import RowSolver
from fw_tensor.tasks.task import Task

FEW_TARGETS = 1 << 12  # a search stops at the last of these


@kernel
def _search(
    raster: Raster,
    source: int,
    targets: Int64s,
    limit: float,
    heap: Out[LazyHeap],
    distance: Out[Float64s],
    stop: Uint8s,
) -> int:
    """By cell. Returns how many it settled, or FULL."""
    distance[:] = np.inf
    distance[source], size, count, found = 0, push(heap, 0, 0.0, source), 0, 0
    while size and not is_set(stop):
        base, cell = heap.keys[0], wide(heap.items[0])
        size = pop(heap, size)
        if base > distance[cell]:
            continue
        while found < len(targets) and distance[targets[found]] <= base:
            found += 1
        if found and found == len(targets):
            break
        if size + len(raster.steps) > heap.room:
            return FULL
        count += 1
        for way in range(len(raster.steps)):
            head, offer = cell + raster.steps[way], base + step_weight(raster, cell, way)
            if offer < distance[head] and offer <= limit:
                distance[head] = offer
                size = push(heap, size, offer, head)
    return count


class RasterSearch(RowSolver):
    cuts_at_limit = True

    def __init__(self, task: Task, network: RasterNetwork) -> None:
        self.task, self.raster, self.distance = task, network.raster, np.empty(network.framed.shape)
        self.heap = LazyHeap.with_room(FIRST_ROOM + 32 * sum(network.framed.shape), np.int32)
        self.targets = None if task.to_everyone else self._cells(task.targets.astype(np.int64))

    def _cells(self, vertices: Array) -> Array:
        return vertices + 2 * (vertices // (self.raster.width - 2)) + self.raster.width + 1

    def write(self, first: int, out: Array) -> None:
        has_few = self.targets is not None and len(self.targets) <= FEW_TARGETS
        goal = self.targets if has_few else np.empty(0, np.int64), float(self.task.limit)
        distance, stop = self.distance.reshape(-1), self.task.job.stop_flag
        for row, source in zip(out, self._cells(self.sources[first : first + len(out)]).tolist(), strict=True):
            while (count := _search(self.raster, source, *goal, self.heap, distance, stop)) == FULL:
                self.heap = self.heap.larger()
            self.scans += count
            if self.targets is None:
                row.reshape(len(self.distance) - 2, -1)[...] = self.distance[1:-1, 1:-1]
            else:
                row[:] = distance[self.targets]
