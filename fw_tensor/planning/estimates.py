"""Prices the methods for many sources, looking ever more closely at the graph while that can still pay."""

import time

import numpy as np

from fw_tensor.dense import devices
from fw_tensor.dense.method import works_in_place
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.semirings import SUM
from fw_tensor.machine.resources import fits_easily
from fw_tensor.planning import methods
from fw_tensor.planning.methods import refusal
from fw_tensor.planning.plan import Choice
from fw_tensor.planning.question import Question
from fw_tensor.sparse import costs, thinning
from fw_tensor.sparse.elimination import WORK_BETWEEN_CHECKS, Elimination
from fw_tensor.sparse.eliminator import Eliminator
from fw_tensor.sparse.probe import Probe, probe, separator_size
from fw_tensor.sssp import truncated
from fw_tensor.sssp.potentials import Reweighting
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task, Wanted, sample_of
from fw_tensor.vectors.lanes import ROW_BYTES

TOO_QUICK_TO_PLAN = 2e-3
SAMPLE_SOURCES, MOST_SAMPLE_SOURCES = 3, 24
FEW_EDGES = 16  # a vertex; a denser graph seldom falls into islands
FAR_SHARE = 1 / 4  # of the graph; a search that meets more gains nothing by ending early
SHORT_TRY, LONG_TRY, WORTHWHILE_GAIN = 0.02, 0.6, 0.3  # shares of the best estimate so far
FILLS_FROM = 20_000  # vertices, below which an order of least degree serves meshes too
MOST_SEPARATOR = 16  # times the root of the number of vertices; nested dissection needs small ones
GPU_ADVANTAGE = 10  # a cautious guess, not a measurement
MATRIX_FOR_BLOCKS = 64 << 20  # bytes that a stream of blocks may hold, beside a few times the graph's own


