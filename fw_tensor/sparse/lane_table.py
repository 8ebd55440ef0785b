"""What the methods with one lane for each source share."""

from collections.abc import Callable

from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.native.lanes import ROW_BYTES, lane_count, lane_table, transpose_rows
from fw_tensor.work.rows import RowSolver, Work
from fw_tensor.work.task import Task

SLOW_FROM_EDGES = 200_000


class TableSolver(RowSolver):
    """Holds the distances from a block of sources as table[vertex, lane]."""

    def __init__(self, task: Task) -> None:
        self.task, self.dtype, self.target_rows = task, task.lane_dtype, task.targets
        self.table, self.ceiling = lane_table(task.network.size, self.dtype), task.ceiling(self.dtype)

    def write(self, first: int, out: Array) -> None:
        transpose_rows(self.table, self.target_rows, out, first)


def work_in_lanes(task: Task, make_solver: Callable[[], TableSolver], *, slow: bool = False) -> Work:
    lanes = lane_count(task.lane_dtype)
    tables = min(task.job.threads, -(-len(task.sources) // lanes))
    needed = tables * task.network.size * ROW_BYTES
    require_memory(needed, "a table of lanes for each thread", "use fewer threads, or method='auto'")
    return Work(make_solver, lanes, slow or task.network.edge_count > SLOW_FROM_EDGES)
