"""Paths, worked out from a result's distances only when they are asked for."""

from functools import lru_cache

import numpy as np

from fw_tensor.api.engine import Query, Run, verdict_on
from fw_tensor.errors import VerificationError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import Array, DType, to_float
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, spans
from fw_tensor.trees.predecessors import predecessors
from fw_tensor.work.task import is_everyone

SOLVED_CELLS = 1 << 24
ROWS_PER_TASK = 32
LIMIT_MARGIN = 1 + 1e-4  # rounding must not cut a vertex out of a path that is within the limit


def solve_rows(network: Network, precision: DType, sources: Array, job: Job, limit: float = np.inf) -> Array:
    """float64 distances to every vertex, with -inf past negative cycles."""
    graph = Graph(network, Labels(range(network.size)), dtype=precision)
    query = Query(graph, sources, np.arange(network.size, dtype=np.int32), job, limit=limit)
    rows = np.empty(query.shape)
    Run(query).execute(rows)
    return rows


class Routes:
    def __init__(self, graph: Graph, sources: Array, targets: Array, distances: Array, limit: float) -> None:
        self.graph, self.sources, self.distances = graph, sources, distances
        self.has_whole_rows = limit == np.inf and is_everyone(targets, graph.num_vertices)
        self.walks_forward = self.has_whole_rows or len(sources) <= len(targets)
        self.limit = np.inf if graph.routing.negative else limit * LIMIT_MARGIN
        self.stated_limit = np.inf if graph.routing.negative else limit
        self.epsilon = float(np.finfo(np.float32 if np.float32 in (graph.dtype, distances.dtype) else np.float64).eps)
        self._tree = lru_cache(maxsize=4)(self._make_tree)

    def _network(self) -> Network:
        verdict = verdict_on(self.graph, Job())
        return verdict.cleaned if verdict else self.graph.routing

    def _rows(self, rows: slice, job: Job) -> Array:
        """Distances to every vertex of the routing network."""
        graph, departures = self.graph, self.graph.departures(self.sources[rows])
        if not self.has_whole_rows:
            return solve_rows(graph.routing, graph.dtype, departures, job, self.limit)
        distances = to_float(np.asarray(self.distances[rows]))
        if graph.closed_count:
            distances = np.pad(distances, ((0, 0), (0, graph.closed_count)), constant_values=np.inf)
            distances[np.arange(len(distances)), self.sources[rows]] = np.inf
            distances[np.arange(len(distances)), departures] = 0
        return distances

    def _trees(self, network: Network, roots: Array, distances: Array, job: Job) -> Array:
        if self.graph.routing.negative:
            distances[distances == -np.inf] = np.inf
        return predecessors(network, roots, distances, self.epsilon, job)

    def _make_tree(self, row: int | None, target: int | None) -> Array:
        """The tree out of a row's source, or else into a target."""
        graph, job = self.graph, Job()
        if row is not None:
            rows = slice(row, row + 1)
            return self._trees(self._network(), graph.departures(self.sources[rows]), self._rows(rows, job), job)[0]
        roots = np.array([target], np.int32)
        distances = solve_rows(graph.routing.reversed, graph.dtype, roots, job, self.limit)
        return self._trees(self._network().reversed, roots, distances, job)[0]

    def path(self, row: int, target: int, tree: Array | None = None) -> list[int]:
        """Positions along a path that is known to exist. `tree` is the row's predecessors, if they are at hand."""
        source = int(self.sources[row])
        if source == target:
            return [source]
        departure = int(self.graph.departures(self.sources[row : row + 1])[0])
        if tree is not None:
            return _climb(tree, target, source)[::-1]
        if self.walks_forward:
            return [source, *_climb(self._tree(row, None), target, departure)[-2::-1]]
        return [source, *_climb(self._tree(None, target), departure, target)[1:]]

    def all_predecessors(self) -> Array:
        graph, job, network = self.graph, Job(), self._network()
        size, count = graph.num_vertices, len(self.sources)
        require_memory(4 * count * size, "the matrix of predecessors", "ask for single paths, or for fewer sources")
        out = np.empty((count, size), np.int32)

        def fill(rows: slice, job: Job) -> None:
            distances = self._rows(rows, job)
            trees = self._trees(network, graph.departures(self.sources[rows]), distances, job)[:, :size]
            out[rows] = np.where(trees >= size, trees - size, trees) if graph.closed_count else trees
            if self.stated_limit < np.inf:
                out[rows][distances[:, :size] > self.stated_limit] = -1
            out[np.arange(rows.start, rows.stop), self.sources[rows]] = -1

        if self.has_whole_rows:
            job.map(lambda rows: fill(rows, job.serial()), spans(0, count, ROWS_PER_TASK))
        else:
            for rows in spans(0, count, SOLVED_CELLS // max(size, 1) + 1):
                fill(rows, job)
        return out


def _climb(tree: Array, vertex: int, root: int) -> list[int]:
    path = [vertex]
    while path[-1] != root:
        path.append(int(tree[path[-1]]))
        if path[-1] < 0 or len(path) > len(tree):
            raise VerificationError("the distances do not fit the graph, so no path can be read off them")
    return path
