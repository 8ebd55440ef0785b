"""Reduces a question to a search that any method can make: with no zone to avoid and no negative weight.

The steps in `running/steps/` undo each of these changes on the rows that come out.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.errors import InputError, NegativeCycleError, shown_cycle
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.keyed import Keys
from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.planning.methods import METHODS
from fw_tensor.planning.question import Question, threshold
from fw_tensor.sparse import thinning
from fw_tensor.sssp.potentials import Reweighting, reweight
from fw_tensor.tasks.task import Task, Wanted

REVERSED_FROM, THINNED_FROM = 33, 256  # vertices
FEW_TARGETS = 256  # a file takes whole rows far better than columns
REVERSED_CELLS = 1 << 23  # a consumer of blocks waits for no more than these


class Reduction(NamedTuple):
    network: Network
    sources: Array
    targets: Array
    limit: float  # on float64 distances
    is_reversed: bool  # the search starts at the targets, so its rows are the result's columns
    reweighting: Reweighting | None  # where a weight is negative
    has_marks: bool  # some source reaches a negative cycle
    keys: Keys | None = None  # where the values of paths are not their keys

    @property
    def needs_exact_sums(self) -> bool:
        """Floats would lose small distances among the potentials."""
        return self.reweighting is not None and not self.reweighting.is_exact


def _cycle_error(graph: Graph, cycle: list[int], advice: str) -> NegativeCycleError:
    weight = sum(map(graph.view.network.weight, cycle, cycle[1:] + cycle[:1]))
    labels = graph.labels.at(graph.view.originals(np.array(cycle)).tolist())
    return NegativeCycleError(
        f"the cycle {shown_cycle(labels)} has the negative weight {weight:g}, so some distances have no lower bound"
        + advice,
        labels,
    )


def needs_marks(question: Question, reweighting: Reweighting, departures: Array) -> bool:
    """Raises where marks are needed but not allowed."""
    cycle = reweighting.cycle_reached_from(departures)
    if cycle and not question.marks_cycles:
        advice = "; negative_cycles='mark' gives those pairs -inf" * (question.marks_cycles is not None)
        raise _cycle_error(question.graph, cycle, advice)
    if cycle and question.dtype.kind == "u":
        raise InputError(f"dtype={question.dtype} cannot mark pairs past a negative cycle; use a signed or float dtype")
    return bool(cycle)


def searches_backwards(question: Question) -> bool:
    (rows, columns), graph = question.shape, question.graph
    if 2 * columns > rows or question.needs_trees or graph.num_vertices < REVERSED_FROM:
        return False
    if graph.supergraph and 16 * rows <= graph.num_vertices:
        return False
    if question.room == "blocks":
        return rows * columns <= REVERSED_CELLS
    return question.room == "memory" or columns <= FEW_TARGETS


def _reversed(forward: Reduction) -> Reduction:
    reweighting = forward.reweighting and forward.reweighting.reversed
    network = reweighting.reduced if reweighting else forward.network.reversed
    return forward._replace(
        network=network, sources=forward.targets, targets=forward.sources, is_reversed=True, reweighting=reweighting
    )


def _is_refused(question: Question, reduction: Reduction) -> bool:
    """A method that was asked for by name may take the search from the sources, but not that from the targets."""
    if question.method == "auto":
        return False
    task = Task(
        reduction.network.simplified, reduction.sources, reduction.targets, question.job, options=question.options
    )
    return METHODS[question.method].refusal(task) is not None


def network_of_trees(graph: Graph, reweighting: Reweighting | None, job: Job) -> Network:
    """The choice among ties hangs on this network, so nothing but the graph may decide it."""
    network = reweighting.reduced if reweighting else graph.view.network
    if network.size < THINNED_FROM or not network.remember("thins", lambda: thinning.looks_promising(network)):
        return network
    return thinning.thinned(network, (reweighting.pruned if reweighting else network).rough_bound, job)


def reduce(question: Question) -> Reduction:
    graph, limit = question.graph, threshold(question.limit, question.dtype)
    sources, network = graph.view.departures(question.sources), graph.network
    reweighting, has_marks, keys = None, False, Keys.for_result(question.semiring, question.dtype)
    if not question.semiring.is_usual:
        network = keys.network(graph)
    elif network.negative and (reweighting := reweight(graph.view.network, graph.dtype, question.job)):
        network, has_marks = reweighting.reduced, needs_marks(question, reweighting, sources)
    elif not graph.view.is_plain or graph.supergraph:
        network = graph.view.network
    if question.wanted is Wanted.TREES:
        network = network_of_trees(graph, reweighting, question.job)
    forward = Reduction(network, sources, question.targets, limit, False, reweighting, has_marks)
    if question.semiring.prefers_greatest:
        forward = forward._replace(keys=keys)
    if searches_backwards(question) and not _is_refused(question, backward := _reversed(forward)):
        return backward
    return forward
