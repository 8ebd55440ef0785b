"""Runs a method's solvers on threads, a block of sources each, and has them write their rows."""

import threading
from collections.abc import Callable, Iterator
from copy import copy

import numpy as np

from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import CHUNK_CELLS, spans
from fw_tensor.planning.plan import ExecutionPlan
from fw_tensor.running.consumers import Consumer
from fw_tensor.tasks.block import Block, Trees
from fw_tensor.tasks.rows import RowSolver
from fw_tensor.tasks.task import Checkpoint, Wanted

LINE_BYTES = 64  # lanes are turned into rows a whole cache line at a time


class Solvers:
    """A started method. A solver that has finished a block takes the next, so its memory is made once."""

    def __init__(self, plan: ExecutionPlan) -> None:
        self.plan, self.task, self.work = plan, plan.task, plan.start()
        self._idle: list[RowSolver] = []
        reads_trees = plan.question.needs_trees and self.task.wanted is Wanted.ROWS
        # Whether the rows are the result's but for a few cells, and so need no more room or precision than it has.
        self._are_final = not plan.picks_targets and not (plan.reduction.potentials or reads_trees)

    def for_plan(self, plan: ExecutionPlan) -> "Solvers":
        """The same solvers, for a plan that has the sources in another order."""
        other = copy(self)
        other.plan, other.task = plan, plan.task
        return other

    @property
    def scans(self) -> int:
        return sum(solver.scans for solver in self._idle)

    @property
    def sources_at_once(self) -> int:
        return self.work.block * (self.work.threads or self.task.job.threads)

    def solve(
        self, rows: slice, use: Callable[[RowSolver, slice], None], whole: slice, checkpoint: Checkpoint | None
    ) -> None:
        """Call `use` with each block of these rows, once it is solved. Progress is reported as a share of `whole`."""
        job, done, finished, lock = self.task.job, rows.start, {}, threading.Lock()

        def solve_block(block: slice) -> None:
            nonlocal done
            try:
                solver = self._idle.pop()
            except IndexError:
                solver = self.work.make_solver()
            solver.start(self.task.sources[block])
            job.check()  # a kernel that was stopped leaves rows that only look finished
            use(solver, block)
            self._idle.append(solver)
            with lock:
                finished[block.start] = block.stop
                while done in finished:
                    done = finished.pop(done)
                job.report((done - whole.start) / (whole.stop - whole.start))
            if checkpoint:
                checkpoint.advance(done)

        team = job.part(self.work.threads) if self.work.threads else job
        team.map(solve_block, spans(rows.start, rows.stop, self.work.block), slow=self.work.slow)

    def _places(self, solver: RowSolver, rows: slice, consumer: Consumer) -> Iterator[tuple[slice, Array]]:
        """The consumer's own room if that will do. Else a few rows at a time, which stay in the cache for the steps."""
        room = consumer.room(rows)
        is_wide_enough = room is not None and room.dtype.kind == "f" and room.itemsize >= solver.dtype.itemsize
        if room is not None and is_wide_enough and self._are_final and room.flags.carray:
            yield rows, room
            return
        question, width = self.plan.question, len(self.task.targets)
        together = max(LINE_BYTES // solver.dtype.itemsize, consumer.rows_together)
        height = self.work.block if question.needs_trees else together * max(CHUNK_CELLS // (together * width or 1), 1)
        if solver.buffer is None:
            dtype = solver.dtype if self._are_final and question.dtype != FLOAT64 else FLOAT64
            solver.buffer = np.empty((min(height, self.work.block), width), dtype)
        for part in spans(rows.start, rows.stop, height):
            yield part, solver.buffer[: part.stop - part.start]

    def blocks(self, solver: RowSolver, rows: slice, consumer: Consumer) -> Iterator[Block]:
        """The rows that a solver has just solved."""
        task = self.task
        for part, distances in self._places(solver, rows, consumer):
            if task.wanted is Wanted.PARENTS:
                solver.parents(part.start - rows.start, distances, consumer.parents[part])
            else:
                solver.write(part.start - rows.start, distances)
            task.job.check()
            yield Block(part, distances, Trees(solver.trees(), task.network) if task.wanted is Wanted.TREES else None)
