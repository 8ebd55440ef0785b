"""Bellman-Ford in exact arithmetic, for weights of both signs, where floats cancel.

A sum is an integer of a few digits of 52 bits, counted in the smallest unit that any weight has. So
no result depends on how large other weights are. Floats still screen out the edges that are far from
improving anything. Tarjan's subtree disassembly keeps the tree of parents true at all times, and so
sees a negative cycle the moment that it closes.
"""

import math
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Int64s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.trees.rule import NO_EDGE

DIGIT_BITS = 52
HALF_DIGIT = 1 << (DIGIT_BITS - 1)
SCREEN = 2.0**-49  # floats decide a comparison that is this far from a tie


class Forest(NamedTuple):
    """Trees in one circular list in preorder. The extra last node heads it, and holds the sum on offer."""

    units: Float64s  # the value of a 1 in each digit
    digits: Matrix[Int64s]  # lowest first, and all but the last between -HALF_DIGIT and HALF_DIGIT
    rounded: Float64s
    arrival: Int32s  # the edge into each vertex
    following: Int32s
    previous: Int32s
    depth: Int32s  # 0 is in no tree
    queue: Int32s
    is_queued: Bools

    @classmethod
    def of(cls, network: Network) -> "Forest":
        units, nodes = network.remember("units", lambda: _units(network)), network.size + 1
        digits = np.zeros((nodes, len(units)), np.int64)
        arrival, following, previous, depth, queue = np.zeros((5, nodes), np.int32)
        return cls(units, digits, np.zeros(nodes), arrival, following, previous, depth, queue, np.zeros(nodes, bool))


def _units(network: Network) -> Array:
    sizes = np.abs(network.adjacency.weights)
    smallest = float(sizes.min(initial=np.inf, where=sizes > 0)) if sizes.any() else 1.0
    lowest = max(math.frexp(smallest)[1] - 54, 0 if network.whole else -1074)
    highest = math.frexp(max(network.rough_bound, smallest))[1] + 2
    return np.ldexp(1.0, np.arange(lowest, min(highest, 1024), DIGIT_BITS))


@inline
def _make_offer(forest: Forest, tail: int, weight: float) -> None:
    units, digits, offer = forest.units, forest.digits, len(forest.rounded) - 1
    for digit in range(len(units) - 1, -1, -1):
        part = np.rint(weight / units[digit])
        weight -= part * units[digit]
        digits[offer, digit] = digits[tail, digit] + int(part)
    for digit in range(len(units) - 1):
        carry = (digits[offer, digit] + HALF_DIGIT) >> DIGIT_BITS
        digits[offer, digit] -= carry << DIGIT_BITS
        digits[offer, digit + 1] += carry


@inline
def _offer_is_lower(forest: Forest, head: int) -> bool:
    digits, offer = forest.digits, len(forest.rounded) - 1
    digit = len(forest.units) - 1
    while digit and digits[offer, digit] == digits[head, digit]:
        digit -= 1
    return bool(digits[offer, digit] < digits[head, digit] or forest.rounded[head] == np.inf)


@inline
def _accept_offer(forest: Forest, head: int) -> None:
    offer, total = len(forest.rounded) - 1, 0.0
    for digit in range(len(forest.units)):
        forest.digits[head, digit] = forest.digits[offer, digit]
        total += forest.digits[offer, digit] * forest.units[digit]
    forest.rounded[head] = total


@inline
def _attach(forest: Forest, vertex: int, parent: int, edge: int) -> None:
    after = forest.following[parent]
    forest.following[vertex], forest.previous[vertex] = after, parent
    forest.following[parent] = forest.previous[after] = vertex
    forest.depth[vertex], forest.arrival[vertex] = forest.depth[parent] + 1, edge


@inline
def _disassemble(forest: Forest, root: int, tail: int) -> bool:
    """Take a subtree apart. Returns whether `tail` was in it."""
    if not forest.depth[root]:
        return False
    found, vertex = root == tail, forest.following[root]
    while forest.depth[vertex] > forest.depth[root]:
        found = found or vertex == tail
        forest.depth[vertex], vertex = 0, forest.following[vertex]
    forest.following[forest.previous[root]], forest.previous[vertex] = vertex, forest.previous[root]
    return found


