"""Dijkstra with buckets in place of a heap. C is the largest weight.

All waiting distances lie within C of the least, so Dial's C + 1 buckets can be used in a circle. The
others need fewer: a window of buckets with a bag for the rest; buckets so wide that a vertex may be
scanned again; or wide buckets of which the current one is spread over narrow ones (Denardo and Fox).
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.errors import require_count, require_positive
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.weights import exact_below
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.signatures import Int64s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.bins import MAX_BINS, Bins, needs_integers, power_of_two
from fw_tensor.sssp.search import EMPTY, queue, registers, searching
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task

CURRENT, BASE = 0, 1
APPROXIMATE_BINS = 1 << 11


@queue
class Circle(NamedTuple):
    """Buckets of width 1 / scale. Their number is a power of two."""

    bins: Bins
    scale: float
    at: Int64s

    @classmethod
    def of(cls, task: Task, width: float) -> "Circle":
        return cls(Bins.of(task.network.size, power_of_two(task.network.heaviest / width + 3)), 1 / width, registers())

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.bins.drop_all()
        self.at[CURRENT] = 0

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        self.bins.move(vertex, int(key * self.scale) & (self.bins.total - 1))

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        number = self.bins.next_around(self.at[CURRENT], 0)
        if number == EMPTY:
            return EMPTY
        self.at[CURRENT] = number
        return self.bins.take(number, edges, distance)


@queue
class Window(NamedTuple):
    """Buckets of width 1 from a base on. The last bin is the bag."""

    bins: Bins
    at: Int64s

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.bins.drop_all()
        self.at[:] = 0

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        self.bins.move(vertex, min(int(key) - self.at[BASE], self.bins.total - 1))

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        bag = self.bins.total - 1
        number = self.bins.next_used(self.at[CURRENT], bag + 1)
        if number == EMPTY:
            return EMPTY
        if number == bag:
            number, self.at[BASE] = 0, int(self.bins.least_in(bag, distance))
            vertex = self.bins.first_in(bag)
            while vertex != EMPTY:
                following = self.bins.after(vertex)
                if distance[vertex] - self.at[BASE] < bag:
                    self.push(vertex, distance[vertex], vertex)
                vertex = following
        self.at[CURRENT] = number
        return self.bins.take(number, edges, distance)


@queue
class TwoLevels(NamedTuple):
    """1 << shift narrow bins, and after them a circle of wide ones."""

    bins: Bins
    shift: int
    wide_mask: int
    at: Int64s

    @compiled
    def restart(self, edges: Adjacency, source: int) -> None:
        self.bins.drop_all()
        self.at[:] = 0

    @compiled
    def push(self, vertex: int, key: float, parent: int) -> None:
        narrow, wide = 1 << self.shift, int(key) >> self.shift
        self.bins.move(vertex, int(key) & (narrow - 1) if wide == self.at[BASE] else narrow + (wide & self.wide_mask))

    @compiled
    def pop(self, edges: Adjacency, distance: Array) -> int:
        narrow = 1 << self.shift
        number = self.bins.next_used(self.at[CURRENT], narrow)
        if number == EMPTY:
            wide = self.bins.next_around(narrow + (self.at[BASE] & self.wide_mask), narrow)
            if wide == EMPTY:
                return EMPTY
            self.at[BASE] = int(distance[self.bins.first_in(wide)]) >> self.shift
            while self.bins.first_in(wide) != EMPTY:
                vertex = self.bins.first_in(wide)
                self.push(vertex, distance[vertex], vertex)
            number = self.bins.next_used(0, narrow)
        self.at[CURRENT] = number
        return self.bins.take(number, edges, distance)


def _window(task: Task) -> Window:
    count = task.options.get("buckets", min(int(task.network.heaviest) // 3 + 1, 1 << 16))
    return Window(Bins.of(task.network.size, min(int(count), MAX_BINS) + 1), registers())


def two_levels(task: Task) -> TwoLevels:
    heaviest = int(task.network.heaviest)
    shift = heaviest.bit_length() // 2
    wide = power_of_two((heaviest >> shift) + 2)
    return TwoLevels(Bins.of(task.network.size, (1 << shift) + wide), shift, wide - 1, registers())


def _approximate(task: Task) -> Circle:
    network = task.network
    width = max(network.heaviest / (APPROXIMATE_BINS - 3), network.lightest, 1.0 if network.whole else 1e-300)
    return Circle.of(task, float(task.options.get("delta", width)))


def too_narrow(task: Task) -> str | None:
    """Why a circle of buckets cannot have the width that was asked for."""
    network, width = task.network, task.options.get("delta", np.inf)
    if network.heaviest / width >= MAX_BINS or network.path_bound / width >= exact_below(np.float64):
        return f"delta={width:g} needs too many buckets for weights up to {network.heaviest:g}"
    return None


METHODS = (
    Method(
        "dijkstra-buckets",
        "Dijkstra with Dial's circle of buckets",
        searching(lambda task: Circle.of(task, 1.0), settles=True),
        refusal=lambda task: needs_integers(task, MAX_BINS),
    ),
    Method(
        "dijkstra-overflow-buckets",
        "Dijkstra with a window of buckets and a bag for the rest",
        searching(_window, settles=True),
        refusal=needs_integers,
        options={"buckets": require_count},
    ),
    Method(
        "dijkstra-approximate-buckets",
        "wide first-in, first-out buckets; may scan a vertex again",
        searching(_approximate),
        refusal=too_narrow,
        options={"delta": require_positive},
    ),
    Method(
        "dijkstra-double-buckets",
        "Dijkstra with two levels of buckets",
        searching(two_levels, settles=True),
        refusal=lambda task: needs_integers(task, 2.0**40),
    ),
)
