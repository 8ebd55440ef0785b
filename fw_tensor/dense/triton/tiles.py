"""What the Triton kernels do to one tile.

A program keeps its tile in registers and takes one pivot at a time as a rank-1 update: a column plus
a row, then a minimum. That compiles to almost nothing but adds and mins, where a 3-D broadcast and a
reduction would shuffle and spill. Wide integers arrive unsigned and at most half their range, so no sum wraps.
"""

from typing import TypeAlias

import triton
import triton.language as tl

from fw_tensor.graphs import semirings

Value: TypeAlias = tl.tensor

MINIMUM_KEEPS_NAN = tl.constexpr(triton.knobs.runtime.interpret)  # in Triton 3.7's interpreter, unlike on a GPU
LARGEST, COMPOUND = tl.constexpr(semirings.LARGEST), tl.constexpr(semirings.COMPOUND)
PIVOTS_A_LOAD = tl.constexpr(4)  # more would not fit the registers beside the tile


@triton.jit
def wide(values: Value, PAIRED: tl.constexpr = False) -> Value:
    """Narrow integers are added in 32 bits, or in pairs. A cell only ever falls, so it fits its own type again."""
    return values.to(tl.uint32) if values.dtype.primitive_bitwidth < 32 and not PAIRED else values


@triton.jit
def extended(column: Value, row: Value, EXTENSION: tl.constexpr) -> Value:
    if EXTENSION == LARGEST:
        if column.dtype == tl.float64:
            return tl.where(column < row, row, column)
        return tl.maximum(column, row)
    if EXTENSION == COMPOUND:
        return tl.fma(column, row, column + row)
    return column + row


@triton.jit
def lower(tile: Value, column: Value, row: Value, EXTENSION: tl.constexpr) -> Value:
    """min(tile, column + row), or with another extension in place of the sum."""
    if tile.dtype == tl.int16:
        # From sm_90 on, the assembler fuses these into one instruction for two cells.
        text: tl.constexpr = "{.reg .b32 sum; add.u16x2 sum, $2, $3; min.u16x2 $0, $1, sum;}"
        return tl.inline_asm_elementwise(text, "=r,r,r,r", [tile, column, row], tl.int16, True, 2)
    offers = extended(column, row, EXTENSION)
    if tile.dtype == tl.float64 or MINIMUM_KEEPS_NAN:
        # NVIDIA has no minimum for float64, and emulates the rules for NaN at twice the cost of a select.
        return tl.where(offers < tile, offers, tile)
    return tl.minimum(tile, offers)


@triton.jit
def _four_of(lines: Value) -> tuple[Value, Value, Value, Value]:
    even, odd = tl.split(tl.reshape(lines, (lines.shape[0], lines.shape[1], 2, 2)))
    first, third = tl.split(even)
    second, fourth = tl.split(odd)
    return first, second, third, fourth


@triton.jit
def relax(
    tile: Value,
    a: Value,
    b: Value,
    b_stride: Value,
    depth: Value,
    PIVOTS: tl.constexpr,
    STAGES: tl.constexpr,
    EXTENSION: tl.constexpr,
) -> Value:
    """`a` points at the tile's rows in the first pivot's column, and `b` at its columns in that pivot's row.

    The operands of the next `STAGES` - 1 steps are on their way to shared memory during each step.
    """
    PAIRED: tl.constexpr = tile.dtype == tl.int16
    k = tl.arange(0, PIVOTS_A_LOAD)[None, None, :]
    for _ in tl.range(0, depth, PIVOTS, num_stages=STAGES):
        for _load in tl.static_range(PIVOTS // PIVOTS_A_LOAD):
            columns = _four_of(wide(tl.load(a[:, :, None] + k), PAIRED))
            rows = _four_of(wide(tl.load(b[:, :, None] + k * b_stride), PAIRED))
            for pivot in tl.static_range(PIVOTS_A_LOAD):
                tile = lower(tile, columns[pivot], rows[pivot], EXTENSION)
            a, b = a + PIVOTS_A_LOAD, b + PIVOTS_A_LOAD * b_stride
    return tile


@triton.jit
def close_block(tile: Value, EXTENSION: tl.constexpr) -> Value:
    """Floyd-Warshall on a block of the diagonal, which is its own operand."""
    SIDE: tl.constexpr = tile.shape[0]
    for k in range(SIDE):
        column = tl.gather(tile, tl.full((SIDE, 1), k, tl.int32), 1)
        row = tl.gather(tile, tl.full((1, SIDE), k, tl.int32), 0)
        tile = lower(tile, column, row, EXTENSION)
    return tile


@triton.jit
def tile_of(height: Value, width: Value, ROWS: tl.constexpr, COLUMNS: tl.constexpr) -> tuple[Value, Value, Value]:
    """This program's matrix in the batch, its rows and its columns."""
    down, across, program = tl.cdiv(height, ROWS), tl.cdiv(width, COLUMNS), tl.program_id(0)
    i, j = program // across % down * ROWS + tl.arange(0, ROWS), program % across * COLUMNS + tl.arange(0, COLUMNS)
    return (program // (down * across)).to(tl.int64), i[:, None], j[None, :]
