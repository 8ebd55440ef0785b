"""JAX primitives over leading batch axes, and pairs of them that are each other's transpose."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from fw_tensor.dense.host_paths import second_derivative_error
from fw_tensor.machine.array_types import Tensor

Rule = Callable[..., Any]


def define(name: str, shape_rule: Rule, in_program: Rule, at_once: Rule, **under_vmap: Any) -> Primitive:
    primitive = Primitive(name)

    def batch_rule(arrays: Any, axes: Any, **how: Any) -> tuple[Tensor, int]:
        size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
        fronted = [
            jnp.broadcast_to(array, (size, *array.shape)) if axis is None else jnp.moveaxis(array, axis, 0)
            for array, axis in zip(arrays, axes, strict=True)
        ]
        return primitive.bind(*fronted, **how | under_vmap), 0

    primitive.def_abstract_eval(shape_rule)
    primitive.def_impl(at_once)
    mlir.register_lowering(primitive, mlir.lower_fun(in_program, multiple_results=False))
    batching.primitive_batchers[primitive] = batch_rule
    return primitive


def _make_linear(primitive: Primitive, transpose: Primitive) -> None:
    def transpose_rule(cotangent: Tensor, paths: Tensor, _: Tensor, *ends: Tensor, **how: Any) -> list[Tensor]:
        return [None, transpose.bind(paths, ad.instantiate_zeros(cotangent), *ends, **how), *[None] * len(ends)]

    def derivative_rule(primals: Any, tangents: Any, **how: Any) -> tuple[Tensor, Tensor]:
        (paths, _, *ends), result = primals, primitive.bind(*primals, **how)
        if "solver" in how and how["solver"].is_smooth and not isinstance(tangents[0], ad.Zero):
            raise second_derivative_error()
        if isinstance(tangents[1], ad.Zero):
            return result, ad.Zero(jax.typeof(result).to_tangent_aval())
        return result, primitive.bind(paths, tangents[1], *ends, **how)

    ad.primitive_jvps[primitive] = derivative_rule
    ad.primitive_transposes[primitive] = transpose_rule


def make_transposes(along: Primitive, flows: Primitive) -> None:
    """Both are linear in their second argument. The others fix the paths, which a small change leaves as they are."""
    _make_linear(along, flows)
    _make_linear(flows, along)
