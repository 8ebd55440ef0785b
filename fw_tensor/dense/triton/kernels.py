"""Triton kernels for the (r, kappa) schedule.

The matrix is padded to whole blocks with isolated vertices, so inner loops have no masks. Offsets are 64-bit.
"""

import triton
import triton.language as tl

from fw_tensor.dense import schedule
from fw_tensor.dense.triton.tiles import Value, close_block, extended, relax, tile_of, wide

LEAD_BLOCK, REVERSE = tl.constexpr(schedule.LEAD_BLOCK), tl.constexpr(schedule.REVERSE)
TABLE_WIDTH = tl.constexpr(len(schedule.Multitile._fields))


@triton.jit(do_not_specialize=["group", "entry", "chains", "length"])
def core_kernel(
    matrices: Value,
    table: Value,
    size: Value,
    group: Value,
    entry: Value,
    chains: Value,
    length: Value,
    BLOCK: tl.constexpr,
    PIVOTS: tl.constexpr,
    STAGES: tl.constexpr,
    EXTENSION: tl.constexpr,
) -> None:
    """Each program runs `length` multitiles of the core in order: lead block, lead row and column, or reverse pass."""
    stride, span = size.to(tl.int64), tl.arange(0, BLOCK)
    corner = matrices + tl.program_id(0) // chains * stride * stride + group * BLOCK * (stride + 1)
    for step in range(length):
        fields = table + (entry + tl.program_id(0) % chains * length + step) * TABLE_WIDTH
        phase, first, stop = tl.load(fields), tl.load(fields + 3), tl.load(fields + 4)
        rows = corner + (tl.load(fields + 1) * BLOCK + span[:, None]) * stride
        columns = tl.load(fields + 2) * BLOCK + span[None, :]
        tile = wide(tl.load(rows + columns))
        # The last layer of a lead multitile reads the block itself. Beside the closed lead block, it does so from
        # memory, in a second part.
        plain = stop - (phase != REVERSE).to(tl.int32)
        is_beside = (phase != REVERSE) & (phase != LEAD_BLOCK)
        for part in range((is_beside & (first == plain)).to(tl.int32), 1 + is_beside.to(tl.int32)):
            pivot, depth = tl.where(part == 0, first, plain) * BLOCK, tl.where(part == 0, plain - first, 1) * BLOCK
            tile = relax(
                tile, rows + pivot, corner + pivot * stride + columns, stride, depth, PIVOTS, STAGES, EXTENSION
            )
            if phase == LEAD_BLOCK:
                tile = close_block(tile, EXTENSION)
            tl.debug_barrier()
            tl.store(rows + columns, tile)
            tl.debug_barrier()


