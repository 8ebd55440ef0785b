"""Numbers the names at the ends of edges, in order of first appearance.

Arrow's dictionary encoding waits for memory at every name. Hashing a batch first lets the table be fetched ahead.
"""

from typing import Any

import numpy as np

from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import prefetch
from fw_tensor.kernels.signatures import Int32s, Int64s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array

BATCH = 32
FIRST_SLOTS = 1 << 12
FNV_PRIME, GOLDEN = np.uint64(0x100000001B3), np.uint64(0x9E3779B97F4A7C15)
SHORT_NAME = 7  # bytes that fit into a key, beside their count
KEY, NUMBER = 0, 1  # the columns of the table; a key of 0 marks a free slot

Texts = tuple[Int64s, Uint8s]  # where each text starts, and the bytes


@inline
def _key(texts: Texts, number: int) -> int:
    """A short name is its own key, which saves a look at its text. Any other gets a negative digest."""
    name = texts[1][texts[0][number] : texts[0][number + 1]]
    if len(name) <= SHORT_NAME:
        key = len(name) + 1
        for byte in name:
            key = key << 8 | byte
        return key
    digest = GOLDEN
    for byte in name:
        digest = (digest ^ byte) * FNV_PRIME
    return ~wide(digest >> np.uint64(1))


@inline
def _slot(key: int, slots: int) -> int:
    return wide((np.uint64(key) * GOLDEN >> np.uint64(32)) * np.uint64(slots) >> np.uint64(32))


@inline
def _holds(texts: Texts, number: int, name: Array) -> bool:
    start, place = texts[0][number], 0
    if texts[0][number + 1] - start != len(name):
        return False
    while place < len(name) and texts[1][start + place] == name[place]:
        place += 1
    return place == len(name)


@kernel
def _number(
    ends: tuple[Texts, Texts],
    table: Out[Matrix[Int64s]],
    keys: Out[Int64s],
    known: Out[Texts],
    count: int,
    numbers: Out[Int32s],
) -> int:
    """`table` and `known` have room for all new names. Returns the new count of names."""
    for first in range(0, len(numbers), BATCH):
        size = min(BATCH, len(numbers) - first)
        for end in range(first, first + size):
            keys[end - first] = key = _key(ends[end & 1], end >> 1)
            prefetch(table[_slot(key, len(table))], KEY)
        for key in keys[:size]:
            if key < 0:
                prefetch(known[0], table[_slot(key, len(table)), NUMBER])
        for key in keys[:size]:
            if key < 0:
                prefetch(known[1], known[0][table[_slot(key, len(table)), NUMBER]])
        for end in range(first, first + size):
            (starts, data), key = ends[end & 1], keys[end - first]
            name = data[starts[end >> 1] : starts[(end >> 1) + 1]]
            slot = _slot(key, len(table))
            while table[slot, KEY]:
                if table[slot, KEY] == key and (key > 0 or _holds(known, table[slot, NUMBER], name)):
                    break
                slot = (slot + 1) & (len(table) - 1)
            if not table[slot, KEY]:
                for place, byte in enumerate(name):
                    known[1][known[0][count] + place] = byte
                known[0][count + 1] = known[0][count] + len(name)
                table[slot, KEY], table[slot, NUMBER] = key, count
                count += 1
            numbers[end] = table[slot, NUMBER]
    return count


@kernel
def _move(old: Matrix[Int64s], new: Out[Matrix[Int64s]]) -> None:
    for entry in old:
        if entry[KEY]:
            slot = _slot(entry[KEY], len(new))
            while new[slot, KEY]:
                slot = (slot + 1) & (len(new) - 1)
            new[slot, KEY], new[slot, NUMBER] = entry[KEY], entry[NUMBER]


def buffers_of(texts: Any) -> Texts:
    _, starts, data = texts.buffers()
    starts = np.frombuffer(starts, np.int64)[texts.offset :][: len(texts) + 1]
    return starts, np.frombuffer(data or b"", np.uint8)


def _grown(array: Array, least: int) -> Array:
    return array if len(array) >= least else np.concatenate([array, np.zeros(2 * least - len(array), array.dtype)])


class Numbering:
    """Takes the ends of edges a part at a time, as Arrow arrays of large strings."""

    def __init__(self) -> None:
        self.count, self.table = 0, np.zeros((FIRST_SLOTS, 2), np.int64)
        self.known = np.zeros(1, np.int64), np.zeros(0, np.uint8)

    def _grow(self, ends: tuple[Texts, Texts]) -> None:
        most = self.count + 2 * (len(ends[0][0]) - 1)
        starts, data = self.known
        self.known = _grown(starts, most + 2), _grown(data, starts[self.count] + len(ends[0][1]) + len(ends[1][1]))
        if 3 * most > 2 * len(self.table):
            old, self.table = self.table, np.zeros((1 << (3 * most // 2).bit_length(), 2), np.int64)
            _move(old, self.table)

    def add(self, tails: Any, heads: Any) -> tuple[Array, Array]:
        ends, numbers = (buffers_of(tails), buffers_of(heads)), np.empty(2 * len(tails), np.int32)
        self._grow(ends)
        self.count = _number(ends, self.table, np.empty(BATCH, np.int64), self.known, self.count, numbers)
        return numbers[::2].copy(), numbers[1::2].copy()

    def names(self) -> list[str]:
        import pyarrow  # the build imports this file, and has no Arrow

        return list(pyarrow.LargeStringArray.from_buffers(self.count, *map(pyarrow.py_buffer, self.known)).to_pylist())
