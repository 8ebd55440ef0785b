"""Checks distances against a graph.

The edges that a row's distances make tight form a tree. Its paths are summed in exact arithmetic, and
mended until no edge can improve any, which proves them shortest. Each distance must then be its
path's sum, within the rounding that adding up that one path can cause.
"""

from typing import Any

import numpy as np

from fw_tensor.api.arguments import require_summable
from fw_tensor.api.convert import as_graph
from fw_tensor.api.result import ShortestPaths
from fw_tensor.errors import InputError, InputTypeError, LabelError, VerificationError
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.weights import FLOAT64, exact_below, rectangular, to_float
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.process import guarded
from fw_tensor.machine.threads import Job, spans
from fw_tensor.planning.planner import make_plan
from fw_tensor.planning.question import Question, threshold
from fw_tensor.running.consumers import Consumer
from fw_tensor.running.stream import Stream
from fw_tensor.sssp.potentials import reweight
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.task import everyone, is_everyone
from fw_tensor.trees.exact import ExactSearch, Forest
from fw_tensor.trees.reader import TreeReader

EDGES_PER_TASK = 2_000_000
TERMS, BULK, FRACTIONS = range(3)
SIGNED_FACTOR, SIGNED_ROUNDINGS = 3, 40  # the array functions keep clear of cancellation at this price


@kernel
def _measure_paths(forest: Forest, tails: Int32s, weights: Float64s, measures: Out[Matrix[Float64s]]) -> None:
    """For each path: its edges that weigh something, the sum of their sizes, and how many have fractions."""
    top = len(forest.rounded) - 1
    vertex = forest.following[forest.following[top]]
    while vertex != top:
        tail, weight = tails[forest.arrival[vertex]], weights[forest.arrival[vertex]]
        measures[TERMS, vertex] = measures[TERMS, tail] + (weight != 0)
        measures[BULK, vertex] = measures[BULK, tail] + abs(weight)
        measures[FRACTIONS, vertex] = measures[FRACTIONS, tail] + (weight != np.rint(weight))
        vertex = forest.following[vertex]


@kernel
def _lowest_sums(
    edges: Adjacency,
    order: Int64s,
    unit: float,
    tiny: float,
    lengths: Out[Float64s],
    terms: Out[Float64s],
    floors: Out[Float64s],
) -> None:
    """A path that is no shorter but has more edges can round lower. This finds how low."""
    for tail in order:
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, weight = edges.heads[edge], edges.weights[edge]
            length, count = lengths[tail] + weight, terms[tail] + (weight != 0)
            floor = length - (count + 2) * unit * abs(length) - count * tiny
            if floor < floors[head] and weight >= 0:
                lengths[head], terms[head], floors[head] = length, count, floor