def truncated_share(task: Task, rival: float = np.inf) -> float | None:
    """The share of the graph that a search meets, if those from a sample of the sources end early on the whole."""
    size = task.network.size
    sample = sample_of(task.sources, min(SAMPLE_SOURCES + len(task.sources) // 32, MOST_SAMPLE_SOURCES))
    # There is no need to look far past where the rival wins.
    far_share = min(FAR_SHARE, 4 * rival / costs.truncated_searches(task, 1.0))
    most = int(far_share * size) + 1
    met = short_count = far_count = 0
    for count in truncated.vertices_in_reach(task, sample, most):
        if count < most:
            met, short_count = met + count, short_count + 1
        else:
            met, far_count = met + 2 * count, far_count + 1  # it was cut off, so guess at the rest
        tolerated = short_count + 1 if task.limit < np.inf else 0  # within a limit, some get much farther than others
        if far_count > tolerated:
            return None
    return met / len(sample) / size


class Estimates:
    """The seconds that each method is expected to take."""

    def __init__(self, task: Task) -> None:
        self.task = self.sparse_task = task
        self.seconds: dict[str, float] = {}
        self.head_start, self.counts_on_gpu = 0.0, False
        self.truncated_share: float | None = None  # where a sample of searches has shown it
        self.eliminator: Eliminator | None = None
        self.dissection = np.inf  # ordering the network first, and then solving it as a prepared one
        self.for_trees = 0.0  # what they add to a method that does not note parents on its way

    @property
    def best(self) -> float:
        return min(self.seconds.values(), default=np.inf)

    @property
    def to_beat(self) -> float:
        """For a method whose trees come on top."""
        return self.best - self.for_trees

    def add(self, method: Method, seconds: float) -> None:
        if method.any_semiring or self.task.network.extension == SUM:
            self.seconds[method.name] = seconds + self.for_trees * (method is not methods.TRUNCATED)

    def cheapest(self) -> Choice:
        best, *others = sorted(self.seconds, key=self.seconds.__getitem__)
        method = methods.METHODS[best]
        network = (self.task if method is methods.DENSE else self.sparse_task).network
        graph = f"{len(self.task.sources):,} sources, {network.size:,} vertices and {network.edge_count:,} edges"
        if network is not self.task.network:
            dropped = self.task.network.edge_count - network.edge_count
            graph += f", after dropping {dropped:,} edges that lie on no shortest path"
        runner_up = f"{others[0]} comes next" if others else "no other needs a closer look"
        return Choice(
            method,
            f"expected to be the fastest for {graph}; {runner_up}",
            network,
            self.seconds,
            elimination=Elimination(self.eliminator) if self.eliminator and method is methods.SWEEPS else None,
            head_start=self.head_start,
            counts_on_gpu=self.counts_on_gpu and method is methods.DENSE,
        )

    def add_dense(self, seen: Probe | None) -> None:
        self.add(methods.DENSE, costs.floyd_warshall(self.task, seen) / (GPU_ADVANTAGE if self.counts_on_gpu else 1))

    def add_truncated_search(self) -> None:
        task = self.task
        if task.limit < np.inf or task.network.edge_count < FEW_EDGES * task.network.size:
            self.truncated_share = truncated_share(task, self.best)
        self.add(methods.TRUNCATED, costs.truncated_searches(task, self.truncated_share or 1.0))

    def add_sparse_methods(self, seen: Probe, *, in_order: bool) -> bool:
        """Returns whether there is room for tables of lanes."""
        task = self.sparse_task
        self.add(methods.dependable(task)[0], costs.searches(task, max(seen.reached, self.truncated_share or 0)))
        if self.truncated_share is None:
            usual = seen.reached / 2 if seen.reached < FAR_SHARE else seen.reached  # the probe's source gets far
            self.add(methods.TRUNCATED, costs.truncated_searches(task, usual))
        if not fits_easily(task.network.size * ROW_BYTES * task.job.threads):
            return False
        if in_order or refusal(methods.BITS, task):
            self.add(methods.LANES, costs.lanes(task, seen))
        else:
            self.add(methods.BITS, costs.breadth_first(task, seen))
        return True

    def try_elimination(self, seen: Probe) -> None:
        """Eliminate until the rest is seen to cost less than the best so far.

        Fill is hard to foretell, so every graph gets a short try, and one with small separators a long one.
        """
        task, separator, fill = self.sparse_task, separator_size(self.sparse_task, seen), 1.0
        if task.network is self.task.network and separator <= MOST_SEPARATOR * task.network.size**0.5:
            self.dissection = costs.dissection(task, separator) + costs.after_dissection(task) + self.for_trees
            fill = costs.least_degree_fill(task) if task.network.size > FILLS_FROM else 1.0
        rival = min(self.best, self.dissection) - self.for_trees
        whole = rival + costs.writing(task)
        if costs.elimination(task, 0) > whole and costs.LIST_EDGE * task.network.edge_count > SHORT_TRY * whole:
            return
        is_promising = rival - costs.elimination(task, separator, fill) > WORTHWHILE_GAIN * whole * (
            self.best < self.dissection
        )
        budget = LONG_TRY * rival if is_promising else SHORT_TRY * whole
        work = int((budget - costs.LIST_EDGE * task.network.edge_count) / costs.LIST_ENTRY)
        if work <= 0:
            return
        task.job.check()
        started = time.perf_counter()
        eliminator = self.eliminator = Eliminator(task.network, costs.prices(task))
        while eliminator.work < work and not eliminator.finished and eliminator.seconds_if_stopped() > 0.8 * rival:
            task.job.check()
            eliminator.advance(min(work // 6 + 1, WORK_BETWEEN_CHECKS))
        self.add(methods.SWEEPS, eliminator.seconds_if_stopped())
        if self.to_beat < rival:
            self.head_start += time.perf_counter() - started

    def try_thinning(self, as_given: Network) -> None:
        """Drop the edges that lie on no shortest path, if that may leave a graph for the sparse methods."""
        task = self.task
        rival = self.to_beat if methods.DENSE.name in self.seconds else min(self.to_beat, 2 * costs.least_sparse(task))
        if 2 * costs.thinning(task) > rival or not thinning.looks_promising(task.network):
            return
        started = time.perf_counter()
        self.sparse_task = task._replace(network=thinning.thinned(task.network, as_given.rough_bound, task.job))
        self.head_start += time.perf_counter() - started


def _has_room_for_matrix(task: Task, question: Question) -> bool:
    needed = task.network.size**2 * task.lane_dtype.itemsize
    if question.room == "blocks":
        return needed <= max(MATRIX_FOR_BLOCKS, 64 * task.network.edge_count) and fits_easily(needed)
    return works_in_place(task, task.dtype) or fits_easily(needed)


def estimate_many(task: Task, question: Question, reweighting: Reweighting | None, *, in_order: bool) -> Estimates:
    estimates = Estimates(task)
    if question.wanted is Wanted.PARENTS and not reweighting:
        estimates.for_trees = costs.trees(task)
    estimates.add_truncated_search()
    if estimates.best < TOO_QUICK_TO_PLAN or estimates.to_beat < costs.least_sparse(task) + costs.probing(task):
        return estimates

    estimates.task = estimates.sparse_task = task = task._replace(network=task.network.simplified)
    # Only signs of a GPU count here, because asking its driver would spoil a later `fork`.
    is_large = task.network.size >= devices.GPU_FROM_SIZE
    estimates.counts_on_gpu = question.backend == "auto" and is_large and devices.expects_gpu()
    may_be_dense = not in_order and _has_room_for_matrix(task, question)
    if may_be_dense:
        estimates.add_dense(None)
    if estimates.to_beat < TOO_QUICK_TO_PLAN:
        return estimates
    if question.wanted is not Wanted.TREES and question.semiring.is_usual:  # trees have a fixed network
        estimates.try_thinning(reweighting.pruned if reweighting else task.network)
    if reweighting and not reweighting.is_exact:
        estimates.task = estimates.sparse_task  # the exact sums afterwards gain from fewer edges too
    if estimates.to_beat < costs.least_sparse(estimates.sparse_task):
        return estimates

    seen = probe(estimates.sparse_task)
    if may_be_dense:
        estimates.add_dense(seen)
    if estimates.add_sparse_methods(seen, in_order=in_order) and not in_order:
        estimates.try_elimination(seen)
    return estimates
