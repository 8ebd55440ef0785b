"""Runs a solver of paths on the host, for arrays of any library."""

import math

import numpy as np

from fw_tensor.api.operands import Tensor, library_of
from fw_tensor.dense.host_paths import HostPaths, result_shape
from fw_tensor.machine.resources import require_memory


def distances_on_host(solver: HostPaths, *operands: Tensor, width: int = 0, raises_if_compiled: bool = True) -> Tensor:
    weights, shape = operands[0], result_shape(solver, "distances", [array.shape for array in operands], width)
    if all(isinstance(length, int) for length in shape):
        require_memory(
            math.prod(shape) * weights.dtype.itemsize, f"a result of shape {shape}", "ask for less at a time"
        )
    if library_of(weights) == "jax":
        from fw_tensor.dense.jax import along_paths

        return along_paths.distances(solver, *operands, width=width)
    if library_of(weights) == "torch":
        from fw_tensor.dense.pytorch import graphs

        return graphs.distances(solver, *operands, width=width, raises=raises_if_compiled or not graphs.is_tracing())
    solver.fill("distances", out := np.empty(shape, weights.dtype), *operands, raises=True)
    return out
