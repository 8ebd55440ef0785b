"""`routes`: a list of pairs, with no table between all their ends."""

from operator import index
from typing import Any

import numpy as np

from fw_tensor.api.arguments import checked_question
from fw_tensor.api.prepare import prepared_once
from fw_tensor.errors import InputError, InputTypeError, NoPathError, PositionError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.planning.planner import make_plan
from fw_tensor.planning.question import Question
from fw_tensor.planning.reduction import needs_marks
from fw_tensor.planning.without_rows import method_for_pairs, pairs_are_worth_preparing
from fw_tensor.running.block import Block
from fw_tensor.running.consumers import Consumer
from fw_tensor.running.paths import Paths
from fw_tensor.running.steps.finish import finish
from fw_tensor.running.stream import Stream
from fw_tensor.work.method import Method
from fw_tensor.work.task import Task, Wanted


class Routes:
    """`distances[i]` is from `sources[i]` to `targets[i]`."""

    def __init__(self, graph: Graph, sources: Array, targets: Array, distances: Array, paths: Paths) -> None:
        self.graph, self.distances = graph, distances
        self._sources, self._targets, self._paths = sources, targets, paths

    @cached_property
    def sources(self) -> Labels:
        return self.graph.labels.take(self._sources)

    @cached_property
    def targets(self) -> Labels:
        return self.graph.labels.take(self._targets)

    def __len__(self) -> int:
        return len(self._sources)

    def _positions(self, pair: int) -> list[int]:
        if not hasattr(pair, "__index__"):
            raise InputTypeError(f"a route is given by its number, not by {pair!r}")
        if not -len(self) <= index(pair) < len(self):
            raise PositionError(f"there is no route {pair}; there are {len(self)}, counted from 0")
        source, target = self._sources.item(pair), self._targets.item(pair)
        distance, positions = self._paths.between(source, target)
        if distance == np.inf:
            labels = self.graph.labels
            raise NoPathError(f"there is no path from {labels[source]!r} to {labels[target]!r}")
        return positions

    @guarded
    def path(self, i: int) -> list[Any]:
        """The labels along route i, with both ends."""
        return self.graph.labels.at(self._positions(i))

    @guarded
    def edges(self, i: int) -> Array:
        """The positions in `graph.edges` of the edges along route i."""
        positions = np.array(self._positions(i), np.int32)
        return self.graph.edge_table.cheapest(positions[:-1], positions[1:])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.graph, self._sources, self._targets, self.distances, Paths(self.graph))

    def __repr__(self) -> str:
        return f"Routes({len(self)} pairs)"


class _Picking(Consumer):
    """Keeps single cells of a table."""

    def __init__(self, rows: Array, columns: Array) -> None:
        self.order = np.argsort(rows)
        self.rows, self.columns, self.distances = rows[self.order], columns[self.order], np.empty(len(rows))

    def take(self, block: Block) -> None:
        cells = slice(*np.searchsorted(self.rows, (block.rows.start, block.rows.stop)))
        self.distances[self.order[cells]] = block.distances[self.rows[cells] - block.rows.start, self.columns[cells]]


def _from_table(question: Question) -> Array:
    sources, rows = np.unique(question.sources, return_inverse=True)
    targets, columns = np.unique(question.targets, return_inverse=True)
    picking = _Picking(rows, columns)
    Stream(make_plan(Question(question.graph, sources, targets, question.job, room="blocks"))).run(picking)
    return picking.distances


def _pair_by_pair(question: Question, paths: Paths, method: Method) -> Array:
    graph, reweighting = question.graph, paths.reweighting
    departures = graph.departures(question.sources)
    network = reweighting.reduced if reweighting else graph.split_network
    distances: Array = method.answers[Wanted.PAIRS](Task(network, departures, question.targets, question.job))
    if reweighting:
        distances += reweighting.potentials[question.targets] - reweighting.potentials[departures]
    distances[question.sources == question.targets] = 0
    return distances


@guarded
def routes(
    graph: Any, sources: Any, targets: Any, *, threads: int | None = None, progress: bool | Progress | None = None
) -> Routes:
    """The distances of the pairs (sources[i], targets[i]), and their paths on request. Fastest after `prepare`.

    >>> found = routes(Graph.from_edges(["a", "b"], ["b", "c"], [2, 3]), ["a", "c"], ["c", "a"])
    >>> found.distances, found.path(0), found.edges(0)
    (array([ 5., inf]), ['a', 'b', 'c'], array([0, 1]))
    """
    question = checked_question(graph, sources=sources, targets=targets, negative_cycles=None, job=Job(threads))
    if sources is None or targets is None or len(question.sources) != len(question.targets):
        raise InputError(
            f"sources has {len(question.sources)} labels and targets has {len(question.targets)}; give one of each for "
            "every pair, or use shortest_paths for a table"
        )
    given = question.graph
    with progress_bar(progress, "Routing") as question.job.progress:
        paths = Paths(given, threads=threads)
        if paths.reweighting:
            needs_marks(question, paths.reweighting, given.departures(question.sources))
        needs_whole_rows = paths.reweighting and not paths.reweighting.is_exact
        if not needs_whole_rows and pairs_are_worth_preparing(question):
            question = question._replace(graph=prepared_once(given, question.job))
            paths = Paths(question.graph, threads=threads)
        method = None if needs_whole_rows else method_for_pairs(question)
        distances = _pair_by_pair(question, paths, method) if method else _from_table(question)
        question.job.report(1.0)
    if distances.dtype != question.dtype:
        finish(distances, np.inf, distances := np.empty(len(distances), question.dtype))
    return Routes(given, question.sources, question.targets, distances, paths)
