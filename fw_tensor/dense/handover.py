"""Running a back end on arrays that belong to another library."""

import math
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fw_tensor.dense.backend import Backend
from fw_tensor.dense.cpu import executor
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.dense.host import NumpyBackend, numpy_seconds
from fw_tensor.dense.settings import Request
from fw_tensor.machine.array_types import Array


class HostBackend(CpuBackend):
    """What `auto` means on a CPU: the vector kernels, as soon as loading them pays."""

    name = "host"


def full_precision(backend: str) -> AbstractContextManager[Any]:
    """JAX would otherwise cut 64-bit NumPy and PyTorch data to 32 bits."""
    context: AbstractContextManager[Any] = sys.modules["jax"].enable_x64(True) if backend == "jax" else nullcontext()
    return context


def _for_these(backend: Backend, operation: str, arrays: tuple[Array, ...]) -> Backend:
    if backend.name != "host" or backend.request != Request():
        return backend
    first = arrays[0]
    seconds = numpy_seconds(math.prod(first.shape[:-1]) * arrays[-1].shape[-1], first.shape[-1])
    slowness = (1 if first.dtype.kind == "f" else 4) * (1 if operation in ("distances", "minplus") else 3)
    return backend if executor.run_stages.pays(slowness * seconds) else NumpyBackend(backend.request, backend.job)


def run_on_numpy(backend: Backend, operation: str, *arrays: Array, out: Array | None = None) -> Array:
    """Call one of the back end's operations. `out` saves a copy where the back end can write to it."""
    backend = _for_these(backend, operation, arrays)
    if isinstance(backend, CpuBackend) and operation == "distances":
        return backend.distances(*arrays, out=out)  # type: ignore[misc]
    with full_precision(backend.name):
        result = backend.on_copies(operation, *arrays)
    if out is not None:
        out[...] = result
    return result
