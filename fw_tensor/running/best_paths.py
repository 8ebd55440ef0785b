"""The paths of a result under another semiring than min-plus."""

import numpy as np

from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.junctions import NO_ENTRY
from fw_tensor.graphs.keyed import Keys
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.semirings import LARGEST, Semiring, as_lengths
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.threads import Job, spans
from fw_tensor.running.paths import NO_EDGES, Path, Paths, TakeTrees
from fw_tensor.sparse.hierarchy import Hierarchy
from fw_tensor.sssp.truncated import TruncatedSearch
from fw_tensor.tasks.block import Trees
from fw_tensor.tasks.task import Task, everyone
from fw_tensor.trees.fewest_edges import tree_within

SOURCES_PER_BLOCK = 16


class _BestPaths(Paths):
    def __init__(self, semiring: Semiring, graph: Graph, limit: float, threads: int | None) -> None:
        super().__init__(graph, limit, threads)
        self.semiring = semiring

    def weights_along(self, source: int, path: Path) -> list[float]:
        entries = self.graph.view.entries_of(path.network)[path.edges]
        return list(self.given.edge_table.weights[entries[entries != NO_ENTRY]].tolist())


class _MostReliable(_BestPaths):
    """They are the shortest paths by logarithms."""

    @cached_property
    def graph(self) -> Graph:
        return self.given.with_weights(as_lengths(self.given.edge_table.weights.astype(np.float64)))


class _ByBottleneck(_BestPaths):
    follows_trees = False

    @cached_property
    def graph(self) -> Graph:
        return Keys(self.semiring, FLOAT64).graph(self.given)

    @cached_property
    def _network(self) -> Network:
        return self.graph.view.network.with_extension(LARGEST)

    @cached_property
    def _is_counted(self) -> Array:
        return np.asarray(self.graph.view.entries != NO_ENTRY)

    def _keys(self, sources: Array, targets: Array, job: Job) -> Array:
        search = TruncatedSearch(Task(self._network, departures := self.graph.view.departures(sources), targets, job))
        search.start(departures)
        search.write(0, keys := np.empty((len(sources), len(targets))))
        return keys

    def between(self, source: int, target: int) -> Path:
        network, departure = self._network, int(self.graph.view.departures(source))
        if source == target:
            return Path(0.0, network, NO_EDGES)
        key = self._keys(np.array([source], np.int32), np.array([target], np.int32), Job(1)).item()
        tree = tree_within(network.adjacency, self._is_counted, np.full(network.size, key), departure, target)
        return Path.in_tree(key, network, tree, departure, target)

    def run(self, sources: Array, targets: Array, take: TakeTrees, job: Job | None = None) -> None:
        network, team = self._network, job or Job(self.threads)

        def grow(rows: slice) -> None:
            keys, departures = (
                self._keys(sources[rows], everyone(network.size), team),
                self.graph.view.departures(sources[rows]),
            )
            starts = zip(keys, departures.tolist(), strict=True)
            trees = np.stack([tree_within(network.adjacency, self._is_counted, *start) for start in starts])
            take(rows, keys[:, targets], Trees(trees, network))

        team.map(grow, spans(0, len(sources), SOURCES_PER_BLOCK))


def paths_in(
    semiring: Semiring,
    graph: Graph,
    limit: float = np.inf,
    threads: int | None = None,
    hierarchy: Hierarchy | None = None,
) -> Paths:
    if semiring.is_usual:
        return Paths(graph, limit, threads, hierarchy)
    return (_ByBottleneck if semiring.extension == LARGEST else _MostReliable)(semiring, graph, limit, threads)
