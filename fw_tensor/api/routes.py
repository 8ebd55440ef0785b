"""`routes`: a list of pairs, with no table between all their ends."""

from functools import cached_property
from operator import index
from typing import Any

import numpy as np

from fw_tensor.api import methods
from fw_tensor.api.consumers import Consumer
from fw_tensor.api.paths import Paths
from fw_tensor.api.prepare import prepared_once
from fw_tensor.api.query import Query, make_query
from fw_tensor.api.steps.block import Block
from fw_tensor.api.steps.finish import finish
from fw_tensor.api.steps.marks import needs_marks
from fw_tensor.api.stream import Stream
from fw_tensor.errors import InputError, InputTypeError, NoPathError, PositionError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.work.task import Method, Task

WORTH_PREPARING = 200  # distinct sources
PAIRS_PER_SEARCH = 3  # so many searches from both ends cost as much as one whole row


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
        return self.graph.table.cheapest(positions[:-1], positions[1:])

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


def _from_table(query: Query) -> Array:
    sources, rows = np.unique(query.sources, return_inverse=True)
    targets, columns = np.unique(query.targets, return_inverse=True)
    picking = _Picking(rows, columns)
    Stream(Query(query.graph, sources, targets, query.job, room="blocks")).pour(picking)
    return picking.distances


def _pair_by_pair(query: Query, paths: Paths, method: Method) -> Array:
    assert method.pairs
    graph, verdict = query.graph, paths.verdict
    departures = graph.departures(query.sources)
    distances = method.pairs(Task(verdict.reduced if verdict else graph.routing, departures, query.targets, query.job))
    if verdict:
        distances += verdict.potentials[query.targets] - verdict.potentials[departures]
    distances[query.sources == query.targets] = 0
    return distances


def _method_for_pairs(query: Query) -> tuple[Graph, Method | None]:
    """The graph to ask, which may have been prepared for this, and a method that needs no rows."""
    graph = query.graph
    if graph.skeleton:
        return graph, methods.CLIMBS
    sources, targets = np.unique(query.sources), np.unique(query.targets)
    searches = min(len(sources), len(targets))
    table_cells, least_work = len(sources) * len(targets), max(graph.num_vertices, len(query.sources))
    is_large_table = searches > WORTH_PREPARING and table_cells > 64 * least_work
    if is_large_table:
        graph = prepared_once(graph, query.job)
        if graph.skeleton:
            return graph, methods.CLIMBS
    has_lone_pairs = len(query.sources) <= PAIRS_PER_SEARCH * searches
    return graph, methods.ONE_PAIR if has_lone_pairs else None


@guarded
def routes(
    graph: Any, sources: Any, targets: Any, *, threads: int | None = None, progress: bool | Progress | None = None
) -> Routes:
    """The distances of the pairs (sources[i], targets[i]), and their paths on request. Fastest after `prepare`.

    >>> found = routes(Graph.from_edges(["a", "b"], ["b", "c"], [2, 3]), ["a", "c"], ["c", "a"])
    >>> found.distances, found.path(0), found.edges(0)
    (array([ 5., inf]), ['a', 'b', 'c'], array([0, 1]))
    """
    query = make_query(graph, sources=sources, targets=targets, negative_cycles=None, job=Job(threads))
    if sources is None or targets is None or len(query.sources) != len(query.targets):
        raise InputError(
            f"sources has {len(query.sources)} labels and targets has {len(query.targets)}; give one of each for "
            "every pair, or use shortest_paths for a table"
        )
    given = query.graph
    with progress_bar(progress, "Routing") as query.job.progress:
        paths = Paths(given, threads=threads)
        if paths.verdict:
            needs_marks(query, paths.verdict, given.departures(query.sources))
        method = None
        if not paths.verdict or paths.verdict.is_exact:  # exact sums need whole rows
            query.graph, method = _method_for_pairs(query)
        paths = paths if query.graph is given else Paths(query.graph, threads=threads)
        distances = _pair_by_pair(query, paths, method) if method else _from_table(query)
        query.job.report(1.0)
    if distances.dtype != query.dtype:
        finish(distances, np.inf, distances := np.empty(len(distances), query.dtype))
    return Routes(given, query.sources, query.targets, distances, paths)
