"""Runs a plan: a method solves blocks of sources, steps turn its rows into the result's, and a consumer takes them."""

import threading
import time
from functools import partial

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import CHUNK_CELLS, spans
from fw_tensor.planning.plan import ExecutionPlan
from fw_tensor.running.consumers import Consumer, IntoMatrix
from fw_tensor.running.solvers import Solvers
from fw_tensor.running.steps.finish import finish
from fw_tensor.running.steps.order import steps_for
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.rows import RowSolver, Stats
from fw_tensor.tasks.task import SparseRows, Wanted


class Stream:
    """It can be run again, or a few rows at a time. The method starts only once."""

    def __init__(self, plan: ExecutionPlan) -> None:
        self.plan, self.steps = plan, steps_for(plan)
        self.notes: Stats = {}  # what the method says of its run
        self.seconds = plan.seconds
        self.solvers: Solvers | None = None
        self._starting = threading.Lock()

    def run(self, consumer: Consumer, rows: slice | None = None) -> None:
        """Hand every row, or only some, to the consumer."""
        started, question = time.perf_counter(), self.plan.question
        rows = slice(0, len(question.sources)) if rows is None else rows
        if rows.stop > rows.start and (len(question.targets) or question.needs_trees):
            if self.plan.task.wanted is Wanted.NEAREST:
                self._run_nearest(consumer, rows)
            elif self.plan.reduction.is_reversed:
                self._run_reversed(consumer, rows)
            else:
                self._run(consumer, rows)
        question.job.report(1.0)
        self.seconds += time.perf_counter() - started

    def pairs(self) -> Array:
        """For a plan that answers pairs one by one."""
        question, reduction, choice, task, *_ = self.plan
        assert choice.method.pairs
        distances = choice.method.pairs(task)
        if reduction.potentials:
            distances += reduction.potentials.shifts(reduction.sources, reduction.targets)
        distances[question.sources == question.targets] = 0
        if reduction.keys:
            reduction.keys.restore(distances)
        return distances

    def _run_nearest(self, consumer: Consumer, rows: slice) -> None:
        question, task, search = self.plan.question, self.plan.task, self.plan.choice.method.nearest
        assert search

        def take(part: slice, found: SparseRows) -> None:
            consumer.take_sparse(slice(rows.start + part.start, rows.start + part.stop), found)

        search(
            task._replace(sources=task.sources[rows]),
            question.sources[rows],
            question.nearest or len(task.targets),
            take,
        )

    def _run(self, consumer: Consumer, rows: slice) -> None:
        if not (self._solves_in_place(consumer) or self._solves_in_best_order(consumer, rows)):
            first = max(rows.start, consumer.checkpoint.done) if consumer.checkpoint else rows.start
            self.run_part(consumer, slice(first, rows.stop), rows)

    def _solves_in_best_order(self, consumer: Consumer, rows: slice) -> bool:
        """Sources that lie near each other share most of their work, if they come in one block."""
        solvers, sources = self.start(), self.plan.task.sources
        if solvers.work.vicinity is None or rows.stop - rows.start < max(len(sources), 4 * solvers.work.block):
            return False
        order = np.argsort(solvers.work.vicinity[sources], kind="stable")
        if (reordered := consumer.in_order(order)) is None:
            return False
        stream = Stream(self.plan.with_sources_in(order))
        stream.solvers = solvers.for_plan(stream.plan)
        stream.run_part(reordered, rows, rows)
        return True

    def start(self) -> Solvers:
        with self._starting:
            if self.solvers is None:
                self.solvers = Solvers(self.plan)
                self.notes = self.solvers.work.stats
        return self.solvers

    def run_part(self, consumer: Consumer, part: slice, whole: slice) -> None:
        self.start().solve(part, partial(self._hand_over, consumer), whole, consumer.checkpoint)

    def _hand_over(self, consumer: Consumer, solver: RowSolver, rows: slice) -> None:
        """From the method, through the steps, to the consumer. Each thread does this for one block of sources."""
        if self.plan.task.wanted is Wanted.TALLIES:
            consumer.take_tallies(rows, solver.tallies().within(self.plan.reduction.limit))
            return
        for block in self.start().blocks(solver, rows, consumer):
            for step in self.steps:
                block = step(block)
            consumer.take(self._finished(block, consumer.room(block.rows), solver))

    def _finished(self, block: Block, room: Array | None, solver: RowSolver) -> Block:
        """Cut at the limit, in the result's dtype, and in the consumer's room if it has one."""
        values, dtype, limit = block.distances, self.plan.question.dtype, self.plan.reduction.limit
        if room is None:
            room = values if values.dtype == dtype else np.empty(values.shape, dtype)
        elif np.may_share_memory(room, values):
            room = values
        is_cut = limit == np.inf or (solver.cuts_at_limit and self.plan.task.limit == limit)
        if room is not values or not is_cut:
            finish(values, limit, room)
        return Block(block.rows, room, block.trees)

    def _solves_in_place(self, consumer: Consumer) -> bool:
        """Floyd-Warshall needs no memory but the result's, where no step has to follow."""
        fill = self.plan.choice.method.in_place
        if self.steps or self.plan.reduction.potentials or not fill or not (workspace := consumer.workspace):
            return False
        if (notes := fill(self.plan.task, workspace)) is not None:
            self.notes = notes
        return notes is not None

    def _run_reversed(self, consumer: Consumer, rows: slice) -> None:
        """The method's rows are the result's columns, so no row is finished before the last."""
        question, direction = self.plan.question, self.plan.reduction.direction
        if consumer.matrix is not None:
            self._run(IntoMatrix(direction.rows(consumer.matrix), consumer.checkpoint), slice(0, len(question.targets)))
            return
        matrix = np.empty(question.shape, question.dtype)
        self._run(IntoMatrix(direction.rows(matrix)), slice(0, len(question.targets)))
        for part in spans(rows.start, rows.stop, CHUNK_CELLS // len(question.targets) + 1):
            consumer.take(Block(part, matrix[part]))
