"""The instruction sets that machine code is made for, and which of them this processor runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from fw_tensor.errors import BackendError, require_choice
from fw_tensor.machine.resources import require_address_space

LLVM_BYTES = 180 << 20  # of address space, of which loading machine code touches little


@dataclass(frozen=True)
class InstructionSet:
    name: str
    vector_bytes: int
    registers: int
    cpu: str  # LLVM's name for the least processor that has it
    needs: frozenset[str] = frozenset()  # all features that LLVM may then use


_LEVEL_2 = frozenset({"cx16", "sahf", "popcnt", "sse3", "ssse3", "sse4.1", "sse4.2"})
_LEVEL_3 = _LEVEL_2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_LEVEL_4 = _LEVEL_3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}

AVX512 = InstructionSet("avx512", 64, 32, "x86-64-v4", _LEVEL_4)
AVX2 = InstructionSet("avx2", 32, 16, "x86-64-v3", _LEVEL_3)
SSE2 = InstructionSet("sse2", 16, 16, "x86-64")
NEON = InstructionSet("neon", 16, 32, "generic")
GENERIC = InstructionSet("generic", 16, 16, "")

_X86, _ARM = (AVX512, AVX2, SSE2), (NEON,)
_BY_MACHINE = {"x86_64": _X86, "aarch64": _ARM, "arm64": _ARM}


@cache
def llvm() -> Any:
    """llvmlite's binding, ready to load code for this machine."""
    require_address_space(LLVM_BYTES, "loading machine code")
    try:
        from llvmlite import binding
    except (ImportError, OSError) as error:
        raise BackendError(f"llvmlite cannot be loaded ({error})") from error
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def shipped_sets() -> tuple[InstructionSet, ...]:
    """Those of this kind of machine, widest first. Its wheel holds them all.

    The process decides, since x86-64 Python also runs on Windows for ARM.
    """
    return _BY_MACHINE.get(llvm().get_process_triple().partition("-")[0], (GENERIC,))


def runnable(candidates: tuple[InstructionSet, ...], features: Mapping[str, bool]) -> dict[str, InstructionSet]:
    return {isa.name: isa for isa in candidates if all(features.get(name) for name in isa.needs)}


@cache
def supported_sets() -> dict[str, InstructionSet]:
    """What this processor runs, widest first."""
    candidates = shipped_sets()
    return runnable(candidates, llvm().get_host_cpu_features() if len(candidates) > 1 else {})


def active_set() -> InstructionSet:
    """The widest supported set, or the one that FW_TENSOR_ISA forces."""
    supported = supported_sets()
    name = os.environ.get("FW_TENSOR_ISA") or next(iter(supported))
    if name not in supported:
        require_choice("FW_TENSOR_ISA", name, [isa.name for isa in (*_X86, *_ARM)])
        raise BackendError(f"FW_TENSOR_ISA={name}, but this processor runs only {', '.join(supported)}")
    return supported[name]


@cache
def processor_name() -> str:
    return str(llvm().get_host_cpu_name())
