"""How a function becomes an operator in `torch.ops.fw_tensor`, with its shape, its batching and its derivatives.

`torch.library.custom_op` would import the compiler in the first call, which takes a second.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.autograd.forward_ad import unpack_dual

from fw_tensor.errors import BackendError

_library = torch.library.Library("fw_tensor", "DEF")

Operator = Callable[..., torch.Tensor]


def _batch(operator: Any, operands: int, info: Any, axes: tuple[Any, ...], *arguments: Any) -> tuple[Any, int]:
    """Kernels take leading axes as a batch, so `vmap` only adds one."""
    if any(axis is not None for axis in axes[operands:]):
        raise NotImplementedError(f"vmap cannot map over the options of {operator}")
    batched = (
        tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(arguments[:operands], axes, strict=False)
    )
    return operator(*batched, *arguments[operands:]), 0


def _run(solve: Operator, *arguments: Any) -> torch.Tensor:
    with np.errstate(all="ignore"):
        return solve(*arguments).contiguous()


def _refuse_tangents(operator: Any) -> None:
    """An operator has no rule for forward derivatives, and PyTorch would take it for a constant."""
    backward_only = torch.library.get_kernel(operator, "AutogradCPU")

    def checked(keys: Any, *arguments: Any) -> Any:
        tensors = (argument for argument in arguments if isinstance(argument, torch.Tensor))
        if torch._C._is_fwd_grad_enabled() and any(unpack_dual(tensor).tangent is not None for tensor in tensors):
            raise BackendError(
                f"{operator} has no forward derivative as a bare operator, as in an exported module; "
                "call the function of fw_tensor itself, or use a backward derivative"
            )
        return backward_only.call_boxed(keys, *arguments)

    for key in ("AutogradCPU", "AutogradCUDA"):  # these come before the general key, which has the rule for backward
        _library.impl(operator, checked, key, with_keyset=True)


def define(name: str, operands: str, options: str, solve: Operator, empty_result: Operator) -> Any:
    """An operator that takes tensors with the names in `operands`, and then `options`."""
    tensors = [f"Tensor {operand}" for operand in operands.split()]
    _library.define(f"{name}({', '.join([*tensors, options])}) -> Tensor", tags=torch.Tag.cudagraph_unsafe)
    operator = getattr(torch.ops.fw_tensor, name).default
    _library.impl(name, partial(_run, solve), "CompositeExplicitAutograd")
    torch.library.register_fake(operator, empty_result, lib=_library)
    torch.library.register_vmap(operator, partial(_batch, operator, len(tensors)), lib=_library)
    return operator


def differentiate(
    operator: Any,
    operands: int,
    pull_back: Callable[..., Any],
    push_forward: Callable[..., Any],
    *,
    needs_result: bool = False,
) -> Operator:
    """Both rules take what they carry, the result if they need it, and the operator's arguments.

    `torch.func` takes derivatives only from a `Function`, so callers use the one that this gives.
    """

    class Differentiable(torch.autograd.Function):
        generate_vmap_rule = True

        @staticmethod
        def forward(*arguments: Any) -> Any:
            return operator(*arguments)

        @staticmethod
        def setup_context(ctx: Any, inputs: Any, output: torch.Tensor) -> None:
            saved = [output] * needs_result + list(inputs[:operands])  # a result that is not saved may be changed
            ctx.options = inputs[operands:]
            ctx.save_for_backward(*saved)
            ctx.save_for_forward(*saved)

        @staticmethod
        def backward(ctx: Any, *gradients: torch.Tensor) -> Any:
            return *pull_back(*gradients, *ctx.saved_tensors, *ctx.options), *[None] * len(ctx.options)

        @staticmethod
        def jvp(ctx: Any, *tangents: torch.Tensor) -> Any:
            return push_forward(tangents[:operands], *ctx.saved_tensors, *ctx.options)

    torch.library.register_autograd(
        operator, Differentiable.backward, setup_context=Differentiable.setup_context, lib=_library
    )
    _refuse_tangents(operator)
    apply: Operator = Differentiable.apply
    return apply


def transposes(first: Any, second: Any, operands: int = 2) -> tuple[Operator, Operator]:
    """Two operators that sum values over the same fixed paths. Each is the derivative of the other, to any order."""

    def pull_back(way: int, gradient: torch.Tensor, paths: torch.Tensor, _: torch.Tensor, *options: Any) -> Any:
        return None, both[1 - way](paths, gradient, *options), *[None] * (operands - 2)

    def push_forward(way: int, tangents: Any, paths: torch.Tensor, _: torch.Tensor, *options: Any) -> Any:
        return both[way](paths, tangents[1], *options)

    both = [
        differentiate(operator, operands, partial(pull_back, way), partial(push_forward, way))
        for way, operator in enumerate((first, second))
    ]
    return both[0], both[1]
