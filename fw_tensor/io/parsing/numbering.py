"""Numbers the names at the ends of edges, in order of first appearance.

Arrow's dictionary encoding waits for memory at every name. Hashing a batch first lets the table be fetched ahead.
"""

from typing import Any

import numpy as np
import pyarrow

from fw_tensor.graphs.weights import Array, frozen
from fw_tensor.machine.intrinsics import prefetch
from fw_tensor.machine.jit import inline, kernel, wide

BATCH = 32
FIRST_SLOTS = 1 << 22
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


@kernel
def _number(ends: tuple[Texts, Texts], table: Array, slots: Array, known: Texts, numbers: Array) -> int:
    """`table` holds each known name's number plus one. Returns how many there are, or -1 if they crowd it."""
    count = 0
    for first in range(0, len(numbers), BATCH):
        if 2 * count > len(table):
            return -1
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
    return frozen(np.frombuffer(starts, np.int64)[texts.offset :][: len(texts) + 1]), frozen(
        np.frombuffer(data or b"", np.uint8)
    )


def number_by_appearance(tails: Any, heads: Any) -> tuple[Array, Array, Any]:
    """Positions for two Arrow arrays of large strings, and the distinct names as a third."""
    ends, numbers = (buffers_of(tails), buffers_of(heads)), np.empty(2 * len(tails), np.int32)
    known = np.zeros(len(numbers) + 1, np.int64), np.empty(len(ends[0][1]) + len(ends[1][1]), np.uint8)
    count, slots = -1, min(FIRST_SLOTS, 4 * BATCH << (len(numbers) // BATCH).bit_length())
    while count < 0:
        count, slots = _number(ends, np.zeros(slots, np.int32), np.empty(BATCH, np.int64), known, numbers), 4 * slots
    return numbers[::2], numbers[1::2], pyarrow.LargeStringArray.from_buffers(count, *map(pyarrow.py_buffer, known))
