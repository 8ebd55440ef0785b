"""One fast pass over weights that finds the facts on which the choice of kernel depends."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.weights import unbounded
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.intrinsics import bits_of
from fw_tensor.kernels.signatures import Floats
from fw_tensor.machine.array_types import Array, DType


class Survey(NamedTuple):
    invalid: bool  # NaN, or the mark for a negative cycle
    negative: bool
    fractional: bool
    huge: bool  # so large that a sum along a path may overflow a float
    heaviest: float = 0.0  # of finite floats that are not negative


@kernel
def _survey_floats(values: Floats, least_huge: float) -> tuple[bool, bool, bool, bool, float]:
    invalid = negative = fractional = huge = False
    infinity, bound = values.dtype.type(np.inf), values.dtype.type(least_huge)
    bits = bits_of(values)
    infinity_bits, heaviest = (
        bits.dtype.type(0x7F800000 if bits.itemsize == 4 else 0x7FF0000000000000),
        bits.dtype.type(0),
    )
    for index in range(len(values)):
        value = values[index]
        heaviest = max(heaviest, bits[index] if bits[index] < infinity_bits else bits.dtype.type(0))
        invalid |= not value > -infinity
        negative |= value < 0
        fractional |= np.floor(value) != value
        huge |= (abs(value) >= bound) & (value != infinity)
    as_float = np.int32(heaviest).view(np.float32) if bits.itemsize == 4 else np.int64(heaviest).view(np.float64)
    return invalid, negative, fractional, huge, as_float  # type: ignore[return-value]


def huge_from(dtype: DType, path_length: int) -> float:
    return float(np.finfo(dtype).max) / (2 * max(path_length, 1))


def survey(weights: Array, path_length: int) -> Survey:
    if weights.dtype.kind != "f":
        least = weights.min(initial=0)
        return Survey(bool(least < 0 and least == unbounded(weights.dtype)), bool(least < 0), False, False)
    return Survey(*_survey_floats(weights.ravel(), huge_from(weights.dtype, path_length)))


def combine(surveys: list[Survey]) -> Survey:
    return Survey(*map(max, zip(*surveys, strict=True)))