@triton.jit(do_not_specialize=["group", "layers"])
def strips_kernel(
    matrices: Value,
    differs: Value,
    has_path: Value,
    steps: Value,
    size: Value,
    group: Value,
    layers: Value,
    TOP: tl.constexpr,
    BLOCK: tl.constexpr,
    PIVOTS: tl.constexpr,
    STAGES: tl.constexpr,
    EXTENSION: tl.constexpr,
) -> None:
    """Each program owns the group's rows, or its columns, in one outside block. It reads those and the closed core.

    `has_path` gets two flags for each block: whether the group reaches it, and whether it reaches the group.
    """
    stride, span, strips = size.to(tl.int64), tl.arange(0, BLOCK), 2 * (size // BLOCK - layers)
    number, strip = tl.program_id(0) // strips, tl.program_id(0) % strips
    matrix, is_columns = matrices + number * stride * stride, strip % 2 == 1
    outside = tl.where(strip // 2 < group, strip // 2, strip // 2 + layers)
    is_symmetric = tl.load(differs + number) == 0
    if is_symmetric & is_columns:  # these are the mirror of another program's rows
        return
    found = 0
    for step in range(2 * layers - 1):
        fields = steps + 3 * step
        inside, first, stop = group + tl.load(fields), tl.load(fields + 1), tl.load(fields + 2)
        rows = matrix + (tl.where(is_columns, outside, inside) * BLOCK + span[:, None]) * stride
        columns, pivot = tl.where(is_columns, inside, outside) * BLOCK + span[None, :], (group + first) * BLOCK
        tile, depth = wide(tl.load(rows + columns)), (stop - first) * BLOCK
        tile = relax(tile, rows + pivot, matrix + pivot * stride + columns, stride, depth, PIVOTS, STAGES, EXTENSION)
        found |= tl.max((tile != TOP).to(tl.int32))
        tl.debug_barrier()  # the tile was its own operand, and other warps may still be reading it
        tl.store(rows + columns, tile)
        if is_symmetric:
            tl.store(matrix + columns * stride + inside * BLOCK + span[:, None], tile)
        tl.debug_barrier()
    flag = has_path + 2 * (number * (size // BLOCK) + outside) + strip % 2
    tl.store(flag, found)
    tl.store(flag + 1, found, is_symmetric)


@triton.jit
def _outside(
    tile: Value, count: Value, start: Value, depth: Value, LENGTH: tl.constexpr, BLOCK: tl.constexpr
) -> tuple[Value, Value]:
    """A tile's lines among the `count` outside the group. Those past the end wrap round, and are not stored."""
    RUN: tl.constexpr = BLOCK if BLOCK < 16 else 16
    lines = tile * LENGTH + tl.arange(0, LENGTH)
    wrapped = lines % count
    skipped = tl.where(wrapped < start, wrapped, wrapped + depth)
    return tl.max_contiguous(tl.multiple_of(skipped, RUN), RUN), tl.max_constancy(lines < count, RUN)


@triton.jit(do_not_specialize=["group", "layers"])
def rest_kernel(
    matrices: Value,
    differs: Value,
    has_path: Value,
    size: Value,
    group: Value,
    layers: Value,
    BLOCK: tl.constexpr,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    PIVOTS: tl.constexpr,
    STAGES: tl.constexpr,
    EXTENSION: tl.constexpr,
    PAIRED: tl.constexpr,
) -> None:
    """The rest takes the group's pivots with one load and one store. Its tiles may span several blocks.

    In a symmetric matrix, the squares of tiles below the diagonal are mirrored from those above.
    """
    start, depth = group * BLOCK, layers * BLOCK
    stride, count = size.to(tl.int64), size - depth
    down, across = tl.cdiv(count, ROWS), tl.cdiv(count, COLUMNS)
    number, row, column = (
        tl.program_id(0) // (down * across),
        tl.program_id(0) // across % down,
        tl.program_id(0) % across,
    )
    is_symmetric = tl.load(differs + number) == 0
    SQUARE: tl.constexpr = ROWS if ROWS > COLUMNS else COLUMNS
    above = column * COLUMNS // SQUARE - row * ROWS // SQUARE
    if is_symmetric & (above < 0):
        return
    i, keeps_row = _outside(row, count, start, depth, ROWS, BLOCK)
    j, keeps_column = _outside(column, count, start, depth, COLUMNS, BLOCK)
    flags = has_path + 2 * number * (size // BLOCK)
    if tl.max(tl.load(flags + 2 * (i // BLOCK) + 1)) & tl.max(tl.load(flags + 2 * (j // BLOCK))) == 0:
        return  # no path of this tile passes through the group
    matrix = matrices + number * stride * stride
    rows, keep = matrix + i[:, None] * stride, keeps_row[:, None] & keeps_column[None, :]
    tile = wide(tl.load(rows + j[None, :], keep), PAIRED)
    tile = relax(tile, rows + start, matrix + start * stride + j[None, :], stride, depth, PIVOTS, STAGES, EXTENSION)
    tl.store(rows + j[None, :], tile, keep)
    if is_symmetric & (above > 0):
        tl.store(matrix + j[None, :] * stride + i[:, None], tile, keep)


@triton.jit
def asymmetry_kernel(matrices: Value, differs: Value, size: Value, SIDE: tl.constexpr) -> None:
    """Raises the flag of each matrix that differs from its mirror. Later launches read it, so the host never waits."""
    number, i, j = tile_of(size, size, SIDE, SIDE)
    matrix, keep = matrices + number * size * size, (i < j) & (j < size)
    above = tl.load(matrix + i.to(tl.int64) * size + j, keep, 0)
    below = tl.load(matrix + j.to(tl.int64) * size + i, keep, 0)
    if tl.max((above != below).to(tl.int32)) > 0:
        tl.atomic_max(differs + number, 1, sem="relaxed")


@triton.jit(do_not_specialize=["pivot"])
def scan_kernel(
    matrices: Value, size: Value, pivot: Value, ROWS: tl.constexpr, COLUMNS: tl.constexpr, EXTENSION: tl.constexpr
) -> None:
    """One pivot over the whole matrix. Its own row and column, which every program reads, are left alone."""
    number, i, j = tile_of(size, size, ROWS, COLUMNS)
    rows, row = matrices + (number * size + i) * size, matrices + (number * size + pivot) * size
    keep = (i < size) & (j < size)
    offers = extended(wide(tl.load(rows + pivot, i < size)), wide(tl.load(row + j, j < size)), EXTENSION)
    tl.store(rows + j, offers, keep & (i != pivot) & (j != pivot) & (offers < wide(tl.load(rows + j, keep))))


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
    STAGES: tl.constexpr,
    EXTENSION: tl.constexpr,
) -> None:
    """c = min(c, a ⊗ b), and in `witnesses`, if given, the first pivot that attains it. `width` is whole tiles."""
    number, i, j = tile_of(height, width, ROWS, COLUMNS)
    a += (number * height + tl.minimum(i, height - 1)) * depth
    b += number * depth * width + j
    cells = (number * height + i) * width + j
    tile = wide(tl.load(c + cells, i < height))  # the layout of this load is the one that the loop needs
    if witnesses is None:
        tile = relax(tile, a, b, width.to(tl.int64), depth, PIVOTS, STAGES, EXTENSION)
    else:
        pivots = tl.full((ROWS, COLUMNS), -1, tl.int32)
        for k in range(depth):
            offers = wide(tl.load(a + k)) + wide(tl.load(b))
            pivots, tile = tl.where(offers < tile, k, pivots), tl.where(offers < tile, offers, tile)
            b += width
        tl.store(witnesses + cells, pivots, i < height)
    tl.store(c + cells, tile, i < height)
