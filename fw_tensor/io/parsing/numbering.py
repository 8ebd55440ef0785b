"""Numbers the names at the ends of edges, in order of first appearance.

Arrow's dictionary encoding waits for memory at every name. Hashing a batch first lets the table be fetched ahead.
"""

from typing import Any

import numpy as np
import pyarrow

from fw_tensor.graphs.weights import frozen
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.intrinsics import prefetch
from fw_tensor.machine.jit import inline, slow_kernel, wide

BATCH = 32
FIRST_SLOTS = 1 << 12
PYTHON_SECONDS = 0.4e-6  # for each end
FNV_PRIME, GOLDEN = np.uint64(0x100000001B3), np.uint64(0x9E3779B97F4A7C15)

Texts = tuple[Array, Array]  # where each text starts, and the bytes


@inline
def _slot(texts: Texts, number: int, slots: int) -> int:
    digest = GOLDEN
    for at in range(texts[0][number], texts[0][number + 1]):
        digest = (digest ^ texts[1][at]) * FNV_PRIME
    return wide((digest * GOLDEN) >> np.uint64(24)) & (slots - 1)


@inline
def _holds(texts: Texts, number: int, name: Array) -> bool:
    start, place = texts[0][number], 0
    if texts[0][number + 1] - start != len(name):
        return False
    while place < len(name) and texts[1][start + place] == name[place]:
        place += 1
    return place == len(name)


@slow_kernel(1.5)
def _number(ends: tuple[Texts, Texts], table: Array, slots: Array, known: Texts, count: int, numbers: Array) -> int:
    """`table` holds each known name's number plus one, and has room for all new ones. Returns their new count."""
    for first in range(0, len(numbers), BATCH):
        size = min(BATCH, len(numbers) - first)
        for end in range(first, first + size):
            slots[end - first] = _slot(ends[end & 1], end >> 1, len(table))
            prefetch(table, slots[end - first])
        for slot in slots[:size]:
            prefetch(known[0], table[slot])
        for slot in slots[:size]:
            prefetch(known[1], known[0][table[slot]])
        for end in range(first, first + size):
            (starts, data), slot = ends[end & 1], slots[end - first]
            name = data[starts[end >> 1] : starts[(end >> 1) + 1]]
            while table[slot] and not _holds(known, table[slot] - 1, name):
                slot = (slot + 1) & (len(table) - 1)
            if not table[slot]:
                for place, byte in enumerate(name):
                    known[1][known[0][count] + place] = byte
                known[0][count + 1], table[slot] = known[0][count] + len(name), count + 1
                count += 1
            numbers[end] = table[slot] - 1
    return count


def buffers_of(texts: Any) -> Texts:
    _, starts, data = texts.buffers()
    starts = np.frombuffer(starts, np.int64)[texts.offset :][: len(texts) + 1]
    return frozen(starts), frozen(np.frombuffer(data or b"", np.uint8))


def _grown(array: Array, least: int) -> Array:
    return array if len(array) >= least else np.concatenate([array, np.zeros(2 * least - len(array), array.dtype)])


class Numbering:
    """Takes the ends of edges a part at a time, as Arrow arrays of large strings."""

    def __init__(self, expected_ends: int) -> None:
        self.in_python: dict[str, int] | None = None if _number.pays(PYTHON_SECONDS * expected_ends) else {}
        self.count, self.table = 0, np.zeros(FIRST_SLOTS, np.int32)
        self.known = np.zeros(1, np.int64), np.zeros(0, np.uint8)

    def _enter(self, ends: tuple[Texts, Texts], count: int) -> Array:
        numbers = np.empty(2 * (len(ends[0][0]) - 1), np.int32)
        self.count = _number(ends, self.table, np.empty(BATCH, np.int64), self.known, count, numbers)
        return numbers

    def _make_room(self, ends: tuple[Texts, Texts]) -> None:
        most = self.count + 2 * (len(ends[0][0]) - 1)
        starts, data = self.known
        self.known = _grown(starts, most + 2), _grown(data, starts[self.count] + len(ends[0][1]) + len(ends[1][1]))
        if 3 * most > 2 * len(self.table):
            self.table = np.zeros(1 << (3 * most).bit_length(), np.int32)
            old = frozen(starts[: self.count + 1].copy()), frozen(data.copy())
            self._enter((old, old), 0)

    def add(self, tails: Any, heads: Any) -> tuple[Array, Array]:
        if (seen := self.in_python) is not None:
            pairs = zip(tails.to_pylist(), heads.to_pylist(), strict=True)
            numbers = np.array([seen.setdefault(name, len(seen)) for pair in pairs for name in pair], np.int32)
        else:
            ends = buffers_of(tails), buffers_of(heads)
            self._make_room(ends)
            numbers = self._enter(ends, self.count)
        return numbers[::2].copy(), numbers[1::2].copy()

    def names(self) -> list[str]:
        if self.in_python is not None:
            return list(self.in_python)
        return list(pyarrow.LargeStringArray.from_buffers(self.count, *map(pyarrow.py_buffer, self.known)).to_pylist())
