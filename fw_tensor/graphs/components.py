"""Strong components (Tarjan, 1972) and reachability, with explicit stacks so that depth is no limit."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Bools, Int32s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array


class Components(NamedTuple):
    """Numbered so that every edge stays in its component or leads to a later one."""

    of_vertex: Int32s
    members: Int32s  # all vertices, component by component, each in depth-first order
    bounds: Int32s  # component c has members[bounds[c] : bounds[c + 1]]


@inline
def find_components(offsets: Array, heads: Array, found: Components, low: Array, cursor: Array, stacks: Array) -> int:
    """Fills `found` from the back, because components finish in reverse topological order. `low` starts as -1."""
    size, path, pending = len(low), stacks[0], stacks[1]
    number, placed, waiting = size, size, 0
    for root in range(size):
        depth, vertex = 0, root
        while depth or low[root] < 0:
            if low[vertex] < 0:  # a vertex's place among the pending ones serves as its index
                low[vertex], cursor[vertex] = waiting, offsets[vertex]
                pending[waiting] = path[depth] = vertex
                waiting += 1
                depth += 1
            vertex = path[depth - 1]
            edge, lowest = cursor[vertex], low[vertex]
            while edge < offsets[vertex + 1] and low[heads[edge]] >= 0:
                lowest = min(lowest, low[heads[edge]])
                edge += 1
            cursor[vertex], low[vertex] = edge, lowest
            if edge < offsets[vertex + 1]:
                vertex = heads[edge]
                continue
            depth -= 1
            if pending[lowest] == vertex:
                number -= 1
                while waiting > lowest:
                    waiting -= 1
                    placed -= 1
                    member = pending[waiting]
                    found.members[placed], found.of_vertex[member], low[member] = member, number, size
                found.bounds[number] = placed
    return number


@kernel
def _tarjan(
    edges: Adjacency, found: Out[Components], low: Out[Int32s], cursor: Out[Int64s], stacks: Out[Matrix[Int32s]]
) -> int:
    return find_components(edges.offsets, edges.heads, found, low, cursor, stacks)


def strong_components(edges: Adjacency) -> Components:
    size = len(edges.offsets) - 1
    found = Components(np.empty(size, np.int32), np.empty(size, np.int32), np.full(size + 1, size, np.int32))
    first = _tarjan(edges, found, np.full(size, -1, np.int32), np.empty(size, np.int64), np.empty((2, size), np.int32))
    return Components(found.of_vertex - np.int32(first), found.members, found.bounds[first:])


def largest_strong_part(edges: Adjacency, closed: Array) -> Array:
    """A mask of its vertices. A closed one, which no path crosses, belongs to a part that it can enter and leave."""
    size, tails, heads = len(edges.offsets) - 1, edges.tails(), edges.heads
    is_open = np.ones(size, bool)
    is_open[closed] = False
    component = strong_components(edges.only(is_open[tails])).of_vertex
    sizes = np.bincount(component, is_open)[component]
    is_inside = component == component[np.argmax(sizes)] if size else is_open
    enters, leaves = np.bincount(tails, is_inside[heads], size) > 0, np.bincount(heads, is_inside[tails], size) > 0
    return np.asarray(is_inside | (~is_open & enters & leaves))


@kernel
def _flood(edges: Adjacency, reached: Out[Bools], queue: Out[Int32s]) -> None:
    count = position = 0
    for vertex in range(len(reached)):
        queue[count] = vertex
        count += int(reached[vertex])
    while position < count < len(reached):
        for edge in range(edges.offsets[queue[position]], edges.offsets[queue[position] + 1]):
            head = edges.heads[edge]
            queue[count] = head
            count += not reached[head]
            reached[head] = True
        position += 1


def reachable(edges: Adjacency, starts: Array | int) -> Array:
    """A mask of what the starts reach, themselves included. `starts` is anything that indexes vertices."""
    reached = np.zeros(len(edges.offsets) - 1, bool)
    reached[starts] = True
    _flood(edges, reached, np.empty(len(reached) + 1, np.int32))
    return reached
