"""Breadth-first search with one bit for each source (Then and others, 2014), for equal weights.

One OR moves 256 searches along an edge. The level at which a bit arrives is kept in binary, one
plane of bits for each digit, so a level costs a few more ORs and no scattered writes. Rows are
read off the planes at the end by vector shifts. A summary needs no rows, only how many bits arrive at each level.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.intrinsics import bit_length, is_set
from fw_tensor.kernels.signatures import Bools, Cube, Floats, Int32s, Matrix, Out, Uint8s, Uint32s, Uint64s
from fw_tensor.machine.array_types import Array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import SLOW_FROM, RowSolver, Tallies, Work
from fw_tensor.tasks.task import Task, Wanted

WORDS = 4
SOURCES = 64 * WORDS
HALF_WORD = 32
LOWEST_BITS, BYTE = np.uint64(0x0101010101010101), np.uint64(255)


class Scratch(NamedTuple):
    frontier: Matrix[Uint64s]
    arriving: Matrix[Uint64s]
    planes: Cube[Uint64s]  # the vertices seen, and then the digits of their levels
    lists: Matrix[Int32s]
    listed: Bools
    sums: Matrix[Uint64s]  # a byte for each source
    tallies: Matrix[Uint32s]  # by level and source, or empty if rows are wanted


@inline
def _tally(frontier: Array, vertices: Array, sums: Array, counts: Array) -> None:
    """Count each source's bits, eight sources to an addition, for as many vertices at a time as a byte can count."""
    counts[:] = 0
    for first in range(0, len(vertices), 255):
        sums[:] = 0
        for vertex in vertices[first : first + 255]:
            for bit in range(8):
                for word in range(WORDS):
                    sums[bit, word] += frontier[vertex, word] >> np.uint64(bit) & LOWEST_BITS
        for lane in range(SOURCES):
            counts[lane] += sums[lane & 7, lane >> 6] >> np.uint64(lane & 56) & BYTE


@kernel
def _search(edges: Adjacency, sources: Int32s, last_level: int, scratch: Out[Scratch], stop: Uint8s) -> tuple[int, int]:
    """Returns the number of levels, and of scans."""
    frontier, arriving, planes, lists, listed, sums, tallies = scratch
    seen, active, touched = planes[0], lists[0], lists[1]
    seen[:] = 0
    count = digits = levels = scans = 0
    for lane, source in enumerate(sources):
        arriving[source, lane >> 6] |= np.uint64(1) << np.uint64(lane & 63)
        touched[count] = source
        count += not listed[source]
        listed[source] = True
    while count:
        level, levels = levels, levels + 1
        if bit_length(level) > digits and not len(tallies):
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
        if len(tallies):
            _tally(frontier, active[:alive], sums, tallies[level])
        for digit in range(digits):
            if level >> digit & 1:
                for vertex in active[:alive]:
                    for word in range(WORDS):
                        planes[1 + digit, vertex, word] |= frontier[vertex, word]
        if level >= last_level:
            break
        count, scans = 0, scans + alive
        for tail in active[:alive]:
            if is_set(stop):
                return levels, scans
            bits = frontier[tail, 0], frontier[tail, 1], frontier[tail, 2], frontier[tail, 3]
            for head in edges.heads[edges.offsets[tail] : edges.offsets[tail + 1]]:
                for word in range(WORDS):
                    arriving[head, word] |= bits[word]
                touched[count] = head
                count += not listed[head]
                listed[head] = True
    return levels, scans


@kernel
def _read_rows(
    planes: Cube[Uint32s],
    targets: Int32s,
    first: int,
    weight: float,
    columns: Out[Matrix[Uint32s]],
    levels: Out[Int32s],
    out: Out[Matrix[Floats]],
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
        digits = 0 if (wants_tallies := task.wanted is Wanted.TALLIES) else size.bit_length()
        self.scratch = Scratch(
            frontier=np.zeros((size, WORDS), np.uint64),
            arriving=np.zeros((size, WORDS), np.uint64),
            planes=np.empty((1 + digits, size, WORDS), np.uint64),
            lists=np.empty((2, size + 1), np.int32),
            listed=np.zeros(size, bool),
            sums=np.empty((8, WORDS), np.uint64),
            tallies=np.empty((self.last_level + 1 if wants_tallies else 0, SOURCES), np.uint32),
        )
        self.columns = np.empty((1 + digits, len(task.targets)), np.uint32)
        self.levels = np.empty(len(task.targets), np.int32)

    def start(self, sources: Array) -> None:
        task, self.sources = self.task, sources
        self.level_count, scans = _search(
            task.network.adjacency, self.sources, self.last_level, self.scratch, task.job.stop_flag
        )
        self.scans += scans

    def tallies(self) -> Tallies:
        counts = self.scratch.tallies[1 : self.level_count, : len(self.sources)]
        return Tallies(self.weight * np.arange(1, self.level_count), counts)

    def write(self, first: int, out: Array) -> None:
        planes = self.scratch.planes[: 1 + (self.level_count - 1).bit_length()].view(np.uint32)
        _read_rows(planes, self.task.targets, first, self.weight, self.columns, self.levels, out)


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
        with_rows=frozenset({Wanted.TALLIES}),
    ),
)
