"""JAX arrays in and out of any back end. Values that are at hand can raise errors; traced ones cannot."""

import jax
import numpy as np

from fw_tensor.dense.backend import Backend, Tensor
from fw_tensor.dense.handover import run_on_numpy
from fw_tensor.dense.jax import transforms
from fw_tensor.dense.jax.backend import is_traced


def run(backend: Backend, operation: str, *arrays: Tensor) -> Tensor:
    if is_traced(*arrays) or any(len(array.sharding.device_set) > 1 for array in arrays):
        options = (backend.name,) if operation == "minplus" else (backend.name, backend.request)
        return getattr(transforms, operation)(*options, *arrays)
    # Inside someone else's trace, operations on concrete arrays would be staged and could not raise.
    with jax.ensure_compile_time_eval():
        return _run_concrete(backend, operation, *arrays)


def _run_concrete(backend: Backend, operation: str, *arrays: Tensor) -> Tensor:
    (device,) = arrays[0].devices()
    if backend.name == "jax":
        return getattr(backend, operation)(*arrays)
    if backend.name == "triton" and device.platform == "gpu":
        import torch

        from fw_tensor.dense import pytorch

        # Back ends never write to their input, so sharing JAX's buffer is safe.
        return jax.dlpack.from_dlpack(pytorch.run(backend, operation, *map(torch.from_dlpack, arrays)))
    result = run_on_numpy(backend, operation, *map(np.asarray, arrays))
    return jax.device_put(result, device if arrays[0].committed else None, may_alias=True)
