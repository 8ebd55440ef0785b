"""Wide vectors as values inside Numba kernels.

A lane table is a C-ordered array of shape (vertices, lane_count(dtype)): each lane works on
another source or graph. LLVM splits a row over as many registers as the processor needs. An array with
one axis serves as a table of one lane, so that one kernel can be written for both.
"""

import math
from typing import Annotated, Any

import numpy as np

from fw_tensor.graphs.semirings import COMPOUND, LARGEST, SUM
from fw_tensor.kernels.declare import inline, intrinsic, kernel
from fw_tensor.kernels.intrinsics import i64
from fw_tensor.kernels.lazy import cgutils, ir, types
from fw_tensor.kernels.signatures import Float32s, Float64s, Int32s, Matrix, OneOf, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.vectors.arithmetic import Arithmetic, splat, transposed

ROW_BYTES = 256
WORTH_ALIGNING = 1 << 16  # bytes
HALVES = 2
TILE = 8  # side of the squares that are transposed in registers

Words = Annotated[Array, OneOf(np.float32, np.float64, np.int32, np.int64, np.uint64)]


def lane_count(dtype: Any) -> int:
    return int(ROW_BYTES // np.dtype(dtype).itemsize)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < WORTH_ALIGNING:
        return np.empty(shape, dtype)
    raw = np.empty(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def lane_table(vertices: int, dtype: Any) -> Array:
    return aligned_empty((vertices, lane_count(dtype)), dtype)


def _vector(dtype: Any, count: int) -> Any:
    from fw_tensor.vectors.vector_type import Vector

    return Vector(dtype, count)


def _lanes_of(table: Any) -> int:
    if table.ndim == 1:
        return 1
    return lane_count(table.dtype.name) // (1 if table.layout == "C" else HALVES)


@inline
def half_of(table: Array, half: int) -> slice:
    """table[:, half_of(table, half)] is a table of half as many lanes, for a loop that would run out of registers."""
    count = table.shape[1] // HALVES
    return slice(half * count, (half + 1) * count)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: list[Any], target: Any) -> Any:
    fields = context.make_array(kind)(context, builder, array)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, fields, index[: kind.ndim]), target.as_pointer()
    )


def _loading(table: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, table, values[0], [values[1], i64(0)], vector.llvm)
        return builder.load(pointer, align=1)

    return emit


@intrinsic
def load(typing: Any, table: Any, row: Any) -> Any:
    vector = _vector(table.dtype, _lanes_of(table))
    return vector(table, types.int64), _loading(table, vector)


@intrinsic
def load_beside(typing: Any, table: Any, row: Any, like: Any) -> Any:
    """From a table that has as many lanes as `like`, whatever its own dtype."""
    vector = _vector(table.dtype, _lanes_of(like))
    return vector(table, types.int64, like), _loading(table, vector)


@intrinsic
def store(typing: Any, table: Any, row: Any, vector: Any) -> Any:
    if vector.dtype != table.dtype or not table.mutable:  # another dtype would be written past the row
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, table, values[0], [values[1], i64(0)], vector.llvm)
        builder.store(vector.arithmetic.stored(builder, values[2]), pointer, align=1)

    return types.void(table, types.int64, vector), emit


@intrinsic
def spread(typing: Any, value: Any, like: Any) -> Any:
    """`value` in as many lanes as a row of the table `like` has."""
    vector = _vector(value, _lanes_of(like))
    return vector(value, like), lambda context, builder, _, values: splat(builder, values[0], vector.count)


@intrinsic
def no_paths(typing: Any, like: Any) -> Any:
    vector = _vector(like.dtype, _lanes_of(like))
    return vector(like), lambda context, builder, *_: vector.arithmetic.ceilings(builder, vector.count)


@intrinsic
def store_lane(typing: Any, table: Any, row: Any, lane: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _pointer(context, builder, table, values[0], values[1:3], values[3].type))

    return (types.void(table, types.int64, types.int64, table.dtype), emit) if table.mutable else None


