"""Nested dissection by minimum cuts, for a graph that is ordered for one call, and for platforms without METIS.

Two breadth-first searches find a ball at each far end of a component. The fewest vertices that part the balls are its
separator, and by Menger's theorem they are found with as many disjoint paths between the two. This is inertial flow
(Schild and Sommer, 2015) with hops in place of coordinates. A separator is ranked after all that it parts.

For the flow, each vertex has an entry and an exit, with room for one path between. A path may go back along another.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import kernel, subroutine, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Int32s, Int64s, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job

BALLS_IN_COMPONENT = 4
INNER, SOURCE, SINK = range(3)
UNUSED, START = -1, -2  # in place of a vertex before another
RANKED = 1 << 62  # as a stamp it is never out of date, so no search enters such a vertex


class Searches(NamedTuple):
    """By vertex. A mark holds if it is the stamp of the current search, so none is ever cleared."""

    stamp: Int64s  # one value
    members: Int32s  # of the component
    queue: Int32s
    role: Uint8s
    before: Int32s  # on its path from a source
    entry_seen: Int64s
    exit_seen: Int64s
    entered_from: Int32s  # the exit that led to its entry
    left_through: Int32s  # the entry that led to its exit
    root: Int32s  # the source of the tree that holds its exit


@subroutine
def _breadth_first(edges: Adjacency, source: int, searches: Searches, queue: Array) -> int:
    searches.stamp[0] += 1
    stamp, seen = searches.stamp[0], searches.entry_seen
    queue[0], seen[source] = source, stamp
    done, count = 0, 1
    while done < count:
        tail, done = queue[done], done + 1
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head = edges.heads[edge]
            if seen[head] < stamp:
                queue[count], seen[head], count = head, stamp, count + 1
    return count


@subroutine
def _choose_balls(edges: Adjacency, seed: int, searches: Searches) -> int:
    """List the component of `seed`, its sources first, and give its size."""
    members, queue = searches.members, searches.queue
    size = _breadth_first(edges, seed, searches, queue)
    _breadth_first(edges, wide(queue[size - 1]), searches, members)
    _breadth_first(edges, wide(members[size - 1]), searches, queue)
    ball = size // BALLS_IN_COMPONENT + 1
    for place in range(size):
        searches.before[members[place]] = UNUSED
        searches.role[members[place]] = SOURCE if place < ball else INNER
    for place in range(ball):
        searches.role[queue[place]] |= SINK
    return size


@subroutine
def _enter(vertex: int, origin: int, searches: Searches, count: int) -> int:
    """Reach an entry, and queue the one exit that it leads to. Gives the queue's length."""
    stamp, before = searches.stamp[0], searches.before[vertex]
    searches.entry_seen[vertex], searches.entered_from[vertex] = stamp, origin
    if before == START:
        return count
    onward = vertex if before == UNUSED else before
    searches.exit_seen[onward], searches.left_through[onward] = stamp, vertex
    searches.root[onward] = vertex if origin == START else searches.root[origin]
    searches.queue[count] = onward
    return count + 1


@subroutine
def _add_path(sink: int, searches: Searches) -> None:
    at = sink
    while at != START:
        entry = searches.left_through[at]
        at = searches.entered_from[entry]
        searches.before[entry] = UNUSED if at == entry else at


@subroutine
def _add_paths(edges: Adjacency, size: int, searches: Searches) -> bool:
    """Grow a tree from each source, and add a path for each that meets a sink. False if none does."""
    searches.stamp[0] += 1
    stamp, done, count, has_added = searches.stamp[0], 0, 0, False
    for source in searches.members[: size // BALLS_IN_COMPONENT + 1]:
        count = _enter(wide(source), wide(START), searches, count)
    while done < count:
        tail, done = wide(searches.queue[done]), done + 1
        root = searches.root[tail]
        if searches.entered_from[root] != START:
            continue
        if searches.role[tail] & SINK:
            _add_path(tail, searches)
            searches.entered_from[root], has_added = UNUSED, True  # its tree is spent
            continue
        if searches.before[tail] != UNUSED and searches.entry_seen[tail] < stamp:
            count = _enter(tail, tail, searches, count)
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            if searches.entry_seen[edges.heads[edge]] < stamp:
                count = _enter(wide(edges.heads[edge]), tail, searches, count)
    return has_added


@kernel
def _dissect(edges: Adjacency, seeds: Out[Int32s], searches: Out[Searches], order: Out[Int32s], stop: Uint8s) -> None:
    """`seeds` is a stack with a vertex of each component that waits. At first it holds them all."""
    waiting = unranked = len(order)
    while unranked and not is_set(stop):
        waiting -= 1
        if searches.entry_seen[seeds[waiting]] == RANKED:
            continue
        size = _choose_balls(edges, wide(seeds[waiting]), searches)
        while _add_paths(edges, size, searches):
            if is_set(stop):
                return
        stamp = searches.stamp[0]
        for vertex in searches.members[:size]:
            if searches.entry_seen[vertex] == stamp and searches.exit_seen[vertex] != stamp:
                unranked -= 1
                order[unranked], searches.entry_seen[vertex] = vertex, RANKED
                for edge in range(edges.offsets[vertex], edges.offsets[vertex + 1]):
                    seeds[waiting], waiting = edges.heads[edge], waiting + 1


def dissect(neighbours: Adjacency, job: Job) -> Array:
    """The vertices in order of elimination, for a graph that lists each edge at both of its ends."""
    size = len(neighbours.offsets) - 1
    stamps = {name: np.zeros(size, np.int64) for name in ("entry_seen", "exit_seen")}
    lists = "members", "queue", "before", "entered_from", "left_through", "root"
    vertices = {name: np.empty(size, np.int32) for name in lists}
    searches = Searches(stamp=np.zeros(1, np.int64), role=np.empty(size, np.uint8), **stamps, **vertices)
    seeds, order = np.arange(size + len(neighbours.heads), dtype=np.int32), np.empty(size, np.int32)
    job.call(lambda: _dissect(neighbours, seeds, searches, order, job.stop_flag), slow=True)
    return order
