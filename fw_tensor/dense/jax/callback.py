"""Calling NumPy code from inside a JAX program."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from fw_tensor.graphs.weights import Array

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # it is experimental, and may move
    buffer_callback = None  # type: ignore[assignment]


def call_host(
    fill: Callable[..., None], dtype: Any, shape: tuple[int, ...], *arrays: Any, in_place: bool = False
) -> Any:
    """Run fill(out, *arrays) on the host. Under `vmap` all of them gain the same leading axes.

    With `in_place`, `out` starts as the first array, and `fill` gets only the others.
    """
    result = jax.ShapeDtypeStruct(shape, dtype)
    if buffer_callback is not None and jax.default_backend() == "cpu":

        def on_buffers(_: Any, out: Any, *buffers: Any) -> None:
            fill(np.asarray(out), *map(np.asarray, buffers[in_place:]))

        aliases = {0: 0} if in_place else None
        return buffer_callback(on_buffers, result, vmap_method="broadcast_all", input_output_aliases=aliases)(*arrays)

    def on_copies(*copies: Any) -> Array:
        batch = copies[0].shape[: copies[0].ndim - ranks[0]]
        out = np.array(copies[0]) if in_place else np.empty(batch + shape, dtype)
        fill(out, *map(np.asarray, copies[in_place:]))
        return out

    ranks = [array.ndim for array in arrays]
    return jax.pure_callback(on_copies, result, *arrays, vmap_method="broadcast_all")
