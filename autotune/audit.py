"""Compiles launches ahead of time, with no GPU, and reads their machine code."""

import re
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource, make_backend
from triton.runtime.jit import create_function_from_signature

from fw_tensor.dense.settings import Settings
from fw_tensor.dense.triton import launches
from fw_tensor.dense.triton.launches import Blocking, Launch, kernel_view
from fw_tensor.errors import BackendError, InputError

TARGETS = ("sm_75", "sm_80", "sm_90", "sm_100", "gfx942")
_FLOAT_ARITHMETIC = r"[FD](ADD|MNMX|SETP)\d?|v_(pk_)?(add|min)3?_f\d+.*"
_INTEGER_ARITHMETIC = r"V?I(ADD|MNMX|ADDMNMX)3?|IMAD\.IADD|v_(add|min)3?_u32.*"

Line = tuple[str, str, str | None]  # an instruction's place, its name, and where it may jump


class Report(NamedTuple):
    kernel: str
    registers: int
    spilled_bytes: int
    shared_bytes: int
    loop: Counter[str]  # the instructions of the inner loop that does most arithmetic, or of all where there is none
    arithmetic: int  # how many of them are adds and mins
    other_loops: Counter[str]  # those of its other inner loops
    outside_loops: Counter[str]

    @property
    def share(self) -> float:
        return self.arithmetic / self.loop.total()

    @property
    def fetches_ahead(self) -> bool:
        return "LDGSTS" in self.loop  # what cp.async becomes


def target_named(name: str) -> GPUTarget:
    if re.fullmatch(r"sm_\d{2,3}", name):
        return GPUTarget("cuda", int(name[3:]), 32)
    if re.fullmatch(r"gfx[0-9a-f]{3,4}", name):
        return GPUTarget("hip", name, 64 if name.startswith("gfx9") else 32)
    raise InputError(f"target={name!r} is not a GPU architecture such as {', '.join(TARGETS)}")


def placeholder(shape: tuple[int, ...], dtype: str) -> Any:
    """A tensor with no memory behind it."""
    return torch.empty(shape, dtype=getattr(torch, dtype), device="meta")


def distinct(sequence: Iterable[Launch]) -> list[Launch]:
    return list({code_of(launch): launch for launch in reversed(list(sequence))}.values())[::-1]


def blocked_launches(dtype: str, size: int, settings: Settings, target: str = "") -> list[Launch]:
    blocking = Blocking.of(settings, size)
    matrix = kernel_view(placeholder((blocking.padded(size),) * 2, dtype))
    return list(launches.blocked(matrix, blocking, settings, target))


def dense_launches(dtype: str, size: int, settings: Settings, target: str = "") -> list[Launch]:
    """One launch of every dense kernel. `size` is a whole number of tiles."""
    matrix = kernel_view(placeholder((size, size), dtype))
    products = [
        launches.product(matrix, matrix, matrix, out, settings) for out in (None, placeholder((size, size), "int32"))
    ]
    return [*distinct(blocked_launches(dtype, size, settings, target)), next(launches.scan(matrix)), *products]


def compile_for(launch: Launch, target: GPUTarget) -> Any:
    """Takes the steps of a real launch, so arguments are specialised as they would be on the device."""
    if triton.knobs.runtime.interpret:
        raise BackendError("kernels cannot be compiled while TRITON_INTERPRET is set")
    kernel, backend = launch.kernel, make_backend(target)
    binder = create_function_from_signature(kernel.signature, kernel.params, backend)
    options, *specialised = kernel._pack_args(backend, launch.options, *binder(*launch.arguments, **launch.options))
    return triton.compile(ASTSource(kernel, *specialised), target=target, options=options.__dict__)


def _inner_loops(lines: list[Line]) -> list[list[str]]:
    places = {place: number for number, (place, _, _) in enumerate(lines)}
    loops = [(places[to], end) for end, (_, _, to) in enumerate(lines) if to in places and places[to] < end - 1]
    inner = [(a, b) for a, b in loops if not any(a <= c and d <= b and (a, b) != (c, d) for c, d in loops)]
    return [[name for _, name, _ in lines[a : b + 1] if name] for a, b in inner or [(0, len(lines))]]


def _read_nvidia(compiled: Any) -> tuple[int, int, list[Line]]:
    with tempfile.TemporaryDirectory() as folder:
        (cubin := Path(folder, "kernel.cubin")).write_bytes(compiled.asm["cubin"])
        usage, code = (
            subprocess.run([tool.path, flag, cubin], capture_output=True, text=True, check=True).stdout
            for tool, flag in ((triton.knobs.nvidia.cuobjdump, "-res-usage"), (triton.knobs.nvidia.nvdisasm, "-c"))
        )
    found = re.findall(r"(?m)^(\.L\w+):|/\*[0-9a-f]{4,}\*/\s+(?:@!?\w+\s+)?(IMAD\.IADD|\w+)([^;]*);", code)
    lines = [
        (label, name, (re.findall(r"\.L\w+", rest) or [None])[0] if name == "BRA" else None)
        for label, name, rest in found
    ]
    registers, stack, local = (int(re.findall(rf"\b{key}:(\d+)", usage)[0]) for key in ("REG", "STACK", "LOCAL"))
    return registers, stack + local, lines


def _read_amd(compiled: Any) -> tuple[int, int, list[Line]]:
    code = compiled.asm["amdgcn"]
    found = re.findall(r"(?m)^(\.LBB\w+):|^\t([a-z]\w+)(.*)", code)
    lines = [(label, name, rest.split()[0] if "branch" in name else None) for label, name, rest in found]
    registers, spilled = (
        int(re.findall(rf"\.{key}:\s+(\d+)", code)[0]) for key in ("vgpr_count", "private_segment_fixed_size")
    )
    return registers, spilled, lines


def audit(launch: Launch, target: str) -> Report:
    gpu = target_named(target)
    compiled = compile_for(launch, gpu)
    registers, spilled, lines = (_read_nvidia if gpu.backend == "cuda" else _read_amd)(compiled)
    loops = _inner_loops(lines)
    pattern = _FLOAT_ARITHMETIC if launch.arguments[0].dtype.is_floating_point else _INTEGER_ARITHMETIC
    arithmetic, loop = max((sum(bool(re.fullmatch(pattern, name)) for name in loop), loop) for loop in loops)
    name = compiled.name.removesuffix("_kernel")
    is_witness = name == "product" and launch.arguments[3] is not None
    in_loops, everywhere = (
        Counter(chain(*loops)),
        Counter(opcode for _, opcode, _ in lines if opcode not in ("", "NOP")),
    )
    usage = registers, spilled, compiled.metadata.shared
    others = in_loops - Counter(loop), everywhere - in_loops
    return Report("witness" if is_witness else name, *usage, Counter(loop), arithmetic, *others)


def code_of(launch: Launch) -> tuple[Any, ...]:
    """Equal for launches on one matrix that run the same machine code."""
    return launch.kernel, *sorted(launch.constants.items())
