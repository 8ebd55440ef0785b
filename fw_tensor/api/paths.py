"""The paths of a result, worked out from its graph only when they are asked for.

They never rest on the result's distances, which its user may change. Every question about them
sees the same tree for each source, so that paths, predecessors, sums and flows agree where paths tie.
"""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from fw_tensor.api import planner
from fw_tensor.api.consumers import Consumer
from fw_tensor.api.query import Query
from fw_tensor.api.steps.block import Block
from fw_tensor.api.stream import Stream
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import CHUNK_CELLS, Job, spans
from fw_tensor.sparse.descent import trace_path
from fw_tensor.sparse.hierarchy import Hierarchy, prepared_hierarchy
from fw_tensor.sssp.potentials import Verdict, judge
from fw_tensor.trees.predecessors import TreeFinder
from fw_tensor.work.task import everyone

MARGIN = 1e-9  # far more than two methods differ by
KEPT_CELLS = 1 << 24
KEPT_TREES = 4

TakeTrees = Callable[[Block, Network], None]  # gets the network whose edges the trees count


class _Handing(Consumer):
    def __init__(self, stream: Stream, take: TakeTrees) -> None:
        self.stream, self.hand_over = stream, take

    def take(self, block: Block) -> None:
        assert self.stream.tree_network
        self.hand_over(block, self.stream.tree_network)


