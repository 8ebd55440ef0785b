"""A search that is usually the fastest but has bad cases runs on trial, with a dependable one behind it."""

from collections.abc import Callable
from dataclasses import replace

from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.search import GaveUpError
from fw_tensor.work.rows import RowSolver, Work


class Trial(RowSolver):
    def __init__(self, hopeful: Work, start_other: Callable[[], Work]) -> None:
        assert hopeful.make_solver
        self.hopeful, self.start_other = hopeful, start_other
        self.solver, self.has_switched = hopeful.make_solver(), False

    def _switch(self) -> None:
        make_solver = self.start_other().make_solver
        assert make_solver
        self.solver, self.has_switched = make_solver(), True

    def write(self, first: int, out: Array) -> None:
        if self.hopeful.stats.get("gave_up") and not self.has_switched:
            self._switch()
        before = self.solver.scans
        try:
            self.solver.start(self.sources)
            self.solver.write(first, out)
            self.scans += self.solver.scans - before
        except GaveUpError:
            self.hopeful.stats["gave_up"] = True
            self.write(first, out)


def on_trial(hopeful: Work, start_other: Callable[[], Work]) -> Work:
    """Both must be searches that solve one source at a time. The stats say whether the first `gave_up`."""
    return replace(hopeful, make_solver=lambda: Trial(hopeful, start_other))
