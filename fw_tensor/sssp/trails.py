"""A batch of weights and ends on one graph, and the paths that its forward pass keeps for a derivative."""

from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline
from fw_tensor.kernels.signatures import Bools, Floats, Int32s, Matrix
from fw_tensor.machine.array_types import Array

END = -2  # of a path in a trail
HEAVIEST = 1e30  # no sum of lighter weights overflows float32 unseen


class Batch(NamedTuple):
    """By member. In a table each source goes with each target, and else with the one beside it."""

    weights: Matrix[Floats]
    sources: Matrix[Int32s]
    targets: Matrix[Int32s]
    is_table: bool


class Trails(NamedTuple):
    entries: Matrix[Int32s]  # for each member, those of one path after another
    is_kept: Bools

    @classmethod
    def of(cls, members: int, length: int) -> "Trails":
        return cls(np.empty((members, length), np.int32), np.zeros(members, bool))


@inline
def is_plain(weights: Array, sources: Array, targets: Array) -> bool:
    is_sound = True
    for entry in range(len(weights)):
        is_sound &= (weights[entry] >= 0) & ((weights[entry] < HEAVIEST) | (weights[entry] == np.inf))
    for vertex in sources:
        is_sound &= vertex >= 0
    for vertex in targets:
        is_sound &= vertex >= 0
    return is_sound


@inline
def note(path: Array, trail: Array, used: int) -> int:
    """Returns the new length of the trail, which is past its end if the path does not fit."""
    for entry in path:
        if used < len(trail):
            trail[used] = entry
        used += 1
        if entry == END:
            break
    return used
