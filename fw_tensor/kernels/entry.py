"""The entry of a kernel: machine code that takes its arguments as Python objects, and trusts none of them.

It checks the type, dtype, axes and layout of each array, and returns NotImplemented unless all fit. Then it runs the
kernel without the GIL. Through ctypes, each array would cost as much as this whole call does.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype, from_dtype

from fw_tensor.kernels.interpreter import Interpreter
from fw_tensor.kernels.signatures import ArrayShape, Shape, TupleShape
from fw_tensor.machine.array_types import DType

I8, I32, I64, DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
POINTER = I8.as_pointer()

# NumPy 2's public structs, in bytes after the header of the object.
ARRAY_DATA, ARRAY_AXES, ARRAY_SHAPE, ARRAY_DTYPE, ARRAY_FLAGS = 0, 8, 16, 40, 48
DTYPE_KIND, DTYPE_BYTE_ORDER, DTYPE_ITEM_BYTES = 8, 10, 24
C_CONTIGUOUS, ALIGNED, WRITEABLE = 0x1, 0x100, 0x400
SWAPPED = np.dtype(np.int32).newbyteorder().byteorder


def numba_type(shape: Shape, dtypes: Iterator[DType]) -> Any:
    """Arrays that are not marked `Out` are read-only, so a kernel that writes to one does not compile."""
    if isinstance(shape, ArrayShape):
        return types.Array(from_dtype(next(dtypes)), shape.axes, "C", readonly=not shape.is_written)
    if isinstance(shape, TupleShape):
        return types.BaseTuple.from_types([numba_type(item, dtypes) for item in shape.items], shape.kind)
    return {int: types.int64, float: types.float64, bool: types.boolean}[shape]


class _Builder:
    def __init__(self, context: Any, module: Any, name: str, result: Any, *parameters: Any) -> None:
        self.context, self.module = context, module
        self.function = ir.Function(module, ir.FunctionType(result, parameters), name)
        self.code = ir.IRBuilder(self.function.append_basic_block())

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.code.call(cgutils.get_or_insert_function(self.module, kind, name), arguments)

    def read(self, address: Any, offset: Any, kind: Any) -> Any:
        place = self.code.gep(address, [I64(offset) if isinstance(offset, int) else offset])
        return self.code.load(self.code.bitcast(place, kind.as_pointer()))

    def of_interpreter(self, field: str, kind: Any = POINTER) -> Any:
        name = "fw_tensor_interpreter"
        interpreter = self.module.globals.get(name) or ir.GlobalVariable(self.module, I8, name)
        return self.read(interpreter, getattr(Interpreter, field).offset, kind)

    def body_of(self, value: Any) -> Any:
        return self.code.gep(value, [self.of_interpreter("header_bytes", I64)])

    def is_instance(self, value: Any, field: str) -> Any:
        kind = self.read(self.body_of(value), -8, POINTER)
        return cgutils.is_not_null(self.code, self.call("PyType_IsSubtype", I32, kind, self.of_interpreter(field)))

    def equal(self, a: Any, b: Any) -> Any:
        return self.code.icmp_unsigned("==", a, b)


def _define_array_check(context: Any, module: Any) -> None:
    """array_body(object, kind, item bytes, axes, flags) gives the fields of an array that fits, and else null."""
    emit = _Builder(context, module, "array_body", POINTER, POINTER, I8, I64, I32, I32)
    emit.function.attributes.add("noinline")
    code, (value, kind, item_bytes, axes, flags) = emit.code, emit.function.args
    with code.if_then(code.not_(emit.is_instance(value, "array_type"))):
        code.ret(POINTER(None))
    array = emit.body_of(value)
    dtype = emit.body_of(emit.read(array, ARRAY_DTYPE, POINTER))
    fits = emit.equal(emit.read(array, ARRAY_AXES, I32), axes)
    for test in (
        emit.equal(code.and_(emit.read(array, ARRAY_FLAGS, I32), flags), flags),
        emit.equal(emit.read(dtype, DTYPE_KIND, I8), kind),
        emit.equal(emit.read(dtype, DTYPE_ITEM_BYTES, I64), item_bytes),
        code.not_(emit.equal(emit.read(dtype, DTYPE_BYTE_ORDER, I8), I8(ord(SWAPPED)))),
    ):
        fits = code.and_(fits, test)
    code.ret(code.select(fits, array, POINTER(None)))


class _Entry(_Builder):
    def __init__(self, context: Any, module: Any) -> None:
        super().__init__(context, module, "entry", POINTER, POINTER)
        self.refusal = self.function.append_basic_block()
        with self.code.goto_block(self.refusal):
            self.code.ret(self.build_value("O", self.of_interpreter("not_implemented")))

    def text(self, words: str) -> Any:
        return self.context.insert_const_string(self.module, words)

    def build_value(self, format: str, *values: Any) -> Any:
        kind = ir.FunctionType(POINTER, [POINTER], var_arg=True)
        build = cgutils.get_or_insert_function(self.module, kind, "Py_BuildValue")
        return self.code.call(build, [self.text(format), *values])

    def require(self, condition: Any) -> None:
        onward = self.function.append_basic_block()
        self.code.cbranch(condition, onward, self.refusal)
        self.code.position_at_end(onward)

    def unbox_array(self, kind: Any, value: Any) -> Any:
        dtype, flags = as_dtype(kind.dtype), C_CONTIGUOUS | ALIGNED | WRITEABLE * kind.mutable
        wanted = I8(ord(dtype.kind)), I64(dtype.itemsize), I32(kind.ndim), I32(flags)
        body = self.call("array_body", POINTER, value, *wanted)
        self.require(cgutils.is_not_null(self.code, body))
        lengths = self.read(body, ARRAY_SHAPE, POINTER)
        shape, strides = [self.read(lengths, 8 * axis, I64) for axis in range(kind.ndim)], [I64(dtype.itemsize)]
        for length in shape[:0:-1]:
            strides.insert(0, self.code.mul(length, strides[0]))
        array = self.context.make_array(kind)(self.context, self.code)
        populate_array(array, self.read(body, ARRAY_DATA, array.data.type), shape, strides, dtype.itemsize, None)
        return array._getvalue()

    def unbox_items(self, kinds: Any, value: Any) -> list[Any]:
        self.require(self.is_instance(value, "tuple_type"))
        self.require(self.equal(self.call("PyTuple_Size", I64, value), I64(len(kinds))))
        items = [self.call("PyTuple_GetItem", POINTER, value, I64(place)) for place in range(len(kinds))]
        return list(map(self.unbox, kinds, items))

    def unbox(self, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return self.unbox_array(kind, value)
        if isinstance(kind, types.BaseTuple):
            return self.context.make_tuple(self.code, kind, self.unbox_items(kind, value))
        if kind == types.boolean:
            return cgutils.is_not_null(self.code, self.call("PyObject_IsTrue", I32, value))
        if kind == types.int64:
            return self.call("PyLong_AsLongLong", I64, value)
        return self.call("PyFloat_AsDouble", DOUBLE, value)

    def as_format(self, kind: Any, value: Any) -> tuple[str, Any]:
        """A number as `Py_BuildValue` takes it."""
        if isinstance(kind, types.Boolean):
            return "N", self.call("PyBool_FromLong", POINTER, self.code.zext(value, I64))
        letter, wide = ("L", types.int64) if isinstance(kind, types.Integer) else ("d", types.float64)
        return letter, self.context.cast(self.code, value, kind, wide)

    def box(self, kind: Any, value: Any) -> Any:
        if kind == types.none:
            return self.build_value("")
        if not isinstance(kind, types.BaseTuple):
            return self.build_value(*self.as_format(kind, value))
        letters, values = zip(*map(self.as_format, kind, cgutils.unpack_tuple(self.code, value)), strict=True)
        return self.build_value(f"({''.join(letters)})", *values)


def entry_module(context: Any, described: Any) -> Any:
    """A module with the function `entry`, for the function that Numba has compiled and described."""
    module = context.create_module("entry")
    _define_array_check(context, module)
    emit = _Entry(context, module)
    code = emit.code

    arguments = emit.unbox_items(described.argtypes, emit.function.args[0])
    with cgutils.if_unlikely(code, cgutils.is_not_null(code, emit.call("PyErr_Occurred", POINTER))):
        code.ret(POINTER(None))  # a number was none

    thread = emit.call("PyEval_SaveThread", POINTER)
    function = context.declare_function(module, described)
    status, result = context.call_conv.call_function(code, function, described.restype, described.argtypes, arguments)
    emit.call("PyEval_RestoreThread", ir.VoidType(), thread)

    with cgutils.if_unlikely(code, status.is_error):
        message = emit.text(f"the kernel {described.qualname} failed")
        emit.call("PyErr_SetString", ir.VoidType(), emit.of_interpreter("failure_type"), message)
        code.ret(POINTER(None))
    code.ret(emit.box(described.restype, result))
    return module
