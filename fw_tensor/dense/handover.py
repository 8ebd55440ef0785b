"""Choosing a back end for arrays that belong to another library, and running it on them."""

import math
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from fw_tensor.dense import devices
from fw_tensor.dense.backend import Backend
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.errors import TooLargeError
from fw_tensor.machine.array_types import Array, Tensor
from fw_tensor.machine.process import require_executable_memory
from fw_tensor.machine.resources import require_memory


def _fastest(array: Tensor, dtype: str) -> str:
    if (gpu := devices.driver.gpu_of(array)) is not None:
        with devices.driver.on_gpu(gpu):
            if devices.auto_takes_triton(dtype):
                return "triton"
    return "cpu" if getattr(array.device, "platform", "cpu") == "cpu" else "jax"


def on_fastest(backend: str, array: Tensor, dtype: str, run: Callable[[str], Tensor]) -> Tensor:
    """Call `run` with the name of a back end. Where the GPU runs out of memory, "auto" carries on with the CPU."""
    name = _fastest(array, dtype) if backend == "auto" else backend
    if backend == "auto" and name == "triton":
        with suppress(TooLargeError):
            return run(name)
        name = "cpu"
    return run(name)


def require_room_for_result(*operands: Tensor) -> None:
    shape = (*operands[0].shape[:-1], operands[-1].shape[-1])
    needed = math.prod(shape) * operands[0].dtype.itemsize
    require_memory(needed, f"a result of shape {shape}", "use shortest_paths with sources or out")


def full_precision(backend: str) -> AbstractContextManager[Any]:
    """JAX would otherwise cut 64-bit NumPy and PyTorch data to 32 bits."""
    if backend == "jax":
        require_executable_memory()
    context: AbstractContextManager[Any] = sys.modules["jax"].enable_x64(True) if backend == "jax" else nullcontext()
    return context


def run_on_numpy(backend: Backend, operation: str, *arrays: Array, out: Array | None = None) -> Array:
    """Call one of the back end's operations. `out` saves a copy where the back end can write to it."""
    if isinstance(backend, CpuBackend) and operation in ("distances", "predecessors", "along", "flows"):
        written: Array = getattr(backend, operation)(*arrays, out=out)
        return written
    with full_precision(backend.name):
        result = backend.on_copies(operation, *arrays)
    if out is not None:
        out[...] = result
    return result
