"""Runs stages of updates on threads: the blocked schedule, the scan and the min-plus product."""

import threading
from collections.abc import Sequence
from functools import cache

import numpy as np

from fw_tensor.dense import schedule
from fw_tensor.dense.cpu import executor
from fw_tensor.dense.cpu.executor import MAX_DEPTH, PIVOTS, Counters, Operands, Worker
from fw_tensor.dense.cpu.microkernel import Design, Microkernel, load_microkernel
from fw_tensor.dense.cpu.stages import (
    Layout,
    Stage,
    core_stage,
    even_spans,
    group_stages,
    make_stage,
    products,
    program_of,
    update,
)
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import address_of_yield
from fw_tensor.machine.threads import Job, spans
from fw_tensor.tasks.task import Checkpoint
from fw_tensor.vectors.arithmetic import Arithmetic
from fw_tensor.vectors.lanes import aligned_empty

# In the units of `Stage.work`.
WORTH_THREADS = 20_000_000
WORTH_A_REPORT = 5_000_000_000
DELAYS_CTRL_C = 10_000_000_000

FILE_BAND_ROWS = 2048
COMPARED_ROWS = 512

_local = threading.local()


@cache
def _blank_row(arithmetic: Arithmetic) -> Array:
    return np.full(executor.BLANK_BYTES // arithmetic.dtype.itemsize, arithmetic.ceiling, arithmetic.dtype)


def operands_of(design: Design, c: Array, a: Array, b: Array) -> Operands:
    blank = _blank_row(design.arithmetic).ctypes.data
    return Operands(c.ctypes.data, c.strides[0], a.ctypes.data, a.strides[0], b.ctypes.data, b.strides[0], blank)


def own_scratch() -> Array:
    if not hasattr(_local, "scratch"):
        _local.scratch = aligned_empty((executor.SCRATCH_BYTES,), np.uint8)
        _local.scratch[:] = 0
    scratch: Array = _local.scratch
    return scratch


def _run(stages: Sequence[Stage], code: Microkernel, data: Operands, job: Job) -> None:
    program, work = program_of(stages), sum(stage.work for stage in stages)
    can_be_shared = any(stage.lengths[-1] or len(stage.lengths) > 2 for stage in stages)
    workers = min(job.threads, 1 + max(stage.work for stage in stages) // WORTH_THREADS) if can_be_shared else 1
    counters = Counters(*(np.zeros(count, np.int64) for count in (len(stages), len(stages), len(program.updates))))

    def take_part(number: int) -> None:
        worker = Worker(number / workers, own_scratch(), job.stop_flag, address_of_yield())
        executor.run_stages(code, data, program, counters, worker)

    job.map(take_part, range(workers), slow=work > DELAYS_CTRL_C)


def _is_symmetric(matrix: Array, code: Microkernel, data: Operands, job: Job) -> bool:
    """Nearly every matrix that is not symmetric shows it in its first row."""
    if matrix[0].tobytes() != matrix[:, 0].tobytes():
        return False
    differs = np.zeros(1, np.uint8)

    def compare(rows: slice) -> None:
        executor.find_asymmetry(code, data, rows.start, rows.stop, len(matrix), own_scratch(), differs)

    job.map(compare, spans(0, len(matrix), COMPARED_ROWS))
    return not differs[0]


def is_symmetric(matrix: Array, design: Design, job: Job) -> bool:
    return _is_symmetric(matrix, load_microkernel(design), operands_of(design, matrix, matrix, matrix), job)


def close_blocked(
    matrix: Array, design: Design, block_size: int, kappa: int, job: Job, checkpoint: Checkpoint | None = None
) -> None:
    """Run the schedule in place, on a matrix of lanes with contiguous rows."""
    size, code = len(matrix), load_microkernel(design)
    data = operands_of(design, matrix, matrix, matrix)
    groups = schedule.groups(schedule.block_count(size, block_size), kappa)
    if checkpoint:
        groups = [group for group in groups if min(group.stop * block_size, size) > checkpoint.done]
    if not groups:
        return

    # A half-updated matrix does not show that it was symmetric, so a run that may be resumed updates all of it.
    is_mirrored = not checkpoint and _is_symmetric(matrix, code, data, job)
    layout = Layout(code, size, block_size, is_mirrored, job.threads, FILE_BAND_ROWS if checkpoint else size)
    waiting = [core_stage(layout, groups[0])]
    for group, next_group in zip(groups, [*groups[1:], range(0)], strict=True):
        waiting += group_stages(layout, group, next_group)
        if next_group and not checkpoint and sum(stage.work for stage in waiting) < WORTH_A_REPORT:
            continue
        _run(waiting, code, data, job)
        waiting = []
        pivots_done = min(group.stop * block_size, size)
        if checkpoint:
            checkpoint.advance(pivots_done)
        job.report(pivots_done / size)


def close_scan(matrix: Array, design: Design, job: Job) -> None:
    """One pivot at a time over the whole matrix, in place."""
    size, code = len(matrix), load_microkernel(design)
    data, everything = operands_of(design, matrix, matrix, matrix), slice(0, size)
    pivot_work = 8 * size * size * code.item_bytes  # memory sets the pace here, not arithmetic
    if pivot_work < WORTH_THREADS:
        stage = make_stage(code, [[update(PIVOTS, everything, everything, everything)]])
        _run([stage._replace(work=pivot_work * size)], code, data, job)
        return
    shares = spans(0, size, -(-size // job.threads))
    for pivot in range(size):
        chains = []
        for rows in shares:
            # The pivot's own row is left out: it cannot improve, and every thread reads it.
            parts = slice(rows.start, min(rows.stop, pivot)), slice(max(rows.start, pivot + 1), rows.stop)
            layer = slice(pivot, pivot + 1)
            chains.append([update(PIVOTS, part, everything, layer) for part in parts if part.stop > part.start])
        _run([make_stage(code, chains)._replace(work=pivot_work)], code, data, job)
        job.report((pivot + 1) / size)


def multiply_into(c: Array, a: Array, b: Array, design: Design, job: Job) -> None:
    """c = min(c, a ⊗ b), for matrices of lanes with contiguous rows."""
    code, data = load_microkernel(design), operands_of(design, c, a, b)
    for layers in even_spans(slice(0, len(b)), MAX_DEPTH // 2):
        stage = make_stage(code, shared=products(code, slice(0, len(c)), slice(0, c.shape[1]), layers))
        if stage.work:
            _run([stage], code, data, job)
