"""Routes that really differ: each is the shortest path from the source to a *via edge*, and from there to the target.

Via edges are tried from the shortest route up. After each route that is taken, one pass over the two trees strikes
out those that would share too much with it.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Int64s, Out, Uint8s
from fw_tensor.sssp.lazy_heap import FULL, pop, push
from fw_tensor.sssp.several_routes import Forward, Found, Request, write_via
from fw_tensor.sssp.to_target import SETTLED, ToTarget, onward, remaining

STRUCK = -1


class Vias(NamedTuple):
    entries: Int32s  # by edge, from 1, and 0 for none: both ways of a street count as the same
    reached: Out[Int32s]  # from the source, parents first
    edges: Out[Int32s]  # the candidates
    tails: Out[Int32s]
    is_taken: Out[Bools]  # by entry
    shared_before: Out[Float64s]  # by vertex: what its path from the source shares with the last route
    shared_after: Out[Float64s]
    visits: Out[Int64s]  # by vertex, and last the number of the latest walk

    @classmethod
    def of(cls, network: Network, entries: Int32s) -> "Vias":
        size, count = network.size, network.edge_count
        lists = np.empty(size, np.int32), np.empty(count, np.int32), np.empty(count, np.int32)
        is_taken = np.zeros(entries.max(initial=0) + 2, bool)
        return cls(entries + 1, *lists, is_taken, np.empty(size), np.empty(size), np.zeros(size + 1, np.int64))


@inline
def _visit(vias: Vias, vertex: int) -> bool:
    """Whether this walk is here for the first time."""
    walk = vias.visits[len(vias.reached)]
    is_new, vias.visits[vertex] = vias.visits[vertex] != walk, walk
    return bool(is_new)


@subroutine
def _grow_tree(back: ToTarget, forward: Forward, vias: Vias, request: Request, longest: float) -> tuple[int, int]:
    """Lists the vertices on routes up to that length, and the edges at which those leave the target's tree."""
    (offsets, heads, weights), heap, distance = back.edges, forward.heap, forward.distance
    vias.visits[len(vias.reached)] += 1
    distance[:] = np.inf
    distance[request.source], size, reached, count = 0, push(heap, 0, 0.0, request.source), 0, 0
    while size:
        tail, size = wide(heap.items[0]), pop(heap, size)
        if not _visit(vias, tail) or tail == request.target:
            continue
        vias.reached[reached], reached = tail, reached + 1
        for edge in range(offsets[tail], offsets[tail + 1]):
            head, offer = wide(heads[edge]), distance[tail] + weights[edge]
            length = offer + remaining(back, head)
            if length > longest or length == np.inf:
                continue
            if edge != back.leaving[tail] and (head == request.target or onward(back, head) != tail):
                vias.edges[count], vias.tails[count], count = edge, tail, count + 1
            if offer < distance[head] and vias.visits[head] != vias.visits[tail]:
                distance[head], forward.parent[head], forward.arriving[head] = offer, tail, edge
                size = push(heap, size, length, head)
    return reached, count


@inline
def _shared(back: ToTarget, vias: Vias, edge: int) -> float:
    return float(back.edges.weights[edge] * vias.is_taken[vias.entries[edge]])


@inline
def _length(back: ToTarget, forward: Forward, tail: int, edge: int) -> float:
    return float(forward.distance[tail] + back.edges.weights[edge] + back.distance[back.edges.heads[edge]])


@subroutine
def _strike(back: ToTarget, forward: Forward, vias: Vias, route: Int32s, counts: tuple[int, int], most: float) -> None:
    """Strike out the candidates that share more than that fraction with this route."""
    before, after = vias.shared_before, vias.shared_after
    for edge in route:
        vias.is_taken[vias.entries[edge]] = True
    before[vias.reached[0]] = after[back.settled[0]] = 0
    for vertex in vias.reached[1 : counts[0]]:
        before[vertex] = before[forward.parent[vertex]] + _shared(back, vias, wide(forward.arriving[vertex]))
    for vertex in back.settled[1 : back.counts[SETTLED]]:
        after[vertex] = after[onward(back, wide(vertex))] + _shared(back, vias, wide(back.leaving[vertex]))
    for candidate in range(counts[1]):
        tail, edge = wide(vias.tails[candidate]), wide(vias.edges[candidate])
        if tail != STRUCK:
            shared = before[tail] + _shared(back, vias, edge) + after[back.edges.heads[edge]]
            vias.tails[candidate] = STRUCK if shared > most * _length(back, forward, tail, edge) else tail
    for edge in route:
        vias.is_taken[vias.entries[edge]] = False


@inline
def _is_simple(back: ToTarget, forward: Forward, vias: Vias, tail: int, head: int) -> bool:
    """Both halves are walked outwards together, since they mostly meet near the via edge if at all."""
    vias.visits[len(vias.reached)] += 1
    source, target, is_simple = vias.reached[0], back.settled[0], _visit(vias, tail) and _visit(vias, head)
    while is_simple and (tail != source or head != target):
        if tail != source:
            tail = wide(forward.parent[tail])
            is_simple &= _visit(vias, tail)
        if head != target:
            head = onward(back, head)
            is_simple &= _visit(vias, head)
    return is_simple


@inline
def _write(back: ToTarget, forward: Forward, source: int, tail: int, edge: int, found: Found, place: int) -> int:
    head = wide(back.edges.heads[edge])
    kept = forward.parent[head], forward.arriving[head]
    forward.parent[head], forward.arriving[head] = tail, edge
    end = write_via(back, forward, source, head, found, place)
    forward.parent[head], forward.arriving[head] = kept
    return end


@kernel
def varied_routes(
    back: ToTarget, forward: Out[Forward], vias: Vias, request: Request, found: Out[Found], stop: Uint8s
) -> int:
    """Returns how many it has found, or FULL."""
    source, queue = request.source, forward.heap
    if remaining(back, source) == np.inf:
        return 0
    longest = np.inf if request.stretch == np.inf else request.stretch * back.distance[source]
    counts, size, count = _grow_tree(back, forward, vias, request, longest if request.most > 1 else -1.0), 0, 0
    end = write_via(back, forward, source, source, found, 0)
    while end != FULL:
        found.bounds[count + 1], count, is_found = end, count + 1, False
        if count == request.most or is_set(stop):
            return count
        _strike(back, forward, vias, found.edges[found.bounds[count - 1] : end], counts, request.overlap)
        for candidate in range(counts[1] if count == 1 else 0):
            tail, edge = wide(vias.tails[candidate]), wide(vias.edges[candidate])
            if tail != STRUCK:
                size = push(queue, size, _length(back, forward, tail, edge), candidate)
        while not is_found:
            if not size:
                return count
            tail, edge, size = wide(vias.tails[queue.items[0]]), wide(vias.edges[queue.items[0]]), pop(queue, size)
            is_found = tail != STRUCK and _is_simple(back, forward, vias, tail, wide(back.edges.heads[edge]))
        end = _write(back, forward, source, tail, edge, found, end)
    return FULL
