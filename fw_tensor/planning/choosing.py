"""Which method takes a task. For `method="auto"` that is decided from facts that cost little beside the solve."""

import time

import numpy as np

from fw_tensor.graphs.network import Network
from fw_tensor.graphs.rasters import RasterNetwork
from fw_tensor.graphs.semirings import SUM
from fw_tensor.planning import methods
from fw_tensor.planning.appraisal import appraise
from fw_tensor.planning.estimates import FEW_EDGES, TOO_QUICK_TO_PLAN, Estimates, truncated_share
from fw_tensor.planning.methods import METHODS
from fw_tensor.planning.plan import Choice
from fw_tensor.planning.question import Question
from fw_tensor.reductions.potentials import Potentials
from fw_tensor.sparse import costs
from fw_tensor.sparse.elimination import Elimination
from fw_tensor.sparse.ordering import supergraph_of
from fw_tensor.tasks.task import Task, Wanted

ALWAYS_SMALL, SMALL = 32, 128  # vertices, whatever the sources and for many of them
MANY_SOURCES = 48
ORDERED = "with an order of nested dissection"
THIN_DEGREE = 3.5
SEARCHES_AS_GIVEN = 4  # for each thread; simplifying a matrix pays only for more


def asked_for(task: Task, question: Question) -> Choice | None:
    """The method that the caller's arguments leave no doubt about."""
    if question.method != "auto":
        return Choice(METHODS[question.method], "it was asked for", task.network)
    if question.backend not in ("auto", "cpu"):
        is_dense = question.options or not question.semiring.is_usual or 4 * len(task.sources) >= task.network.size
        method = methods.DENSE if is_dense else methods.FRONTIER
        return Choice(method, f"it suits these sources best on backend={question.backend!r}", task.network)
    if question.options:
        takers = [method for method in METHODS.values() if question.options.keys() <= method.options.keys()]
        return Choice(takers[-1], f"it takes the options {', '.join(question.options)}", task.network)
    if question.hierarchy:
        return Choice(
            methods.SWEEPS, "its shortcuts are at hand", task.network, elimination=Elimination(question.hierarchy)
        )
    return None


def fastest(task: Task, question: Question, potentials: Potentials | None) -> Choice:
    """The task has no negative weight. Any that the graph has are behind the potentials."""
    network, size, count = task.network, task.network.size, len(task.sources)
    # Trees must not depend on how many rows are asked for at once, so nor may the rounding.
    in_order = question.wanted is Wanted.TREES and size > ALWAYS_SMALL and not network.sums_exactly
    if not count or not len(task.targets):
        return Choice(methods.TRUNCATED, "there is nothing to solve", network)
    if potentials and count < min(size, MANY_SOURCES) and potentials.is_shuffled_dag and not question.needs_trees:
        return Choice(methods.SIGNED, "some weights are negative, and there is no cycle", network)
    if size <= ALWAYS_SMALL or (size <= SMALL and 6 * count >= size and not in_order):
        method = methods.SMALL if network.extension == SUM else methods.DENSE
        return Choice(method, "the graph is so small that planning would take longer than solving", network)
    if network.supergraph and not in_order and (prepared := _for_prepared(task)):
        return prepared
    if count < MANY_SOURCES:
        return _for_few_sources(task, wants_parents=question.wanted is Wanted.PARENTS)
    if not in_order and network.is_simple and network.remembers(ORDERED) and (prepared := _after_ordering(task)):
        return prepared
    estimates = appraise(task, question, potentials, in_order=in_order)
    return (estimates.dissection < estimates.best and _after_ordering(estimates.task)) or estimates.cheapest()


def ordered(task: Task) -> Network | None:
    """The network with an order of nested dissection, which it keeps for later calls. None if it has no good one."""
    network = task.network

    def order() -> Network | None:
        ends = network.adjacency.tails(), network.adjacency.heads
        supergraph = supergraph_of(network.size, *ends, task.job.part(), network.known_order(), in_haste=True)
        return supergraph and network.with_supergraph(supergraph)

    return network.remember(ORDERED, order)


def _after_ordering(task: Task) -> Choice | None:
    started, network = time.perf_counter(), ordered(task)
    if network is None or (choice := _for_prepared(task._replace(network=network))) is None:
        return None
    reason = choice.reason.replace("the graph is prepared", "preparing the graph pays")
    return choice._replace(reason=reason, head_start=time.perf_counter() - started)


def _for_prepared(task: Task) -> Choice | None:
    """The shortcuts or truncated searches, or None where a few whole searches win, as on the plain graph."""
    estimates = Estimates(task)
    estimates.add(methods.CLIMBS, costs.climbs(task))
    estimates.add(methods.SWEEPS, costs.prepared_sweeps(task))
    is_few = len(task.sources) < MANY_SOURCES
    if is_few and estimates.best > min(costs.searches(task, 1.0), costs.truncated_searches(task, 1.0)):
        return None
    estimates.add_truncated_search()
    choice = estimates.cheapest()
    return choice._replace(reason=f"the graph is prepared, and this is {choice.reason}")


def _is_worth_simplifying(task: Task) -> bool:
    """A simple network allows a better queue. That takes many long searches to pay."""
    if len(task.sources) <= SEARCHES_AS_GIVEN * task.job.threads:
        return False
    return costs.truncated_searches(task, 1.0) > TOO_QUICK_TO_PLAN and truncated_share(task) is None


def _for_few_sources(task: Task, *, wants_parents: bool) -> Choice:
    network = task.network
    if task.limit < np.inf:
        return Choice(methods.TRUNCATED, "the limit bounds what a search touches", network)
    if network.extension != SUM:
        return Choice(methods.TRUNCATED, "it takes any semiring", network)
    if isinstance(network, RasterNetwork):
        return Choice(methods.TRUNCATED, "it searches the cells of a raster, with no list of edges", network)
    is_dense = network.edge_count > FEW_EDGES * network.size  # the queue then matters little
    if not network.is_simple and (is_dense or not _is_worth_simplifying(task)):
        return Choice(methods.TRUNCATED, "it takes the matrix as it is", network)
    if wants_parents and is_dense:
        return Choice(methods.TRUNCATED, "it notes parents on its way, which saves a pass over many edges", network)
    network = network.simplified
    if len(task.sources) == len(task.targets) == 1:
        return Choice(methods.BIDIRECTIONAL, "one pair, and no weight is negative", network)
    method, reason = methods.dependable(task._replace(network=network))
    is_thin = network.edge_count <= THIN_DEGREE * network.size and not network.ascending
    if is_thin and task.to_everyone:  # Dijkstra's order is worth more where it can stop at the last target
        return Choice(
            methods.TWO_QUEUE, "with so few edges, most vertices need only one scan", network, fallback=method
        )
    return Choice(method, reason, network)
