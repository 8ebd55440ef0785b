"""Finds pairs of alternative segments: two ways between the same two vertices, between which an origin's flow can move.

Each link that an origin uses, and that is not in its tree, ends the *dear* segment of a pair. The *cheap* one lies in
the tree. The origin sets aside the flow that may move each way, so that no two of its pairs count on the same trips.
Many origins find the same pair, and their flows then move as one (after Bar-Gera, 2010).
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.lazy_heap import FULL, LazyHeap, pop, push
from fw_tensor.traffic.origins import UNSEEN, OriginFlows, Roads, Trees, list_ancestors, tree_link
from fw_tensor.trees.rule import NO_EDGE

DEAR, CHEAP = range(2)
NONE = -1
ROUNDING, STRAY = 1e-15, 1e-11  # of all trips of an origin
MOST_PAIRS_PER_LINK = 3
BACK_SHARE = 0.5  # of the flow on a cheap segment; the rest is left for the pairs that overlap it
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Pairs(NamedTuple):
    """Pair p has the links from bounds[2p] to bounds[2p + 1], which are dear, and on to bounds[2p + 2]."""

    links: Int32s  # each segment from its end backwards
    bounds: Int64s
    movable: Matrix[Float64s]  # by pair: the flow that may leave its dear segment, and its cheap one
    buckets: Int32s  # a hash table of the pairs
    filled: Int64s  # how many there are

    @classmethod
    def with_room(cls, pairs: int, links: int) -> "Pairs":
        buckets = np.full(2 << pairs.bit_length(), NONE, np.int32)
        lists = np.empty(links, np.int32), np.zeros(2 * pairs + 3, np.int64)
        return cls(*lists, np.empty((pairs + 1, 2)), buckets, np.zeros(1, np.int64))

    def trimmed(self) -> "Pairs":
        bounds = self.bounds[: 2 * self.filled[0] + 1].copy()
        return Pairs(
            self.links[: bounds[-1]].copy(),
            bounds,
            self.movable[: self.filled[0]].copy(),
            self.buckets[:0].copy(),
            self.filled,
        )


class Stakes(NamedTuple):
    """What each origin of a block has set aside."""

    bounds: Int64s
    pairs: Int32s
    amounts: Matrix[Float64s]

    @classmethod
    def with_room(cls, origins: int, room: int) -> "Stakes":
        return cls(np.zeros(origins + 1, np.int64), np.empty(room, np.int32), np.empty((room, 2)))

    def trimmed(self) -> "Stakes":
        return Stakes(self.bounds, self.pairs[: self.bounds[-1]].copy(), self.amounts[: self.bounds[-1]].copy())


class _Walk(NamedTuple):
    """Slots count from an origin's first."""

    latest_in: Int32s  # by vertex: the last of a list of the slots that lead to it
    earlier_in: Int32s
    free: Float64s  # by slot: the flow that is not set aside
    in_tree: Int32s  # by vertex: the slot of its link in the tree
    depth: Int32s  # in the tree
    rank: Int32s  # along the flow
    listed: Int32s
    marks: Int64s  # by vertex: the last walk that met it, negated if that was on the dear side
    dear: Int32s  # slots
    last_first: LazyHeap

    @classmethod
    def of(cls, roads: Roads) -> "_Walk":
        latest_in, in_tree, depth, rank, listed, dear = np.empty((6, roads.size + 1), np.int32)
        slots, marks = len(roads.tails) + 1, np.zeros(roads.size + 1, np.int64)
        earlier_in, heap = np.empty(slots, np.int32), LazyHeap.with_room(slots, np.int32)
        return cls(latest_in, earlier_in, np.empty(slots), in_tree, depth, rank, listed, marks, dear, heap)


@inline
def _is_same(pairs: Pairs, first: int, second: int) -> bool:
    bounds, shift = pairs.bounds, pairs.bounds[2 * second] - pairs.bounds[2 * first]
    if (
        bounds[2 * first + 1] + shift != bounds[2 * second + 1]
        or bounds[2 * first + 2] + shift != bounds[2 * second + 2]
    ):
        return False
    differences = 0
    for place in range(bounds[2 * first], bounds[2 * first + 2]):
        differences += pairs.links[place] != pairs.links[place + shift]
    return not differences


