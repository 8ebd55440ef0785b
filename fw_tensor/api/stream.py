"""The one way from a query to its rows: make a task, plan it, and pour blocks of rows into a consumer."""

import hashlib
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fw_tensor.api import planner
from fw_tensor.api.consumers import Consumer, IntoMatrix, IntoRows
from fw_tensor.api.delivery import Delivery
from fw_tensor.api.methods import METHODS
from fw_tensor.api.planner import Plan
from fw_tensor.api.query import Query
from fw_tensor.api.steps import marks, signs, zones
from fw_tensor.api.steps.block import Block, Step
from fw_tensor.api.steps.finish import threshold
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import CHUNK_CELLS, spans
from fw_tensor.native.lanes import aligned_empty
from fw_tensor.sparse.hierarchy import Hierarchy
from fw_tensor.sssp.potentials import judge
from fw_tensor.sssp.trial import on_trial
from fw_tensor.trees.predecessors import TreeFinder
from fw_tensor.work.rows import Stats, Work
from fw_tensor.work.task import Task, everyone

FEW_TARGETS = 256  # a file takes whole rows far better than columns
BLOCK_BYTES = 16 << 20  # of the blocks that a caller pulls
FLIPPED_CELLS = 1 << 23  # a consumer of blocks waits for no more than these


def _should_flip(query: Query) -> bool:
    """With few targets it is cheaper to search from them, on the reversed graph."""
    (rows, columns), graph = query.shape, query.graph
    if 2 * columns > rows or query.trees or graph.num_vertices <= planner.ALWAYS_SMALL:
        return False
    if query.method != "auto" and not METHODS[query.method].flips:
        return False
    if graph.skeleton and 16 * rows <= graph.num_vertices:
        return False
    if query.room == "blocks":
        return rows * columns <= FLIPPED_CELLS
    return query.room == "memory" or columns <= FEW_TARGETS


