"""Runs a method's solvers on threads, and takes each block of rows through the steps to a consumer."""

import threading
from collections.abc import Sequence

import numpy as np

from fw_tensor.api.consumers import Consumer
from fw_tensor.api.steps.block import Block, Step
from fw_tensor.api.steps.finish import finish
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import CHUNK_CELLS, spans
from fw_tensor.work.rows import RowSolver, Tallies, Work
from fw_tensor.work.task import Task

ROWS_TOGETHER = 8  # lanes are transposed this many at a time


class Delivery:
    """`targets` are the columns to keep, if the task asks the method for more. `limit` and `dtype` are the result's."""

    def __init__(
        self, task: Task, work: Work, steps: Sequence[Step], limit: float, dtype: DType, *, is_plain: bool
    ) -> None:
        self.task, self.work, self.steps = task, work, steps
        self.limit, self.dtype = limit, dtype
        self.is_plain = is_plain  # the steps keep a block's shape, and need no more precision than it has
        self._idle: list[RowSolver] = []

    @property
    def scans(self) -> int:
        return sum(solver.scans for solver in self._idle)

    def run(self, consumer: Consumer, rows: slice, whole: slice) -> None:
        """Deliver some rows. Progress is reported as a share of `whole`."""
        job, checkpoint = self.task.job, consumer.checkpoint
        done, finished, lock = rows.start, {}, threading.Lock()

        def deliver(block: slice) -> None:
            nonlocal done
            self._deliver(consumer, block)
            with lock:
                finished[block.start] = block.stop
                while done in finished:
                    done = finished.pop(done)
                job.report((done - whole.start) / (whole.stop - whole.start))
            if checkpoint:
                checkpoint.advance(done)

        team = job.part(self.work.threads) if self.work.threads else job
        team.map(deliver, spans(rows.start, rows.stop, self.work.block), slow=self.work.slow)

    def _deliver(self, consumer: Consumer, rows: slice) -> None:
        assert self.work.make_solver
        try:
            solver = self._idle.pop()
        except IndexError:
            solver = self.work.make_solver()
        solver.start(self.task.sources[rows])
        room = consumer.room(rows)
        if self.task.wants_tallies:
            distances, counts = solver.tally()
            consumer.take_tallies(rows, Tallies(distances[distances <= self.limit], counts[distances <= self.limit]))
        elif room is not None and self._can_write_into(room, solver):
            self._pass_on(solver, 0, Block(rows, room), consumer, room)
        else:
            self._through_buffer(solver, rows, consumer)
        self._idle.append(solver)

    def _can_write_into(self, room: Array, solver: RowSolver) -> bool:
        is_wide_enough = room.dtype.kind == "f" and room.itemsize >= solver.dtype.itemsize
        return self.is_plain and is_wide_enough and room.flags.c_contiguous and room.flags.aligned

    def _through_buffer(self, solver: RowSolver, rows: slice, consumer: Consumer) -> None:
        """A few rows at a time, so that they stay in the cache from step to step."""
        width = len(self.task.targets)
        height = self.work.block if self.task.wants_trees else ROWS_TOGETHER * max(CHUNK_CELLS // (8 * width or 1), 1)
        if solver.buffer is None:
            dtype = solver.dtype if self.is_plain and self.dtype != FLOAT64 else FLOAT64
            solver.buffer = np.empty((min(height, self.work.block), width), dtype)
        for part in spans(rows.start, rows.stop, height):
            block = Block(part, solver.buffer[: part.stop - part.start])
            self._pass_on(solver, part.start - rows.start, block, consumer, consumer.room(part))

    def _pass_on(self, solver: RowSolver, first: int, block: Block, consumer: Consumer, room: Array | None) -> None:
        if self.task.wants_parents and consumer.parents is not None:
            solver.parents = consumer.parents[block.rows]
        solver.write(first, block.distances)
        self.task.job.check()  # a kernel that was stopped leaves rows that only look finished
        block.lanes = solver.lanes
        for step in self.steps:
            step(block)
        values = block.distances
        if room is None:
            room = values if values.dtype == self.dtype else np.empty(values.shape, self.dtype)
        is_cut = self.limit == np.inf or (solver.cuts_at_limit and self.task.limit == self.limit)
        if room is not values or not is_cut:
            finish(values, self.limit, room)
        block.distances = room
        consumer.take(block)
