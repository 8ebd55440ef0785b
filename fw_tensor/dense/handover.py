"""Running a back end on arrays that belong to another library."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fw_tensor.dense.backend import Backend
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.machine.array_types import Array


def full_precision(backend: str) -> AbstractContextManager[Any]:
    """JAX would otherwise cut 64-bit NumPy and PyTorch data to 32 bits."""
    context: AbstractContextManager[Any] = sys.modules["jax"].enable_x64(True) if backend == "jax" else nullcontext()
    return context


def run_on_numpy(backend: Backend, operation: str, *arrays: Array, out: Array | None = None) -> Array:
    """Call one of the back end's operations. `out` saves a copy where the back end can write to it."""
    if isinstance(backend, CpuBackend) and operation == "distances":
        return backend.distances(*arrays, out=out)  # type: ignore[misc]
    with full_precision(backend.name):
        result = backend.on_copies(operation, *arrays)
    if out is not None:
        out[...] = result
    return result
