"""This machine's limit: relaxations a second with every operand in a register."""

import ctypes
import time
from functools import cache

import numpy as np

from fw_tensor.dense.cpu.microkernel import Design, Emitter, unit_of
from fw_tensor.dense.cpu.tuning import TUNABLE
from fw_tensor.kernels.isa import active_set
from fw_tensor.kernels.loader import load
from fw_tensor.machine.threads import Job
from fw_tensor.native.arithmetic import Arithmetic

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
            total = emit.arithmetic.plus(emit.builder, value, step, emit.one)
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


def forms_of(dtype: str) -> list[str]:
    return list(map(str, TUNABLE.choices(np.dtype(dtype))["form"]))
