"""What the values of each weight type mean."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, TypeVar

import numpy as np

from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.machine.array_types import Array, DType

Values = TypeVar("Values", bound=Any)

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)

# A cycle is negative when it stays so after each rounded weight grows by this many epsilons of its size.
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


@cache
def exact_below(dtype: Any) -> int:
    """A float type holds every integer below this size."""
    return int(2 ** (np.finfo(dtype).nmant + 1))


def rounding_allowance(dtype: Any) -> float:
    return ROUNDING_EPSILONS * float(np.finfo(dtype).eps)


def plus(a: Values, b: Values, where: Callable[..., Any] = np.where) -> Values:
    """Addition in which "no path" absorbs everything, and integers saturate. `where` is that of the arrays' library."""
    total: Values = a + b
    dtype = a.dtype
    if dtype.kind == "u":
        total = where(total < a, no_path(dtype), total)
    elif dtype.kind == "i":
        top, wrapped = no_path(dtype), ((a ^ total) & (b ^ total)) < 0
        total = where(wrapped, where(a < 0, unbounded(dtype), top), total)
        total = where((a == top) | (b == top), top, total)
    return total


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
    """A read-only view."""
    view = array.view()
    view.setflags(write=False)
    return view


def result_dtype(weights: DType) -> DType:
    return FLOAT32 if weights.kind == "f" and weights.itemsize <= 4 else FLOAT64


def bad_weight(weight: float, tail: Hashable, head: Hashable) -> InputError:
    return InputError(
        f"the edge {tail!r} -> {head!r} has weight {weight}; mark a missing edge with inf, or leave it out"
    )


def is_marked(values: Array, no_edge: Any) -> Array:
    """`no_edge` is compared in the type of the weights, whatever its own."""
    marked: Array = np.zeros(values.shape, bool)
    if no_edge != no_edge:
        marked = values != values
    elif values.dtype.kind == "f":
        mark = values.dtype.type(no_edge)
        marked = values == mark if mark or not no_edge else marked  # a mark that vanishes is not zero
    elif abs(no_edge) != np.inf and no_edge == int(no_edge):
        marked = (values.view(np.uint8) if values.dtype.kind == "b" else values) == int(no_edge)
    return marked


def is_masked(values: Any) -> bool:
    """Asks without importing `numpy.ma`, which is slow to load."""
    return isinstance(values, np.ndarray) and hasattr(values, "mask")


def rectangular(name: str, values: Any) -> Array:
    """As an array, which keeps its mask if it has one."""
    try:
        return values if is_masked(values) else np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers: its rows differ in length") from error


def _real_numbers(values: Any) -> Array:
    try:
        weights = np.asarray(values)
        if weights.dtype.kind == "O":
            weights = np.array(weights.tolist(), np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputTypeError(f"weights must be real numbers: {error}") from error
    if weights.dtype.kind not in "fiub":
        raise InputTypeError(f"weights have dtype {weights.dtype}; they must be real numbers")
    return weights


def float_weights(values: Any, no_edge: float | None = None, *, copy: bool = True) -> Array:
    """Weights in their `result_dtype`, which holds them exactly. Masked and marked ones become inf."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
    missing = np.ma.getmaskarray(values) if is_masked(values) else None
    weights = _real_numbers(values if missing is None else values.filled(0))
    if no_edge is not None:
        missing = is_marked(weights, no_edge) | (False if missing is None else missing)
    has_missing = missing is not None and bool(missing.any())
    if weights.dtype.kind in "iu" and weights.itemsize == 8:
        present = np.where(missing, 0, weights) if missing is not None and has_missing else weights
        largest = max(int(present.max(initial=0)), -int(present.min(initial=0)))
        if largest > exact_below(np.float64):
            raise InputError(f"a weight of size {largest} is too large to add exactly; integers may reach 2**53")
    floats = weights.astype(result_dtype(weights.dtype), copy=copy or has_missing)
    if missing is not None and has_missing:
        floats[np.broadcast_to(missing, floats.shape)] = np.inf
    return floats
