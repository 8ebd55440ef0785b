"""What a kernel takes, as its annotations say. They give it a closed set of signatures.

An argument is an `int`, a `float`, a `bool`, an array, or a tuple or named tuple of those. An array is
C-contiguous, has one axis unless it is a `Matrix` or a `Cube`, and is read-only unless it is marked `Out`.
All arrays of one call that have the same `OneOf` have the same dtype.
"""

from collections.abc import Iterator
from itertools import product
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

import numpy as np

from fw_tensor.machine.array_types import Array, DType

Inner = TypeVar("Inner")
Signature = tuple[DType, ...]  # of each array among the arguments, in order


class OneOf:
    def __init__(self, *dtypes: Any) -> None:
        self.dtypes: tuple[DType, ...] = tuple(map(np.dtype, dtypes))


class _Axes(NamedTuple):
    number: int


WRITTEN = "written"
Out = Annotated[Inner, WRITTEN]  # on a tuple, it holds for all arrays inside
Matrix = Annotated[Inner, _Axes(2)]
Cube = Annotated[Inner, _Axes(3)]

Bools = Annotated[Array, OneOf(bool)]
Uint8s = Annotated[Array, OneOf(np.uint8)]
Uint32s = Annotated[Array, OneOf(np.uint32)]
Uint64s = Annotated[Array, OneOf(np.uint64)]
Int32s = Annotated[Array, OneOf(np.int32)]
Int64s = Annotated[Array, OneOf(np.int64)]
Float32s = Annotated[Array, OneOf(np.float32)]
Float64s = Annotated[Array, OneOf(np.float64)]
Floats = Annotated[Array, OneOf(np.float32, np.float64)]

# From 2³¹ entries on these may also be int64. Such code is compiled on demand, which is quick beside that much work.
_OFFSET = OneOf(np.int32)
Offsets = Annotated[Array, _OFFSET]


class ArrayShape(NamedTuple):
    dtypes: OneOf
    axes: int
    is_written: bool


class TupleShape(NamedTuple):
    kind: type
    items: tuple["Shape", ...]


Shape = ArrayShape | TupleShape | type


def shape_of(annotation: Any, is_written: bool = False) -> Shape:
    annotation, *marks = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    is_written = is_written or WRITTEN in marks
    if dtypes := next((mark for mark in marks if isinstance(mark, OneOf)), None):
        return ArrayShape(dtypes, next((mark.number for mark in marks if isinstance(mark, _Axes)), 1), is_written)
    if annotation in (int, float, bool):
        return annotation
    if get_origin(annotation) is tuple:
        return TupleShape(tuple, tuple(shape_of(item, is_written) for item in get_args(annotation)))
    if hasattr(annotation, "_fields"):
        return TupleShape(annotation, tuple(shape_of(item, is_written) for item in annotation.__annotations__.values()))
    raise TypeError(f"a kernel cannot take {annotation}")


def arrays_in(shape: Shape) -> Iterator[ArrayShape]:
    if isinstance(shape, ArrayShape):
        yield shape
    elif isinstance(shape, TupleShape):
        for item in shape.items:
            yield from arrays_in(item)


def signatures_of(shape: Shape) -> list[Signature]:
    choices = [array.dtypes for array in arrays_in(shape)]
    distinct = list(dict.fromkeys(choices))
    picks = product(*(choice.dtypes for choice in distinct))
    return [tuple(pick[distinct.index(choice)] for choice in choices) for pick in picks]


def _laid_out(shape: Shape, value: Any, dtypes: list[DType]) -> Any:
    if isinstance(shape, TupleShape):
        if not isinstance(value, tuple) or len(value) != len(shape.items):
            raise TypeError(f"a {type(value).__name__} in place of a tuple of {len(shape.items)}")
        return tuple(_laid_out(item, part, dtypes) for item, part in zip(shape.items, value, strict=True))
    if not isinstance(shape, ArrayShape):
        return value
    if not isinstance(value, np.ndarray) or value.ndim != shape.axes:
        raise TypeError(f"something else than an array of {shape.axes} axes as its array {len(dtypes)}")
    dtypes.append(value.dtype)
    if value.flags.c_contiguous and value.flags.aligned and (value.flags.writeable or not shape.is_written):
        return value
    if shape.is_written:
        raise TypeError(f"an array that it cannot write to in place as its array {len(dtypes) - 1}")
    return np.array(value, order="C")


def fit(shape: Shape, arguments: tuple[Any, ...]) -> tuple[tuple[Any, ...], Signature]:
    """The arguments as machine code takes them, and their signature. Arrays that are only read may be copied."""
    dtypes: list[DType] = []
    arguments = _laid_out(shape, arguments, dtypes)
    shipped = tuple(
        np.dtype(np.int32) if array.dtypes is _OFFSET and dtype == np.int64 else dtype
        for array, dtype in zip(arrays_in(shape), dtypes, strict=True)
    )
    if shipped not in signatures_of(shape):
        raise TypeError(f"arrays of {', '.join(map(str, dtypes))}")
    return arguments, tuple(dtypes)
