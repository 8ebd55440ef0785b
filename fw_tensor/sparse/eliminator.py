"""Gaussian elimination in the min-plus semiring, in order of least degree.

To eliminate a vertex is to join its neighbours by the shortcuts through it, which keeps all
distances among the rest. The edges that it has at that moment lead only to vertices that go later.
Elimination ends where the dense kernel would close the remaining *core* more cheaply, and it can
pause at any time, which lets the planner look at its start.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.sssp.bins import Bins
from fw_tensor.sssp.search import registers
from fw_tensor.vectors.lanes import extended

OUT, IN = 0, 1
START, LENGTH, ROOM, DEGREE = range(4)
GONE, POOL_USED, WORK, UPWARD = range(4)  # registers
PAUSED, FINISHED, POOL_FULL = range(3)
NOWHERE, ELIMINATED = -1, -2
VERTEX_WORK = 12  # the fixed cost of visiting a neighbour, in list entries


class Prices(NamedTuple):
    """Seconds for each unit of work that the choice between a shortcut and the core changes."""

    entry: float  # one entry of a neighbour's list
    sweep: float  # one edge in the sweeps of all sources
    relaxation: float  # in the dense kernel
    core_cell: float  # one cell of the core, applied to all sources

    def of_rest(self, edges: int, core: int) -> float:
        """What is left to do once elimination has ended with so many edges in the sweeps, and this core."""
        return edges * self.sweep + core**2 * (core * self.relaxation + self.core_cell)


class Lists(NamedTuple):
    """Each vertex's neighbours, with the weights to and from them, in one pool."""

    spans: Matrix[Int64s]
    neighbours: Int32s
    weights: Matrix[Float64s]
    slot_of: Int32s  # a vertex's place among the current neighbours, NOWHERE or ELIMINATED
    order: Int32s
    seen: Int64s
    by_degree: Bins
    counts: Int64s
    extension: int


@inline
def _append(lists: Lists, vertex: int, neighbour: int, out: float, back: float) -> None:
    entry = lists.spans[vertex, START] + lists.spans[vertex, LENGTH]
    lists.neighbours[entry], lists.weights[entry, OUT], lists.weights[entry, IN] = neighbour, out, back
    lists.spans[vertex, LENGTH] += 1


@kernel
def _build(edges: Adjacency, lists: Out[Lists]) -> None:
    spans, used = lists.spans, 0
    for head in edges.heads:
        spans[head, ROOM] += 1
    for vertex in range(len(spans)):
        spans[vertex, START] = used
        spans[vertex, ROOM] += edges.offsets[vertex + 1] - edges.offsets[vertex]
        used += spans[vertex, ROOM]
    for tail in range(len(spans)):
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            _append(lists, tail, wide(edges.heads[edge]), edges.weights[edge], np.inf)
            _append(lists, wide(edges.heads[edge]), tail, np.inf, edges.weights[edge])
    lists.by_degree.drop_all()
    for vertex in range(len(spans)):
        start, stop = spans[vertex, START], spans[vertex, START] + spans[vertex, LENGTH]
        spans[vertex, LENGTH] = 0
        for entry in range(start, stop):
            neighbour, out, back = (
                wide(lists.neighbours[entry]),
                lists.weights[entry, OUT],
                lists.weights[entry, IN],
            )
            twin = lists.seen[neighbour]
            if twin >= start:
                lists.weights[twin, OUT] = min(lists.weights[twin, OUT], out)
                lists.weights[twin, IN] = min(lists.weights[twin, IN], back)
            else:
                lists.seen[neighbour] = start + spans[vertex, LENGTH]
                _append(lists, vertex, neighbour, out, back)
        spans[vertex, DEGREE] = spans[vertex, LENGTH]
        lists.by_degree.move(vertex, spans[vertex, DEGREE])
    lists.counts[POOL_USED] = used


@inline
def _join(lists: Lists, vertex: int, first: int, degree: int, own: int) -> None:
    """Give `vertex` its shortcuts to the other neighbours, which are listed from `first` on."""
    spans, neighbours, weights = lists.spans, lists.neighbours, lists.weights
    there, back = weights[first + own, IN], weights[first + own, OUT]
    start, kept = spans[vertex, START], spans[vertex, START]
    lists.seen[:degree] = 0
    lists.seen[own] = 1
    for entry in range(start, start + spans[vertex, LENGTH]):
        neighbour, out, into = neighbours[entry], weights[entry, OUT], weights[entry, IN]
        slot = lists.slot_of[neighbour]
        if slot >= 0:
            lists.seen[slot] = 1
            out = min(out, extended(lists.extension, there, weights[first + slot, OUT]))
            into = min(into, extended(lists.extension, weights[first + slot, IN], back))
        neighbours[kept], weights[kept, OUT], weights[kept, IN] = neighbour, out, into
        kept += slot != ELIMINATED
    lists.counts[WORK] += spans[vertex, LENGTH] + degree + VERTEX_WORK
    spans[vertex, LENGTH] = length = kept - start
    for slot in range(degree):
        if lists.seen[slot]:
            continue
        out = extended(lists.extension, there, weights[first + slot, OUT])
        into = extended(lists.extension, weights[first + slot, IN], back)
        if min(out, into) == np.inf:
            continue
        if spans[vertex, LENGTH] == spans[vertex, ROOM]:
            moved = lists.counts[POOL_USED]
            for i in range(spans[vertex, LENGTH]):
                neighbours[moved + i] = neighbours[start + i]
                weights[moved + i, OUT], weights[moved + i, IN] = weights[start + i, OUT], weights[start + i, IN]
            spans[vertex, START], spans[vertex, ROOM] = moved, 2 * (length + degree)
            lists.counts[POOL_USED] += spans[vertex, ROOM]
        _append(lists, vertex, wide(neighbours[first + slot]), out, into)
    spans[vertex, DEGREE] = spans[vertex, LENGTH]


