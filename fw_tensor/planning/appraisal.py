"""Looks ever more closely at a graph, while a better choice of method can still repay that.

Its last two looks are the start of the solve itself. What they achieve is handed on if their method wins.
"""

import time

import numpy as np

from fw_tensor.dense import devices
from fw_tensor.dense.method import works_in_place
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.supergraph import MOST_CORE
from fw_tensor.machine.resources import fits_easily
from fw_tensor.planning import methods
from fw_tensor.planning.estimates import TOO_QUICK_TO_PLAN, Estimates
from fw_tensor.planning.question import Question
from fw_tensor.reductions.potentials import Potentials
from fw_tensor.sparse import costs, thinning
from fw_tensor.sparse.elimination import WORK_BETWEEN_CHECKS
from fw_tensor.sparse.eliminator import Eliminator
from fw_tensor.sparse.probe import Probe, probe, separator_size
from fw_tensor.tasks.task import Task, Wanted

SHORT_TRY, LONG_TRY, WORTHWHILE_GAIN = 0.02, 0.6, 0.3  # shares of the best estimate so far
PATIENCE = 2  # an order that has been begun is likely to be finished sooner than another
MOST_SEPARATOR = 16  # times the root of the number of vertices; nested dissection needs small ones
MATRIX_FOR_BLOCKS = 64 << 20  # bytes that a stream of blocks may hold, beside a few times the graph's own


def _seconds_for_eliminating(estimates: Estimates, separator: int) -> float:
    """Fill is hard to foretell, so every graph gets a short try, and one with small separators a long one."""
    task, rival = estimates.sparse_task, estimates.to_beat
    if estimates.dissection < estimates.best:  # only the cheaper of two orders is left to choose
        budget = estimates.dissection - estimates.for_trees - costs.usual_sweeps(task)
        return PATIENCE * budget if costs.least_degree_order(task) < budget else 0
    whole = rival + costs.writing(task)
    is_promising = rival - costs.elimination(task, separator) > WORTHWHILE_GAIN * whole
    return LONG_TRY * rival if is_promising else SHORT_TRY * whole


def _try_elimination(estimates: Estimates, seen: Probe) -> None:
    """Eliminate until the rest is seen to cost less than the best so far."""
    task, separator = estimates.sparse_task, separator_size(estimates.sparse_task, seen)
    if task.network is estimates.task.network and separator <= MOST_SEPARATOR * task.network.size**0.5:
        dissection = costs.dissection(task, separator) + costs.after_dissection(task) + estimates.for_trees
        if estimates.best - dissection > WORTHWHILE_GAIN * (dissection + costs.writing(task)):
            estimates.dissection = dissection
    budget = _seconds_for_eliminating(estimates, separator) - costs.LIST_EDGE * task.network.edge_count
    if (work := int(budget / costs.LIST_ENTRY)) <= 0:
        return
    task.job.check()
    started, rival = time.perf_counter(), min(estimates.best, estimates.dissection) - estimates.for_trees
    eliminator = estimates.eliminator = Eliminator(task.network, costs.prices(task))
    while eliminator.work < work and not eliminator.finished and eliminator.seconds_if_stopped() > 0.8 * rival:
        task.job.check()
        eliminator.advance(min(work // 6 + 1, WORK_BETWEEN_CHECKS))
    estimates.add(methods.SWEEPS, eliminator.seconds_if_stopped())
    if eliminator.finished and len(eliminator.core) <= MOST_CORE:
        estimates.dissection = np.inf  # a second order would be no better
    if estimates.best == estimates.seconds[methods.SWEEPS.name] <= estimates.dissection:
        estimates.head_start += time.perf_counter() - started


def _try_thinning(estimates: Estimates, as_given: Network) -> None:
    """Drop the edges that lie on no shortest path, if that may leave a graph for the sparse methods."""
    task, rival = estimates.task, estimates.to_beat
    if methods.DENSE.name not in estimates.seconds:
        rival = min(rival, 2 * costs.least_sparse(task))
    if 2 * costs.thinning(task) > rival or not thinning.looks_promising(task.network):
        return
    started = time.perf_counter()
    estimates.sparse_task = task._replace(network=thinning.thinned(task.network, as_given.rough_bound, task.job))
    estimates.head_start += time.perf_counter() - started


def _has_room_for_matrix(task: Task, question: Question) -> bool:
    needed = task.network.size**2 * task.lane_dtype.itemsize
    if question.room == "blocks":
        return needed <= max(MATRIX_FOR_BLOCKS, 64 * task.network.edge_count) and fits_easily(needed)
    return works_in_place(task, task.dtype) or fits_easily(needed)


def appraise(task: Task, question: Question, potentials: Potentials | None, *, in_order: bool) -> Estimates:
    estimates = Estimates(task)
    if question.wanted is Wanted.PARENTS and not potentials:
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
        _try_thinning(estimates, potentials.signed_network if potentials else task.network)
    if potentials and potentials.needs_exact_sums:
        estimates.task = estimates.sparse_task  # the exact sums afterwards gain from fewer edges too
    if estimates.to_beat < costs.least_sparse(estimates.sparse_task):
        return estimates

    seen = probe(estimates.sparse_task)
    if may_be_dense:
        estimates.add_dense(seen)
    if estimates.add_sparse_methods(seen, in_order=in_order) and not in_order:
        _try_elimination(estimates, seen)
    return estimates