class _Checker(Consumer):
    """As a consumer, it takes whole rows from a solver as hints for the rows that it was given in part."""

    def __init__(self, graph: Graph, sources: Array, targets: Array, distances: Array, limit: float) -> None:
        self.graph, self.sources, self.targets, self.distances = graph, sources, targets, distances
        self.job, self.limit = Job(), threshold(limit, distances.dtype)
        self.reweighting = reweight(graph.view.network, graph.dtype, self.job)
        self.network = self.reweighting.pruned if self.reweighting else graph.view.network
        precision: DType = distances.dtype if distances.dtype.kind == "f" and distances.itemsize < 8 else FLOAT64
        self.unit, self.tiny = float(np.finfo(precision).eps) / 2, float(np.finfo(precision).smallest_subnormal)
        self.exact_below = exact_below(precision)
        self.negative_tails = np.unique(self.network.adjacency.tails()[self.network.adjacency.weights < 0])

    def take(self, block: Block) -> None:
        guide = self.reweighting.raised if self.reweighting else self.network
        search = ExactSearch(self.network, guide, self.job.stop_flag)
        for row, hint in enumerate(block.distances, block.rows.start):
            self._check_row(search, int(self.sources[row]), hint, to_float(np.asarray(self.distances[row])))

    def _tolerances(self, search: ExactSearch, right: Array) -> tuple[Array, Array]:
        measures = np.zeros((3, len(right)))
        _measure_paths(search.forest, search.tails, self.network.adjacency.weights, measures)
        terms, bulk, fractions = measures
        is_exact, roundings = (fractions == 0) & (bulk < self.exact_below), terms + 2
        if (right[self.negative_tails] < np.inf).any():
            is_exact &= self.network.whole and self.network.rough_bound < self.exact_below
            roundings = SIGNED_FACTOR * terms + SIGNED_ROUNDINGS
        return np.where(is_exact, 0, roundings * (self.unit * bulk + self.tiny * (terms > 0))), terms

    def _floors(self, right: Array, tolerances: Array, terms: Array) -> Array:
        floors, edges = right - tolerances, self.network.adjacency
        order = np.lexsort((terms, right))[: np.count_nonzero(right < np.inf)]
        if not (self.network.whole and self.network.paths_stay_below(self.exact_below)):
            _lowest_sums(edges, order, self.unit, self.tiny, right.copy(), terms.copy(), floors)
        return floors

    def _check_row(self, search: ExactSearch, source: int, hint: Array, given: Array) -> None:
        graph, targets = self.graph, self.targets
        departure = int(graph.view.departures(np.array([source]))[0])
        guess = np.full((1, self.network.size), np.inf)
        guess[0, : len(hint)] = np.where(np.isfinite(hint), hint, np.inf)
        guess[0, source], guess[0, departure] = np.inf, 0
        hints = TreeReader.of(self.network).trees(np.array([departure], np.int32), guess)
        right, tree = search.grow(departure, hints[0])
        self.job.check()
        tolerances, terms = self._tolerances(search, right)
        expected = right.copy()
        expected[source] = tolerances[source] = 0
        if self.reweighting and self.reweighting.cycles:
            expected[self.reweighting.unbounded_from(departure)] = -np.inf

        wanted, slack = expected[targets], tolerances[targets]
        is_right = (given == wanted) | (np.abs(given - wanted) <= slack)
        is_right |= (given == np.inf) & (wanted + slack > self.limit)
        if (is_low := ~is_right & (given < wanted) & (targets != source)).any():
            is_right |= is_low & (given >= self._floors(right, tolerances, terms)[targets])
        is_right &= (given <= self.limit) | (given == np.inf)
        if not is_right.all():
            column = int(np.argmin(np.where(is_right, np.inf, terms[targets])))  # where the fault begins
            target = int(targets[column])
            tail = int(graph.view.originals(search.tails[tree[target]])) if tree[target] >= 0 else target
            raise self._fault(source, target, given[column], wanted[column], tail)

    def _fault(self, source: int, target: int, given: float, right: float, tail: int) -> VerificationError:
        labels = self.graph.labels
        if -np.inf in (given, right):
            why = (
                "a walk there can pass a negative cycle"
                if right == -np.inf
                else "no walk there passes a negative cycle"
            )
        elif source == target:
            why = "it must be 0"
        elif self.limit < given < np.inf:
            why = "that is past the limit"
        else:
            why = f"the edge from {labels[tail]!r} gives {right}" if given > right else "no path has that length"
        return VerificationError(
            f"the distance from {labels[source]!r} to {labels[target]!r} is given as {given}, but {why}"
        )

    def check_all(self) -> None:
        graph, count = self.graph, len(self.sources)
        if self.limit < np.inf or graph.turns or not is_everyone(self.targets, graph.num_vertices):
            question = Question(graph, self.sources, everyone(self.network.size), self.job, room="blocks")
            Stream(make_plan(question)).run(self)
            return
        rows_per_task = EDGES_PER_TASK // (4 * self.network.size + self.network.edge_count + 1) + 1
        blocks = spans(0, count, rows_per_task)
        self.job.map(lambda rows: self.take(Block(rows, to_float(np.asarray(self.distances[rows])))), blocks)


def _ends_in(graph: Graph, result: ShortestPaths) -> tuple[Array, Array]:
    if len(result.labels) != graph.num_vertices:
        raise VerificationError(
            f"the result is for {len(result.labels)} vertices, and the graph has {graph.num_vertices}"
        )
    try:
        sources, targets = (graph.labels.positions(ends, "the result") for ends in (result.sources, result.targets))
    except LabelError as error:
        raise VerificationError(f"the graph does not fit {error}") from None
    return sources, targets


@guarded
def verify(graph: Any, result: ShortestPaths | Any, *, no_edge: float | None = None) -> None:
    """Prove that some distances are the graph's shortest, with no second solver.

    It takes a few passes over the edges for each source. Whole numbers must be exact, and others right within the
    rounding of their own path.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    result : ShortestPaths or array
        A result, or a full matrix of distances.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.

    Raises
    ------
    VerificationError
        If a distance is wrong. It names the pair.
    InputError
        If the result is between places, or under another semiring than min-plus.

    Examples
    --------
    >>> verify([[0, 2], [5, 0]], [[0, 2], [4, 0]])
    Traceback (most recent call last):
    fw_tensor.errors.VerificationError: the distance from 1 to 0 is given as 4.0, but no path has that length
    """
    graph = as_graph(graph, no_edge)
    require_summable(graph)
    if isinstance(result, ShortestPaths) and result.semiring != "min-plus":
        raise InputError(f"verify checks sums of weights, and takes no result under semiring={result.semiring!r}")
    if isinstance(result, ShortestPaths) and result._searched is not result.graph:
        raise InputError("verify takes no result between places")
    if isinstance(result, ShortestPaths):
        (sources, targets), distances, limit = _ends_in(graph, result), result.distances, result.limit
    else:
        sources = targets = everyone(graph.num_vertices)
        distances, limit = (
            np.asarray(rectangular("result", result.detach().cpu() if hasattr(result, "detach") else result)),
            np.inf,
        )
    if distances.dtype.kind not in "fiu":
        raise InputTypeError(f"result must be a ShortestPaths or a matrix of numbers, not of dtype {distances.dtype}")
    if distances.shape != (len(sources), len(targets)):
        raise VerificationError(f"the distances have shape {distances.shape}, not {(len(sources), len(targets))}")
    _Checker(graph, sources, targets, distances, limit).check_all()
