"""What the single-source programs for accelerators share: a batch of sources, advanced a few rounds a call."""

from abc import abstractmethod

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task

CELLS_PER_BATCH = 1 << 23
MOST_SOURCES = 256


class BatchSolver(RowSolver):
    def __init__(self, task: Task) -> None:
        self.task = task

    @classmethod
    def batch_size(cls, task: Task) -> int:
        fitting = CELLS_PER_BATCH // (task.network.size + task.network.edge_count)
        return max(min(fitting, len(task.sources), MOST_SOURCES), 1)

    @classmethod
    def work(cls, task: Task) -> Work:
        return Work(lambda: cls(task), cls.batch_size(task), threads=1)  # the device is parallel by itself

    @abstractmethod
    def solve(self, distances: Array, sources: Array) -> Array:
        """Finish distances of shape (vertices, sources), so that the lanes of one vertex lie together."""

    def start(self, sources: Array) -> None:
        distances = np.full((self.task.network.size, len(sources)), self.task.ceiling())
        distances[sources, np.arange(len(sources))] = 0
        self.distances = self.solve(distances, sources)

    def write(self, first: int, out: Array) -> None:
        out[...] = self.distances[self.task.targets, first : first + len(out)].T