@kernel
def _eliminate(lists: Out[Lists], prices: Prices, until_work: int) -> int:
    spans, neighbours, counts, degree = lists.spans, lists.neighbours, lists.counts, 0
    while counts[WORK] < until_work:
        left = len(spans) - counts[GONE]
        degree = lists.by_degree.next_used(max(degree - 1, 0), len(spans))
        sparse_cost = 2 * degree * (degree * prices.entry + prices.sweep)
        if left == 0 or sparse_cost > left * (3 * left * prices.relaxation + 2 * prices.core_cell):
            return FINISHED
        vertex = lists.by_degree.first_in(degree)
        first, needed = spans[vertex, START], 0
        stop, spans[vertex, LENGTH] = first + spans[vertex, LENGTH], 0
        for entry in range(first, stop):
            if lists.slot_of[neighbours[entry]] != ELIMINATED:
                needed += 2 * (spans[neighbours[entry], DEGREE] + degree)
                _append(lists, vertex, wide(neighbours[entry]), lists.weights[entry, OUT], lists.weights[entry, IN])
        if counts[POOL_USED] + needed > len(neighbours):
            return POOL_FULL
        lists.by_degree.unlink(vertex)
        lists.slot_of[vertex], lists.order[counts[GONE]] = ELIMINATED, vertex
        for slot in range(degree):
            lists.slot_of[neighbours[first + slot]] = slot
        for slot in range(degree):
            neighbour = wide(neighbours[first + slot])
            if degree == 1:  # a leaf makes no shortcut, so a hub's long list can wait to be cleared
                spans[neighbour, DEGREE] -= 1
            else:
                _join(lists, neighbour, first, degree, slot)
            lists.by_degree.move(neighbour, spans[neighbour, DEGREE])
        for slot in range(degree):
            lists.slot_of[neighbours[first + slot]] = NOWHERE
        counts[GONE] += 1
        counts[UPWARD] += degree
        counts[WORK] += VERTEX_WORK
    return PAUSED


def _pool(entries: int) -> tuple[Array, Array]:
    require_memory(20 * entries, "the shortcuts of elimination", "use method='bellman-ford-lanes' or 'dijkstra-heap'")
    return np.empty(entries, np.int32), np.empty((entries, 2))


class Eliminator:
    def __init__(self, network: Network, prices: Prices) -> None:
        size, self.prices, self.finished = network.size, prices, False
        pool = _pool(2 * network.edge_count + 32 * size)
        marks = np.full(size, NOWHERE, np.int32), np.empty(size, np.int32), np.full(size, -1, np.int64)
        self.lists = Lists(
            np.zeros((size, 4), np.int64), *pool, *marks, Bins.of(size, size), registers(), network.extension
        )
        _build(network.adjacency, self.lists)

    def advance(self, work: int) -> None:
        until = self.work + work
        while (state := _eliminate(self.lists, self.prices, until)) == POOL_FULL:
            used, (neighbours, weights) = self.lists.counts[POOL_USED], _pool(2 * len(self.lists.neighbours))
            neighbours[:used], weights[:used] = self.lists.neighbours[:used], self.lists.weights[:used]
            self.lists = self.lists._replace(neighbours=neighbours, weights=weights)
        self.finished = state == FINISHED

    @property
    def work(self) -> int:
        return int(self.lists.counts[WORK])

    @property
    def eliminated(self) -> Array:
        return self.lists.order[: self.lists.counts[GONE]]

    @property
    def core(self) -> Array:
        return np.flatnonzero(self.lists.slot_of != ELIMINATED).astype(np.int32)

    def seconds_if_stopped(self) -> float:
        """What the rest of the solve would cost if all that is left became the core."""
        counts = self.lists.counts
        return self.prices.of_rest(int(counts[UPWARD]), len(self.lists.order) - int(counts[GONE]))

    def edges(self, vertices: Array, direction: int) -> Adjacency:
        """A row for each of these vertices: its edges OUT to, or IN from, those that outlast it."""
        most = int(self.lists.spans[vertices, LENGTH].sum()) + 1
        edges = Adjacency.with_room(len(vertices), most)
        _gather(self.lists, vertices, direction, edges)
        return edges.trimmed()


@kernel
def _gather(lists: Lists, vertices: Int32s, direction: int, out: Out[Adjacency]) -> None:
    count = 0
    for row, vertex in enumerate(vertices):
        start, is_gone = lists.spans[vertex, START], lists.slot_of[vertex] == ELIMINATED
        for entry in range(start, start + lists.spans[vertex, LENGTH]):
            out.heads[count], out.weights[count] = lists.neighbours[entry], lists.weights[entry, direction]
            count += out.weights[count] < np.inf and (is_gone or lists.slot_of[out.heads[count]] != ELIMINATED)
        out.offsets[row + 1] = count
