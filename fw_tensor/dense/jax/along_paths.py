"""A sparse solver on the host as a JAX function of its weights.

The derivative of the distances is the sum of the tangents along each path. Its transpose loads the
cotangents on those paths. Each of the two is a primitive, and the other's transpose.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad

from fw_tensor.dense.backend import Tensor
from fw_tensor.dense.jax.callback import call_host
from fw_tensor.dense.jax.primitives import define, make_transposes
from fw_tensor.errors import InputError
from fw_tensor.graphs.weights import failure_mark
from fw_tensor.machine.array_types import Array


class Solver(Protocol):
    shape: tuple[int, int]

    def distances(self, weights: Array, out: Array) -> None: ...
    def along(self, weights: Array, values: Array, out: Array) -> None: ...
    def flows(self, weights: Array, demand: Array, out: Array) -> None: ...


def _shape_of(operation: str, solver: Solver, weights: Any) -> tuple[int, ...]:
    return tuple(weights.shape) if operation == "flows" else (*weights.shape[:-1], *solver.shape)


def _fill(operation: str, solver: Solver, raises: bool, out: Array, *arrays: Array) -> None:
    """Nothing can be raised into a compiled program, and under `vmap` one bad member must not stop the others."""
    for index in np.ndindex(arrays[0].shape[:-1]):
        try:
            getattr(solver, operation)(*(array[index] for array in arrays), out[index])
        except InputError:
            if raises:
                raise
            out[index] = failure_mark(out.dtype) if operation == "distances" else 0


def _on_host(operation: str) -> Callable[..., Tensor]:
    def call(*arrays: Tensor, solver: Solver, raises: bool) -> Tensor:
        fill = partial(_fill, operation, solver, False)
        return call_host(fill, arrays[0].dtype, _shape_of(operation, solver, arrays[0]), *arrays)

    return call


def _primitive(operation: str) -> Primitive:
    def shape_rule(weights: Any, *_: Any, solver: Solver, raises: bool) -> Any:
        shape = _shape_of(operation, solver, weights)
        unsplit = weights.sharding.update(spec=jax.sharding.PartitionSpec(*[None] * len(shape)))
        return weights.update(shape=shape, sharding=unsplit, weak_type=False)

    def run_at_once(*arrays: Tensor, solver: Solver, raises: bool) -> Tensor:
        out = np.empty(_shape_of(operation, solver, arrays[0]), arrays[0].dtype)
        _fill(operation, solver, raises, out, *map(np.asarray, arrays))
        is_placed = getattr(arrays[0], "committed", False) and len(arrays[0].devices()) == 1
        return jax.device_put(out, arrays[0].device if is_placed else None, may_alias=True)

    return define(f"shortest_path_{operation}", shape_rule, _on_host(operation), run_at_once, raises=False)


_distances, _along, _flows = map(_primitive, ("distances", "along", "flows"))


make_transposes(_along, _flows)
ad.defjvp(_distances, lambda tangent, weights, **how: _along.bind(weights, tangent, **how))


def distances(solver: Solver, weights: Tensor) -> Tensor:
    return _distances.bind(weights, solver=solver, raises=True)
