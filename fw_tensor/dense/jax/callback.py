"""Calling other code from inside a JAX program. JAX's experimental interface for that is used only here."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np

from fw_tensor.dense.jax.varying import varying_like
from fw_tensor.errors import BackendError
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import ask_for_huge_pages, exact_floats

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # it is experimental, and may move
    buffer_callback = None  # type: ignore[assignment]


def has_buffer_callback() -> bool:
    return buffer_callback is not None


def _on_buffers(run: Callable[..., None], results: Any, arrays: tuple[Any, ...], *, in_place: bool) -> Any:
    """run(context, results, *arrays) gets XLA's own memory. Under `vmap` all of them gain the same leading axes."""
    aliases = {0: 0} if in_place else None
    found = buffer_callback(run, results, vmap_method="broadcast_all", input_output_aliases=aliases)(*arrays)
    return varying_like(found, arrays)


def call_host(
    fill: Callable[..., None], dtype: Any, shape: tuple[int, ...], *arrays: Any, in_place: bool = False
) -> Any:
    """Run fill(out, *arrays) on NumPy arrays. Under `vmap` all of them gain the same leading axes.

    With `in_place`, `out` starts as the first array, and `fill` gets only the others.
    """
    result, first_rank = jax.ShapeDtypeStruct(shape, dtype), arrays[0].ndim

    def fill_exactly(out: Array, others: tuple[Any, ...]) -> None:
        ask_for_huge_pages(out)
        with exact_floats(), np.errstate(all="ignore"):
            fill(out, *map(np.asarray, others[in_place:]))

    def on_copies(*copies: Any) -> Array:
        batch = copies[0].shape[: copies[0].ndim - first_rank]
        out = np.array(copies[0]) if in_place else np.empty(batch + shape, dtype)
        fill_exactly(out, copies)
        return out

    def through_copies(*arrays: Any) -> Any:
        return varying_like(jax.pure_callback(on_copies, result, *arrays, vmap_method="broadcast_all"), arrays)

    def directly(*arrays: Any) -> Any:
        return _on_buffers(
            lambda _, out, *buffers: fill_exactly(np.asarray(out), buffers), result, arrays, in_place=in_place
        )

    if not has_buffer_callback():
        return through_copies(*arrays)
    return jax.lax.platform_dependent(*arrays, cpu=directly, default=through_copies)


def _xla_stream(context: Any, tensor: Any) -> AbstractContextManager[Any]:
    import torch

    if tensor.device.type != "cuda":  # Triton's interpreter
        return nullcontext()
    stream: AbstractContextManager[Any] = torch.cuda.stream(torch.cuda.ExternalStream(context.stream, tensor.device))
    return stream


def call_device(launch: Callable[..., None], first: Any, *others: Any, with_indices: bool = False) -> Any:
    """Run launch(first, *others) on PyTorch views of XLA's buffers, and on its stream, with no copy and no wait.

    It updates `first` in place. `with_indices` adds a last argument, and a second result, of int32 like it.
    """
    import torch

    if not has_buffer_callback():
        raise BackendError("this JAX cannot launch Triton from a compiled program; use backend='auto' or 'jax'")
    results = [jax.ShapeDtypeStruct(first.shape, dtype) for dtype in (first.dtype, np.int32)[: 1 + with_indices]]

    def run(context: Any, outs: list[Any], _: Any, *buffers: Any) -> None:
        # Through the capsule, because the protocol's way would make one stream wait for another.
        tensors = [torch.from_dlpack(buffer.__dlpack__()) for buffer in (outs[0], *buffers, *outs[1:])]
        with exact_floats(), _xla_stream(context, tensors[0]):
            launch(*tensors)

    outs = _on_buffers(run, results, (first, *others), in_place=True)
    return tuple(outs) if with_indices else outs[0]
