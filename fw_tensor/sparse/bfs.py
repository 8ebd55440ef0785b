"""Breadth-first search with one bit for each source (Then and others, 2014), for equal weights.

One OR moves 256 searches along an edge. The level at which a bit arrives is kept in binary, one
plane of bits for each digit, so a level costs a few more ORs and no scattered writes. Rows are
read off the planes at the end by vector shifts.
"""

import numpy as np

from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.weights import frozen
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.intrinsics import bit_length, is_set
from fw_tensor.machine.jit import kernel
from fw_tensor.work.rows import SLOW_FROM, RowSolver, Work
from fw_tensor.work.task import Method, Task

WORDS = 4
SOURCES = 64 * WORDS
HALF_WORD = 32


@kernel
def _search(
    edges: Edges, sources: Array, last_level: int, sets: Array, planes: Array, lists: Array, listed: Array, stop: Array
) -> tuple[int, int]:
    """planes[0] ends as the vertices seen, and the others as the digits. Returns the digits used, and the scans."""
    seen, frontier, arriving = planes[0], sets[0], sets[1]
    active, touched = lists[0], lists[1]
    seen[:] = 0
    count = digits = level = scans = 0
    for lane, source in enumerate(sources):
        arriving[source, lane >> 6] |= np.uint64(1) << np.uint64(lane & 63)
        touched[count] = source
        count += not listed[source]
        listed[source] = True
    while count:
        if bit_length(level) > digits:
            digits += 1
            planes[digits] = 0
        alive = 0
        for vertex in touched[:count]:
            any_new, listed[vertex] = np.uint64(0), False
            for word in range(WORDS):
                new = arriving[vertex, word] & ~seen[vertex, word]
                frontier[vertex, word], arriving[vertex, word] = new, 0
                seen[vertex, word] |= new
                any_new |= new
            active[alive] = vertex
            alive += any_new != 0
        for digit in range(digits):
            if level >> digit & 1:
                for vertex in active[:alive]:
                    for word in range(WORDS):
                        planes[1 + digit, vertex, word] |= frontier[vertex, word]
        if level >= last_level or is_set(stop):
            break
        count, level, scans = 0, level + 1, scans + alive
        for tail in active[:alive]:
            bits = frontier[tail, 0], frontier[tail, 1], frontier[tail, 2], frontier[tail, 3]
            for head in edges.heads[edges.offsets[tail] : edges.offsets[tail + 1]]:
                for word in range(WORDS):
                    arriving[head, word] |= bits[word]
                touched[count] = head
                count += not listed[head]
                listed[head] = True
    return digits, scans


@kernel
def _read_rows(
    planes: Array, targets: Array, first: int, weight: float, columns: Array, levels: Array, out: Array
) -> None:
    """`planes` is in half words here. `columns` keeps those of the current 32 sources, target by target."""
    scale, infinity = out.dtype.type(weight), out.dtype.type(np.inf)
    for lane in range(first, first + len(out)):
        if lane % HALF_WORD == 0:
            for plane in range(len(planes)):
                for column, target in enumerate(targets):
                    columns[plane, column] = planes[plane, target, lane // HALF_WORD]
        bit, row = np.uint32(1 << (lane % HALF_WORD)), out[lane - first]
        levels[:] = 0
        for digit in range(len(planes) - 1):
            value, words = np.int32(1 << digit), columns[1 + digit]
            for column in range(len(levels)):
                levels[column] |= value if words[column] & bit else np.int32(0)
        words = columns[0]
        for column in range(len(levels)):
            row[column] = out.dtype.type(levels[column]) * scale if words[column] & bit else infinity


class BitSearch(RowSolver):
    def __init__(self, task: Task) -> None:
        self.task, self.dtype, size = task, task.lane_dtype, task.network.size
        self.weight = task.network.heaviest
        self.last_level = int(min(task.limit / self.weight + 1, size)) if self.weight else size
        self.sets, self.listed = np.zeros((2, size, WORDS), np.uint64), np.zeros(size, bool)
        self.planes = np.empty((size.bit_length() + 1, size, WORDS), np.uint64)
        self.lists = np.empty((2, size + 1), np.int32)
        self.columns = np.empty((len(self.planes), len(task.targets)), np.uint32)
        self.levels = np.empty(len(task.targets), np.int32)

    def start(self, sources: Array) -> None:
        task, scratch = self.task, (self.sets, self.planes, self.lists, self.listed)
        digits, scans = _search(task.network.edges, frozen(sources), self.last_level, *scratch, task.job.stop_flag)
        self.used_planes = self.planes[: 1 + digits].view(np.uint32)
        self.scans += scans

    def write(self, first: int, out: Array) -> None:
        _read_rows(self.used_planes, frozen(self.task.targets), first, self.weight, self.columns, self.levels, out)


def _start(task: Task) -> Work:
    return Work(lambda: BitSearch(task), SOURCES, slow=task.network.size + task.network.edge_count > SLOW_FROM)


def needs_equal_weights(task: Task) -> str | None:
    lightest, heaviest = task.network.lightest, task.network.heaviest
    return None if lightest == heaviest else f"its weights must be equal, not {lightest:g} to {heaviest:g}"


METHODS = (
    Method(
        "bfs",
        "breadth-first search with one bit a source, for equal weights",
        _start,
        refusal=needs_equal_weights,
        adds_in_order=False,
    ),
)