@subroutine
def _enter(pairs: Pairs, dear: float, cheap: float) -> int:
    """For the pair that has just been written after the last. Returns its number, an old one if it is known."""
    new, digest = pairs.filled[0], np.uint64(0)
    for link in pairs.links[pairs.bounds[2 * new] : pairs.bounds[2 * new + 2]]:
        digest = (digest + np.uint64(link) + np.uint64(1)) * _MIXER
    place = wide(digest >> np.uint64(32)) & (len(pairs.buckets) - 1)
    while pairs.buckets[place] != NONE and not _is_same(pairs, wide(pairs.buckets[place]), new):
        place = (place + 1) & (len(pairs.buckets) - 1)
    if pairs.buckets[place] == NONE:
        pairs.buckets[place], pairs.movable[new, DEAR], pairs.movable[new, CHEAP], pairs.filled[0] = new, 0, 0, new + 1
    pair = wide(pairs.buckets[place])
    pairs.movable[pair, DEAR] += dear
    pairs.movable[pair, CHEAP] += cheap
    return pair


@inline
def _fullest_into(walk: _Walk, vertex: int, tiny: float) -> int:
    slot, fullest, most = wide(walk.latest_in[vertex]), NONE, tiny
    while slot != NONE:
        if walk.free[slot] > most:
            fullest, most = slot, walk.free[slot]
        slot = wide(walk.earlier_in[slot])
    return fullest


@inline
def _walk_back(
    roads: Roads, trees: Trees, row: int, links: Array, slot: int, walk: _Walk, tiny: float
) -> tuple[int, int]:
    """Follow the flow back from a slot to the tree's path to its head. Returns where the dear segment lies in the walk.

    A cycle of flow is a dear segment with no cheap one.
    """
    walk.marks[roads.size] += 1
    mark, climber, count = walk.marks[roads.size], wide(roads.heads[links[slot]]), 0
    walk.marks[climber] = mark
    list_ancestors(roads, trees, row, climber, walk.depth, walk.listed, 0)
    while slot != NONE:
        walk.dear[count], count, vertex = slot, count + 1, wide(roads.tails[links[slot]])
        list_ancestors(roads, trees, row, vertex, walk.depth, walk.listed, 0)
        while walk.depth[climber] > walk.depth[vertex] and climber != trees.starts[row]:
            climber = wide(roads.tails[tree_link(trees, row, climber)])
            walk.marks[climber] = mark
        if walk.marks[vertex] == mark:
            return 0, count
        if walk.marks[vertex] == -mark:
            first = 0
            while roads.heads[links[walk.dear[first]]] != vertex:
                first += 1
            return first, count
        walk.marks[vertex], slot = -mark, _fullest_into(walk, vertex, tiny)
    return 0, 0


@inline
def _write_pair(roads: Roads, trees: Trees, row: int, links: Array, dear: Array, pairs: Pairs) -> None:
    new = pairs.filled[0]
    place = pairs.bounds[2 * new]
    for slot in dear:
        pairs.links[place], place = links[slot], place + 1
    pairs.bounds[2 * new + 1], vertex = place, wide(roads.heads[links[dear[0]]])
    while vertex != roads.tails[links[dear[len(dear) - 1]]]:
        pairs.links[place] = tree_link(trees, row, vertex)
        vertex, place = wide(roads.tails[pairs.links[place]]), place + 1
    pairs.bounds[2 * new + 2] = place


@inline
def _set_aside(walk: _Walk, slots: Array, share: float) -> float:
    amount = np.inf if len(slots) else 0.0
    for slot in slots:
        amount = min(amount, share * walk.free[slot])
    for slot in slots:
        walk.free[slot] -= amount
    return amount


@inline
def _set_aside_cheap(roads: Roads, pairs: Pairs, pair: int, walk: _Walk) -> float:
    count = 0
    for link in pairs.links[pairs.bounds[2 * pair + 1] : pairs.bounds[2 * pair + 2]]:
        if walk.in_tree[roads.heads[link]] == NONE:
            return 0.0
        walk.dear[count], count = walk.in_tree[roads.heads[link]], count + 1
    return _set_aside(walk, walk.dear[:count], BACK_SHARE)


@inline
def _rank_upstream(roads: Roads, links: Array, vertex: int, walk: _Walk, count: int) -> int:
    """Depth first against the flow, so that each vertex is ranked after those that feed it. Returns the next rank."""
    height, walk.listed[0] = int(walk.rank[vertex] == UNSEEN), vertex
    if height:
        walk.rank[vertex], walk.dear[0] = 0, walk.latest_in[vertex]
    while height:
        slot = wide(walk.dear[height - 1])
        if slot == NONE:
            height -= 1
            walk.rank[walk.listed[height]], count = count, count + 1
            continue
        walk.dear[height - 1], tail = walk.earlier_in[slot], wide(roads.tails[links[slot]])
        if walk.rank[tail] == UNSEEN:
            walk.rank[tail], walk.listed[height], walk.dear[height] = 0, tail, walk.latest_in[tail]
            height += 1
    return count


