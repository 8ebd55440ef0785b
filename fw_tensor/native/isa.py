"""The vector instruction sets that kernels can be built for."""

import os
import platform
from dataclasses import dataclass, replace
from functools import cache

from fw_tensor.errors import BackendError, require_choice
from fw_tensor.machine.lazy import binding


@dataclass(frozen=True)
class InstructionSet:
    name: str
    vector_bytes: int
    registers: int
    triple: str
    cpu: str
    features: str = ""


AVX512 = InstructionSet("avx512", 64, 32, "x86_64-unknown-linux-gnu", "x86-64-v4")
AVX2 = InstructionSet("avx2", 32, 16, "x86_64-unknown-linux-gnu", "x86-64-v3")
SSE2 = InstructionSet("sse2", 16, 16, "x86_64-unknown-linux-gnu", "x86-64")
NEON = InstructionSet("neon", 16, 32, "aarch64-unknown-linux-gnu", "generic", "+neon")


@cache
def supported_sets() -> dict[str, InstructionSet]:
    """What this processor runs, widest first."""
    machine, triple = platform.machine().lower(), binding.get_process_triple()
    if machine in ("aarch64", "arm64"):
        return {"neon": InstructionSet("neon", 16, 32, triple, "generic", "+neon")}
    if machine not in ("x86_64", "amd64"):
        return {"generic": InstructionSet("generic", 16, 16, triple, binding.get_host_cpu_name())}
    features = binding.get_host_cpu_features()
    needs = {AVX512: ("avx512f", "avx512bw", "avx512dq", "avx512vl"), AVX2: ("avx2", "fma", "bmi2"), SSE2: ()}
    runnable = [isa for isa, names in needs.items() if all(features.get(name) for name in names)]
    return {isa.name: replace(isa, triple=triple) for isa in runnable}


def active_set() -> InstructionSet:
    """The widest supported set, or the one that FW_TENSOR_ISA forces."""
    supported = supported_sets()
    name = os.environ.get("FW_TENSOR_ISA") or next(iter(supported))
    if name not in supported:
        require_choice("FW_TENSOR_ISA", name, ["avx512", "avx2", "sse2", "neon"])
        raise BackendError(f"FW_TENSOR_ISA={name}, but this processor runs only {', '.join(supported)}")
    return supported[name]


@cache
def processor_name() -> str:
    return str(binding.get_host_cpu_name())
