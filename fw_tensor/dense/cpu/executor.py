"""Portable loops around the micro-kernel. They see only addresses, so they serve every lane type.

An *update* is a row of integers: c[top:bottom, left:right] takes the pivots first .. stop - 1. Its
slice of b is packed into panels that stay in the second-level cache, while a copy of a few rows
of a stays in the first. Rows of a and panels of b that hold no path at all are skipped.
"""

from typing import NamedTuple

from fw_tensor.dense.cpu.microkernel import Microkernel
from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.intrinsics import call_address, copy_bytes, fetch_add, is_set, prefetch_address, same_bytes
from fw_tensor.kernels.signatures import Int64s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array

# The kinds of update.
PRODUCT = 0
UPPER_PRODUCT = 1  # leaves out the tiles below the diagonal
PIVOTS = 2  # takes its pivots one at a time
MIRROR = 3  # copies its cells across the diagonal, which it does not touch
MIRROR_UPPER = 4  # the same for the upper half of a square on the diagonal

MAX_DEPTH = 512
PANEL_BYTES = 512 << 10
BLANK_BYTES = 8 * MAX_DEPTH
EDGE_BYTES = 16 << 10
MAX_PANELS = 4096
ROWS_BYTES = 12 * BLANK_BYTES  # the rows of a that one tile takes
SCRATCH_BYTES = PANEL_BYTES + EDGE_BYTES + MAX_PANELS + ROWS_BYTES
CACHE_LINE = 64
TILES_PER_CLAIM = 8
TRANSPOSED_SIDE = 64  # whole cache lines in every lane type


class Operands(NamedTuple):
    c: int
    c_stride: int
    a: int
    a_stride: int
    b: int
    b_stride: int
    blank: int  # BLANK_BYTES of "no path"


class Program(NamedTuple):
    """Stages that threads go through without returning to Python, since waking one outlasts a small stage."""

    updates: Matrix[Int64s]
    bounds: Int64s  # of the chains, in `updates`
    stages: Int64s  # their bounds among the chains; the last chain of each lists its shared products


class Counters(NamedTuple):
    """What the workers of one run of a program share. All start as zeros."""

    busy: Int64s  # workers, by stage
    chains: Int64s  # claimed, by stage
    rows: Int64s  # claimed, by update


class Worker(NamedTuple):
    share: float  # of the workers that come before it
    scratch: Out[Uint8s]
    stop: Uint8s
    give_way: int  # the address of a function that lets another thread run


def packed_columns(code: Microkernel, depth: int) -> int:
    """How many columns of b fit the scratch panels at this depth."""
    panels = code.panel_bytes // (code.columns * code.item_bytes * depth)
    return min(panels, MAX_PANELS) * code.columns


@inline
def _cell(code: Microkernel, data: Operands, row: int, column: int) -> int:
    return data.c + row * data.c_stride + column * code.item_bytes


@inline
def _all_blank(address: int, stride: int, rows: int, row_bytes: int, blank: int) -> bool:
    for row in range(rows):  # noqa: SIM110 (Numba has no generator expressions)
        if not same_bytes(address + row * stride, blank, row_bytes):
            return False
    return True


@subroutine
def _pack(code: Microkernel, data: Operands, update: Array, scratch: Array) -> None:
    left, right, first, stop = update[3], update[4], update[5], update[6]
    panels, row_bytes = wide(scratch.ctypes.data), code.columns * code.item_bytes
    panel_bytes = row_bytes * (stop - first)
    whole, ragged = divmod(right - left, code.columns)
    for pivot in range(first, stop):
        source = data.b + pivot * data.b_stride + left * code.item_bytes
        target = panels + (pivot - first) * row_bytes
        call_address(code.pack, (target, panel_bytes, source, whole))
        if ragged:
            copy_bytes(target + whole * panel_bytes, data.blank, row_bytes)
            copy_bytes(target + whole * panel_bytes, source + whole * row_bytes, ragged * code.item_bytes)
    for panel in range(whole + (ragged > 0)):
        blank = _all_blank(panels + panel * panel_bytes, row_bytes, stop - first, row_bytes, data.blank)
        scratch[PANEL_BYTES + EDGE_BYTES + panel] = blank


