"""Paths between pairs for a batch of weights on one graph, with no Python for each member.

One Dijkstra serves each run of pairs that have the same source. It pauses at a target, and goes on if the next is
farther. The entries along the paths are noted while they fit, so that a derivative need not search again.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.junctions import NO_ENTRY, Links
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Bools, Float64s, Floats, Int32s, Int64s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.sssp.lazy_heap import LazyHeap, pop, push
from fw_tensor.sssp.member_lanes import LANES, MemberLanes
from fw_tensor.sssp.trails import END, Batch, Trails, is_plain, note

DISTANCES, ALONG, FLOWS = range(3)
WORTH_THREADS_EDGES, EDGES_PER_CALL = 40_000, 4_000_000
LIGHTER = 8  # times than a search, is a sweep in lanes or the following of a trail


class _Search(NamedTuple):
    heap: LazyHeap
    distance: Float64s
    arrival: Matrix[Int32s]  # the vertex and the entry by which each vertex is reached
    path: Int32s
    better: Int64s  # the links that one scan has found shorter


@inline
def _search_on(links: Links, weights: Array, target: int, search: _Search, size: int) -> int:
    """Until the target's distance is final. Returns the size of the heap."""
    heap, distance = search.heap, search.distance
    while size and heap.keys[0] < distance[target]:
        base, tail = heap.keys[0], np.uint32(heap.items[0])
        size = pop(heap, size)
        if base > distance[tail]:
            continue
        count = np.uint64(0)
        for link in range(np.uint64(links.offsets[tail]), np.uint64(links.offsets[tail + 1])):
            head, entry = np.uint32(links.heads[link]), links.entries[link]
            weight = 0.0 if entry == NO_ENTRY else np.float64(weights[np.uint32(entry)])
            offer = base + (weight + links.penalties[link] if len(links.penalties) else weight)
            search.better[count] = link  # a branch on the offer would be a coin toss
            count += np.uint64(offer < distance[head])
            distance[head] = min(distance[head], offer)
        for place in range(count):
            head = np.uint32(links.heads[search.better[place]])
            search.arrival[head, 0], search.arrival[head, 1] = tail, links.entries[search.better[place]]
            size = push(heap, size, distance[head], wide(head))
    return size


@inline
def _list_path(search: _Search, start: int, target: int) -> None:
    count, vertex = 0, target
    while vertex != start and search.distance[target] < np.inf:
        vertex, search.path[count] = wide(search.arrival[vertex, 0]), search.arrival[vertex, 1]
        count += search.path[count] != NO_ENTRY
    search.path[count] = END


@inline
def _follow(path: Array, place: int, operation: int, pair: int, by_entry: Array, by_pair: Array) -> int:
    """Sums the values of a path, or loads it. Returns where the next one begins."""
    total = 0.0
    while path[place] != END:
        if operation == FLOWS:
            by_entry[path[place]] += by_pair[pair]
        else:
            total += by_entry[path[place]]
        place += 1
    if operation == ALONG:
        by_pair[pair] = total
    return place + 1


@kernel
def _solve(
    links: Links,
    departures: Int32s,
    batch: Batch,
    members: tuple[int, int],
    operation: int,
    values: Out[tuple[Matrix[Floats], Matrix[Floats]]],
    trails: Out[Trails],
    is_done: Out[Bools],
    search: Out[_Search],
    stop: Uint8s,
) -> None:
    """`values` are by entry and by pair. A member that has anything but plain weights and vertices is left."""
    for member in range(members[0], members[1]):
        weights, sources, targets = batch.weights[member], batch.sources[member], batch.targets[member]
        by_entry, by_pair, trail = values[0][member], values[1][member], trails.entries[member]
        used, size, searched = 0, 0, -1
        if is_done[member]:
            continue
        if operation == FLOWS:
            by_entry[:] = 0
        if operation != DISTANCES and trails.is_kept[member]:
            for pair in range(len(by_pair)):
                used = _follow(trail, used, operation, pair, by_entry, by_pair)
            is_done[member] = True
            continue
        is_done[member] = is_plain(weights, sources, targets)
        for pair in range(len(by_pair) if is_done[member] else 0):
            source = wide(sources[pair // len(targets) if batch.is_table else pair])
            start, target = wide(departures[source]), wide(targets[pair % len(targets)])
            if source != searched:
                if is_set(stop):
                    return
                search.distance[:] = np.inf
                search.distance[start], size, searched = 0, push(search.heap, 0, 0.0, start), source
            target = start if target == source else target
            size = _search_on(links, weights, target, search, size)
            if operation == DISTANCES:
                by_pair[pair] = search.distance[target]
            if operation != DISTANCES or used <= len(trail):
                _list_path(search, start, target)
                if operation == DISTANCES:
                    used = note(search.path, trail, used)
                else:
                    _follow(search.path, 0, operation, pair, by_entry, by_pair)
        if operation == DISTANCES:
            trails.is_kept[member] = used <= len(trail) and is_done[member]


class BatchSolver:
    def __init__(self, links: Links, departures: Array) -> None:
        self.links, self.departures, self.lanes = links, departures, MemberLanes(links, departures)

    def _new_search(self) -> _Search:
        size, room = len(self.links.offsets) - 1, len(self.links.heads) + 1
        return _Search(
            LazyHeap.with_room(room, np.int32),
            np.empty(size),
            np.empty((size, 2), np.int32),
            np.empty(size + 1, np.int32),
            np.empty(room, np.int64),
        )

    def solve(self, batch: Batch, operation: int, values: tuple[Array, Array], trails: Trails) -> Array:
        """Returns the members that it has left alone."""
        count, job, in_lanes = len(batch.weights), Job(), operation == DISTANCES and self.lanes.suits(batch)
        is_done, edges_each = np.zeros(count, bool), (len(self.links.heads) + 1) * batch.sources.shape[1] + 1

        def sweep(part: slice) -> None:
            self.lanes.solve(batch, part, values[1], trails, is_done)

        def search(part: slice) -> None:
            members, search = (part.start, part.stop), self._new_search()
            _solve(
                self.links, self.departures, batch, members, operation, values, trails, is_done, search, job.stop_flag
            )

        def shares(step: int, *, is_light: bool) -> list[slice]:
            if count * edges_each < WORTH_THREADS_EDGES * (LIGHTER if is_light else 1):
                return [slice(0, count)]
            share = min(-(-count // (2 * job.threads)), EDGES_PER_CALL // edges_each + 1)
            return spans(0, count, share + -share % step)

        if in_lanes:
            job.map(sweep, shares(LANES, is_light=True))
        if not is_done.all():
            job.map(search, shares(1, is_light=bool(trails.is_kept.all())), slow=edges_each > EDGES_PER_CALL)
        return np.flatnonzero(~is_done)
