"""Portable loops around the micro-kernel. They see only addresses, so they serve every lane type.

An *update* is a row of integers: c[top:bottom, left:right] takes the pivots first .. stop - 1. Its
slice of b is packed into panels that stay in the second-level cache, while a few rows of a stay
in the first. Rows of a and panels of b that hold no path at all are skipped.
"""

from typing import NamedTuple

from fw_tensor.dense.cpu.microkernel import Microkernel
from fw_tensor.graphs.weights import Array
from fw_tensor.machine.intrinsics import call_address, copy_bytes, fetch_add, is_set, same_bytes
from fw_tensor.machine.jit import inline, kernel, slow_kernel, wide

PRODUCT, PIVOTS = 0, 1  # an update is a min-plus product, or takes its pivots one at a time
MAX_DEPTH = 512
PANEL_BYTES = 384 << 10
BLANK_BYTES = 8 * MAX_DEPTH
EDGE_BYTES = 16 << 10
MAX_PANELS = 4096
SCRATCH_BYTES = PANEL_BYTES + EDGE_BYTES + MAX_PANELS
TILES_PER_CLAIM = 4


class Operands(NamedTuple):
    c: int
    c_stride: int
    a: int
    a_stride: int
    b: int
    b_stride: int
    blank: int  # BLANK_BYTES of "no path"


def packed_columns(code: Microkernel, depth: int) -> int:
    """How many columns of b fit the scratch panels at this depth."""
    panels = PANEL_BYTES // (code.columns * code.item_bytes * depth)
    return min(panels, MAX_PANELS) * code.columns


@inline
def _all_blank(address: int, stride: int, rows: int, row_bytes: int, blank: int) -> bool:
    for row in range(rows):  # noqa: SIM110 (Numba has no generator expressions)
        if not same_bytes(address + row * stride, blank, row_bytes):
            return False
    return True


@kernel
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


@kernel
def _multiply(code: Microkernel, data: Operands, update: Array, top: int, bottom: int, scratch: Array) -> None:
    left, right, first, depth = update[3], update[4], update[5], update[6] - update[5]
    panels, row_bytes = wide(scratch.ctypes.data), code.columns * code.item_bytes
    edge = panels + PANEL_BYTES
    for row in range(top, bottom, code.rows):
        height = min(code.rows, bottom - row)
        a = data.a + row * data.a_stride + first * code.item_bytes
        if _all_blank(a, data.a_stride, height, depth * code.item_bytes, data.blank):
            continue
        for panel, column in enumerate(range(left, right, code.columns)):
            if scratch[PANEL_BYTES + EDGE_BYTES + panel]:
                continue
            b = panels + panel * row_bytes * depth
            c = data.c + row * data.c_stride + column * code.item_bytes
            if column + code.columns <= right:
                call_address(code.tile, (c, data.c_stride, a, data.a_stride, b, depth, height))
                continue
            ragged_bytes = (right - column) * code.item_bytes
            for i in range(height):
                copy_bytes(edge + i * row_bytes, c + i * data.c_stride, ragged_bytes)
            call_address(code.tile, (edge, row_bytes, a, data.a_stride, b, depth, height))
            for i in range(height):
                copy_bytes(c + i * data.c_stride, edge + i * row_bytes, ragged_bytes)


@slow_kernel(3.5)
def run_chains(
    code: Microkernel, data: Operands, updates: Array, bounds: Array, claimed: Array, scratch: Array, stop: Array
) -> None:
    """Claim chains of updates until none is left, and run each in order."""
    while True:
        chain = fetch_add(claimed, 0, 1)
        if chain >= len(bounds) - 1:
            return
        for index in range(bounds[chain], bounds[chain + 1]):
            if is_set(stop):
                return
            update = updates[index]
            top, bottom, left, right = update[1], update[2], update[3], update[4]
            if update[0] == PRODUCT:
                _pack(code, data, update, scratch)
                _multiply(code, data, update, top, bottom, scratch)
                continue
            corner = data.c + top * data.c_stride + left * code.item_bytes
            for pivot in range(update[5], update[6]):
                column = data.c + top * data.c_stride + pivot * code.item_bytes
                row = data.c + pivot * data.c_stride + left * code.item_bytes
                call_address(code.pivot, (corner, data.c_stride, column, row, bottom - top, right - left))
                if is_set(stop):
                    return


@kernel
def run_shared(
    code: Microkernel, data: Operands, updates: Array, start: int, claimed: Array, scratch: Array, stop: Array
) -> None:
    """Work on independent products from `start` on, sharing their rows with any idle thread."""
    claim = TILES_PER_CLAIM * code.rows
    for turn in range(len(updates)):
        index = (start + turn) % len(updates)
        update, packed = updates[index], False
        while not is_set(stop):
            top = update[1] + fetch_add(claimed, index, claim)
            if top >= update[2]:
                break
            if not packed:
                _pack(code, data, update, scratch)
                packed = True
            _multiply(code, data, update, top, min(top + claim, update[2]), scratch)
