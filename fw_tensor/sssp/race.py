"""Several methods at once over one read-only network. The first to finish a block of sources stops the others."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress

from fw_tensor.errors import StoppedError
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, submit
from fw_tensor.sssp.search import sources_per_call
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import RowSolver, Stats, Work, all_rows
from fw_tensor.tasks.task import Task


class Race(RowSolver):
    def __init__(self, task: Task, runners: Sequence[Method], wins: Counter[str], stats: Stats) -> None:
        self.task, self.runners, self.wins, self.stats = task, runners, wins, stats

    def write(self, first: int, out: Array) -> None:
        heat, sources = Job(1), self.sources[first : first + len(out)]

        def run(method: Method) -> tuple[str, Array, int]:
            task = self.task._replace(sources=sources, job=heat, options={})
            return method.name, *all_rows(method.start(task), sources, out.shape[1])

        futures = [submit(run, method) for method in self.runners]
        try:
            while not (finished := wait(futures, 0.05, FIRST_COMPLETED).done):
                self.task.job.check()
            winner, out[...], scans = finished.pop().result()
        finally:
            heat.stop()
            for future in futures:
                with suppress(StoppedError):
                    future.result()
        self.wins[winner] += 1
        self.stats["winner"] = self.wins.most_common(1)[0][0]
        self.scans += scans


def start_race(runners: Sequence[Method], task: Task) -> Work:
    wins, stats = Counter[str](), Stats()
    races = max(task.job.threads // len(runners), 1)
    return Work(lambda: Race(task, runners, wins, stats), sources_per_call(task), threads=races, stats=stats)