@intrinsic
def plus(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, _, values: a.arithmetic.plus(builder, *values)


def _extension_of_keys(extension: int) -> Any:
    """min(a extended by b, best), for floats that are not negative. Those of 32 bits are compared as integers."""

    @intrinsic
    def relax(typing: Any, a: Any, b: Any, best: Any) -> Any:
        dtype = a.arithmetic.dtype
        arithmetic = Arithmetic(dtype, "mixed" if dtype.itemsize == 4 else "add", extension)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return arithmetic.minimum(builder, arithmetic.plus(builder, *values[:2]), values[2])

        return a(a, a, a), emit

    return relax


_relax_sum, _relax_largest, _relax_compound = map(_extension_of_keys, (SUM, LARGEST, COMPOUND))


@inline
def relaxed(extension: int, keys: Any, weights: Any, best: Any) -> Any:
    """In each lane, the better of `best` and the key of a path that is one edge longer."""
    if extension == SUM:
        return _relax_sum(keys, weights, best)
    return _relax_largest(keys, weights, best) if extension == LARGEST else _relax_compound(keys, weights, best)


@inline
def extended(extension: int, key: float, weight: float) -> float:
    """The key of a path that is one edge longer."""
    if extension == SUM:
        return key + weight
    return max(key, weight) if extension == LARGEST else key + weight + (key * weight if min(key, weight) > 0 else 0)


@intrinsic
def times(typing: Any, a: Any, b: Any) -> Any:
    """For floats. Integers are left as they are, since they need no margin for rounding."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(*values) if a.arithmetic.dtype.kind == "f" else values[0]

    return a(a, a), emit


@intrinsic
def minimum(typing: Any, candidate: Any, best: Any) -> Any:
    return best(best, best), lambda context, builder, _, values: best.arithmetic.minimum(builder, *values)


@intrinsic
def where_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(a.arithmetic.less(builder, *values[:2]), *values[2:])

    return then(a, a, then, then), emit


@intrinsic
def any_less(typing: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(a.arithmetic.less(builder, *values), ir.IntType(a.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, a), emit


@intrinsic
def lanes_less(typing: Any, a: Any, b: Any) -> Any:
    """A bit for each lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(a.arithmetic.less(builder, *values), ir.IntType(a.count))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(a, a), emit


@intrinsic
def where_lanes(typing: Any, bits: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.trunc(values[0], ir.IntType(then.count))
        return builder.select(builder.bitcast(mask, ir.VectorType(ir.IntType(1), then.count)), *values[1:])

    return then(types.uint64, then, then), emit


@intrinsic
def lane_sum(typing: Any, vector: Any) -> Any:
    """Of floats, by halves."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, count = values[0], vector.count
        while count := count // 2:
            halves = (ir.VectorType(ir.IntType(32), count)(list(range(first, first + count))) for first in (0, count))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, half) for half in halves))
        return builder.extract_element(sums, i64(0))

    return vector.dtype(vector), emit


@intrinsic
def _transpose_tile(typing: Any, table: Any, rows: Any, first: Any, lane: Any, skip: Any, out: Any) -> Any:
    """out[lane + i, first + j] = table[rows[first + j], skip + lane + i] for i and j below TILE."""
    source, target = _vector(table.dtype, TILE), _vector(out.dtype, TILE)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        table_value, rows_value, first_value, lane_value, skip_value, out_value = values
        lines = []
        for j in range(TILE):
            where = _pointer(context, builder, rows, rows_value, [builder.add(first_value, i64(j))], ir.IntType(32))
            index = [builder.sext(builder.load(where), ir.IntType(64)), builder.add(skip_value, lane_value)]
            lines.append(builder.load(_pointer(context, builder, table, table_value, index, source.llvm), align=1))
        for i, line in enumerate(transposed(builder, lines)):
            if table.dtype != out.dtype:
                line = builder.fpext(line, target.llvm)
            index = [builder.add(lane_value, i64(i)), first_value]
            builder.store(line, _pointer(context, builder, out, out_value, index, target.llvm), align=1)

    return types.void(table, rows, types.int64, types.int64, types.int64, out), emit


@inline
def transpose_lanes(table: Array, rows: Array, skip: int, out: Array) -> None:
    """The last tile of a row or a column overlaps the one before."""
    height, width = len(out), min(out.shape[1], len(rows))
    if min(height, width) < TILE:
        for i in range(height):
            for j in range(width):
                out[i, j] = table[rows[j], skip + i]
        return
    for start in range(0, width, 64):
        for lane in range(0, height, TILE):
            for first in range(start, min(start + 64, width), TILE):
                _transpose_tile(table, rows, min(first, width - TILE), min(lane, height - TILE), skip, out)


@kernel
def _transpose_alike(table: Matrix[Words], rows: Int32s, skip: int, out: Out[Matrix[Words]]) -> None:
    transpose_lanes(table, rows, skip, out)


@kernel
def _transpose_widening(table: Matrix[Float32s], rows: Int32s, skip: int, out: Out[Matrix[Float64s]]) -> None:
    transpose_lanes(table, rows, skip, out)


def transpose_rows(table: Array, rows: Array, out: Array, skip: int = 0) -> None:
    """out[i, j] = table[rows[j], skip + i]. `rows` is int32; float32 may widen to float64."""
    (_transpose_alike if table.dtype == out.dtype else _transpose_widening)(table, rows, skip, out)
