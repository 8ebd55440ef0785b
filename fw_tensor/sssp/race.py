"""Several methods at once over one read-only network. The first to finish a block of sources stops the others."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fw_tensor.errors import StoppedError
from fw_tensor.graphs.weights import Array
from fw_tensor.machine.threads import Job, submit
from fw_tensor.sssp.search import sources_per_call
from fw_tensor.work.rows import Output, RowSolver
from fw_tensor.work.task import Method, Stats, Task


class Race(RowSolver):
    def __init__(self, task: Task, runners: Sequence[Method], wins: Counter[str]) -> None:
        self.task, self.runners, self.wins = task, runners, wins

    def write(self, first: int, out: Array) -> None:
        heat = Job(1)
        task = replace(self.task, sources=self.sources[first : first + len(out)], job=heat, options={})

        def run(method: Method) -> tuple[str, Array, Stats]:
            rows = np.empty(out.shape)
            return method.name, rows, method.run(task, Output(rows))

        futures = [submit(run, method) for method in self.runners]
        try:
            while not (finished := wait(futures, 0.05, FIRST_COMPLETED).done):
                self.task.job.check()
            winner, out[...], stats = finished.pop().result()
        finally:
            heat.stop()
            for future in futures:
                with suppress(StoppedError):
                    future.result()
        self.wins[winner] += 1
        self.scans += stats.get("scans", 0)


def run_race(runners: Sequence[Method], task: Task, output: Output) -> Stats:
    wins: Counter[str] = Counter()
    job = task.job.serial()
    job.threads, job.progress = max(task.job.threads // len(runners), 1), task.job.progress
    scans = output.fill(lambda: Race(task, runners, wins), task.sources, sources_per_call(task), job)
    return {"scans": scans, "winner": max(wins, key=wins.__getitem__, default=None)}
