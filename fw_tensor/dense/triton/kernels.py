"""Triton kernels for the (r, kappa) schedule.

A program keeps its tile in registers and takes one pivot at a time as a rank-1 update: a column plus
a row, then a minimum. That compiles to almost nothing but adds and mins, where a 3-D broadcast and a
reduction would shuffle and spill. Blocks are padded to a power of two with isolated vertices, so inner
loops have no masks. Wide integers arrive unsigned and at most half their range, so no sum wraps. Offsets
are 64-bit.
"""

from typing import TypeAlias

import triton
import triton.language as tl

from fw_tensor.dense import schedule

Value: TypeAlias = tl.tensor

LEAD_BLOCK, LEAD_ROW, REVERSE = map(tl.constexpr, (schedule.LEAD_BLOCK, schedule.LEAD_ROW, schedule.REVERSE))
MINIMUM_KEEPS_NAN = tl.constexpr(triton.knobs.runtime.interpret)  # in Triton 3.7's interpreter, unlike on a GPU
TABLE_WIDTH = tl.constexpr(len(schedule.Multitile._fields))


@triton.jit
def _wide(values: Value) -> Value:
    """Narrow integers are added in 32 bits. A cell only ever falls, so it fits its own type again."""
    return values.to(tl.uint32) if values.dtype.primitive_bitwidth < 32 else values


@triton.jit
def _lower(tile: Value, offers: Value) -> Value:
    """NVIDIA has no minimum for float64, and emulates the rules for NaN at twice the cost of a select."""
    selects: tl.constexpr = tile.dtype == tl.float64 or MINIMUM_KEEPS_NAN
    return tl.where(offers < tile, offers, tile) if selects else tl.minimum(tile, offers)


