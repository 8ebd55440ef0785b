"""The only machine-specific code: small functions written as LLVM vector IR.

`tile` holds rows x vectors accumulators in registers while it runs over the pivots, as the
micro-kernel of BLIS does for matrix products. Each pivot costs `vectors` loads and `rows`
broadcasts for rows x vectors relaxations, so the arithmetic ports set the pace, not memory.
The loops in `executor` call these functions by address, and so compile once for all lane types.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

from fw_tensor.kernels.intrinsics import emit_prefetch, i64
from fw_tensor.kernels.isa import InstructionSet
from fw_tensor.kernels.lazy import cgutils, ir
from fw_tensor.kernels.loader import load, load_compiler
from fw_tensor.kernels.units import Unit
from fw_tensor.vectors.arithmetic import Arithmetic, call_intrinsic, splat, transposed

RELAXATIONS_PER_TURN = 96  # of the inner loop, in vectors; both half and twice as many are slower


@dataclass(frozen=True)
class Design:
    isa: InstructionSet
    arithmetic: Arithmetic
    rows: int
    vectors: int

    @property
    def lanes(self) -> int:
        return max(self.isa.vector_bytes // self.arithmetic.dtype.itemsize, 1)

    @property
    def variant(self) -> str:
        shape = f"{self.rows}x{self.vectors}x{self.lanes}"
        return f"{self.arithmetic.dtype.name} {self.arithmetic.form} {self.arithmetic.extension} {shape}"

    @property
    def unroll(self) -> int:
        """Pivots in a turn of the inner loop, a power of two."""
        if self.arithmetic.dtype.kind != "f" or self.arithmetic.form == "mixed":
            return 1  # LLVM regroups the integer minima of an unrolled loop, and then runs out of registers
        return 1 << max((RELAXATIONS_PER_TURN // (self.rows * self.vectors)).bit_length() - 1, 0)

    @property
    def square(self) -> int:
        """The side of the squares that are transposed in registers."""
        return 16 if self.lanes >= 16 else 8

    @property
    def panel_bytes(self) -> int:
        """Half of the second-level cache, which is at least 1 MB in servers with AVX-512."""
        return 512 << 10 if self.isa.vector_bytes == 64 else 256 << 10


class Microkernel(NamedTuple):
    """Addresses of the compiled functions, and the sizes that the loops around them need."""

    tile: int
    pack: int
    pivot: int
    transpose: int
    rows: int
    columns: int
    square: int
    item_bytes: int
    panel_bytes: int

    @classmethod
    def of(cls, design: Design, tile: int, pack: int, pivot: int, transpose: int) -> "Microkernel":
        columns, item_bytes = design.vectors * design.lanes, design.arithmetic.dtype.itemsize
        return cls(tile, pack, pivot, transpose, design.rows, columns, design.square, item_bytes, design.panel_bytes)


class Emitter:
    """Builds one function whose arguments are all 64-bit integers, addresses included."""

    def __init__(self, module: Any, name: str, arity: int, design: Design) -> None:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * arity), name)
        function.attributes.add("nounwind")
        self.arguments = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.arithmetic, self.lanes = design.arithmetic, design.lanes
        self.item_bytes = design.arithmetic.dtype.itemsize
        self.vector_bytes = self.lanes * self.item_bytes
        self.one = None
        if self.arithmetic.form in ("fma", "mixed"):
            # LLVM turns fma(a, 1, b) back into an add unless it cannot see the 1.
            one = ir.GlobalVariable(module, self.arithmetic.type(), f"{name}_one")
            one.initializer = self.arithmetic.type()(1)
            self.one = splat(self.builder, self.builder.load(one), self.lanes)

    def offset(self, address: Any, index: Any, stride: Any) -> Any:
        index, stride = (i64(value) if isinstance(value, int) else value for value in (index, stride))
        return self.builder.add(address, self.builder.mul(index, stride))

    def pointer(self, address: Any, count: int) -> Any:
        return self.builder.inttoptr(address, self.arithmetic.type(count).as_pointer())

    def load(self, address: Any, count: int) -> Any:
        return self.builder.load(self.pointer(address, count), align=1)

    def store(self, value: Any, address: Any, count: int) -> None:
        self.builder.store(self.arithmetic.stored(self.builder, value), self.pointer(address, count), align=1)

    def lower(self, address: Any, candidate: Any, count: int) -> None:
        self.store(self.arithmetic.minimum(self.builder, candidate, self.load(address, count)), address, count)

    def accumulator(self) -> Any:
        return cgutils.alloca_once_value(self.builder, self.arithmetic.ceilings(self.builder, self.lanes))

    def plus(self, a: Any, b: Any, *, is_last_use: bool) -> Any:
        """The last use of an operand may overwrite it."""
        is_fused = is_last_use or self.arithmetic.form == "fma"
        return self.arithmetic.plus(self.builder, a, b, self.one if is_fused else None)

    def relax(self, accumulator: Any, candidate: Any) -> None:
        best = self.arithmetic.minimum(self.builder, candidate, self.builder.load(accumulator))
        self.builder.store(best, accumulator)

    @contextmanager
    def loop(self, count: Any) -> Iterator[Any]:
        with cgutils.for_range(self.builder, count) as loop:
            yield loop.index


def _emit_tile(module: Any, design: Design) -> None:
    """c = min(c, a ⊗ panel) on `height` rows. The panel is packed; a and c are read in place."""
    emit = Emitter(module, "tile", 7, design)
    builder, lanes, step = emit.builder, emit.lanes, emit.vector_bytes
    c, c_stride, a, a_stride, panel, depth, height = emit.arguments
    # Rows past the ragged edge repeat the last one, which is harmless because min is idempotent.
    last = builder.sub(height, i64(1))
    rows = [call_intrinsic(builder, "smin", i64(row), last) for row in range(design.rows)]
    a_rows = [emit.offset(a, row, a_stride) for row in rows]
    c_rows = [emit.offset(c, row, c_stride) for row in rows]
    for c_row in c_rows:
        for line in range(0, design.vectors * step, 64):
            emit_prefetch(builder, emit.pointer(emit.offset(c_row, line, 1), 1))
    tile = [[emit.accumulator() for _ in range(design.vectors)] for _ in rows]

    def take(pivot: Any) -> None:
        panel_row = emit.offset(panel, pivot, design.vectors * step)
        b_vectors = [emit.load(emit.offset(panel_row, vector, step), lanes) for vector in range(design.vectors)]
        for a_row, accumulators in zip(a_rows, tile, strict=True):
            a_vector = splat(builder, emit.load(emit.offset(a_row, pivot, emit.item_bytes), 1), lanes)
            for accumulator, b_vector in zip(accumulators, b_vectors, strict=True):
                is_last_use = b_vector is b_vectors[-1] or a_row is a_rows[-1]
                emit.relax(accumulator, emit.plus(a_vector, b_vector, is_last_use=is_last_use))

    unroll = design.unroll
    with emit.loop(builder.udiv(depth, i64(unroll))) as turn:
        for pivot in range(unroll):
            take(emit.offset(i64(pivot), turn, unroll))
    with emit.loop(builder.urem(depth, i64(unroll))) as turn:
        take(builder.sub(builder.sub(depth, i64(1)), turn))
    for c_row, accumulators in zip(c_rows, tile, strict=True):
        for vector, accumulator in enumerate(accumulators):
            emit.lower(emit.offset(c_row, vector, step), builder.load(accumulator), lanes)
    builder.ret_void()


def _emit_pack(module: Any, design: Design) -> None:
    """Deal one row of b out to `count` panels."""
    emit = Emitter(module, "pack", 4, design)
    target, panel_bytes, source, count = emit.arguments
    with emit.loop(count) as panel:
        read = emit.offset(source, panel, design.vectors * emit.vector_bytes)
        write = emit.offset(target, panel, panel_bytes)
        for vector in range(design.vectors):
            value = emit.load(emit.offset(read, vector, emit.vector_bytes), emit.lanes)
            emit.store(value, emit.offset(write, vector, emit.vector_bytes), emit.lanes)
    emit.builder.ret_void()


def _emit_pivot(module: Any, design: Design) -> None:
    """One pivot: c[i, j] = min(c[i, j], column[i] + row[j]), with c and column sharing a stride."""
    emit = Emitter(module, "pivot", 6, design)
    builder, lanes = emit.builder, emit.lanes
    c, stride, column, row, height, width = emit.arguments

    def relax_at(c_row: Any, a: Any, j: Any, count: int) -> None:
        b = emit.load(emit.offset(row, j, emit.item_bytes), count)
        candidate = emit.arithmetic.plus(builder, splat(builder, a, count), b)
        emit.lower(emit.offset(c_row, j, emit.item_bytes), candidate, count)

    vectors, tail = builder.udiv(width, i64(lanes)), builder.urem(width, i64(lanes))
    is_wide = builder.icmp_signed(">", vectors, i64(0))
    with emit.loop(height) as i:
        a, c_row = emit.load(emit.offset(column, i, stride), 1), emit.offset(c, i, stride)
        with builder.if_then(emit.arithmetic.less(builder, a, emit.arithmetic.ceilings(builder, 1))):
            with emit.loop(vectors) as vector:
                relax_at(c_row, a, builder.mul(vector, i64(lanes)), lanes)
            with builder.if_then(builder.and_(is_wide, builder.icmp_signed(">", tail, i64(0)))):
                relax_at(c_row, a, builder.sub(width, i64(lanes)), lanes)  # overlaps the one before
            with emit.loop(builder.select(is_wide, i64(0), tail)) as j:
                relax_at(c_row, a, j, 1)
    builder.ret_void()


def _emit_transpose(module: Any, design: Design) -> None:
    """target[j, i] = source[i, j] for i below `height` and j below `width`."""
    emit = Emitter(module, "transpose", 6, design)
    builder, side = emit.builder, design.square
    target, target_stride, source, source_stride, height, width = emit.arguments

    def move(i: Any, j: Any, count: int) -> None:
        read = emit.offset(emit.offset(source, i, source_stride), j, emit.item_bytes)
        write = emit.offset(emit.offset(target, j, target_stride), i, emit.item_bytes)
        lines = [emit.load(emit.offset(read, line, source_stride), count) for line in range(count)]
        for line, values in enumerate(transposed(builder, lines)):
            emit.store(values, emit.offset(write, line, target_stride), count)

    down, across = builder.udiv(height, i64(side)), builder.udiv(width, i64(side))
    with emit.loop(across) as j, emit.loop(down) as i:
        move(builder.mul(i, i64(side)), builder.mul(j, i64(side)), side)
    with emit.loop(height) as i:
        is_in_squares = builder.icmp_signed("<", i, builder.mul(down, i64(side)))
        first = builder.select(is_in_squares, builder.mul(across, i64(side)), i64(0))
        with emit.loop(builder.sub(width, first)) as j:
            move(i, builder.add(first, j), 1)
    builder.ret_void()


def _lower(emitters: tuple[Callable[[Any, Design], None], ...], design: Design) -> str:
    load_compiler()
    module = ir.Module()
    for emit in emitters:
        emit(module, design)
    return str(module)


def unit_of(design: Design, **emitters: Callable[[Any, Design], None]) -> Unit:
    """Each emitter adds the function of its name to a module."""
    name, emit = next(iter(emitters.items()))
    lower = partial(_lower, tuple(emitters.values()), design)
    return Unit(f"{emit.__module__}.{name}", design.variant, (emit.__module__,), tuple(emitters), lower, is_shaped=True)


def microkernel_unit(design: Design) -> Unit:
    return unit_of(design, tile=_emit_tile, pack=_emit_pack, pivot=_emit_pivot, transpose=_emit_transpose)


@cache
def load_microkernel(design: Design) -> Microkernel:
    return Microkernel.of(design, *load(microkernel_unit(design), design.isa))
