"""For each source, only its targets within a limit, or its nearest few.

Where targets lie thick, each source searches until it has enough. Where they are few, one search
spreads backwards from all of them at once, and each vertex keeps the first few that arrive.
"""

import threading
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency, group_by_tail
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import is_set, lowest_bit
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Matrix, Out, Uint8s, Uint64s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import fits_easily
from fw_tensor.machine.threads import spans
from fw_tensor.sssp import truncated
from fw_tensor.sssp.lazy_heap import FULL, LazyHeap, pop, push
from fw_tensor.sssp.truncated import NOBODY, Goal, settle
from fw_tensor.tasks.method import Method, TakeSparse
from fw_tensor.tasks.task import SparseRows, Task, Wanted

SOURCES_PER_BLOCK = 2048
ENTRIES_PER_CALL = 1 << 18
SOURCES_PER_TARGET = 4  # from this many on, searching backwards is cheaper
MOST_LABELS = 32  # of a vertex, in the search backwards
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


class _LabelHeap(NamedTuple):
    """A `LazyHeap` whose item is a column in its upper half, and a vertex in its lower."""

    keys: Float64s
    items: Int64s
    room: int


@kernel
def _spread(
    edges: Adjacency,
    seeds: Int64s,
    limit: float,
    heap: Out[_LabelHeap],
    labels: Out[tuple[Int32s, Matrix[Int32s], Matrix[Float64s]]],
    stop: Uint8s,
) -> int:
    counts, columns, distances = labels
    size, most = 0, columns.shape[1]
    for seed in seeds:
        size = push(heap, size, 0.0, seed)
    while size and not is_set(stop):
        base, column, tail = heap.keys[0], heap.items[0] >> 32, heap.items[0] & 0xFFFFFFFF
        size = pop(heap, size)
        is_new = counts[tail] < most
        for known in columns[tail, : counts[tail]]:
            is_new &= known != column
        if not is_new:
            continue
        columns[tail, counts[tail]], distances[tail, counts[tail]] = column, base
        counts[tail] += 1
        if size + edges.offsets[tail + 1] - edges.offsets[tail] > heap.room:
            return FULL
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, offer = wide(edges.heads[edge]), base + edges.weights[edge]
            if counts[head] < most and offer <= limit and offer < np.inf:
                size = push(heap, size, offer, column << 32 | head)
    return 0


def _put_own_first(labels: SparseRows, own_column: Array) -> None:
    """Ties at distance 0 may have crowded a source's own column out."""
    lacks = (own_column >= 0) & ~(labels.columns == own_column[:, None]).any(1)
    rows = np.flatnonzero(lacks)
    last = np.minimum(labels.counts[rows], labels.columns.shape[1] - 1)
    labels.columns[rows, last], labels.distances[rows, last], labels.counts[rows] = own_column[rows], 0, last + 1


def _backwards(task: Task, owns: Array, count: int, take: TakeSparse) -> None:
    network, size = task.network.reversed, task.network.size
    column_of = np.full(size, -1, np.int64)
    column_of[task.targets] = np.arange(len(task.targets))
    own_column = column_of[owns]
    is_copy = (own_column >= 0) & (owns != task.sources)
    seeds = np.concatenate([column_of[task.targets] << 32 | task.targets, (own_column << 32 | task.sources)[is_copy]])
    heap = LazyHeap.with_room(len(seeds) + 16 * count * LazyHeap.of(network).room, np.int64)
    labels = SparseRows(np.zeros(size, np.int32), np.full((size, count), -1, np.int32), np.empty((size, count)))

    def spread() -> int:
        return int(_spread(network.adjacency, seeds, float(task.limit), heap, labels, task.job.stop_flag))

    while task.job.call(spread, slow=True) == FULL:
        heap = heap.larger()
        labels.counts.fill(0)
    labels = SparseRows(*(part[task.sources] for part in labels))
    _put_own_first(labels, own_column)
    is_kept = np.arange(count) < labels.counts[:, None]
    take(slice(0, len(owns)), SparseRows(labels.counts, labels.columns[is_kept], labels.distances[is_kept]))
    task.job.report(1.0)


def _nearest(task: Task, owns: Array, count: int, take: TakeSparse) -> None:
    targets = task.targets
    has_few_targets = SOURCES_PER_TARGET * len(targets) <= len(owns) and len(np.unique(targets)) == len(targets)
    goes_backwards = has_few_targets and count <= MOST_LABELS and fits_easily(24 * count * task.network.size)
    (_backwards if goes_backwards else _forwards)(task, owns, count, take)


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
