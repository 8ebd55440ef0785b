"""What the values of each weight type mean."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
DType = np.dtype[Any]

# A cycle is negative when it stays so after each weight grows by this many epsilons of its size.
ROUNDING_EPSILONS = 8


@cache
def no_path(dtype: DType) -> Any:
    """The mark for a missing edge or an unreachable vertex."""
    return dtype.type(np.inf if dtype.kind == "f" else np.iinfo(dtype).max)


@cache
def unbounded(dtype: DType) -> Any:
    """The mark for a pair whose walks can pass a negative cycle."""
    return dtype.type(-np.inf if dtype.kind == "f" else np.iinfo(dtype).min)


def failure_mark(dtype: DType) -> Any:
    """Fills a result where an error cannot be raised. No valid result has this on its diagonal."""
    return dtype.type(np.nan) if dtype.kind == "f" else no_path(dtype)


def exact_below(dtype: Any) -> int:
    """A float type holds every integer below this size."""
    return int(2 ** (np.finfo(dtype).nmant + 1))


def rounding_allowance(dtype: Any) -> float:
    return ROUNDING_EPSILONS * float(np.finfo(dtype).eps)


def to_float(values: Array, dtype: Any = np.float64) -> Array:
    """Copy distances to a float type, turning integer marks into infinities."""
    floats = values.astype(dtype)
    if values.dtype.kind != "f":
        floats[values == no_path(values.dtype)] = np.inf
        if values.dtype.kind == "i":
            floats[values == unbounded(values.dtype)] = -np.inf
    return floats


def store_as(values: Array, out: Array) -> bool:
    """Write float distances to `out`, with its marks. Returns False if one does not fit."""
    finite = np.isfinite(values)
    with np.errstate(invalid="ignore", over="ignore"):
        np.copyto(out, values, casting="unsafe")
    if out.dtype.kind == "f":
        return bool(np.count_nonzero(np.isfinite(out)) == np.count_nonzero(finite))
    top, bottom = no_path(out.dtype), unbounded(out.dtype)
    kept = values
    if not finite.all():
        kept, below = values[finite], values == -np.inf
        if out.dtype.kind == "u" and below.any():
            return False
        out[values == np.inf] = top
        out[below] = bottom
    exact = exact_below(values.dtype)
    lowest = max(int(bottom), -exact) if out.dtype.kind == "i" else -1
    return lowest < float(kept.min(initial=0)) and float(kept.max(initial=0)) < min(int(top), exact)


def frozen(array: Array) -> Array:
    """A read-only view. Kernels compile once for these, whether or not the original is writable."""
    view = array.view()
    view.flags.writeable = False
    return view