@triton.jit
def _relax(tile: Value, a: Value, b: Value, b_stride: Value, depth: Value, PIVOTS: tl.constexpr) -> Value:
    """`a` points at the tile's rows in the first pivot's column, and `b` at its columns in that pivot's row."""
    for _ in range(0, depth, PIVOTS):
        for _step in tl.static_range(PIVOTS // 4):
            # Four pivots of `a` in one load pass through shared memory, which cuts the loads tenfold.
            even, odd = tl.split(tl.reshape(_wide(tl.load(a + tl.arange(0, 4)[None, :])), (tile.shape[0], 1, 2, 2)))
            first, third = tl.split(even)
            second, fourth = tl.split(odd)
            tile = _lower(tile, first + _wide(tl.load(b)))
            tile = _lower(tile, second + _wide(tl.load(b + b_stride)))
            tile = _lower(tile, third + _wide(tl.load(b + 2 * b_stride)))
            tile = _lower(tile, fourth + _wide(tl.load(b + 3 * b_stride)))
            a, b = a + 4, b + 4 * b_stride
    return tile


@triton.jit
def _lead_layer(
    tile: Value, phase: Value, a: Value, b: Value, stride: Value, TOP: tl.constexpr, BLOCK: tl.constexpr
) -> Value:
    """The layer in which a block is its own operand. A masked minimum picks its row or column out of the registers."""
    span, top = tl.arange(0, BLOCK), tl.full((BLOCK, BLOCK), TOP, tile.dtype)
    for k in range(BLOCK):
        if phase == LEAD_ROW:
            column = _wide(tl.load(a + k))
        else:
            column = tl.min(tl.where(span[None, :] == k, tile, top), 1, keep_dims=True)
        if phase <= LEAD_ROW:
            row = tl.min(tl.where(span[:, None] == k, tile, top), 0, keep_dims=True)
        else:
            row = _wide(tl.load(b + k * stride))
        tile = _lower(tile, column + row)
    return tile


@triton.jit(do_not_specialize=["group", "entry", "chains", "length"])
def core_kernel(
    matrices: Value,
    table: Value,
    size: Value,
    group: Value,
    entry: Value,
    chains: Value,
    length: Value,
    TOP: tl.constexpr,
    BLOCK: tl.constexpr,
    PIVOTS: tl.constexpr,
) -> None:
    """Each program runs `length` multitiles of the core in order: lead block, lead row and column, or reverse pass."""
    stride, span = size.to(tl.int64), tl.arange(0, BLOCK)
    corner = matrices + tl.program_id(0) // chains * stride * stride + group * BLOCK * (stride + 1)
    for step in range(length):
        fields = table + (entry + tl.program_id(0) % chains * length + step) * TABLE_WIDTH
        phase, first, stop = tl.load(fields), tl.load(fields + 3), tl.load(fields + 4)
        rows = corner + (tl.load(fields + 1) * BLOCK + span[:, None]) * stride
        columns = tl.load(fields + 2) * BLOCK + span[None, :]
        plain = stop - (phase != REVERSE).to(tl.int32)
        tile = _wide(tl.load(rows + columns))
        tile = _relax(
            tile,
            rows + first * BLOCK,
            corner + first * BLOCK * stride + columns,
            stride,
            (plain - first) * BLOCK,
            PIVOTS,
        )
        if phase != REVERSE:
            tile = _lead_layer(
                tile, phase, rows + plain * BLOCK, corner + plain * BLOCK * stride + columns, stride, TOP, BLOCK
            )
        tl.debug_barrier()
        tl.store(rows + columns, tile)
        tl.debug_barrier()


@triton.jit(do_not_specialize=["group", "layers"])
def strips_kernel(
    matrices: Value,
    differs: Value,
    steps: Value,
    size: Value,
    group: Value,
    layers: Value,
    BLOCK: tl.constexpr,
    PIVOTS: tl.constexpr,
) -> None:
    """Each program owns the group's rows, or its columns, in one outside block. It reads those and the closed core."""
    stride, span, strips = size.to(tl.int64), tl.arange(0, BLOCK), 2 * (size // BLOCK - layers)
    matrix, strip = matrices + tl.program_id(0) // strips * stride * stride, tl.program_id(0) % strips
    outside = tl.where(strip // 2 < group, strip // 2, strip // 2 + layers)
    is_symmetric = tl.load(differs + tl.program_id(0) // strips) == 0
    if is_symmetric & (strip % 2 == 1):  # these columns are the mirror of another program's rows
        return
    for step in range(2 * layers - 1):
        inside, first, stop = (
            group + tl.load(steps + 3 * step),
            tl.load(steps + 3 * step + 1),
            tl.load(steps + 3 * step + 2),
        )
        rows = matrix + (tl.where(strip % 2 == 0, inside, outside) * BLOCK + span[:, None]) * stride
        columns, pivot = tl.where(strip % 2 == 0, outside, inside) * BLOCK + span[None, :], (group + first) * BLOCK
        tile = _relax(
            _wide(tl.load(rows + columns)),
            rows + pivot,
            matrix + pivot * stride + columns,
            stride,
            (stop - first) * BLOCK,
            PIVOTS,
        )
        tl.debug_barrier()  # the tile was its own operand, and other warps may still be reading it
        tl.store(rows + columns, tile)
        if is_symmetric:
            tl.store(matrix + columns * stride + inside * BLOCK + span[:, None], tile)
        tl.debug_barrier()


@triton.jit
def _outside(
    tile: Value, count: Value, start: Value, depth: Value, LENGTH: tl.constexpr, RUN: tl.constexpr
) -> tuple[Value, Value]:
    """A tile's lines among the `count` outside the group. Those past the end wrap round, and are not stored."""
    lines = tile * LENGTH + tl.arange(0, LENGTH)
    wrapped = lines % count
    skipped = tl.where(wrapped < start, wrapped, wrapped + depth)
    return tl.max_contiguous(tl.multiple_of(skipped, RUN), RUN), tl.max_constancy(lines < count, RUN)


@triton.jit(do_not_specialize=["start", "depth"])
def rest_kernel(
    matrices: Value,
    differs: Value,
    size: Value,
    start: Value,
    depth: Value,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    RUN: tl.constexpr,
    PIVOTS: tl.constexpr,
) -> None:
    """The rest takes the pivots from `start` on, with one load and one store. Its tiles may span several blocks.

    In a symmetric matrix, the squares of tiles below the diagonal are mirrored from those above.
    """
    stride, count = size.to(tl.int64), size - depth
    down, across = tl.cdiv(count, ROWS), tl.cdiv(count, COLUMNS)
    matrix = matrices + tl.program_id(0) // (down * across) * stride * stride
    row, column = tl.program_id(0) // across % down, tl.program_id(0) % across
    is_symmetric = tl.load(differs + tl.program_id(0) // (down * across)) == 0
    SQUARE: tl.constexpr = ROWS if ROWS > COLUMNS else COLUMNS
    above = column * COLUMNS // SQUARE - row * ROWS // SQUARE
    if is_symmetric & (above < 0):
        return
    i, keeps_row = _outside(row, count, start, depth, ROWS, RUN)
    j, keeps_column = _outside(column, count, start, depth, COLUMNS, RUN)
    rows, keep = matrix + i[:, None] * stride, keeps_row[:, None] & keeps_column[None, :]
    tile = _wide(tl.load(rows + j[None, :], keep))
    tile = _relax(tile, rows + start, matrix + start * stride + j[None, :], stride, depth, PIVOTS)
    tl.store(rows + j[None, :], tile, keep)
    if is_symmetric & (above > 0):
        tl.store(matrix + j[None, :] * stride + i[:, None], tile, keep)


@triton.jit
def _tile_of(height: Value, width: Value, ROWS: tl.constexpr, COLUMNS: tl.constexpr) -> tuple[Value, Value, Value]:
    """This program's matrix in the batch, its rows and its columns."""
    down, across, program = tl.cdiv(height, ROWS), tl.cdiv(width, COLUMNS), tl.program_id(0)
    i, j = program // across % down * ROWS + tl.arange(0, ROWS), program % across * COLUMNS + tl.arange(0, COLUMNS)
    return (program // (down * across)).to(tl.int64), i[:, None], j[None, :]


@triton.jit
def asymmetry_kernel(matrices: Value, differs: Value, size: Value, SIDE: tl.constexpr) -> None:
    """Raises the flag of each matrix that differs from its mirror. Later launches read it, so the host never waits."""
    number, i, j = _tile_of(size, size, SIDE, SIDE)
    matrix, keep = matrices + number * size * size, (i < j) & (j < size)
    above = tl.load(matrix + i.to(tl.int64) * size + j, keep, 0)
    below = tl.load(matrix + j.to(tl.int64) * size + i, keep, 0)
    if tl.max((above != below).to(tl.int32)) > 0:
        tl.atomic_max(differs + number, 1, sem="relaxed")


@triton.jit(do_not_specialize=["pivot"])
def scan_kernel(matrices: Value, size: Value, pivot: Value, ROWS: tl.constexpr, COLUMNS: tl.constexpr) -> None:
    """One pivot over the whole matrix. Its own row and column, which every program reads, are left alone."""
    number, i, j = _tile_of(size, size, ROWS, COLUMNS)
    rows, row = matrices + (number * size + i) * size, matrices + (number * size + pivot) * size
    keep = (i < size) & (j < size)
    offers = _wide(tl.load(rows + pivot, i < size)) + _wide(tl.load(row + j, j < size))
    tl.store(rows + j, offers, keep & (i != pivot) & (j != pivot) & (offers < _wide(tl.load(rows + j, keep))))


@triton.jit
def product_kernel(
    a: Value,
    b: Value,
    c: Value,
    witnesses: Value,
    height: Value,
    width: Value,
    depth: Value,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    PIVOTS: tl.constexpr,
) -> None:
    """c = min(c, a ⊗ b), and in `witnesses`, if given, the first pivot that attains it. `width` is whole tiles."""
    number, i, j = _tile_of(height, width, ROWS, COLUMNS)
    a += (number * height + tl.minimum(i, height - 1)) * depth
    b += number * depth * width + j
    cells = (number * height + i) * width + j
    tile = _wide(tl.load(c + cells, i < height))  # the layout of this load is the one that the loop needs
    if witnesses is None:
        tile = _relax(tile, a, b, width.to(tl.int64), depth, PIVOTS)
    else:
        pivots = tl.full((ROWS, COLUMNS), -1, tl.int32)
        for k in range(depth):
            offers = _wide(tl.load(a + k)) + _wide(tl.load(b))
            pivots, tile = tl.where(offers < tile, k, pivots), tl.where(offers < tile, offers, tile)
            b += width
        tl.store(witnesses + cells, pivots, i < height)
    tl.store(c + cells, tile, i < height)
