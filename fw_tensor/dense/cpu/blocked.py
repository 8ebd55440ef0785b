"""Turns the schedule into updates for the executor, and runs them on threads."""

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from fw_tensor.dense import schedule
from fw_tensor.dense.cpu import executor
from fw_tensor.dense.cpu.executor import MAX_DEPTH, PIVOTS, PRODUCT, Operands, packed_columns
from fw_tensor.dense.cpu.microkernel import Design, Microkernel, compile_microkernel
from fw_tensor.graphs.weights import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.native.arithmetic import Arithmetic
from fw_tensor.native.lanes import aligned_empty
from fw_tensor.work.task import Checkpoint

Update = tuple[int, int, int, int, int, int, int]

# Work is counted in relaxations times the bytes of a lane, which is proportional to time.
WORTH_THREADS = 30_000_000
DELAYS_CTRL_C = 10_000_000_000
STRIP_ROWS = 192
FILE_BAND_ROWS = 2048  # a mapped file takes a whole group band by band, so each page is read once

_local = threading.local()


class Stage(NamedTuple):
    """Updates between two barriers: independent chains, or (with no bounds) shared products."""

    updates: Array
    bounds: Array | None
    work: int


def _stage(chains: Iterable[Iterable[Update]], code: Microkernel, *, shared: bool = False) -> Stage:
    lists = [list(chain) for chain in chains]
    updates = np.array([update for chain in lists for update in chain], np.int64).reshape(-1, 7)
    work = int(np.prod(updates[:, 2::2] - updates[:, 1::2], axis=1).sum()) * code.item_bytes
    return Stage(updates, None if shared else np.cumsum([0, *map(len, lists)]), work)


