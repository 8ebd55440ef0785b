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

DISTANCES, ALONG, FLOWS = range(3)
END = -2  # of a path in a trail
HEAVIEST = 1e30  # no sum of lighter weights overflows float32 unseen
WORTH_THREADS_EDGES, EDGES_PER_CALL = 40_000, 4_000_000


class Batch(NamedTuple):
    """By member. In a table each source goes with each target, and else with the one beside it."""

    weights: Matrix[Floats]
    sources: Matrix[Int32s]
    targets: Matrix[Int32s]
    is_table: bool


class Trails(NamedTuple):
    entries: Matrix[Int32s]  # for each member, those of one path after another
    is_kept: Bools

    @classmethod
    def of(cls, members: int, length: int) -> "Trails":
        return cls(np.empty((members, length), np.int32), np.zeros(members, bool))


class _Search(NamedTuple):
    heap: LazyHeap
    distance: Float64s
    arrival: Matrix[Int32s]  # the vertex and the entry by which each vertex is reached
    path: Int32s
    better: Int64s  # the links that one scan has found shorter


@inline
def _is_plain(weights: Array, sources: Array, targets: Array) -> bool:
    is_plain = True
    for entry in range(len(weights)):
        is_plain &= (weights[entry] >= 0) & ((weights[entry] < HEAVIEST) | (weights[entry] == np.inf))
    for vertex in sources:
        is_plain &= vertex >= 0
    for vertex in targets:
        is_plain &= vertex >= 0
    return is_plain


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


@inline
def _note(path: Array, trail: Array, used: int) -> int:
    """Returns the new length of the trail, which is past its end if the path does not fit."""
    for entry in path:
        if used < len(trail):
            trail[used] = entry
        used += 1
        if entry == END:
            break
    return used


@kernel
def _solve(
    links: Links,
    departures: Int32s,
    batch: Batch,
    members: tuple[int, int],
    operation: int,
    values: Out[tuple[Matrix[Floats], Matrix[Floats]]],
    trails: Out[Trails],
    is_left: Out[Bools],
    search: Out[_Search],
    stop: Uint8s,
) -> None:
    """`values` are by entry and by pair. A member that has anything but plain weights and vertices is left."""
    for member in range(members[0], members[1]):
        weights, sources, targets = batch.weights[member], batch.sources[member], batch.targets[member]
        by_entry, by_pair, trail = values[0][member], values[1][member], trails.entries[member]
        used, size, searched = 0, 0, -1
        if operation == FLOWS:
            by_entry[:] = 0
        if operation != DISTANCES and trails.is_kept[member]:
            for pair in range(len(by_pair)):
                used = _follow(trail, used, operation, pair, by_entry, by_pair)
            continue
        is_left[member] = not _is_plain(weights, sources, targets)
        for pair in range(0 if is_left[member] else len(by_pair)):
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
                    used = _note(search.path, trail, used)
                else:
                    _follow(search.path, 0, operation, pair, by_entry, by_pair)
        if operation == DISTANCES:
            trails.is_kept[member] = used <= len(trail) and not is_left[member]


def solve_batch(
    links: Links, departures: Array, batch: Batch, operation: int, values: tuple[Array, Array], trails: Trails
) -> Array:
    """Returns the members that it has left alone."""
    size, count, job = len(links.offsets) - 1, len(batch.weights), Job()
    is_left, edges_each = np.zeros(count, bool), (len(links.heads) + 1) * batch.sources.shape[1] + 1

    def solve(part: slice) -> None:
        heap = LazyHeap.with_room(len(links.heads) + 1, np.int32)
        search = _Search(
            heap,
            np.empty(size),
            np.empty((size, 2), np.int32),
            np.empty(size + 1, np.int32),
            np.empty(len(links.heads) + 1, np.int64),
        )
        _solve(
            links, departures, batch, (part.start, part.stop), operation, values, trails, is_left, search, job.stop_flag
        )

    is_quick = count * edges_each < WORTH_THREADS_EDGES * (16 if trails.is_kept.all() else 1)
    share = count if is_quick else min(-(-count // (2 * job.threads)), EDGES_PER_CALL // edges_each + 1)
    job.map(solve, spans(0, count, share), slow=edges_each > EDGES_PER_CALL)
    return np.flatnonzero(is_left)