class Stream:
    """A query with its plan. Making one costs little and writes nothing."""

    def __init__(self, query: Query) -> None:
        started = time.perf_counter()
        self.query, graph = query, query.graph
        departures = graph.departures(query.sources)
        self.verdict = judge(graph.routing, graph.dtype, query.job) if graph.network.negative else None
        self.has_marks = self.verdict is not None and marks.needs_marks(query, self.verdict, departures)
        judged = time.perf_counter()

        self.flipped = _should_flip(query)
        self.sources, self.targets = (query.targets, departures) if self.flipped else (departures, query.targets)
        if self.flipped and self.verdict:
            self.verdict = self.verdict.reversed
        self.limit = threshold(query.limit, query.dtype)
        self.choice = planner.choose(self._task(), query, self.verdict)
        self.task = self.choice.task
        if self._reads_trees_off_lanes:
            self.task.targets = self.targets

        self._seconds = time.perf_counter() - started
        self._planning_seconds = self._seconds - (judged - started) - self.choice.head_start
        self._delivery: Delivery | None = None
        self.tree_network: Network | None = None  # whose edges the trees of the blocks count

    # From the query to the task.

    def _network(self) -> Network:
        graph = self.query.graph
        if self.verdict:
            return self.verdict.reduced
        network = graph.routing if graph.closed_count or graph.skeleton else graph.network
        return network.reversed if self.flipped else network

    def _task(self) -> Task:
        query, network = self.query, self._network()
        task = Task(network, self.sources, self.targets, query.job, query.dtype, self.limit, options=query.options)
        if self.verdict:  # a path may pass the limit and come back
            task.dtype, task.limit = FLOAT64, np.inf
        if query.trees or self._refines:
            task.targets, task.wants_trees = everyone(network.size), bool(query.trees)
        if query.hierarchy:
            task.begun["hierarchy"] = query.hierarchy
        return task

    @property
    def _refines(self) -> bool:
        return self.verdict is not None and not self.verdict.is_exact

    @property
    def _reads_trees_off_lanes(self) -> bool:
        """That saves turning all distances into rows and back."""
        task = self.task
        if not (task.wants_trees and self.choice.method.gives_lanes) or self._refines or task.limit < np.inf:
            return False
        return task.lane_dtype == FLOAT64 or task.network.lightest > 0  # float32 cannot hold a zero's handicap

    @property
    def _is_reduced(self) -> bool:
        return self.verdict is not None and self.choice.task.network is not self.verdict.cleaned

    def _remarks(self) -> str:
        return (
            self.flipped * "; few targets, so it searches the reversed graph"
            + self._is_reduced * "; potentials remove the negative weights"
            + self._refines * ", and exact sums settle each path"
        )

    # From the method's rows to the result's.

    def _tree_step(self) -> Step:
        self.tree_network = self.task.network.tidied
        finder = TreeFinder.of(self.tree_network)

        def read_off_lanes(block: Block) -> None:
            assert block.lanes
            block.trees = finder.trees_in_lanes(self.sources[block.rows], block.lanes)

        def find_trees(block: Block) -> None:
            if self.task.limit < np.inf:
                np.putmask(block.distances, block.distances > self.task.limit, np.inf)
            block.trees = finder.trees(self.sources[block.rows], block.distances)

        return read_off_lanes if self._reads_trees_off_lanes else find_trees

    def _keep_targets(self, block: Block) -> None:
        block.distances = block.distances.take(self.targets, 1)

    def _steps(self) -> list[Step]:
        query, task, verdict, steps = self.query, self.task, self.verdict, list[Step]()
        if verdict and self._refines:
            refinement = signs.Refinement(verdict, task.network, self.sources, query.job)
            self.tree_network = refinement.network
            steps.append(refinement)
        elif query.trees and not task.wants_parents:
            steps.append(self._tree_step())
        if task.targets is not self.targets:
            steps.append(self._keep_targets)
        if verdict and self._is_reduced and not self._refines:
            steps.append(signs.undo_potentials(verdict, self.sources, self.targets))
        if query.graph.closed_count:
            ends = (query.targets, query.sources) if self.flipped else (query.sources, query.targets)
            steps.append(zones.zero_own_zones(*ends, query.graph.closed_count))
        if verdict and self.has_marks:
            steps.append(marks.mark_unbounded(verdict, self.sources, self.targets))
        return steps

    # Running.

    def _start_method(self) -> Work:
        work, fallback = self.choice.method.start(self.task), self.choice.fallback
        return on_trial(work, lambda: fallback.start(replace(self.task, on_trial=False))) if fallback else work

    def _start(self, consumer: Consumer) -> Delivery:
        """Do what all rows share, once."""
        if self._delivery is None:
            steps, task = self._steps(), self.task
            is_as_asked = task.limit == self.limit and task.dtype == self.query.dtype
            if is_as_asked and not steps:
                task.workspace = consumer.workspace
                task.wants_tallies = consumer.takes_tallies and self.choice.method.gives_tallies and task.to_everyone
            try:
                work = self._start_method()
            finally:
                task.workspace = None
            needs_all_rows = task.wants_trees and not (task.wants_parents or self._reads_trees_off_lanes)
            is_plain = not self.verdict and task.targets is self.targets and not needs_all_rows
            self._delivery = Delivery(task, work, steps, self.limit, self.query.dtype, is_plain=is_plain)
        return self._delivery

    def _pour(self, consumer: Consumer, rows: slice) -> None:
        delivery = self._start(consumer)
        if delivery.work.make_solver:
            first = max(rows.start, consumer.checkpoint.done) if consumer.checkpoint else rows.start
            delivery.run(consumer, slice(first, rows.stop), rows)

    def _pour_flipped(self, consumer: Consumer, rows: slice) -> None:
        """The method's rows are the result's columns, so no row is finished before the last."""
        width = len(self.query.targets)
        if consumer.matrix is not None:
            self._pour(IntoMatrix(consumer.matrix.T, consumer.checkpoint), slice(0, width))
            return
        matrix = self._whole_from_columns()
        for part in spans(rows.start, rows.stop, CHUNK_CELLS // width + 1):
            consumer.take(Block(part, matrix[part]))

    def _whole_from_columns(self) -> Array:
        matrix = np.empty(self.query.shape, self.query.dtype)
        self.pour(IntoMatrix(matrix))
        return matrix

    def pour(self, consumer: Consumer, rows: slice | None = None) -> None:
        """Hand every row, or only some, to the consumer."""
        started, (count, width) = time.perf_counter(), self.query.shape
        rows = slice(0, count) if rows is None else rows
        has_work = rows.stop > rows.start and (width or self.query.trees)
        if has_work and self.flipped:
            self._pour_flipped(consumer, rows)
        elif has_work:
            self._pour(consumer, rows)
        self.query.job.report(1.0)
        self._seconds += time.perf_counter() - started

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """New arrays of rows, in order. Work is done only while the next is waited for."""
        count, width = self.query.shape
        height = BLOCK_BYTES // max(width * self.query.dtype.itemsize, 1) + 1
        if self.flipped or not count * width:
            matrix = self._whole_from_columns()
            yield from ((rows, matrix[rows].copy()) for rows in spans(0, count, height))
            return
        delivery = self._start(Consumer())
        one_round = delivery.work.block * (delivery.work.threads or self.query.job.threads)
        for rows in spans(0, count, max(height - height % one_round, one_round)):
            block = aligned_empty((rows.stop - rows.start, width), self.query.dtype)
            delivery.run(IntoRows(block, rows.start), rows, slice(0, count))
            yield rows, block

    # What others may want to know of it.

    @property
    def _notes(self) -> Stats:
        """What the method has said of its run."""
        return self._delivery.work.stats if self._delivery else {}

    @property
    def stats(self) -> Stats:
        stats = {"scans": self._delivery.scans if self._delivery else 0, **self._notes}
        stats.pop("gave_up", None)  # the plan tells of these two
        stats.pop("settings", None)
        stats.update(seconds=self._seconds, planning_seconds=self._planning_seconds, threads=self.query.job.threads)
        return stats

    @property
    def plan(self) -> Plan:
        """What is to run, or once rows have been poured, what ran."""
        notes = self._notes
        outcome = self.choice.after_trial() if notes.get("gave_up") else self.choice
        return outcome.plan(self._remarks(), notes.get("settings"))

    @property
    def hierarchy(self) -> Hierarchy | None:
        """The shortcuts that the method made, from which paths can be read."""
        return None if self.flipped else self.task.begun.get("hierarchy")

    def fingerprint(self) -> bytes:
        """Two streams that share this fill a file in the same way."""
        query, digest = self.query, hashlib.sha256()
        routing = query.graph.routing
        for array in (*routing.edges, self.sources, self.targets):
            digest.update(np.ascontiguousarray(array).data)
        may_count_pivots = self.choice.method.fills_workspace and self.task.is_all_pairs
        way = self.flipped, may_count_pivots and self.task.backend
        digest.update(repr((query.shape, query.dtype.str, query.graph.dtype.str, query.limit, way)).encode())
        return digest.digest()
