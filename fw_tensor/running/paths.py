"""The paths of a result, worked out from its graph only when they are asked for.

They never rest on the result's distances, which its user may change. Each source has one tree, because all
questions apply one rule to distances that agree to the last bit: those of the hierarchy if there is one, and
else sums in the order of the path. A hierarchy can also give a single path without the rest of its tree.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.semirings import MIN_PLUS
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.threads import Job
from fw_tensor.planning.planner import MARGIN, make_plan
from fw_tensor.planning.question import Question
from fw_tensor.planning.reduction import network_of_trees
from fw_tensor.running.consumers import Consumer
from fw_tensor.running.stream import Stream
from fw_tensor.sparse.customising import prepared_hierarchy
from fw_tensor.sparse.descent import trace_path
from fw_tensor.sparse.hierarchy import Hierarchy
from fw_tensor.sssp.potentials import Reweighting, reweight
from fw_tensor.tasks.block import Block, Trees
from fw_tensor.tasks.task import Wanted, everyone

KEPT_TREES = 4
NO_EDGES = np.empty(0, np.int32)

TakeTrees = Callable[[slice, Array, Trees], None]  # some rows, their float64 distances to the targets, and their trees


class Path(NamedTuple):
    distance: float
    network: Network
    edges: Array  # of that network, if the distance is finite

    @classmethod
    def in_tree(cls, distance: float, network: Network, tree: Array, departure: int, target: int) -> "Path":
        tails, edges, vertex = network.tails_or(-1), list[int](), target
        while distance < np.inf and vertex != departure:
            assert len(edges) < len(tree)
            edges.append(tree.item(vertex))
            vertex = tails.item(edges[-1])
        return cls(distance, network, np.array(edges[::-1], np.int32))


class _ForTrees(Consumer):
    def __init__(self, take: TakeTrees) -> None:
        self.take_trees = take

    def take(self, block: Block) -> None:
        assert block.trees
        self.take_trees(block.rows, block.distances, block.trees)


class Paths:
    """`limit` is a threshold on float64 distances. Paths a little past it are still found."""

    semiring = MIN_PLUS
    follows_trees = True  # whether each path is that of its source's tree

    def __init__(
        self, graph: Graph, limit: float = np.inf, threads: int | None = None, hierarchy: Hierarchy | None = None
    ) -> None:
        self.given, self.limit, self.threads, self._hierarchy = graph, limit, threads, hierarchy
        self.farthest = limit + MARGIN * limit
        self._kept_trees: dict[int, tuple[Array, Array, Network]] = {}

    @cached_property
    def graph(self) -> Graph:
        """The one that is searched. It has the entries of the given one."""
        return self.given

    def require_sums(self, name: str) -> None:
        if not self.follows_trees:
            raise InputError(f"{name} has no meaning under semiring={self.semiring.name!r}, where most paths tie")

    @cached_property
    def reweighting(self) -> Reweighting | None:
        return reweight(self.graph.view.network, self.graph.dtype, Job(self.threads))

    @cached_property
    def hierarchy(self) -> Hierarchy | None:
        searched = self.reweighting.reduced if self.reweighting else self.graph.view.network
        return self._hierarchy or prepared_hierarchy(searched, Job(self.threads))

    def run(self, sources: Array, targets: Array, take: TakeTrees, job: Job | None = None) -> None:
        """Hand over the trees of these sources in blocks."""
        question = Question(self.graph, sources, targets, job or Job(self.threads), Wanted.TREES, room="blocks")
        Stream(make_plan(question._replace(limit=self.farthest, hierarchy=self.hierarchy))).run(_ForTrees(take))

    def is_within(self, distances: Array, reported: Callable[[], Array]) -> Array:
        """Where rounding decides, the result's own word counts."""
        if self.limit == np.inf:
            return np.isfinite(distances)
        is_within, may_be = distances < self.limit - MARGIN * self.limit, distances <= self.farthest
        if np.count_nonzero(may_be) > np.count_nonzero(is_within):
            is_within = is_within | (may_be & reported())
        return is_within & (distances > -np.inf) if self.reweighting else is_within

    def between(self, source: int, target: int) -> Path:
        view, reweighting = self.graph.view, self.reweighting
        departure = int(view.departures(source))
        if reweighting and reweighting.cycles and reweighting.unbounded_from(departure)[target]:
            return Path(-np.inf, view.network, NO_EDGES)
        if source == target:
            return Path(0.0, view.network, NO_EDGES)
        if self.hierarchy and (not reweighting or reweighting.is_exact):
            return self._from_hierarchy(self.hierarchy, departure, target)
        return self._from_tree(source, departure, target)

    def labels_along(self, source: int, path: Path) -> list[Any]:
        view, heads = self.graph.view, path.network.adjacency.heads[path.edges]
        stops = heads if view.is_plain else view.originals(heads[view.ends_leg(path.network, path.edges)])
        return self.graph.labels.at([source, *stops.tolist()])

    def weights_along(self, source: int, path: Path) -> list[float]:
        """Each includes the penalty of the turn onto its edge."""
        view, ends_leg = self.graph.view, self.graph.view.ends_leg(path.network, path.edges)
        vertices = [int(view.departures(source)), *path.network.adjacency.heads[path.edges].tolist()]
        weights = [view.network.weight(tail, head) for tail, head in pairwise(vertices)]
        return list(np.bincount(np.cumsum(ends_leg) - ends_leg, weights)[: ends_leg.sum()].tolist())

    def _from_hierarchy(self, hierarchy: Hierarchy, departure: int, target: int) -> Path:
        reweighting = self.reweighting
        network = network_of_trees(self.graph, reweighting, Job(self.threads))
        distance, edges = trace_path(hierarchy, network, departure, target)
        shift = reweighting.potentials[target] - reweighting.potentials[departure] if reweighting else 0
        return Path(distance + shift, network, edges)

    def _from_tree(self, source: int, departure: int, target: int) -> Path:
        distances, tree, network = self._tree_of(source)
        return Path.in_tree(float(distances[target]), network, tree, departure, target)

    def _tree_of(self, source: int) -> tuple[Array, Array, Network]:
        """Distances to all vertices, and the edges by which they are reached."""
        kept = dict(self._kept_trees)  # a copy, so that other threads need no lock

        def keep(_: slice, distances: Array, trees: Trees) -> None:
            kept[source] = distances[0].copy(), trees.edges[0].copy(), trees.network

        if source not in kept:
            self.run(np.array([source], np.int32), everyone(self.graph.num_vertices), keep)
            self._kept_trees = dict(list(kept.items())[-KEPT_TREES:])
        return kept[source]
