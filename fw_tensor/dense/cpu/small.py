"""Floyd-Warshall on a small matrix, which stays in the first-level cache while its pivots' rows stay in registers."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from fw_tensor.dense.cpu.microkernel import Design, Emitter, unit_of
from fw_tensor.dense.cpu.tuning import usual_designs
from fw_tensor.graphs.semirings import SUM
from fw_tensor.kernels.intrinsics import i64
from fw_tensor.kernels.isa import InstructionSet
from fw_tensor.kernels.loader import load
from fw_tensor.kernels.units import Unit, shipped
from fw_tensor.vectors.arithmetic import call_intrinsic, splat

MOST_BYTES = 36 << 10  # a larger matrix leaves the first-level cache
NARROW_FROM = 49  # vertices; below that, whole weights stay in floats
NARROW_LANES = np.dtype(np.uint8), np.dtype(np.uint16)


def _emit_close(emit: Emitter, matrix: Any, size: Any, vectors: int) -> None:
    """Two pivots a pass, with the sums of one at a time, so that a symmetric matrix stays exactly so."""
    builder, arithmetic, lanes = emit.builder, emit.arithmetic, emit.lanes
    # The last vector of a row overlaps the one before, which is harmless because min is idempotent.
    columns = [*(i64(vector * lanes) for vector in range(vectors - 1)), builder.sub(size, i64(lanes))]

    def cell(i: Any, j: Any) -> Any:
        return emit.offset(matrix, emit.offset(j, i, size), emit.item_bytes)

    def row_of(i: Any) -> list[Any]:
        return [emit.load(cell(i, column), lanes) for column in columns]

    def relax_row(i: Any, *pivots: tuple[Any, list[Any]]) -> None:
        row = row_of(i)
        for via, pivot_row in pivots:
            offers = [arithmetic.plus(builder, splat(builder, via, lanes), part, emit.one) for part in pivot_row]
            row = [arithmetic.minimum(builder, offer, part) for offer, part in zip(offers, row, strict=True)]
        for column, part in zip(columns, row, strict=True):
            emit.store(part, cell(i, column), lanes)

    with emit.loop(builder.udiv(builder.add(size, i64(1)), i64(2))) as turn:
        first = builder.mul(turn, i64(2))
        second = call_intrinsic(builder, "smin", builder.add(first, i64(1)), builder.sub(size, i64(1)))
        first_row = row_of(first)
        relax_row(second, (emit.load(cell(second, first), 1), first_row))
        second_row, between = row_of(second), emit.load(cell(first, second), 1)
        with emit.loop(size) as i:
            via_first = emit.load(cell(i, first), 1)
            via_both = arithmetic.plus(builder, via_first, between)
            via_second = arithmetic.minimum(builder, via_both, emit.load(cell(i, second), 1))
            relax_row(i, (via_first, first_row), (via_second, second_row))


def _emit_function(module: Any, design: Design) -> None:
    """close(address, size), for rows of `design.vectors` vectors."""
    emit = Emitter(module, "close", 2, design)
    matrix, size = emit.arguments
    _emit_close(emit, matrix, size, design.vectors)
    emit.builder.ret_void()


def _fitted(design: Design, size: int) -> Design:
    """With vectors no wider than a row."""
    lanes = min(design.lanes, 1 << (size.bit_length() - 1))
    isa = replace(design.isa, vector_bytes=lanes * design.arithmetic.dtype.itemsize)
    return replace(design, isa=isa, rows=1, vectors=-(-size // lanes))


def _sizes(design: Design) -> range:
    dtype, form = design.arithmetic.dtype, design.arithmetic.form
    stop = math.isqrt(MOST_BYTES // dtype.itemsize) + 1 if design.arithmetic.extension == SUM else 0
    if dtype.kind == "f" and form != "mixed":
        return range(1, stop)
    return range(NARROW_FROM, stop) if dtype in NARROW_LANES else range(0)


@shipped
def _small_units(isa: InstructionSet) -> Iterator[Unit]:
    for design in usual_designs(isa):
        yield from (unit_of(_fitted(design, size), close=_emit_function) for size in _sizes(design))


@cache
def address_of_close(design: Design, size: int) -> int:
    """0 where the matrix is not small."""
    return load(unit_of(_fitted(design, size), close=_emit_function), design.isa)[0] if size in _sizes(design) else 0