class Paths:
    """`limit` is a threshold on float64 distances. Paths a little past it are still found."""

    def __init__(
        self, graph: Graph, limit: float = np.inf, threads: int | None = None, hierarchy: Hierarchy | None = None
    ) -> None:
        self.graph, self.limit, self.threads, self._hierarchy = graph, limit, threads, hierarchy
        self.farthest = limit + MARGIN * abs(limit)
        self._kept: tuple[Array, Array] | None = None
        self._trees: OrderedDict[int, tuple[Array, Array]] = OrderedDict()
        self.has_few_targets = False

    @classmethod
    def after(cls, stream: Stream, distances: Array) -> "Paths":
        """Keeps what the solve has made, and a copy of its rows where those were slow to find."""
        query, method = stream.query, stream.choice.method
        paths = cls(query.graph, stream.limit, query.job.threads, stream.hierarchy)
        paths.has_few_targets = stream.flipped
        was_slow = len(distances) < planner.MANY_SOURCES and method.adds_in_order
        if was_slow and distances.size <= KEPT_CELLS and query.dtype == FLOAT64 and query.limit == np.inf:
            is_as_found = not (stream.verdict or stream.flipped or query.graph.closed_count or query.graph.skeleton)
            if is_as_found and stream.task.to_everyone:
                paths._kept = query.sources, np.array(distances)
        return paths

    @cached_property
    def verdict(self) -> Verdict | None:
        return judge(self.graph.routing, self.graph.dtype, Job(self.threads))

    @property
    def _searched(self) -> Network:
        return self.verdict.reduced if self.verdict else self.graph.routing

    @cached_property
    def hierarchy(self) -> Hierarchy | None:
        return self._hierarchy or prepared_hierarchy(self._searched, Job(self.threads))

    def pour(self, sources: Array, targets: Array, take: TakeTrees, job: Job | None = None) -> None:
        """Hand over the trees of these sources in blocks, with float64 distances to the targets."""
        job = job or Job(self.threads)
        if self._kept and sources is self._kept[0]:
            self._pour_kept(slice(0, len(sources)), targets, take, job)
            return
        query = Query(self.graph, sources, targets, job, limit=self.farthest, room="blocks")
        query.trees, query.hierarchy = "canonical", self.hierarchy
        stream = Stream(query)
        stream.pour(_Handing(stream, take))

    def _pour_kept(self, rows: slice, targets: Array, take: TakeTrees, job: Job) -> None:
        assert self._kept
        (sources, distances), network = self._kept, self.graph.routing

        def pour(part: slice) -> None:
            trees = TreeFinder.of(network).trees(sources[part], distances[part])
            take(Block(part, distances[part].take(targets, 1), trees), network)

        job.map(pour, spans(rows.start, rows.stop, max(CHUNK_CELLS // network.size, 32)))

    def is_within(self, distances: Array, reported: Callable[[], Array]) -> Array:
        """Where rounding decides, the result's own word counts."""
        is_within = (distances <= self.limit) & (np.abs(distances) < np.inf)
        if self.limit < np.inf and (in_doubt := np.abs(distances - self.limit) <= MARGIN * self.limit).any():
            return np.where(in_doubt, reported(), is_within)
        return is_within

    def between(self, source: int, target: int) -> tuple[float, list[int]]:
        """The distance, and the positions along the path if that is finite."""
        departure = source + self.graph.num_vertices * (source < self.graph.closed_count)
        verdict = self.verdict
        if verdict and verdict.cycles and verdict.unbounded_from(departure)[target]:
            return -np.inf, []
        if source == target:
            return 0.0, [source]
        distance, path = self._from_hierarchy(departure, target) or self._from_tree(source, departure, target)
        return distance, [source, *path[1:]]

    def _from_hierarchy(self, departure: int, target: int) -> tuple[float, list[int]] | None:
        verdict = self.verdict
        if not self.hierarchy or (verdict and not verdict.is_exact):
            return None
        traced = trace_path(self.hierarchy, TreeFinder.of(self._searched).incoming, departure, target)
        if traced is None:
            return None
        shift = verdict.potentials[target] - verdict.potentials[departure] if verdict else 0
        return traced[0] + shift, traced[1].tolist()

    def _from_tree(self, source: int, departure: int, target: int) -> tuple[float, list[int]]:
        in_corridor = self.has_few_targets and not (self.verdict or self.hierarchy)
        distances, parents = self._corridor_to(target)._tree_of(departure) if in_corridor else self._tree_of(source)
        path = [target]
        while distances[target] < np.inf and path[-1] != departure:
            path.append(parents.item(path[-1]))
        return float(distances[target]), path[::-1]

    def _tree_of(self, source: int) -> tuple[Array, Array]:
        """Distances to all vertices, and their parents."""
        if (known := self._trees.get(source)) is not None:
            return known
        found, vertices = [], everyone(self.graph.num_vertices)

        def take(block: Block, network: Network) -> None:
            assert block.trees is not None
            found.append((block.distances[0].copy(), tails_of(network)[block.trees[0]]))

        if self._kept and source in self._kept[0]:
            row = int(np.argmax(self._kept[0] == source))
            self._pour_kept(slice(row, row + 1), vertices, take, Job(1))
        else:
            self.pour(np.array([source], np.int32), vertices, take)
        self._trees[source] = found[0]
        with suppress(KeyError):  # another thread may have been quicker
            while len(self._trees) > KEPT_TREES:
                self._trees.popitem(last=False)
        return found[0]

    def _corridor_to(self, target: int) -> "Paths":
        """The paths over only those edges that lead towards the target, on which a search meets few vertices."""
        if (known := vars(self).get("_corridor")) and known[0] == target:
            return known[1]
        routing = self.graph.routing
        labels = Labels(range(routing.size))
        remaining = Paths(Graph(routing.reversed, labels), self.limit, self.threads)._tree_of(target)[0]
        slack = MARGIN * remaining.max(initial=0, where=remaining < np.inf)
        offers = routing.edges.weights + remaining[routing.edges.heads]
        leads_there = (offers <= remaining[routing.edges.tails()] + slack) & (offers < np.inf)
        corridor = Paths(Graph(routing.only(leads_there), labels), self.limit, self.threads)
        self._corridor = target, corridor
        return corridor


def tails_of(network: Network, none: int = -1) -> Array:
    """The tail of each edge, and after them the value that "no edge" indexes."""
    return network.remember(("tails", none), lambda: np.append(network.edges.tails(), np.int32(none)))
