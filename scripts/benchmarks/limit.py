"""This machine's limit: relaxations a second with every operand in a register. And the tile's, from the caches."""

import ctypes
import time
from functools import cache

import numba
import numpy as np

from fw_tensor.dense.cpu.microkernel import Design, Emitter, load_microkernel, unit_of
from fw_tensor.dense.cpu.tuning import DEPTH, TUNABLE, design_for
from fw_tensor.dense.settings import Request
from fw_tensor.kernels.intrinsics import call_address
from fw_tensor.kernels.isa import active_set
from fw_tensor.kernels.loader import load
from fw_tensor.machine.threads import Job
from fw_tensor.vectors.arithmetic import Arithmetic
from fw_tensor.vectors.lanes import aligned_empty

TURNS = 10_000_000


def _emit_limit(module, design: Design) -> None:
    """Each accumulator feeds another, so the compiler can hoist nothing and no register is copied."""
    emit = Emitter(module, "limit", 2, design)
    data, turns = emit.arguments
    places = [emit.offset(data, number, emit.vector_bytes) for number in range(design.rows + 1)]
    step, accumulators = emit.load(places[-1], emit.lanes), [emit.accumulator() for _ in range(design.rows)]
    for accumulator, place in zip(accumulators, places, strict=False):
        emit.builder.store(emit.load(place, emit.lanes), accumulator)
    with emit.loop(turns):
        for number, accumulator in enumerate(accumulators):
            value, bound = emit.builder.load(accumulator), emit.builder.load(accumulators[number - design.rows // 2])
            total = emit.plus(value, step, is_last_use=True)
            emit.builder.store(emit.arithmetic.minimum(emit.builder, total, bound), accumulator)
    for accumulator, place in zip(accumulators, places, strict=False):
        emit.store(emit.builder.load(accumulator), place, emit.lanes)
    emit.builder.ret_void()


@cache
def _loop(design: Design) -> "ctypes._CFuncPtr":
    return ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)(*load(unit_of(design, limit=_emit_limit), design.isa))


def rate_of_form(dtype: str, form: str, threads: int | None = None) -> float:
    isa, job = active_set(), Job(threads)
    design = Design(isa, Arithmetic(np.dtype(dtype), form), isa.registers - 2, 1)
    loop, data = _loop(design), np.ones((job.threads, 4096), dtype)
    started = time.perf_counter()
    job.map(lambda row: loop(row.ctypes.data, TURNS), list(data))
    return job.threads * TURNS * design.rows * design.lanes / (time.perf_counter() - started)


@numba.njit(nogil=True)
def _repeat_tile(code, address, calls):
    a_stride, c_stride = DEPTH * code.item_bytes, code.columns * code.item_bytes
    a = address + code.rows * c_stride
    panel = a + code.rows * a_stride
    for _ in range(calls):
        call_address(code.tile, (address, c_stride, a, a_stride, panel, DEPTH, code.rows))


def rate_of_tile(dtype: str) -> float:
    """The solve's own tile on all threads, over and over on one small block."""
    lane, job, calls = np.dtype(dtype), Job(), TURNS // DEPTH
    code = load_microkernel(design_for(lane, TUNABLE.resolve(Request(), lane, 4096), may_be_negative=False))
    data = aligned_empty((job.threads, 1 << 16), lane)
    data[:] = np.random.default_rng(0).random(data.shape)
    started = time.perf_counter()
    job.map(lambda row: _repeat_tile(code, row.ctypes.data, calls), list(data))
    return job.threads * calls * DEPTH * code.rows * code.columns / (time.perf_counter() - started)


def forms_of(dtype: str) -> list[str]:
    return list(map(str, TUNABLE.choices(np.dtype(dtype))["form"]))
