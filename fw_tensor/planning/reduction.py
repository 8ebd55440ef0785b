"""Reduces a question to a search that any method can make: with no zone to avoid and no negative weight.

Each change is an object that also knows its way back. `running/steps/order.py` takes those ways in their order.
"""

from typing import NamedTuple

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.keyed import Keys
from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.planning.methods import METHODS
from fw_tensor.planning.question import Question, threshold
from fw_tensor.reductions.potentials import Potentials
from fw_tensor.reductions.reversal import Direction
from fw_tensor.sparse import thinning
from fw_tensor.sssp.potentials import Reweighting
from fw_tensor.tasks.task import Task, Wanted

REVERSED_FROM, THINNED_FROM = 33, 256  # vertices
FEW_TARGETS = 256  # a file takes whole rows far better than columns
REVERSED_CELLS = 1 << 23  # a consumer of blocks waits for no more than these


class Reduction(NamedTuple):
    network: Network
    sources: Array
    targets: Array
    limit: float  # on float64 distances
    direction: Direction = Direction.FORWARDS
    potentials: Potentials | None = None  # where a weight is negative
    keys: Keys | None = None  # where the values of paths are not their keys

    @property
    def is_reversed(self) -> bool:
        return self.direction is Direction.BACKWARDS

    @property
    def needs_exact_sums(self) -> bool:
        return self.potentials is not None and self.potentials.needs_exact_sums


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
    direction, potentials = Direction.BACKWARDS, forward.potentials and forward.potentials.reversed()
    network = potentials.network if potentials else direction.network(forward.network)
    return Reduction(
        network, *direction.ends(forward.sources, forward.targets), forward.limit, direction, potentials, forward.keys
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
    potentials, keys = Potentials.of(graph, sources, question.job, question.marks_cycles), None
    if not question.semiring.is_usual:
        network = (keys := Keys.for_result(question.semiring, question.dtype)).network(graph)
    elif potentials and potentials.has_marks and question.dtype.kind == "u":
        raise InputError(f"dtype={question.dtype} cannot mark pairs past a negative cycle; use a signed or float dtype")
    elif question.wanted is Wanted.TREES:
        network = network_of_trees(graph, potentials and potentials.reweighting, question.job)
    elif potentials:
        network = potentials.network
    elif not graph.view.is_plain or graph.supergraph:
        network = graph.view.network
    keys = keys if question.semiring.prefers_greatest else None
    forward = Reduction(network, sources, question.targets, limit, potentials=potentials, keys=keys)
    if searches_backwards(question) and not _is_refused(question, backward := _reversed(forward)):
        return backward
    return forward