def _even_spans(whole: slice, most: int, multiple: int = 1) -> list[slice]:
    """Cut into nearly equal parts of at most `most`, which is a multiple of `multiple`."""
    length = whole.stop - whole.start
    if length <= 0:
        return []
    size = -(-length // -(-length // most))
    return spans(whole.start, whole.stop, size + -size % multiple)


def _products(code: Microkernel, rows: slice, columns: slice, pivots: slice) -> Iterator[Update]:
    for part in _even_spans(pivots, MAX_DEPTH):
        for chunk in _even_spans(columns, packed_columns(code, part.stop - part.start), code.columns):
            yield PRODUCT, rows.start, rows.stop, chunk.start, chunk.stop, part.start, part.stop


def _core(code: Microkernel, layers: int, span: Callable[[int, int], slice]) -> Iterator[Update]:
    for wave in schedule.core_waves(layers):
        for phase, row, column, first, stop in wave:
            rows, columns, last = span(row, row + 1), span(column, column + 1), span(stop - 1, stop)
            if phase == schedule.REVERSE:
                yield from _products(code, rows, columns, span(first, stop))
                continue
            yield from _products(code, rows, columns, span(first, stop - 1))
            if phase == schedule.LEAD_BLOCK:
                yield PIVOTS, rows.start, rows.stop, columns.start, columns.stop, last.start, last.stop
            else:
                yield from _products(code, rows, columns, last)


@lru_cache(maxsize=256)
def group_stages(code: Microkernel, size: int, block_size: int, group: range, band_rows: int) -> tuple[Stage, ...]:
    def span(first: int, stop: int) -> slice:
        return slice(min((group.start + first) * block_size, size), min((group.start + stop) * block_size, size))

    pivots = span(0, len(group))
    outside = [part for part in (slice(0, pivots.start), slice(pivots.stop, size)) if part.stop > part.start]
    steps = [(span(p, p + 1), span(first, stop)) for p, first, stop in schedule.strip_steps(len(group))]
    width = min(packed_columns(code, min(pivots.stop - pivots.start, MAX_DEPTH)), 4 * code.columns)
    strips = [
        [update for block, layers in steps for update in _products(code, block, columns, layers)]
        for part in outside
        for columns in _even_spans(part, width, code.columns)
    ] + [
        [update for block, layers in steps for update in _products(code, rows, block, layers)]
        for part in outside
        for rows in _even_spans(part, STRIP_ROWS, code.rows)
    ]
    bands = [outside] if band_rows >= size else [[rows] for part in outside for rows in _even_spans(part, band_rows)]
    rest = [
        _stage((_products(code, rows, columns, part) for rows in band for columns in outside), code, shared=True)
        for band in bands
        for part in _even_spans(pivots, MAX_DEPTH)
    ]
    stages = (_stage([_core(code, len(group), span)], code), _stage(strips, code), *rest)
    return tuple(stage for stage in stages if stage.work)


@cache
def _blank_row(arithmetic: Arithmetic) -> Array:
    return np.full(executor.BLANK_BYTES // arithmetic.dtype.itemsize, arithmetic.ceiling, arithmetic.dtype)


def _operands(design: Design, c: Array, a: Array, b: Array) -> Operands:
    blank = _blank_row(design.arithmetic).ctypes.data
    return Operands(c.ctypes.data, c.strides[0], a.ctypes.data, a.strides[0], b.ctypes.data, b.strides[0], blank)


def _scratch() -> Array:
    if not hasattr(_local, "scratch"):
        _local.scratch = aligned_empty((executor.SCRATCH_BYTES,), np.uint8)
        _local.scratch[:] = 0
    scratch: Array = _local.scratch
    return scratch


def _run(stage: Stage, code: Microkernel, data: Operands, job: Job) -> None:
    updates, bounds, work = stage
    claimed = np.zeros(len(updates) + 1, np.int64)
    workers = min(job.threads if bounds is None else len(bounds) - 1, job.threads, 1 + work // WORTH_THREADS)

    def take_part(worker: int) -> None:
        if bounds is None:
            start = worker * len(updates) // workers
            executor.run_shared(code, data, updates, start, claimed, _scratch(), job.stop_flag)
        else:
            executor.run_chains(code, data, updates, bounds, claimed, _scratch(), job.stop_flag)

    job.map(take_part, range(workers), slow=work > DELAYS_CTRL_C)


def close_blocked(
    matrix: Array,
    design: Design,
    block_size: int,
    kappa: int,
    job: Job,
    checkpoint: Checkpoint | None = None,
) -> None:
    """Run the schedule in place, on a matrix of lanes with contiguous rows."""
    size, code = len(matrix), compile_microkernel(design)
    data = _operands(design, matrix, matrix, matrix)
    for group in schedule.groups(schedule.block_count(size, block_size), kappa):
        stop = min(group.stop * block_size, size)
        if checkpoint and stop <= checkpoint.done:
            continue
        for stage in group_stages(code, size, block_size, group, FILE_BAND_ROWS if checkpoint else size):
            _run(stage, code, data, job)
        if checkpoint:
            checkpoint.advance(stop)
        job.report(stop / size)


def close_scan(matrix: Array, design: Design, job: Job) -> None:
    """One pivot at a time over the whole matrix, in place."""
    size, code = len(matrix), compile_microkernel(design)
    data = _operands(design, matrix, matrix, matrix)
    pivot_work = 8 * size * size * code.item_bytes  # memory sets the pace here, not arithmetic
    if pivot_work < WORTH_THREADS:
        _run(_stage([[(PIVOTS, 0, size, 0, size, 0, size)]], code)._replace(work=pivot_work * size), code, data, job)
        return
    share = -(-size // job.threads)
    for pivot in range(size):
        # The pivot's own row is left out: it cannot improve, and every thread reads it.
        parts = [
            [(PIVOTS, rows.start, min(rows.stop, pivot)), (PIVOTS, max(rows.start, pivot + 1), rows.stop)]
            for rows in spans(0, size, share)
        ]
        chains = [[(*part, 0, size, pivot, pivot + 1) for part in pair if part[2] > part[1]] for pair in parts]
        _run(_stage(chains, code)._replace(work=pivot_work), code, data, job)
        job.report((pivot + 1) / size)


def multiply_into(c: Array, a: Array, b: Array, design: Design, job: Job) -> None:
    """c = min(c, a ⊗ b), for matrices of lanes with contiguous rows."""
    code, data = compile_microkernel(design), _operands(design, c, a, b)
    for part in _even_spans(slice(0, len(b)), MAX_DEPTH // 2):
        stage = _stage([_products(code, slice(0, len(c)), slice(0, c.shape[1]), part)], code, shared=True)
        if stage.work:
            _run(stage, code, data, job)
