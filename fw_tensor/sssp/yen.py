"""The shortest simple paths of a pair, by Yen's method with Lawler's partition.

Each place on a route stands for the paths that follow the route up to there, its *root*, and then leave it at the
*spur*. Places wait in a queue under a lower bound, so most are never searched. The search is an A* with exact
potentials, and ends at the first vertex whose own path to the target is clear of the root.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Float64s, Int64s, Out, Uint8s
from fw_tensor.sssp.lazy_heap import FULL, LazyHeap, pop, push
from fw_tensor.sssp.several_routes import Forward, Found, Request, write_via
from fw_tensor.sssp.to_target import ToTarget, onward, remaining

NONE = -1
FIRST_EFFORT = 32


class Yen(NamedTuple):
    queue: LazyHeap
    route_of: Int64s  # by place
    root_length: Float64s
    effort: Int64s  # the scans that its next search may make before it gives way to a better bound
    parent: Int64s  # by route: the place from which it came
    # By vertex. Each holds the number of the last search in which it was true, so nothing needs clearing.
    in_root: Int64s
    is_barred: Int64s  # as the first step from the spur
    is_blocked: Int64s  # its path to the target meets the root
    is_seen: Int64s
    searches: Int64s

    @classmethod
    def of(cls, network: Network, room: int) -> "Yen":
        by_place = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64), np.empty(room, np.int64)
        by_vertex = [np.zeros(network.size, np.int64) for _ in range(4)]
        return cls(LazyHeap.with_room(room, np.int32), *by_place, *by_vertex, np.zeros(1, np.int64))  # type: ignore[call-arg]


@inline
def _is_clear(back: ToTarget, yen: Yen, start: int) -> bool:
    vertex, search = start, yen.searches[0]
    while vertex != back.settled[0] and yen.is_blocked[vertex] != search:
        vertex = onward(back, vertex)
    if vertex == back.settled[0]:
        return True
    while start != vertex:
        yen.is_blocked[start], start = search, onward(back, start)
    return False


@inline
def _mark_root(back: ToTarget, yen: Yen, found: Found, source: int, place: int) -> int:
    """Begins a new search. Returns the spur."""
    yen.searches[0] += 1
    search, heads, first, spur = yen.searches[0], back.edges.heads, found.bounds[yen.route_of[place]], source
    yen.in_root[spur] = yen.is_blocked[spur] = search
    for edge in found.edges[first:place]:
        spur = wide(heads[edge])
        yen.in_root[spur] = yen.is_blocked[spur] = search
    depth = place - first
    while place != NONE and place - found.bounds[yen.route_of[place]] == depth:  # earlier routes with the same root
        yen.is_barred[heads[found.edges[place]]] = search
        place = yen.parent[yen.route_of[place]]
    return spur


@subroutine
def _leave(back: ToTarget, forward: Forward, yen: Yen, spur: int, place: int, rival: float) -> tuple[float, int]:
    """The best length and its first clear vertex, or else a better lower bound and NONE."""
    (offsets, heads, weights), heap, search = back.edges, forward.heap, yen.searches[0]
    forward.distance[spur], tail, size, scans = yen.root_length[place], spur, 0, 0
    while True:
        for edge in range(offsets[tail], offsets[tail + 1]):
            head, offer = wide(heads[edge]), forward.distance[tail] + weights[edge]
            if yen.in_root[head] == search or (tail == spur and yen.is_barred[head] == search):
                continue
            if (yen.is_seen[head] != search or offer < forward.distance[head]) and remaining(back, head) < np.inf:
                yen.is_seen[head], forward.distance[head] = search, offer
                forward.parent[head], forward.arriving[head] = tail, edge
                size = push(heap, size, offer + back.distance[head], head)
        while size and yen.in_root[heap.items[0]] == search:
            size = pop(heap, size)
        if not size:
            return np.inf, NONE
        bound, tail, scans = heap.keys[0], wide(heap.items[0]), scans + 1
        if _is_clear(back, yen, tail):
            return bound, tail
        if bound > rival and scans > yen.effort[place]:
            yen.effort[place] = 2 * scans
            return bound, NONE
        yen.in_root[tail], size = search, pop(heap, size)  # no later path may return to it either


@subroutine
def _queue_places(back: ToTarget, yen: Yen, found: Found, source: int, route: int, depth: int, size: int) -> int:
    """Those of a new route, from the depth at which it left its parent. Returns the size of the queue."""
    yen.searches[0] += 1
    (offsets, heads, weights), tail, length = back.edges, source, 0.0
    for place in range(found.bounds[route], found.bounds[route + 1]):
        yen.in_root[tail], taken, bound = yen.searches[0], found.edges[place], np.inf
        yen.route_of[place], yen.root_length[place], yen.effort[place] = route, length, FIRST_EFFORT
        if place - found.bounds[route] >= depth:
            for edge in range(offsets[tail], offsets[tail + 1]):
                if edge != taken and yen.in_root[heads[edge]] != yen.searches[0]:
                    bound = min(bound, length + weights[edge] + remaining(back, wide(heads[edge])))
        if bound < np.inf:
            size = push(yen.queue, size, bound, place)
        tail, length = wide(heads[taken]), length + weights[taken]
    return size


@kernel
def shortest_routes(
    back: ToTarget, forward: Out[Forward], yen: Out[Yen], request: Request, found: Out[Found], stop: Uint8s
) -> int:
    """Returns how many it has found, or FULL."""
    source, queue = request.source, yen.queue
    if remaining(back, source) == np.inf:
        return 0
    longest = np.inf if request.stretch == np.inf else request.stretch * back.distance[source]
    count, size, spur, via, place, depth = 0, 0, source, source, NONE, 0
    while True:
        end = write_via(back, forward, spur, via, found, found.bounds[count] + depth)
        if end == FULL:
            return FULL
        for step in range(depth):
            found.edges[found.bounds[count] + step] = found.edges[place - depth + step]
        found.bounds[count + 1], yen.parent[count], count, via = end, place, count + 1, NONE
        if count == request.most:
            return count
        size = _queue_places(back, yen, found, source, count - 1, depth, size)
        while via == NONE:
            if not size or queue.keys[0] > longest or is_set(stop):
                return count
            place, size = wide(queue.items[0]), pop(queue, size)
            spur, rival = _mark_root(back, yen, found, source, place), min(queue.keys[0] if size else np.inf, longest)
            length, via = _leave(back, forward, yen, spur, place, rival)
            if length < np.inf and (via == NONE or length > rival):
                size, via = push(queue, size, length, place), NONE
        depth = place - found.bounds[yen.route_of[place]]