@subroutine
def _multiply(code: Microkernel, data: Operands, update: Array, top: int, bottom: int, scratch: Array) -> None:
    left, right, first, depth = update[3], update[4], update[5], update[6] - update[5]
    panels, row_bytes = wide(scratch.ctypes.data), code.columns * code.item_bytes
    edge, a, a_stride = panels + PANEL_BYTES, panels + SCRATCH_BYTES - ROWS_BYTES, depth * code.item_bytes
    count = -(-(right - left) // code.columns)
    for row in range(top, bottom, code.rows):
        height = min(code.rows, bottom - row)
        source = data.a + row * data.a_stride + first * code.item_bytes
        for i in range(height):
            copy_bytes(a + i * a_stride, source + i * data.a_stride, a_stride)
        if _all_blank(a, a_stride, height, a_stride, data.blank):
            continue
        for panel, column in enumerate(range(left, right, code.columns)):
            is_below_diagonal = update[0] == UPPER_PRODUCT and column + code.columns <= row
            if is_below_diagonal or scratch[PANEL_BYTES + EDGE_BYTES + panel]:
                continue
            for coming in range(code.rows + panel, 2 * code.rows, count):  # the tiles share the next rows of a
                for byte in range(0, a_stride, CACHE_LINE):
                    prefetch_address(source + coming * data.a_stride + byte)
            b = panels + panel * row_bytes * depth
            c = _cell(code, data, row, column)
            if column + code.columns <= right:
                call_address(code.tile, (c, data.c_stride, a, a_stride, b, depth, height))
                continue
            ragged_bytes = (right - column) * code.item_bytes
            for i in range(height):
                copy_bytes(edge + i * row_bytes, c + i * data.c_stride, ragged_bytes)
            call_address(code.tile, (edge, row_bytes, a, a_stride, b, depth, height))
            for i in range(height):
                copy_bytes(c + i * data.c_stride, edge + i * row_bytes, ragged_bytes)


@subroutine
def _transposed_copy(code: Microkernel, source: int, stride: int, height: int, width: int, scratch: Array) -> int:
    """The address of a block's transpose, in rows of TRANSPOSED_SIDE cells.

    It goes through a plain copy, since the rows of a large matrix evict each other from the first-level cache.
    """
    copy, copy_stride = wide(scratch.ctypes.data), TRANSPOSED_SIDE * code.item_bytes
    for i in range(height):
        copy_bytes(copy + i * copy_stride, source + i * stride, width * code.item_bytes)
    transpose = copy + TRANSPOSED_SIDE * copy_stride
    call_address(code.transpose, (transpose, copy_stride, copy, copy_stride, height, width))
    return transpose


@subroutine
def _mirror(code: Microkernel, data: Operands, update: Array, scratch: Array) -> None:
    top, bottom, left, right = update[1], update[2], update[3], update[4]
    for row in range(top, bottom, TRANSPOSED_SIDE):
        for column in range(left, right, TRANSPOSED_SIDE):
            height, width = min(TRANSPOSED_SIDE, bottom - row), min(TRANSPOSED_SIDE, right - column)
            block = _transposed_copy(code, _cell(code, data, row, column), data.c_stride, height, width, scratch)
            for j in range(width):
                line = block + j * TRANSPOSED_SIDE * code.item_bytes
                copy_bytes(_cell(code, data, column + j, row), line, height * code.item_bytes)


@subroutine
def mirror_upper(code: Microkernel, data: Operands, top: int, bottom: int) -> None:
    """Copy the upper half of a square on the diagonal to its lower half."""
    stride = data.c_stride
    for row in range(top, bottom, code.square):
        below = min(row + code.square, bottom)
        for i in range(row, below - 1):
            target, source = _cell(code, data, i + 1, i), _cell(code, data, i, i + 1)
            call_address(code.transpose, (target, stride, source, stride, 1, below - i - 1))
        target, source = _cell(code, data, below, row), _cell(code, data, row, below)
        call_address(code.transpose, (target, stride, source, stride, below - row, bottom - below))


@inline
def _take_pivots(code: Microkernel, data: Operands, update: Array, stop: Array) -> None:
    top, bottom, left, right = update[1], update[2], update[3], update[4]
    corner = _cell(code, data, top, left)
    for pivot in range(update[5], update[6]):
        column, row = _cell(code, data, top, pivot), _cell(code, data, pivot, left)
        call_address(code.pivot, (corner, data.c_stride, column, row, bottom - top, right - left))
        if is_set(stop):
            return


@inline
def run_chain(code: Microkernel, data: Operands, chain: Array, scratch: Array, stop: Array) -> None:
    for update in chain:
        if is_set(stop):
            return
        if update[0] == PIVOTS:
            _take_pivots(code, data, update, stop)
        elif update[0] == PRODUCT:
            _pack(code, data, update, scratch)
            _multiply(code, data, update, update[1], update[2], scratch)
        elif update[0] == MIRROR:
            _mirror(code, data, update, scratch)
        else:
            mirror_upper(code, data, update[1], update[2])


@inline
def _join_products(code: Microkernel, data: Operands, shared: Array, claimed: Array, worker: Worker) -> None:
    """A few rows at a time. Each worker begins at another product, so that few are packed twice."""
    claim = TILES_PER_CLAIM * code.rows
    for turn in range(len(shared)):
        index = (int(worker.share * len(shared)) + turn) % len(shared)
        update, is_packed = shared[index], False
        while not is_set(worker.stop):
            top = update[1] + fetch_add(claimed, index, claim)
            if top >= update[2]:
                break
            if not is_packed:
                _pack(code, data, update, worker.scratch)
                is_packed = True
            _multiply(code, data, update, top, min(top + claim, update[2]), worker.scratch)


@kernel
def run_stages(code: Microkernel, data: Operands, program: Program, counters: Out[Counters], worker: Worker) -> None:
    """In each stage, claim chains until none is left, and then join the shared products.

    A stage ends when nobody is busy in it. So no worker is waited for before it has woken, or if it never does.
    """
    updates, bounds, stages = program
    for stage in range(len(stages) - 1):
        products = stages[stage + 1] - 1
        fetch_add(counters.busy, stage, 1)
        while True:
            chain = stages[stage] + fetch_add(counters.chains, stage, 1)
            if chain >= products:
                break
            run_chain(code, data, updates[bounds[chain] : bounds[chain + 1]], worker.scratch, worker.stop)
        first, stop = bounds[products], bounds[products + 1]
        _join_products(code, data, updates[first:stop], counters.rows[first:stop], worker)
        fetch_add(counters.busy, stage, -1)
        while fetch_add(counters.busy, stage, 0):
            call_address(worker.give_way, (0,))


@kernel
def find_asymmetry(
    code: Microkernel, data: Operands, top: int, bottom: int, size: int, scratch: Out[Uint8s], differs: Out[Uint8s]
) -> None:
    """Raise the flag if some cell of these rows, above the diagonal, differs from its mirror."""
    for row in range(top, bottom, TRANSPOSED_SIDE):
        for column in range(row, size, TRANSPOSED_SIDE):
            if is_set(differs):
                return
            height, width = min(TRANSPOSED_SIDE, bottom - row), min(TRANSPOSED_SIDE, size - column)
            block = _transposed_copy(code, _cell(code, data, column, row), data.c_stride, width, height, scratch)
            for i in range(height):
                line = block + i * TRANSPOSED_SIDE * code.item_bytes
                if not same_bytes(line, _cell(code, data, row + i, column), width * code.item_bytes):
                    differs[0] = 1
