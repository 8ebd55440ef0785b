"""JAX arrays in and out of any back end. Values that are at hand can raise errors; traced ones cannot."""

from functools import partial

import jax
import numpy as np

from fw_tensor.dense import devices
from fw_tensor.dense.backend import Backend
from fw_tensor.dense.handover import on_fastest, run_on_numpy
from fw_tensor.dense.jax import transforms
from fw_tensor.dense.jax.backend import is_traced
from fw_tensor.dense.registry import backend_class
from fw_tensor.dense.settings import Request
from fw_tensor.errors import TooLargeError
from fw_tensor.machine.array_types import Tensor

PROGRAM_MATRICES = 2.2  # the padded matrix, and the result that is cut from it


def run(name: str, request: Request, operation: str, *arrays: Tensor) -> Tensor:
    """Inside a program, "auto" stays until the platform is known."""
    if is_traced(*arrays) or any(len(array.sharding.device_set) > 1 for array in arrays):
        options = (name,) if operation == "minplus" else (name, request)
        return getattr(transforms, operation)(*options, *arrays)
    # Inside someone else's trace, operations on concrete arrays would be staged and could not raise.
    with jax.ensure_compile_time_eval():
        return on_fastest(name, arrays[0], arrays[0].dtype.name, partial(_run_concrete, request, operation, arrays))


def _run_concrete(request: Request, operation: str, arrays: tuple[Tensor, ...], name: str) -> Tensor:
    placed = next((array for array in arrays if array.committed), arrays[0])
    backend, gpu = backend_class(name)(request), devices.driver.gpu_of(placed)
    if name == "jax":
        return getattr(backend, operation)(*arrays)
    if name == "triton" and gpu is not None:
        with devices.driver.on_gpu(gpu):
            return _on_gpu(backend, operation, [jax.device_put(array, placed.device) for array in arrays])
    result = run_on_numpy(backend, operation, *map(np.asarray, arrays))
    return jax.device_put(result, placed.device if placed.committed else None, may_alias=True)


def _on_gpu(backend: Backend, operation: str, arrays: list[Tensor]) -> Tensor:
    """In PyTorch's memory, or else in what JAX has reserved, which only a compiled program can use."""
    import torch

    try:
        # DLPack hands over only on the current device. Back ends never write to their input, so sharing is safe.
        return jax.dlpack.from_dlpack(backend.on_tensors(operation, *map(torch.from_dlpack, arrays)))
    except TooLargeError:
        weights = arrays[0]
        if operation != "distances" or PROGRAM_MATRICES * weights.nbytes > devices.driver.free_bytes_of_jax(
            weights.device
        ):
            raise
        result = transforms.distances("triton", backend.request, weights)
        if not (result.diagonal(0, -2, -1) <= 0).all():  # the failure mark does not say why; the CPU will
            raise
        return result
