"""The last step: the limit, and the dtype of the result."""

import math
from functools import cache
from typing import Annotated

import numpy as np

from fw_tensor.errors import DistanceOverflowError
from fw_tensor.graphs.weights import FLOAT64, exact_below, no_path, unbounded
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Floats, OneOf, Out
from fw_tensor.machine.array_types import Array, DType

LARGEST = float(np.finfo(np.float64).max)

Results = Annotated[Array, OneOf("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")]


@cache
def _marks(dtype: DType) -> Array:
    return np.array([unbounded(dtype), no_path(dtype)], dtype)


@cache
def _open_range(dtype: DType) -> tuple[float, float]:
    """The distances that a dtype holds lie strictly between these."""
    if dtype.kind == "f":
        largest = math.nextafter(float(np.finfo(dtype).max), math.inf)
        return -largest, largest
    exact = exact_below(np.float64)
    lowest = max(int(unbounded(dtype)), -exact) if dtype.kind == "i" else -1
    return float(lowest), float(min(int(no_path(dtype)), exact))


@kernel
def _convert(values: Floats, limit: float, bounds: tuple[float, float], marks: Results, out: Out[Results]) -> bool:
    (low, high), bottom, top, fits = bounds, marks[0], marks[1], True
    for cell in range(len(values)):
        value = values[cell]
        is_missing, is_unbounded = not value <= limit, value == -np.inf
        fits &= is_missing | is_unbounded | ((low < value) & (value < high))
        out[cell] = top if is_missing else bottom if is_unbounded else out.dtype.type(value)
    return fits


def finish(values: Array, limit: float, out: Array) -> None:
    """`out` may be `values` itself, or lie in memory in any way."""
    if out is values:
        np.putmask(values, values > np.float64(limit), np.inf)
        return
    packed = out if out.flags.carray else np.empty(out.shape, out.dtype)
    if not _convert(
        values.reshape(-1), min(limit, LARGEST), _open_range(out.dtype), _marks(out.dtype), packed.reshape(-1)
    ):
        if (
            out.dtype.kind != "f"
            and out.itemsize == 8
            and (np.abs(values[np.isfinite(values)]) >= exact_below(FLOAT64)).any()
        ):
            raise DistanceOverflowError("a distance reaches 2**53, from which on whole numbers are not added exactly")
        raise DistanceOverflowError.of(out.dtype)
    if packed is not out:
        out[...] = packed
