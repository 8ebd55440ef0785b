"""Methods that scan in a topological order found by depth-first search.

On an acyclic graph one such pass is enough. Goldberg and Radzik (1993) repeat it on any graph, over
the edges whose reduced cost w + d[u] - d[v] is at most zero, since only those can pass an improvement
on. The eager form also relaxes edges during the search, which makes it linear on acyclic graphs.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.components import reachable
from fw_tensor.kernels.declare import compiled, wide
from fw_tensor.kernels.signatures import Bools, Int32s, Int64s, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.search import EMPTY, queue, registers, searching, vertex_array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task

ORDERED, IMPROVED, SCANS = 0, 1, 2  # registers
IDLE, MARKED, IN_PASS = 0, 1, 2
EVERY_EDGE, ADMISSIBLE, EAGER = 0, 1, 2


@queue
class Passes(NamedTuple):
    follows: int
    order: Int32s  # this pass, last vertex first
    improved: Int32s  # the roots of the next pass
    path: Int32s
    cursors: Int64s
    status: Uint8s
    counts: Int64s

    @property
    def own_scans(self) -> int:
        return int(self.counts[SCANS])

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.counts[:] = 0
        self.status[:] = IDLE

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        if self.status[vertex] == IDLE:
            self.status[vertex], self.improved[self.counts[IMPROVED]] = MARKED, vertex
            self.counts[IMPROVED] += 1

    @compiled
    def can_improve(self, edges: Adjacency, distance: Array, tail: int) -> bool:
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            if distance[tail] + edges.weights[edge] < distance[edges.heads[edge]]:
                return True
        return False

    @compiled
    def gather(self, edges: Adjacency, distance: Array, root: int) -> None:
        """Add what the root reaches to the pass. An edge back into the search closes a zero cycle, and is ignored."""
        depth, tail, edge = 0, root, edges.offsets[root]
        self.status[root] = IN_PASS
        while True:
            if edge == edges.offsets[tail + 1]:
                self.order[self.counts[ORDERED]] = tail
                self.counts[ORDERED] += 1
                self.counts[SCANS] += self.follows != EVERY_EDGE
                if not depth:
                    return
                depth -= 1
                tail, edge = self.path[depth], self.cursors[depth]
                continue
            head, offer = edges.heads[edge], distance[tail] + edges.weights[edge]
            edge += 1
            if self.follows != EVERY_EDGE and not (offer <= distance[head] and offer < np.inf):
                continue
            if self.follows == EAGER:
                distance[head] = offer
            if self.status[head] != IN_PASS:
                self.path[depth], self.cursors[depth], self.status[head] = tail, edge, IN_PASS
                depth, tail, edge = depth + 1, head, edges.offsets[head]

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        if not self.counts[ORDERED]:
            for root in self.improved[: self.counts[IMPROVED]]:
                if self.status[root] == MARKED:
                    self.status[root] = IDLE
                    if self.can_improve(edges, distance, root):
                        self.gather(edges, distance, wide(root))
            self.counts[IMPROVED] = 0
            if not self.counts[ORDERED]:
                return EMPTY
        self.counts[ORDERED] -= 1
        vertex = self.order[self.counts[ORDERED]]
        self.status[vertex] = IDLE
        return int(vertex)


@queue
class Ascending(NamedTuple):
    """Where every edge leads to a higher vertex, the numbering is a topological order already."""

    reached: Bools
    at: Int64s

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.reached[:] = False
        self.reached[len(self.reached) - 1], self.at[0] = True, source

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        self.reached[vertex] = True

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        vertex = self.at[0]
        while not self.reached[vertex]:
            vertex += 1
        self.at[0] = vertex + 1
        return int(vertex) if vertex < len(distance) else EMPTY


def passes(task: Task, follows: int) -> Passes:
    order, improved, path = (vertex_array(task) for _ in range(3))
    return Passes(
        follows, order, improved, path, vertex_array(task, np.int64), vertex_array(task, np.uint8), registers()
    )


def _one_pass(task: Task) -> Passes | Ascending:
    return Ascending(vertex_array(task, bool), registers()) if task.network.ascending else passes(task, EVERY_EDGE)


def _meets_cycle(task: Task) -> str | None:
    if task.network.ascending:
        return None
    components = task.network.components
    on_cycle = np.diff(components.bounds)[components.of_vertex] > 1
    if on_cycle.any() and on_cycle[reachable(task.network.adjacency, task.sources)].any():
        return "the search meets a cycle"
    return None


METHODS = (
    Method(
        "acyclic",
        "one pass in topological order",
        searching(_one_pass),
        "takes",
        _meets_cycle,
    ),
    Method(
        "goldberg-radzik",
        "passes in topological order of the edges that can improve",
        searching(lambda task: passes(task, ADMISSIBLE)),
        "takes",
    ),
    Method(
        "goldberg-radzik-eager",
        "the same, also relaxing during the depth-first search",
        searching(lambda task: passes(task, EAGER)),
        "takes",
    ),
)