@inline
def _begin(roads: Roads, trees: Trees, row: int, links: Array, flows: Array, walk: _Walk, stray: float) -> int:
    """Queues the slots that are not in the tree, and counts them. None takes the flow of one that lies downstream."""
    walk.latest_in[:], walk.in_tree[:], walk.depth[:], walk.rank[:] = NONE, NONE, UNSEEN, UNSEEN
    walk.depth[trees.starts[row]], ranked, waiting = 0, 0, 0
    for slot in range(len(links)):
        head = wide(roads.heads[links[slot]])
        walk.free[slot], walk.earlier_in[slot], walk.latest_in[head] = flows[slot], walk.latest_in[head], slot
    for slot in range(len(links)):
        head = wide(roads.heads[links[slot]])
        if tree_link(trees, row, head) == links[slot]:
            walk.in_tree[head] = slot
        elif flows[slot] <= stray:  # rounding has left it, and no flow may lead to it
            flows[slot] = walk.free[slot] = 0
        elif trees.edges[row, head] != NO_EDGE or head == trees.starts[row]:
            ranked = _rank_upstream(roads, links, head, walk, ranked)
            waiting = push(walk.last_first, waiting, -np.float64(walk.rank[head]), slot)
    return waiting


@kernel
def _find(
    roads: Roads,
    trees: Trees,
    used: Out[OriginFlows],
    trips: Float64s,
    walk: Out[_Walk],
    pairs: Out[Pairs],
    stakes: Out[Stakes],
) -> int:
    count = 0
    for row in range(len(trips)):
        links, flows = (
            used.links[used.bounds[row] : used.bounds[row + 1]],
            used.flows[used.bounds[row] : used.bounds[row + 1]],
        )
        waiting, tiny = _begin(roads, trees, row, links, flows, walk, STRAY * trips[row]), ROUNDING * trips[row]
        while waiting:
            slot, waiting = wide(walk.last_first.items[0]), pop(walk.last_first, waiting)
            for _ in range(MOST_PAIRS_PER_LINK):
                if count == len(stakes.pairs) or pairs.bounds[2 * pairs.filled[0]] + 2 * roads.size > len(pairs.links):
                    return FULL
                first, stop = (
                    _walk_back(roads, trees, row, links, slot, walk, tiny) if walk.free[slot] > tiny else (0, 0)
                )
                if not stop:
                    break
                _write_pair(roads, trees, row, links, walk.dear[first:stop], pairs)
                stakes.amounts[count, DEAR] = _set_aside(walk, walk.dear[first:stop], 1.0)
                stakes.pairs[count], count = _enter(pairs, stakes.amounts[count, DEAR], 0.0), count + 1
        for stake in range(stakes.bounds[row], count):
            stakes.amounts[stake, CHEAP] = _set_aside_cheap(roads, pairs, wide(stakes.pairs[stake]), walk)
            pairs.movable[stakes.pairs[stake], CHEAP] += stakes.amounts[stake, CHEAP]
        stakes.bounds[row + 1] = count
    return count


def find_pairs(roads: Roads, trees: Trees, used: OriginFlows, trips: Array) -> tuple[Pairs, Stakes]:
    room, walk = len(used.links) // 4 + 64, _Walk.of(roads)
    while True:
        pairs, stakes = Pairs.with_room(room, 32 * room + 2 * roads.size), Stakes.with_room(len(trips), room)
        if _find(roads, trees, used, trips, walk, pairs, stakes) != FULL:
            return pairs.trimmed(), stakes.trimmed()
        room *= 4


@kernel
def _merge(part: Pairs, whole: Out[Pairs], numbers: Out[Int32s]) -> None:
    for pair in range(len(numbers)):
        new, first = whole.filled[0], part.bounds[2 * pair]
        shift = whole.bounds[2 * new] - first
        for place in range(first, part.bounds[2 * pair + 2]):
            whole.links[place + shift] = part.links[place]
        for end in range(1, 3):
            whole.bounds[2 * new + end] = part.bounds[2 * pair + end] + shift
        numbers[pair] = _enter(whole, part.movable[pair, DEAR], part.movable[pair, CHEAP])


def merged(parts: list[tuple[Pairs, Stakes]]) -> tuple[Pairs, list[Stakes]]:
    """One list of pairs for all blocks. It empties `parts` as it goes, to save memory."""
    whole = Pairs.with_room(sum(len(part.movable) for part, _ in parts), sum(len(part.links) for part, _ in parts))
    renumbered = []
    while parts:
        part, stakes = parts.pop(0)
        _merge(part, whole, numbers := np.empty(len(part.movable), np.int32))
        renumbered.append(stakes._replace(pairs=numbers[stakes.pairs]))
    return whole, renumbered
