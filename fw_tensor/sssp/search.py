"""The labelling method that every single-source algorithm here shares (Cherkassky, Goldberg and Radzik, 1996).

To *scan* a vertex is to relax the edges out of it. Algorithms differ only in which vertex they scan
next, so each is a *queue*: a named tuple of arrays whose methods Numba compiles into the search.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import Kernel, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Bools, Float64s, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task

EMPTY = -1
QUICK_EDGES = 1_000_000  # one pass over these does not delay Ctrl-C
EDGES_PER_CALL = 200_000  # enough work to hide the cost of a call from Python
WORTH_A_THREAD = 30_000  # vertices and edges


QueueClass = TypeVar("QueueClass", bound=type)


class Queue(Protocol):
    def restart(self, edges: Adjacency, source: int) -> None:
        """Forget everything. The source is pushed next."""

    def push(self, vertex: int, key: float, parent: int) -> None:
        """A scan of `parent` lowered the distance of `vertex` to `key`."""

    def pop(self, edges: Adjacency, distance: Array) -> int:
        """The vertex to scan next, or EMPTY."""


def _search(
    edges: Adjacency,
    queue: Queue,
    source: int,
    ceiling: float,
    wanted: Bools,
    waiting: int,
    distance: Out[Float64s],
    stop: Uint8s,
) -> int:
    """Returns the number of scans. Ends early once `waiting` of the `wanted` vertices were popped."""
    offsets, heads, weights = edges
    distance[:] = ceiling
    distance[source] = 0
    queue.restart(edges, source)
    queue.push(source, 0.0, source)
    scans = 0
    while not is_set(stop):
        tail = queue.pop(edges, distance)
        if tail == EMPTY:
            break
        if waiting and wanted[tail]:
            waiting -= 1
            if not waiting:
                break
        scans += 1
        base = distance[tail]
        for edge in range(offsets[tail], offsets[tail + 1]):
            head, offer = wide(heads[edge]), base + weights[edge]
            if offer < distance[head]:
                distance[head] = offer
                queue.push(head, offer, tail)
    return scans


_SEARCHES: dict[type, Kernel] = {}


def queue(kind: QueueClass) -> QueueClass:
    """The search is compiled once for each class of queue."""
    _SEARCHES[kind] = Kernel(_search, queue=kind)
    return kind


class GaveUpError(Exception):
    """A method that was only being tried needed too many scans."""


class Search(RowSolver):
    """`settles` says that a popped vertex has its final distance, so a search can end at its last target."""

    def __init__(self, task: Task, queue: Queue, *, settles: bool) -> None:
        self.task, self.queue, self.ceiling = task, queue, task.ceiling()
        self.search = _SEARCHES[type(queue)]
        self.distance = np.empty(0 if task.to_everyone else task.network.size)
        self.wanted = np.zeros(len(self.distance), bool)
        if settles and not task.to_everyone:
            self.wanted[task.targets] = True
        self.waiting = int(np.count_nonzero(self.wanted))

    def write(self, first: int, out: Array) -> None:
        task, wanted = self.task, self.wanted
        for source, row in zip(self.sources[first:].tolist(), out, strict=False):
            distance = row if task.to_everyone else self.distance
            scans = self.search(
                task.network.adjacency,
                self.queue,
                source,
                self.ceiling,
                wanted,
                self.waiting,
                distance,
                task.job.stop_flag,
            )
            if getattr(self.queue, "gave_up", False):
                raise GaveUpError
            self.scans += scans + getattr(self.queue, "own_scans", 0)
            if distance is not row:
                np.take(distance, task.targets, out=row, mode="clip")


def sources_per_call(task: Task) -> int:
    work = task.network.size + task.network.edge_count
    fair_share = -(-len(task.sources) // task.job.threads)
    return max(min(EDGES_PER_CALL // work, fair_share), WORTH_A_THREAD // work, 1)


def searching(
    make_queue: Callable[[Task], Queue], *, settles: bool = False, gives_up: bool = False
) -> Callable[[Task], Work]:
    """The `start` of a method that is a queue."""

    def start(task: Task) -> Work:
        # A method that may scan a vertex again can take very long even on a small graph.
        slow = task.network.edge_count > QUICK_EDGES or not (settles or gives_up)
        return Work(lambda: Search(task, make_queue(task), settles=settles), sources_per_call(task), slow)

    return start


def vertex_array(task: Task, dtype: Any = np.int32) -> Array:
    return np.empty(task.network.size + 1, dtype)


def registers() -> Array:
    """A queue's counters live in an array, because a tuple cannot change."""
    return np.zeros(8, np.int64)
