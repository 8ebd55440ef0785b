"""Makes any back end work under `jit`, `vmap`, `jvp` and `grad`.

The derivative of a distance is the sum of the edge tangents along one shortest path, and its transpose
loads the cotangents on those paths. Both take O(n²) memory, and nothing is differentiated through the n steps.
"""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fw_tensor.dense.backend import Backend
from fw_tensor.dense.handover import run_on_numpy
from fw_tensor.dense.jax import sharded
from fw_tensor.dense.jax.callback import call_host
from fw_tensor.dense.jax.platforms import by_platform
from fw_tensor.dense.jax.primitives import define, make_transposes
from fw_tensor.dense.jax.varying import varying_like
from fw_tensor.dense.registry import backend_class
from fw_tensor.dense.rules.bottlenecks import bottleneck_cells
from fw_tensor.dense.settings import Request
from fw_tensor.errors import InputError
from fw_tensor.graphs.semirings import LARGEST, MIN_MAX, MIN_PLUS, as_lengths
from fw_tensor.graphs.weights import failure_mark
from fw_tensor.machine.array_types import Array, Tensor


def _fill(backend: Backend, operation: str, out: Array, *arrays: Array) -> None:
    """Nothing can be raised into a compiled program, so a refused matrix is filled with the failure mark."""
    try:
        run_on_numpy(backend, operation, *arrays, out=out)
    except InputError:
        if out.ndim == 2:
            out[...] = failure_mark(out.dtype)
        for index in range(len(out) if out.ndim > 2 else 0):
            _fill(backend, operation, out[index], *(array[index] for array in arrays))


@lru_cache(maxsize=256)
def _host_program(name: str, request: Request, operation: str) -> Any:
    def program(*arrays: Tensor) -> Tensor:
        dtype = np.int32 if operation in ("predecessors", "minplus_pivots") else arrays[-1].dtype
        shape = (*arrays[0].shape[:-1], arrays[-1].shape[-1])
        return call_host(
            lambda *buffers: _fill(backend_class(name)(request), operation, *buffers), dtype, shape, *arrays
        )

    return jax.jit(program)


@lru_cache(maxsize=256)
def _triton_program(request: Request, operation: str) -> Any:
    from fw_tensor.dense.jax.on_triton import TracedTritonBackend

    return jax.jit(lambda *arrays: getattr(TracedTritonBackend(request), operation)(*arrays))


def _apply(name: str, request: Request, operation: str, *arrays: Tensor) -> Tensor:
    def on(name: str, *arrays: Tensor) -> Tensor:
        if name == "jax":
            return getattr(backend_class(name)(request), operation)(*arrays)
        program = _triton_program(request, operation) if name == "triton" else _host_program(name, request, operation)
        return program(*arrays)

    return by_platform(name, on, *varying_like(arrays))


def _solve(name: str, request: Request, weights: Tensor) -> Tensor:
    if layout := sharded.layout_of(weights):
        return sharded.distances(name, request, layout, weights)
    return _apply(name, request, "distances", weights)


def predecessors(name: str, request: Request, weights: Tensor, distances: Tensor) -> Tensor:
    arrays = lax.stop_gradient(weights), lax.stop_gradient(distances)
    return sharded.unsharded(partial(_apply, name, request, "predecessors"), *arrays)


def _over_paths(operation: str) -> Any:
    def call(parents: Tensor, values: Tensor, *, name: str, request: Request) -> Tensor:
        return _apply(name, request, operation, parents, values)

    return define(f"floyd_warshall_{operation}", lambda _, values, **how: values.update(weak_type=False), call, call)


_along, _flows = map(_over_paths, ("along", "flows"))
make_transposes(_along, _flows)
distances = jax.custom_jvp(_solve, nondiff_argnums=(0, 1))


@distances.defjvp
def _distances_jvp(
    name: str, request: Request, primals: tuple[Tensor], tangents: tuple[Tensor]
) -> tuple[Tensor, Tensor]:
    result = distances(name, request, primals[0])
    if result.dtype.kind != "f":
        return result, np.zeros(result.shape, jax.dtypes.float0)

    def along_paths(parents: Tensor, tangent: Tensor) -> Tensor:
        return _along.bind(*varying_like((parents, tangent)), name=name, request=request)

    return result, sharded.unsharded(along_paths, predecessors(name, request, primals[0], result), tangents[0])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def minplus(name: str, a: Tensor, b: Tensor) -> Tensor:
    return sharded.unsharded(partial(_apply, name, Request(), "minplus"), a, b)


@minplus.defjvp
def _minplus_jvp(name: str, primals: tuple[Tensor, Tensor], tangents: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    result = minplus(name, *primals)
    if result.dtype.kind != "f":
        return result, np.zeros(result.shape, jax.dtypes.float0)

    def at_pivots(result: Tensor, a: Tensor, b: Tensor, a_tangent: Tensor, b_tangent: Tensor) -> Tensor:
        pivots = jnp.maximum(_apply(name, Request(), "minplus_pivots", a, b), 0)
        tangent = jnp.take_along_axis(a_tangent, pivots, -1) + jnp.take_along_axis(b_tangent, pivots, -2)
        return jnp.where(jnp.isfinite(result), tangent, 0)

    return result, sharded.unsharded(at_pivots, *lax.stop_gradient((result, *primals)), *tangents)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def best_paths(name: str, request: Request, weights: Tensor) -> Tensor:
    return sharded.unsharded(partial(_apply, name, request, "best_paths"), weights)


@best_paths.defjvp
def _best_paths_jvp(
    name: str, request: Request, primals: tuple[Tensor], tangents: tuple[Tensor]
) -> tuple[Tensor, Tensor]:
    """A bottleneck moves with its one edge, and a product by the relative changes of all its edges."""
    (weights,), (tangent,), semiring = primals, tangents, request.semiring
    result, fixed = best_paths(name, request, weights), lax.stop_gradient(weights)
    if result.dtype.kind != "f":
        return result, np.zeros(result.shape, jax.dtypes.float0)
    if semiring.extension == LARGEST:
        close = partial(best_paths, name, replace(request, semiring=MIN_MAX))
        cells = bottleneck_cells(fixed, semiring, close, jnp)
        moved = jnp.take_along_axis(tangent.reshape(cells.shape), cells.clip(0), -1)
        return result, jnp.where(cells >= 0, moved, 0).reshape(result.shape)
    usual, lengths = replace(request, semiring=MIN_PLUS), as_lengths(fixed, jnp)
    parents = predecessors(name, usual, lengths, distances(name, usual, lengths))
    relative = tangent / jnp.where(lengths < np.inf, weights, 1)
    return result, result * _along.bind(*varying_like((parents, relative)), name=name, request=usual)
