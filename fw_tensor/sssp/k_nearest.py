"""For each source, only its targets within a limit, or its nearest few.

Where targets lie thick, each source searches until it has enough. Where they are few, where hubs would be scanned
again and again, or where weights are negative, `nearest_backwards.py` takes over.
"""

import threading
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency, group_by_tail
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import is_set, lowest_bit
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out, Uint8s, Uint64s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import spans
from fw_tensor.sssp import nearest_backwards, truncated
from fw_tensor.sssp.lazy_heap import FULL, LazyHeap
from fw_tensor.sssp.truncated import NOBODY, Goal, settle
from fw_tensor.tasks.method import Method, TakeSparse
from fw_tensor.tasks.task import SparseRows, Task, Wanted

SOURCES_PER_BLOCK = 2048
ENTRIES_PER_CALL = 1 << 18
SOURCES_PER_TARGET = 4  # from this many on, searching backwards is cheaper
MOST_LABELS = 32  # of a vertex, in the search backwards
HUB_DEGREE, BACKWARD_EDGE = 256, 8  # the second is what an edge costs on the way backwards, in edges of a search
ONE = np.uint64(1)


class Found(NamedTuple):
    """The columns that one search has found, as bits, which give them up in order with no sort."""

    distance: Float64s  # by column
    bits: Uint64s  # one for each column
    words: Uint64s  # one bit for each word of `bits` that is not zero

    @classmethod
    def for_columns(cls, count: int) -> "Found":
        return cls(np.empty(count), np.zeros(count // 64 + 1, np.uint64), np.zeros(count // 4096 + 1, np.uint64))


@inline
def _note(found: Found, column: int, distance: float) -> None:
    found.distance[column] = distance
    found.bits[column >> 6] |= ONE << np.uint64(column & 63)
    found.words[column >> 12] |= ONE << np.uint64(column >> 6 & 63)


@inline
def _move_out(found: Found, lowest: int, out: SparseRows, used: int, stop: int) -> None:
    """Into the entries from `used` up to `stop`. No column is below `lowest`."""
    group = lowest >> 12
    while used < stop:
        words, found.words[group] = found.words[group], 0
        while words:
            word, words = 64 * group + lowest_bit(words), words & (words - ONE)
            bits, found.bits[word] = found.bits[word], 0
            while bits:
                column, bits = 64 * word + lowest_bit(bits), bits & (bits - ONE)
                out.columns[used], out.distances[used] = column, found.distance[column]
                used += 1
        group += 1


@kernel
def _gather(
    edges: Adjacency,
    starts: Matrix[Int32s],
    goal: Goal,
    columns_of: Adjacency,
    scratch: Out[tuple[LazyHeap, Float64s, Int32s, Int32s, Found]],
    out: Out[SparseRows],
    stop: Uint8s,
) -> tuple[int, int]:
    """Fills rows until `out` may not hold another. `starts` has each source's own vertex, then its departure."""
    heap, distance, no_parents, settled, found = scratch
    used, most = 0, min(goal.enough, len(columns_of.heads))
    for row in range(len(starts)):
        if used + most > len(out.columns) or is_set(stop):
            return row, used
        count = settle(edges, starts[row], goal, heap, distance, no_parents, settled, stop)
        if count == FULL:
            return FULL, 0
        kept, lowest = 0, len(columns_of.heads)
        for vertex in settled[:count]:
            for place in range(columns_of.offsets[vertex], columns_of.offsets[vertex + 1]):
                if kept < most:
                    column = wide(columns_of.heads[place])
                    _note(found, column, distance[vertex])
                    kept, lowest = kept + 1, min(lowest, column)
            distance[vertex] = np.inf
        _move_out(found, lowest, out, used, used + kept)
        out.counts[row], used = kept, used + kept
    return len(starts), used


def _forwards(task: Task, owns: Array, count: int, take: TakeSparse) -> None:
    network, targets, job = task.network, task.targets, task.job
    columns_of = group_by_tail(targets, np.arange(len(targets)), np.zeros(len(targets)), network.size)
    goal = Goal(float(task.limit), np.diff(columns_of.offsets).astype(np.int32), count)
    starts, local, lock, finished = np.stack([owns, task.sources], 1), threading.local(), threading.Lock(), 0

    def solve(rows: slice) -> None:
        nonlocal finished
        if not hasattr(local, "heap"):
            local.heap, local.distance = LazyHeap.of(network), np.full(network.size, np.inf)
            local.found = Found.for_columns(len(targets))
            local.settled, room = np.empty(network.size, np.int32), ENTRIES_PER_CALL + count
            local.out = SparseRows(np.empty(SOURCES_PER_BLOCK, np.int32), np.empty(room, np.int32), np.empty(room))
        first, out = rows.start, local.out
        while first < rows.stop:
            scratch = local.heap, local.distance, NOBODY, local.settled, local.found
            done, used = _gather(
                network.adjacency, starts[first : rows.stop], goal, columns_of, scratch, out, job.stop_flag
            )
            job.check()
            if done == FULL:
                local.heap = local.heap.larger()
                local.distance.fill(np.inf)
                continue
            take(slice(first, first + done), SparseRows(out.counts[:done], out.columns[:used], out.distances[:used]))
            first += done
            with lock:
                finished += done
                job.report(finished / len(owns))

    block = min(SOURCES_PER_BLOCK, len(owns) // (4 * job.threads) + 1)
    job.map(solve, spans(0, len(owns), block), slow=True)


def _meets_hubs(task: Task, count: int) -> bool:
    """Whether the searches from the sources would scan more edges than that from the targets."""
    offsets, heads, _ = task.network.adjacency
    if (degrees := np.diff(offsets)).max() < HUB_DEGREE:
        return False
    return bool(len(task.sources) * degrees[heads].mean() > (BACKWARD_EDGE + count) * len(heads))


def _nearest(task: Task, owns: Array, count: int, take: TakeSparse) -> None:
    has_few_targets = SOURCES_PER_TARGET * len(task.targets) <= len(owns) and count <= MOST_LABELS
    goes_backwards = task.network.negative or has_few_targets or _meets_hubs(task, count)
    (nearest_backwards.search if goes_backwards and nearest_backwards.takes(task, count) else _forwards)(
        task, owns, count, take
    )


METHODS = (
    Method(
        "dijkstra-near",
        "Dijkstra that costs only what it touches, for a small limit or near targets",
        truncated.start,
        "potentials",
        any_semiring=True,
        with_rows=frozenset({Wanted.PARENTS}),
        nearest=_nearest,
    ),
)
