"""The two queues are usually the fastest on thin graphs, but have bad cases. So they run on trial."""

from dataclasses import replace
from functools import partial

from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.search import GaveUpError, searching
from fw_tensor.sssp.two_queue import two_queues
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task


class Trial(RowSolver):
    def __init__(self, task: Task, first_choice: Work, fallback: Method) -> None:
        self.task, self.fallback, self.stats = task, fallback, first_choice.stats
        self.solver, self.has_switched = first_choice.make_solver(), False

    def write(self, first: int, out: Array) -> None:
        if self.stats.get("gave_up") and not self.has_switched:
            self.solver, self.has_switched = self.fallback.start(self.task).make_solver(), True
        before = self.solver.scans
        try:
            self.solver.start(self.sources)
            self.solver.write(first, out)
            self.scans += self.solver.scans - before
        except GaveUpError:
            self.stats["gave_up"] = True
            self.write(first, out)


def start_on_trial(task: Task, fallback: Method) -> Work:
    """The fallback must be a search that solves one source at a time. The stats say whether the trial `gave_up`."""
    first_choice = searching(partial(two_queues, price=1), gives_up=True)(task)
    return replace(first_choice, make_solver=lambda: Trial(task, first_choice, fallback))
