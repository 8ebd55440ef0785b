"""A heap with four children a node and no way to change a key. Its size is kept by the caller, in a register."""

from typing import Any, NamedTuple

import numpy as np

from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import inline
from fw_tensor.kernels.signatures import Float64s, Int32s

FULL = -1  # what a search returns when it needs a larger heap
FIRST_ROOM = 1 << 13
ARITY = 4


class LazyHeap(NamedTuple):
    keys: Float64s
    items: Int32s
    room: int

    @classmethod
    def with_room(cls, room: int, dtype: Any) -> "LazyHeap":
        return cls(np.empty(room + ARITY), np.empty(room + ARITY, dtype), room)

    @classmethod
    def of(cls, network: Network, dtype: Any = np.int32) -> "LazyHeap":
        """Searches on roads keep few vertices waiting, and those on denser graphs many."""
        surplus = max(network.edge_count - 3 * network.size, 0)
        return cls.with_room(FIRST_ROOM + min(surplus, 4 * network.size), dtype)

    def larger(self) -> "LazyHeap":
        return self.with_room(16 * self.room, self.items.dtype)


@inline
def push(heap: Any, size: int, key: float, item: int) -> int:
    slot = np.uint32(size)
    while slot:
        above = np.uint32((slot - 1) >> 2)
        if heap.keys[above] <= key:
            break
        heap.keys[slot], heap.items[slot] = heap.keys[above], heap.items[above]
        slot = above
    heap.keys[slot], heap.items[slot] = key, item
    return size + 1


@inline
def pop(heap: Any, size: int) -> int:
    """Remove the least entry. Choices are arithmetic, because a branch on each would be a coin toss."""
    keys, items, last = heap.keys, heap.items, np.uint32(size - 1)
    key, item = keys[last], items[last]
    keys[last] = keys[last + 1] = keys[last + 2] = np.inf
    slot, child = np.uint32(0), np.uint32(1)
    while child < last:
        left = np.uint32(child + (keys[child + 1] < keys[child]))
        right = np.uint32(child + 2 + (keys[child + 3] < keys[child + 2]))
        left_key, right_key = min(keys[child], keys[child + 1]), min(keys[child + 2], keys[child + 3])
        least, best = min(left_key, right_key), np.uint32(left + (right - left) * (right_key < left_key))
        if key <= least:
            break
        keys[slot], items[slot] = least, items[best]
        slot, child = best, np.uint32(ARITY * best + 1)
    keys[slot], items[slot] = key, item
    return size - 1
