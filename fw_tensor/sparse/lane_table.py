"""What the methods with one lane for each source share."""

from collections.abc import Callable

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.resources import require_memory
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task
from fw_tensor.trees.reader import LaneReader, TreeReader
from fw_tensor.vectors.lanes import ROW_BYTES, lane_count, lane_table, transpose_rows

SLOW_FROM_EDGES = 200_000


class TableSolver(RowSolver):
    """Holds the distances from a block of sources as table[row_of[vertex], lane]."""

    def __init__(self, task: Task, row_of: Array | None = None) -> None:
        self.task, self.dtype = task, task.lane_dtype
        self.row_of, self.target_rows = row_of, task.targets if row_of is None else row_of[task.targets]
        self.table, self.ceiling = lane_table(task.network.size, self.dtype), task.ceiling(self.dtype)

    def write(self, first: int, out: Array) -> None:
        transpose_rows(self.table, self.target_rows, out, first)

    @cached_property
    def _tree_reader(self) -> LaneReader:
        reader = TreeReader.of(self.task.network)
        return LaneReader(reader, self.table, reader.vertices if self.row_of is None else self.row_of, self.ceiling)

    def trees(self) -> Array:
        """Straight from the table, which saves turning all of it into rows and back."""
        if (reader := TreeReader.of(self.task.network)).prefers_rows:
            rows = np.empty((len(self.sources), len(self.table)))
            transpose_rows(self.table, reader.vertices if self.row_of is None else self.row_of, rows)
            return reader.trees(self.sources, rows, float(self.ceiling))
        self._tree_reader.read(self.sources, trees := np.empty((len(self.sources), len(self.table)), np.int32))
        return trees


def work_in_lanes(task: Task, make_solver: Callable[[], TableSolver], *, slow: bool = False) -> Work:
    lanes = lane_count(task.lane_dtype)
    tables = min(task.job.threads, -(-len(task.sources) // lanes))
    needed = tables * task.network.size * ROW_BYTES
    require_memory(needed, "a table of lanes for each thread", "use fewer threads, or method='auto'")
    return Work(make_solver, lanes, slow or task.network.edge_count > SLOW_FROM_EDGES)