@inline
def _plant(forest: Forest, roots: Array) -> None:
    """Start afresh with these vertices at distance 0, all in the queue."""
    top = len(forest.rounded) - 1
    forest.following[top] = forest.previous[top] = top
    for slot, root in enumerate(roots):
        forest.digits[root], forest.rounded[root] = 0, 0
        forest.queue[slot], forest.is_queued[root] = root, True
        _attach(forest, wide(root), top, wide(NO_EDGE))


@inline
def _correct(edges: Adjacency, forest: Forest, waiting: int, part_of: Array, closing: Array, stop: Array) -> None:
    """Scan until nothing improves, within each part. `closing` gets a vertex of a part's negative cycle."""
    front, room, rounded = 0, len(forest.queue), forest.rounded
    while waiting and not is_set(stop):
        tail, front, waiting = wide(forest.queue[front]), (front + 1) % room, waiting - 1
        forest.is_queued[tail], part = False, part_of[tail]
        if not forest.depth[tail] or closing[part] >= 0:
            continue
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, weight = wide(edges.heads[edge]), edges.weights[edge]
            doubt = SCREEN * (abs(rounded[tail]) + abs(weight))
            if rounded[tail] + weight - doubt > rounded[head] or part_of[head] != part:
                continue
            if forest.arrival[head] == edge and forest.depth[head]:
                continue
            _make_offer(forest, tail, weight)
            if not _offer_is_lower(forest, head):
                continue
            if _disassemble(forest, head, tail):
                forest.arrival[head], closing[part] = edge, head
                break
            _accept_offer(forest, head)
            _attach(forest, head, tail, wide(edge))
            if not forest.is_queued[head]:
                forest.queue[(front + waiting) % room], forest.is_queued[head] = head, True
                waiting += 1


@kernel
def settle_parts(
    edges: Adjacency, forest: Out[Forest], members: Int32s, part_of: Int32s, closing: Out[Int32s], stop: Uint8s
) -> None:
    """Potentials from zero for the parts that `members` make up, or a negative cycle in each that has one."""
    _plant(forest, members)
    _correct(edges, forest, len(members), part_of, closing, stop)


@kernel
def _grow(
    edges: Adjacency,
    forest: Out[Forest],
    source: Int32s,
    hints: Int32s,
    no_parts: Int32s,
    closing: Out[Int32s],
    stop: Uint8s,
) -> None:
    forest.rounded[:], forest.depth[:], forest.arrival[:] = np.inf, 0, NO_EDGE
    _plant(forest, source)
    count, position = 1, 0
    while position < count:
        tail = wide(forest.queue[position])
        position += 1
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head = wide(edges.heads[edge])
            if hints[head] == edge and not forest.depth[head]:
                _make_offer(forest, tail, edges.weights[edge])
                _accept_offer(forest, head)
                _attach(forest, head, tail, wide(edge))
                forest.queue[count], forest.is_queued[head] = head, True
                count += 1
    _correct(edges, forest, count, no_parts, closing, stop)


@kernel
def _sum_again(weights: Float64s, tails: Int32s, forest: Out[Forest]) -> None:
    top = len(forest.rounded) - 1
    vertex = forest.following[forest.following[top]]
    while vertex != top:
        edge = forest.arrival[vertex]
        _make_offer(forest, wide(tails[edge]), weights[edge])
        _accept_offer(forest, wide(vertex))
        vertex = forest.following[vertex]


class ExactSearch:
    """One thread's means to turn a tree that is nearly right into the true one.

    Paths are chosen by the weights of `guide`, in which no cycle is negative, and summed by those of `network`.
    """

    def __init__(self, network: Network, guide: Network, stop: Array) -> None:
        self.network, self.guide, self.forest = network, guide, Forest.of(network)
        self.tails = network.tails_or(-1)
        self.rest = np.zeros(network.size, np.int32), np.full(1, -1, np.int32), stop

    def grow(self, source: int, hints: Array) -> tuple[Array, Array]:
        """The distances and the tree, until the next call. Hints that are wrong cost only time."""
        forest = self.forest
        _grow(self.guide.adjacency, forest, np.array([source], np.int32), hints, *self.rest)
        if self.guide is not self.network and not self.rest[-1][0]:
            _sum_again(self.network.adjacency.weights, self.tails, forest)
        return forest.rounded[:-1], forest.arrival[:-1]
