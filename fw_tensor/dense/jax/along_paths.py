"""A sparse solver on the host as a JAX function of its weights.

The derivative of the distances is the sum of the tangents along each path. Its transpose loads the
cotangents on those paths. Each of the two is a primitive, and the other's transpose.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad

from fw_tensor.dense.host_paths import HostPaths, result_shape
from fw_tensor.dense.jax.callback import call_host
from fw_tensor.dense.jax.primitives import define, make_transposes
from fw_tensor.machine.array_types import Tensor


def _primitive(operation: str) -> Primitive:
    def shape_of(arrays: tuple[Any, ...], solver: HostPaths, width: int) -> tuple[int, ...]:
        return result_shape(solver, operation, [array.shape for array in arrays], width)

    def dtype_of(weights: Any) -> Any:
        return np.dtype(np.int32) if operation == "edges" else weights.dtype

    def shape_rule(*arrays: Any, solver: HostPaths, width: int, raises: bool) -> Any:
        shape, weights = shape_of(arrays, solver, width), arrays[0]
        unsplit = weights.sharding.update(spec=jax.sharding.PartitionSpec(*[None] * len(shape)))
        return weights.update(shape=shape, dtype=dtype_of(weights), sharding=unsplit, weak_type=False)

    def in_program(*arrays: Tensor, solver: HostPaths, width: int, raises: bool) -> Tensor:
        """Nothing can be raised into a compiled program."""
        fill = partial(solver.fill, operation, raises=False)
        return call_host(fill, dtype_of(arrays[0]), shape_of(arrays, solver, width), *arrays)

    def at_once(*arrays: Tensor, solver: HostPaths, width: int, raises: bool) -> Tensor:
        out = np.empty(shape_of(arrays, solver, width), dtype_of(arrays[0]))
        with np.errstate(all="ignore"):
            solver.fill(operation, out, *map(np.asarray, arrays), raises=raises)
        is_placed = getattr(arrays[0], "committed", False) and len(arrays[0].devices()) == 1
        return jax.device_put(out, arrays[0].device if is_placed else None, may_alias=True)

    return define(f"shortest_path_{operation}", shape_rule, in_program, at_once, raises=False)


_distances, _along, _flows, _edges = map(_primitive, ("distances", "along", "flows", "edges"))
make_transposes(_along, _flows)
ad.defjvp(_distances, lambda tangent, weights, *ends, **how: _along.bind(weights, tangent, *ends, **how), None, None)


def _unsplit(array: Tensor) -> Tensor:
    """The host needs all of it. On a mesh with explicit axes, this also shards the gradient as its weights are."""
    sharding = jax.typeof(array).sharding
    return (
        jax.sharding.reshard(array, sharding.update(spec=jax.sharding.PartitionSpec())) if any(sharding.spec) else array
    )


def distances(solver: HostPaths, *operands: Tensor, width: int = 0) -> Tensor:
    return _distances.bind(*map(_unsplit, operands), solver=solver, width=width, raises=True)


def edges(solver: HostPaths, weights: Tensor, *ends: Tensor, width: int) -> Tensor:
    operands = jax.lax.stop_gradient(weights), *ends
    return _edges.bind(*map(_unsplit, operands), solver=solver, width=width, raises=True)
