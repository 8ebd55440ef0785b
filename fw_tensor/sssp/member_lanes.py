"""One source for each member of a batch, with a member in each lane.

Bellman-Ford sweeps the vertices forwards and backwards in turn. On a small raster it scans each a few times, and
that takes far less time than a heap for each member. Its sums are Dijkstra's, to the last bit. A member whose paths
tie is left to Dijkstra, so that no answer depends on the rest of the batch.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.junctions import Links
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Bools, Float64s, Floats, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.trails import END, Batch, Trails, is_plain, note
from fw_tensor.vectors.lanes import (
    any_less,
    lane_count,
    lane_table,
    load,
    minimum,
    plus,
    store,
    transpose_lanes,
)

LANES = lane_count(np.float64)
FEWEST_MEMBERS = LANES // 4
MOST_LINKS = 1 << 15  # more would leave the cache, and need more sweeps
MOST_SCANS = 24  # of each vertex, on average; by then the heaps would have finished
SKIPS_PER_SCAN = 16  # vertices that do not wait are passed over so much more quickly


class _Tables(NamedTuple):
    weights: Matrix[Float64s]  # by entry
    distance: Matrix[Float64s]
    waits: Bools  # whether a vertex has come nearer, in any lane, since it was scanned
    members: Int32s  # of each lane
    path: Int32s


@inline
def _settles(links: Links, tables: _Tables) -> bool:
    distance, waits, size = tables.distance, tables.waits, len(tables.distance)
    scans, is_forward = 0, True
    while scans < MOST_SCANS * size:
        earlier_scans = scans
        for turn in range(size):
            tail = turn if is_forward else size - 1 - turn
            if not waits[tail]:
                continue
            base, waits[tail], scans = load(distance, tail), False, scans + 1
            for link in range(links.offsets[tail], links.offsets[tail + 1]):
                head = links.heads[link]
                offer, known = plus(base, load(tables.weights, links.entries[link])), load(distance, head)
                waits[head] |= any_less(offer, known)
                store(distance, head, minimum(offer, known))
        if scans == earlier_scans:
            return True
        scans, is_forward = scans + size // SKIPS_PER_SCAN, not is_forward
    return False


@inline
def _lists_only_path(incoming: Links, tables: _Tables, lane: int, start: int, target: int) -> bool:
    distance, count, head = tables.distance, 0, target
    while head != start and distance[target, lane] < np.inf:
        ways, parent = 0, head
        for link in range(incoming.offsets[head], incoming.offsets[head + 1]):
            tail, entry = wide(incoming.heads[link]), incoming.entries[link]
            if distance[tail, lane] + tables.weights[entry, lane] == distance[head, lane]:
                ways, parent, tables.path[count] = ways + 1, tail, entry
        if ways != 1:
            return False
        count, head = count + 1, parent
    tables.path[count] = END
    return True


@kernel
def _solve(
    links: Links,
    incoming: Links,
    departures: Int32s,
    batch: Batch,
    members: tuple[int, int],
    out: Out[Matrix[Floats]],
    trails: Out[Trails],
    is_done: Out[Bools],
    tables: Out[_Tables],
) -> bool:
    """Returns whether the sweeps settled. A lane that has no plain member repeats the one before."""
    count = 0
    for member in range(members[0], members[1]):
        if is_plain(batch.weights[member], batch.sources[member], batch.targets[member]):
            tables.members[count:], count = member, count + 1
    if count < FEWEST_MEMBERS:
        return True
    transpose_lanes(batch.weights, tables.members, 0, tables.weights)
    tables.distance[:] = np.inf
    for lane in range(count):
        start = wide(departures[batch.sources[tables.members[lane], 0]])
        tables.distance[start, lane], tables.waits[start] = 0, True
    if not _settles(links, tables):
        return False
    for lane in range(count):
        member = wide(tables.members[lane])
        source, trail, used, is_unique = batch.sources[member, 0], trails.entries[member], 0, True
        for pair, asked in enumerate(batch.targets[member]):
            start = wide(departures[source])
            target = start if asked == source else wide(asked)
            out[member, pair] = tables.distance[target, lane]
            if is_unique and used <= len(trail):
                is_unique = _lists_only_path(incoming, tables, lane, start, target)
                used = note(tables.path, trail, used) if is_unique else used
        is_done[member], trails.is_kept[member] = is_unique, is_unique and used <= len(trail)
    return True


class MemberLanes:
    """It belongs to a graph, and is not tried again once its sweeps have failed to settle there."""

    def __init__(self, links: Links, departures: Array) -> None:
        self.links, self.size, self.departures = links, len(links.offsets) - 1, departures
        self.may_pay = len(links.heads) <= MOST_LINKS and not len(links.penalties)
        self.incoming = Links.of(self.size, links.heads, links.tails(), links.entries) if self.may_pay else links

    def suits(self, batch: Batch) -> bool:
        return self.may_pay and batch.sources.shape[1] == 1 and len(batch.weights) >= FEWEST_MEMBERS

    def solve(self, batch: Batch, part: slice, out: Array, trails: Trails, is_done: Array) -> None:
        tables = _Tables(
            lane_table(batch.weights.shape[1], np.float64),
            lane_table(self.size, np.float64),
            np.zeros(self.size, bool),
            np.empty(LANES, np.int32),
            np.empty(self.size + 1, np.int32),
        )
        for first in range(part.start, part.stop, LANES):
            members = first, min(first + LANES, part.stop)
            if self.may_pay and not _solve(
                self.links, self.incoming, self.departures, batch, members, out, trails, is_done, tables
            ):
                self.may_pay = False
