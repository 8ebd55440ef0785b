"""Numbered first-in, first-out lists of vertices, from which every kind of bucket queue is made."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.weights import exact_below
from fw_tensor.kernels.declare import compiled
from fw_tensor.kernels.intrinsics import lowest_bit, prefetch
from fw_tensor.kernels.signatures import Int32s, Matrix, Uint64s
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.search import EMPTY
from fw_tensor.tasks.task import Task

NEXT, PREVIOUS = 0, 1
MAX_BINS = 1 << 24


class Bins(NamedTuple):
    """Circular doubly linked lists. The node after the last vertex is the head of bin 0, and so on."""

    links: Matrix[Int32s]
    used: Uint64s  # a bit for each bin that may hold something, so that empty ones go by 64 at a time
    first_head: int
    total: int

    @classmethod
    def of(cls, size: int, total: int) -> "Bins":
        return cls(np.empty((size + total, 2), np.int32), np.empty(total // 64 + 1, np.uint64), size, total)

    @compiled
    def drop_all(self) -> None:
        self.links[: self.first_head] = EMPTY
        self.used[:] = 0
        for head in range(self.first_head, len(self.links)):
            self.links[head, NEXT] = self.links[head, PREVIOUS] = head

    @compiled
    def unlink(self, vertex: int) -> None:
        following, previous = self.links[vertex, NEXT], self.links[vertex, PREVIOUS]
        self.links[previous, NEXT], self.links[following, PREVIOUS], self.links[vertex, NEXT] = (
            following,
            previous,
            EMPTY,
        )

    @compiled
    def move(self, vertex: int, number: int) -> None:
        """Put the vertex last in a bin, wherever it was."""
        if self.links[vertex, NEXT] != EMPTY:
            self.unlink(vertex)
        head = self.first_head + number
        last = self.links[head, PREVIOUS]
        self.links[vertex, NEXT], self.links[vertex, PREVIOUS] = head, last
        self.links[last, NEXT] = self.links[head, PREVIOUS] = vertex
        self.used[number >> 6] |= np.uint64(1) << np.uint64(number & 63)

    @compiled
    def after(self, node: int) -> int:
        following = int(self.links[node, NEXT])
        return following if following < self.first_head else EMPTY

    @compiled
    def first_in(self, number: int) -> int:
        return self.after(self.first_head + number)

    @compiled
    def least_in(self, number: int, distance: Array) -> float:
        least, vertex = np.inf, self.first_in(number)
        while vertex != EMPTY:
            least, vertex = min(least, distance[vertex]), self.after(vertex)
        return least

    @compiled
    def take(self, number: int, edges: Adjacency, distance: Array) -> int:
        """Remove the first vertex of a bin that has one, and start to fetch what the next needs."""
        vertex = self.first_in(number)
        following = self.links[vertex, NEXT]
        self.unlink(vertex)
        if following < self.first_head:
            prefetch(distance, following)
            prefetch(edges.heads, edges.offsets[following])
            prefetch(edges.weights, edges.offsets[following])
            prefetch(edges.offsets, self.links[following, NEXT])
        return vertex

    @compiled
    def next_used(self, number: int, stop: int) -> int:
        """The first bin from `number` up to `stop` that holds a vertex, or EMPTY."""
        while number < stop:
            bits = self.used[number >> 6] >> np.uint64(number & 63)
            if not bits:
                number = (number | 63) + 1
                continue
            number += lowest_bit(bits)
            if self.first_in(number) != EMPTY:
                return number if number < stop else EMPTY
            self.used[number >> 6] &= ~(np.uint64(1) << np.uint64(number & 63))
        return EMPTY

    @compiled
    def next_around(self, number: int, start: int) -> int:
        """Like `next_used`, where the bins from `start` on form a circle."""
        found = self.next_used(number, self.total)
        return found if found != EMPTY else self.next_used(start, number)


def power_of_two(least: float) -> int:
    return 1 << max(int(np.ceil(least)) - 1, 0).bit_length()


def needs_integers(task: Task, widest: float = np.inf) -> str | None:
    """Why integer buckets cannot take a task."""
    network = task.network
    if not network.whole:
        return "its buckets need whole numbers, and some weights have fractions"
    if network.heaviest >= widest or not network.paths_stay_below(exact_below(np.float64)):
        return f"weights up to {network.heaviest:g} are too wide a range for its buckets"
    return None
