"""One fast pass over weights that finds the facts on which the choice of kernel depends."""

from typing import Any, NamedTuple

import numpy as np

from fw_tensor.graphs.weights import unbounded
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.intrinsics import bits_of
from fw_tensor.kernels.signatures import Floats
from fw_tensor.machine.array_types import Array, DType

STRETCH = 1024  # cells that are looked at together for a fraction


class Survey(NamedTuple):
    invalid: bool  # NaN, or the mark for a negative cycle
    negative: bool
    fractional: bool
    huge: bool  # so large that a sum along a path may overflow a float
    heaviest: float = 0.0  # of finite floats that are not negative


@inline
def _any_fractional(values: Array) -> bool:
    for first in range(0, len(values), STRETCH):
        stretch, found = values[first : first + STRETCH], False
        for index in range(len(stretch)):
            found |= np.floor(stretch[index]) != stretch[index]
        if found:
            return True
    return False


@inline
def _as_float(bits: Any, like: Array) -> float:
    return np.int32(bits).view(np.float32) if like.itemsize == 4 else np.int64(bits).view(np.float64)  # type: ignore[return-value]


@kernel
def _survey_floats(values: Floats, least_huge: float) -> tuple[bool, bool, bool, bool, float]:
    """The bits of floats of one sign rise with their size, and integers take their maximum in one instruction."""
    bits = bits_of(values)
    integer = bits.dtype.type
    sign = integer(-1 << (8 * bits.itemsize - 1))
    infinity = integer(0x7F800000 if bits.itemsize == 4 else 0x7FF0000000000000)
    highest = lowest = heaviest = integer(0)
    for index in range(len(values)):
        highest = max(highest, bits[index])
        lowest = max(lowest, integer(bits[index] ^ sign))
        heaviest = max(heaviest, bits[index] if bits[index] < infinity else integer(0))
    huge = _as_float(max(lowest, heaviest), bits) >= values.dtype.type(least_huge)
    invalid = highest > infinity or lowest >= infinity
    return invalid, lowest > 0, _any_fractional(values), huge, _as_float(heaviest, bits)


def huge_from(dtype: DType, path_length: int) -> float:
    return float(np.finfo(dtype).max) / (2 * max(path_length, 1))


def survey(weights: Array, path_length: int) -> Survey:
    if weights.dtype.kind != "f":
        least = weights.min(initial=0)
        return Survey(bool(least < 0 and least == unbounded(weights.dtype)), bool(least < 0), False, False)
    return Survey(*_survey_floats(weights.ravel(), huge_from(weights.dtype, path_length)))


def combine(surveys: list[Survey]) -> Survey:
    return Survey(*map(max, zip(*surveys, strict=True)))
