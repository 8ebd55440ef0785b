"""The last step: the limit, and the dtype of the result.

A pair is within the limit if its distance, as the result's dtype holds it, is at most the limit
as that dtype holds it. `threshold` turns this into one float64 for all steps to compare with.
"""

import math

import numpy as np

from fw_tensor.errors import DistanceOverflowError
from fw_tensor.graphs.weights import FLOAT32, exact_below, no_path, store_as, unbounded
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.jit import kernel

NUMPY_SECONDS = 3e-9  # for each cell
LARGEST = float(np.finfo(np.float64).max)


def threshold(limit: float, dtype: DType) -> float:
    """The largest float64 distance that is within the limit."""
    if dtype != FLOAT32 or limit == np.inf:
        return limit
    held = np.float32(limit)
    halfway = (float(held) + float(np.nextafter(held, np.inf))) / 2
    if halfway == np.inf:
        return limit
    return halfway if np.float32(halfway) == held else float(np.nextafter(halfway, 0))


def _open_range(dtype: DType) -> tuple[float, float]:
    """The distances that a dtype holds lie strictly between these."""
    if dtype.kind == "f":
        largest = math.nextafter(float(np.finfo(dtype).max), math.inf)
        return -largest, largest
    exact = exact_below(np.float64)
    lowest = max(int(unbounded(dtype)), -exact) if dtype.kind == "i" else -1
    return float(lowest), float(min(int(no_path(dtype)), exact))


@kernel
def _convert(values: Array, limit: float, bounds: tuple[float, float], marks: tuple[float, float], out: Array) -> bool:
    (low, high), (bottom, top), fits = bounds, marks, True
    for cell in range(len(values)):
        value = values[cell]
        is_missing, is_unbounded = not value <= limit, value == -np.inf
        fits &= is_missing | is_unbounded | ((low < value) & (value < high))
        out[cell] = top if is_missing else bottom if is_unbounded else out.dtype.type(value)
    return fits


@_convert.twin
def _convert_in_numpy(values: Array, limit: float, _: object, __: object, out: Array) -> bool:
    return store_as(np.where(values <= np.float64(limit), values, np.inf), out)


def finish(values: Array, limit: float, out: Array) -> None:
    """`out` may be `values` itself, or lie in memory in any way."""
    if out is values:
        np.putmask(values, values > np.float64(limit), np.inf)
        return
    packed = out if out.flags.c_contiguous else np.empty(out.shape, out.dtype)
    convert, marks = _convert.for_work(NUMPY_SECONDS * out.size), (unbounded(out.dtype), no_path(out.dtype))
    if not convert(values.reshape(-1), min(limit, LARGEST), _open_range(out.dtype), marks, packed.reshape(-1)):
        raise DistanceOverflowError.of(out.dtype)
    if packed is not out:
        out[...] = packed
