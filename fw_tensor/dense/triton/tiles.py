"""What the Triton kernels do to one tile.

A program keeps its tile in registers and takes one pivot at a time as a rank-1 update: a column plus
a row, then a minimum. That compiles to almost nothing but adds and mins, where a 3-D broadcast and a
reduction would shuffle and spill. Wide integers arrive unsigned and at most half their range, so no sum wraps.
"""

from typing import TypeAlias

import triton
import triton.language as tl

Value: TypeAlias = tl.tensor

MINIMUM_KEEPS_NAN = tl.constexpr(triton.knobs.runtime.interpret)  # in Triton 3.7's interpreter, unlike on a GPU
PIVOTS_A_LOAD = tl.constexpr(4)  # more would not fit the registers beside the tile


@triton.jit
def wide(values: Value, PAIRED: tl.constexpr = False) -> Value:
    """Narrow integers are added in 32 bits, or in pairs. A cell only ever falls, so it fits its own type again."""
    return values.to(tl.uint32) if values.dtype.primitive_bitwidth < 32 and not PAIRED else values


@triton.jit
def lower(tile: Value, column: Value, row: Value) -> Value:
    """min(tile, column + row)"""
    if tile.dtype == tl.int16:
        # From sm_90 on, the assembler fuses these into one instruction for two cells.
        text: tl.constexpr = "{.reg .b32 sum; add.u16x2 sum, $2, $3; min.u16x2 $0, $1, sum;}"
        return tl.inline_asm_elementwise(text, "=r,r,r,r", [tile, column, row], tl.int16, True, 2)
    if tile.dtype == tl.float64 or MINIMUM_KEEPS_NAN:
        # NVIDIA has no minimum for float64, and emulates the rules for NaN at twice the cost of a select.
        return tl.where(column + row < tile, column + row, tile)
    return tl.minimum(tile, column + row)


@triton.jit
def _four_of(lines: Value) -> tuple[Value, Value, Value, Value]:
    even, odd = tl.split(tl.reshape(lines, (lines.shape[0], lines.shape[1], 2, 2)))
    first, third = tl.split(even)
    second, fourth = tl.split(odd)
    return first, second, third, fourth


@triton.jit
def relax(
    tile: Value, a: Value, b: Value, b_stride: Value, depth: Value, PIVOTS: tl.constexpr, STAGES: tl.constexpr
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
                tile = lower(tile, columns[pivot], rows[pivot])
            a, b = a + PIVOTS_A_LOAD, b + PIVOTS_A_LOAD * b_stride
    return tile


@triton.jit
def close_block(tile: Value) -> Value:
    """Floyd-Warshall on a block of the diagonal, which is its own operand."""
    SIDE: tl.constexpr = tile.shape[0]
    for k in range(SIDE):
        column = tl.gather(tile, tl.full((SIDE, 1), k, tl.int32), 1)
        row = tl.gather(tile, tl.full((1, SIDE), k, tl.int32), 0)
        tile = lower(tile, column, row)
    return tile


@triton.jit
def tile_of(height: Value, width: Value, ROWS: tl.constexpr, COLUMNS: tl.constexpr) -> tuple[Value, Value, Value]:
    """This program's matrix in the batch, its rows and its columns."""
    down, across, program = tl.cdiv(height, ROWS), tl.cdiv(width, COLUMNS), tl.program_id(0)
    i, j = program // across % down * ROWS + tl.arange(0, ROWS), program % across * COLUMNS + tl.arange(0, COLUMNS)
    return (program // (down * across)).to(tl.int64), i[:, None], j[None, :]
