"""Many graphs in one native call. Each is checked, solved and written while it is in the cache.

Above the size of `small.py`, a matrix takes a few pivots at a time. Their own rows are closed one pivot after another,
which needs no other row. All other rows then take them in one product, on the micro-kernel of the blocked schedule.
Small whole weights, such as hops, go through narrow lanes.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from fw_tensor.dense.cpu.blocked import operands_of, own_scratch
from fw_tensor.dense.cpu.executor import PIVOTS, Operands, mirror_upper, run_chain
from fw_tensor.dense.cpu.microkernel import Design, Microkernel, load_microkernel
from fw_tensor.dense.cpu.small import NARROW_FROM, NARROW_LANES, address_of_close
from fw_tensor.dense.cpu.stages import Update, products, update
from fw_tensor.dense.survey import huge_from
from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.intrinsics import call_address, copy_bytes
from fw_tensor.kernels.signatures import Floats, Int64s, Matrix, OneOf, Out, Uint8s
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import OWN_PAGE_BYTES, Job, spans
from fw_tensor.vectors.lanes import aligned_empty

CYCLES_PER_THREAD = 1 << 18  # less is done before a thread has woken
RELAXATIONS_PER_CYCLE = 8

Uint16s = Annotated[Array, OneOf(np.uint16)]


def shares_of(out: Array, cycles_each: int, job: Job) -> list[slice]:
    fair_share = max(-(-len(out) // job.threads), CYCLES_PER_THREAD // max(cycles_each, 1))
    return spans(0, len(out), max(min(fair_share, OWN_PAGE_BYTES // out[0].nbytes), 1))


class Chain(NamedTuple):
    """Updates that one thread runs in order."""

    code: Microkernel
    data: Operands
    updates: Matrix[Int64s]
    scratch: Out[Uint8s]
    stop: Uint8s


class Padded(NamedTuple):
    """A matrix of lanes whose rows are whole tiles, and the updates that close it."""

    memory: Uint8s
    chain: Chain
    close_small: int  # where there is such a function, it needs neither of those
    ceiling: int  # of unsigned lanes, or 0 where they are not to be tried


@inline
def _is_plain(weights: Array, huge: float) -> bool:
    """Whether none is negative, huge or NaN."""
    is_unusual, infinity, bound = False, weights.dtype.type(np.inf), weights.dtype.type(huge)
    for cell in range(len(weights)):
        is_unusual |= (not weights[cell] >= 0) | ((weights[cell] >= bound) & (weights[cell] != infinity))
    return not is_unusual


@inline
def _is_symmetric(cells: Array, size: int) -> bool:
    for row in range(1, size):
        for column in range(row):
            if cells[row * size + column] != cells[column * size + row]:
                return False
    return True


@subroutine
def _close_padded(address: int, size: int, chain: Chain, is_mirrored: bool) -> None:
    """In place, on a matrix with no padding."""
    code, data, row_bytes = chain.code, chain.data, size * chain.code.item_bytes
    for row in range(size):
        copy_bytes(data.c + row * data.c_stride, address + row * row_bytes, row_bytes)
    run_chain(code, data, chain.updates, chain.scratch, chain.stop)
    if is_mirrored:
        mirror_upper(code, data, 0, size)
    for row in range(size):
        copy_bytes(address + row * row_bytes, data.c + row * data.c_stride, row_bytes)


@inline
def _close(cells: Array, size: int, padded: Padded) -> None:
    if padded.close_small:
        call_address(padded.close_small, (wide(cells.ctypes.data), size))
    else:  # the two ways of a symmetric pair are summed in different orders, which floats round differently
        _close_padded(wide(cells.ctypes.data), size, padded.chain, not padded.ceiling and _is_symmetric(cells, size))


@inline
def _close_in_integers(weights: Array, size: int, padded: Padded, cells: Array, out: Array) -> bool:
    """False unless the weights are whole, and the longest distance plus the heaviest weight stays below the ceiling."""
    as_float, ceiling = weights.dtype.type, np.int32(padded.ceiling)
    top, infinity, zero = as_float(ceiling), as_float(np.inf), np.int32(0)
    heaviest, longest, is_fractional = zero, zero, False
    for cell in range(len(out)):
        weight = weights[cell]
        cells[cell] = whole = np.int32(weight if weight < top else top)
        is_fractional |= (as_float(whole) != weight) & (weight != infinity)
        heaviest = max(heaviest, whole if weight != infinity else zero)
    if is_fractional or heaviest == ceiling:
        return False
    cells[:: size + 1] = 0
    _close(cells, size, padded)
    for cell in range(len(out)):
        distance = as_float(np.int32(cells[cell]))
        out[cell] = distance if distance < top else infinity
    for cell in range(len(out)):
        whole = np.int32(cells[cell])
        longest = max(longest, whole if whole != ceiling else zero)
    return bool(longest + heaviest < ceiling)


@kernel
def _close_each(
    weights: Matrix[Floats],
    size: int,
    huge: float,
    lanes: tuple[Padded, Padded, Padded],
    cells: Out[tuple[Uint8s, Uint16s]],
    out: Out[Matrix[Floats]],
) -> bool:
    """A graph is a row here. Given a bound for `huge`, it gives up at the first whose weights are not plain.

    The graphs of a batch are alike, so narrow lanes that fail on one are not tried on the next.
    """
    tries_bytes, tries_halves = lanes[0].ceiling > 0, lanes[1].ceiling > 0
    for graph in range(len(out)):
        given, matrix, address = weights[graph], out[graph], wide(out[graph].ctypes.data)
        if huge and not _is_plain(given, huge):
            return False
        if tries_bytes := tries_bytes and _close_in_integers(given, size, lanes[0], cells[0], matrix):
            continue
        if tries_halves := tries_halves and _close_in_integers(given, size, lanes[1], cells[1], matrix):
            continue
        if huge:
            copy_bytes(address, wide(given.ctypes.data), matrix.nbytes)
        for cell in range(0, len(matrix), size + 1):
            matrix[cell] = min(matrix[cell], 0)
        _close(matrix, size, lanes[2])
    return True


def _updates_in_rows(code: Microkernel, size: int, width: int) -> Iterator[Update]:
    columns = slice(0, width)
    for pivots in spans(0, size, code.rows * (3 if size < 160 else 5 if size < 320 else 8)):
        yield update(PIVOTS, pivots, columns, pivots)
        for rows in (slice(0, pivots.start), slice(pivots.stop, size)):
            yield from products(code, rows, columns, pivots)


@lru_cache(maxsize=64)
def _table_in_rows(code: Microkernel, size: int, width: int) -> Array:
    return np.array(list(_updates_in_rows(code, size, width)), np.int64).reshape(-1, 7)


def _padded(design: Design, size: int, job: Job) -> Padded:
    code, (dtype, ceiling) = load_microkernel(design), (design.arithmetic.dtype, design.arithmetic.ceiling)
    close_small = address_of_close(design, size)
    rows = 0 if close_small else size
    (matrix := aligned_empty((rows, rows + -rows % code.columns), dtype)).fill(ceiling)
    data = operands_of(design, matrix, matrix, matrix)
    chain = Chain(code, data, _table_in_rows(code, *matrix.shape), own_scratch(), job.stop_flag)
    return Padded(matrix.reshape(-1).view(np.uint8), chain, close_small, 0 if dtype.kind == "f" else int(ceiling))


def close_batch(weights: Array | None, out: Array, design_of: Callable[[DType], Design], job: Job) -> bool:
    """Floyd-Warshall on float matrices of shape (batch, n, n). False, with `out` spoilt, unless all weights are plain.

    Without `weights`, it closes whatever `out` holds.
    """
    size, design = out.shape[-1], design_of(out.dtype)
    given, huge = (out, 0) if weights is None else (weights, huge_from(out.dtype, size))
    may_be_whole = huge and size >= NARROW_FROM and (given[0, 0] == given[0, 0].round()).all()

    def close_some(graphs: slice) -> bool:
        rows, results = (array[graphs].reshape(-1, size * size) for array in (given, out))
        floats = _padded(design, size, job)
        narrow = [_padded(design_of(dtype), size, job) if may_be_whole else floats for dtype in NARROW_LANES]
        cells = tuple(np.empty(size * size, dtype) for dtype in NARROW_LANES)
        return bool(_close_each(rows, size, huge, (*narrow, floats), cells, results))

    return all(job.map(close_some, shares_of(out, size**3 // RELAXATIONS_PER_CYCLE, job)))


@kernel
def _multiply_each(count: int, steps: tuple[int, int, int], chain: Chain) -> None:
    c, c_stride, a, a_stride, b, b_stride, blank = chain.data
    for _ in range(count):
        data = Operands(c, c_stride, a, a_stride, b, b_stride, blank)
        run_chain(chain.code, data, chain.updates, chain.scratch, chain.stop)
        c, a, b = c + steps[0], a + steps[1], b + steps[2]


def multiply_batch(c: Array, a: Array, b: Array, design: Design, job: Job) -> None:
    """c = min(c, a ⊗ b), for batches of matrices of lanes with contiguous rows."""
    code, (_, height, width), depth = load_microkernel(design), c.shape, a.shape[-1]
    updates = np.array(list(products(code, slice(0, height), slice(0, width), slice(0, depth))), np.int64)

    def multiply_some(graphs: slice) -> None:
        data = operands_of(design, *(array[graphs.start] for array in (c, a, b)))
        chain = Chain(code, data, updates, own_scratch(), job.stop_flag)
        _multiply_each(graphs.stop - graphs.start, (c.strides[0], a.strides[0], b.strides[0]), chain)

    job.map(multiply_some, shares_of(c, height * width * depth // RELAXATIONS_PER_CYCLE, job))
