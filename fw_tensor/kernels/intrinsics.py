"""Raw memory operations for Numba kernels: copies, shared counters and the stop flag."""

from typing import Any

from fw_tensor.kernels.declare import intrinsic
from fw_tensor.kernels.lazy import cgutils, ir, types


def i32(value: int) -> Any:
    return ir.IntType(32)(value)


def i64(value: int) -> Any:
    return ir.IntType(64)(value)


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


@intrinsic
def is_set(typing: Any, flag: Any) -> Any:
    """Read a flag that another thread raises; a plain load would be hoisted out of its loop."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte = builder.load_atomic(_element(context, builder, flag, values[0], i64(0)), "monotonic", 1)
        return builder.icmp_unsigned("!=", byte, byte.type(0))

    return types.boolean(flag), emit


def _atomic(operation: str) -> Any:
    @intrinsic
    def update(typing: Any, array: Any, index: Any, value: Any) -> Any:
        if not array.mutable:
            return None

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.atomic_rmw(operation, _element(context, builder, array, *values[:2]), values[2], "seq_cst")

        return array.dtype(array, types.int64, array.dtype), emit

    return update


fetch_add = _atomic("add")
fetch_min = _atomic("min")


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit_prefetch(builder, _element(context, builder, array, *values))

    return types.void(array, types.int64), emit


@intrinsic
def prefetch_address(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        emit_prefetch(builder, builder.inttoptr(values[0], cgutils.voidptr_t))

    return types.void(types.int64), emit


def emit_prefetch(builder: Any, pointer: Any) -> None:
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[ir.IntType(32)] * 3])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), i32(0), i32(3), i32(1)])


@intrinsic
def copy_bytes(typing: Any, target: Any, source: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        to, start = (builder.inttoptr(value, cgutils.voidptr_t) for value in values[:2])
        cgutils.raw_memcpy(builder, to, start, values[2], 1)

    return types.void(types.int64, types.int64, types.int64), emit


@intrinsic
def same_bytes(typing: Any, first: Any, second: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [cgutils.voidptr_t, cgutils.voidptr_t, ir.IntType(64)])
        memcmp = cgutils.get_or_insert_function(builder.module, kind, "memcmp")
        pointers = [builder.inttoptr(value, cgutils.voidptr_t) for value in values[:2]]
        return builder.icmp_signed("==", builder.call(memcmp, [*pointers, values[2]]), i32(0))

    return types.boolean(types.int64, types.int64, types.int64), emit


@intrinsic
def call_address(typing: Any, address: Any, arguments: Any) -> Any:
    """Call compiled code that takes 64-bit integers and returns nothing."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * len(arguments))
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), cgutils.unpack_tuple(builder, values[1]))

    return types.void(types.int64, types.UniTuple(types.int64, len(arguments))), emit


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def bit_length(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(i64(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), emit


@intrinsic
def bits_of(typing: Any, floats: Any) -> Any:
    """The same memory as signed integers of the same width."""
    integers = floats.copy(dtype=types.Integer.from_bitwidth(floats.dtype.bitwidth))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, view = (
            context.make_array(floats)(context, builder, values[0]),
            context.make_array(integers)(context, builder),
        )
        view.nitems, view.itemsize, view.shape, view.strides = given.nitems, given.itemsize, given.shape, given.strides
        view.data = builder.bitcast(given.data, view.data.type)
        return view._getvalue()

    return integers(floats), emit
