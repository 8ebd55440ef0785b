"""A semiring as LLVM instructions, for scalars and vectors of every lane type.

A *form* is one way to write a relaxation:

- `add`: a plain add. Unsigned lanes keep to half their range, so a sum never wraps.
- `fma`: floats, with the add written `fma(a, 1, b)`, which rounds alike and uses other ports.
- `mixed`: floats that are not negative, and so order as their bits do. A minimum of integers runs on any port,
  which lets adds and `fma`s take turns. An `fma` overwrites an operand, so fewer of them save copies.
- `saturate`: unsigned lanes over their whole range.
- `signed`: signed lanes, where the maximum means "no path" whatever is added to it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fw_tensor.graphs.semirings import COMPOUND, LARGEST, SUM
from fw_tensor.graphs.weights import no_path
from fw_tensor.kernels.intrinsics import i32
from fw_tensor.kernels.lazy import ir
from fw_tensor.machine.array_types import DType


def call_intrinsic(builder: Any, name: str, *operands: Any) -> Any:
    """Call an LLVM intrinsic whose result has the type of its first operand."""
    kind = operands[0].type
    lane = getattr(kind, "element", kind)
    suffix = (f"v{kind.count}" if lane is not kind else "") + lane.intrinsic_name
    full_name = f"llvm.{name}.{suffix}"
    signature = ir.FunctionType(kind, [operand.type for operand in operands])
    function = builder.module.globals.get(full_name) or ir.Function(builder.module, signature, full_name)
    return builder.call(function, operands)


def splat(builder: Any, scalar: Any, count: int) -> Any:
    if count == 1:
        return scalar
    undefined = ir.VectorType(scalar.type, count)(ir.Undefined)
    first = builder.insert_element(undefined, scalar, i32(0))
    return builder.shuffle_vector(first, undefined, ir.VectorType(ir.IntType(32), count)(None))


def transposed(builder: Any, lines: list[Any]) -> list[Any]:
    """A square of vectors, whose side is a power of two. log2(side) perfect shuffles make a transpose."""
    side, half = len(lines), len(lines) // 2
    for _ in range(side.bit_length() - 1):
        orders = ([start + i // 2 + side * (i % 2) for i in range(side)] for start in (0, half))
        zips = [ir.VectorType(ir.IntType(32), side)(order) for order in orders]
        lines = [builder.shuffle_vector(lines[i], lines[i + half], mask) for i in range(half) for mask in zips]
    return lines


@dataclass(frozen=True)
class Arithmetic:
    dtype: DType
    form: str
    extension: int = SUM

    @classmethod
    def whole_range(cls, dtype: DType) -> "Arithmetic":
        return cls(dtype, {"f": "add", "u": "saturate", "i": "signed"}[dtype.kind])

    @property
    def ceiling(self) -> Any:
        """The value that stands for "no path", and that longer distances saturate to."""
        top = no_path(self.dtype)
        return top >> 1 if self.dtype.kind == "u" and self.form == "add" else top

    def type(self, count: int = 1) -> Any:
        if self.dtype.kind == "f":
            lane = ir.FloatType() if self.dtype == np.float32 else ir.DoubleType()
        else:
            lane = ir.IntType(8 * self.dtype.itemsize)
        return lane if count == 1 else ir.VectorType(lane, count)

    def ceilings(self, builder: Any, count: int) -> Any:
        return splat(builder, self.type()(self.ceiling.item()), count)

    def plus(self, builder: Any, a: Any, b: Any, one: Any = None) -> Any:
        """The extension of a path."""
        if self.extension == COMPOUND:
            return call_intrinsic(builder, "fmuladd", a, b, builder.fadd(a, b))
        if self.extension == LARGEST and self.dtype.kind != "f":
            return call_intrinsic(builder, "umax" if self.dtype.kind == "u" else "smax", a, b)
        if self.extension == LARGEST:
            return builder.select(self.less(builder, a, b), b, a)
        if self.dtype.kind == "f":
            return builder.fadd(a, b) if one is None else call_intrinsic(builder, "fma", a, one, b)
        if self.form == "add":
            return builder.add(a, b)
        if self.form == "saturate":
            return call_intrinsic(builder, "uadd.sat", a, b)
        top = self.ceilings(builder, getattr(a.type, "count", 1))
        missing = builder.icmp_signed("==", call_intrinsic(builder, "smax", a, b), top)
        return builder.select(missing, top, call_intrinsic(builder, "sadd.sat", a, b))

    def stored(self, builder: Any, value: Any) -> Any:
        """Hides a select from the store after it, or LLVM makes them one masked store, which is slow on AMD."""
        return call_intrinsic(builder, "arithmetic.fence", value) if self.dtype.kind == "f" else value

    def less(self, builder: Any, a: Any, b: Any) -> Any:
        compare = {"f": builder.fcmp_ordered, "u": builder.icmp_unsigned, "i": builder.icmp_signed}
        return compare[self.dtype.kind]("<", a, b)

    def minimum(self, builder: Any, candidate: Any, best: Any) -> Any:
        """Compare and select: one instruction on x86, and a NaN from inf - inf loses."""
        if self.form == "mixed" and isinstance(best.type, ir.VectorType):
            bits = ir.VectorType(ir.IntType(8 * self.dtype.itemsize), best.type.count)
            name = "umin" if self.extension == COMPOUND else "smin"  # the NaN of 0 × inf has a sign, and so has -0.0
            least = call_intrinsic(builder, name, builder.bitcast(candidate, bits), builder.bitcast(best, bits))
            return builder.bitcast(least, best.type)
        if self.dtype.kind == "f":
            return builder.select(self.less(builder, candidate, best), candidate, best)
        return call_intrinsic(builder, "umin" if self.dtype.kind == "u" else "smin", candidate, best)
