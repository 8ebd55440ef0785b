"""The Triton kernels inside a JAX program. XLA pads and applies the rules, and the kernels work on its buffers."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np

from fw_tensor.dense.backend import Backend, Tensor
from fw_tensor.dense.jax.backend import JaxBackend
from fw_tensor.dense.jax.callback import call_device
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.dense.triton import launches
from fw_tensor.dense.triton.backend import TritonBackend, kernel_view, require_triton_dtype
from fw_tensor.dense.triton.launches import Blocking
from fw_tensor.dense.triton.tuning import TUNABLE
from fw_tensor.errors import BackendError, InputError
from fw_tensor.graphs.weights import failure_mark, no_path


def _padded(array: Tensor, rows: int, columns: int) -> Tensor:
    widths = [(0, 0)] * (array.ndim - 2) + [(0, rows - array.shape[-2]), (0, columns - array.shape[-1])]
    return jnp.pad(array, widths, constant_values=no_path(array.dtype))


def _in_blocks(matrix: Tensor, blocking: Blocking) -> Tensor:
    """Each block of vertices is padded to the side that it has in memory."""
    batch, count = matrix.shape[:-2], -(-matrix.shape[-1] // blocking.vertices)
    blocks = _padded(matrix, *[count * blocking.vertices] * 2).reshape(*batch, *(count, blocking.vertices) * 2)
    widths = [(0, 0)] * len(batch) + [(0, 0), (0, blocking.side - blocking.vertices)] * 2
    return jnp.pad(blocks, widths, constant_values=no_path(matrix.dtype)).reshape(*batch, *[count * blocking.side] * 2)


def _out_of_blocks(padded: Tensor, blocking: Blocking, size: int) -> Tensor:
    batch, count = padded.shape[:-2], padded.shape[-1] // blocking.side
    blocks = padded.reshape(*batch, *(count, blocking.side) * 2)[..., : blocking.vertices, :, : blocking.vertices]
    return blocks.reshape(*batch, *[count * blocking.vertices] * 2)[..., :size, :size]


class TritonKernels:
    """`close`, `accumulate` and `witness` on JAX arrays.

    Kernels take no negative integers. For those, and only then, PyTorch converts on the device and waits for it.
    """

    def __init__(self, request: Request, when: Callable[..., Tensor]) -> None:
        self.request, self.when = request, when
        self.torch_backend = TritonBackend(request)

    def _settings(self, like: Tensor) -> Settings:
        return TUNABLE.resolve(self.request, require_triton_dtype(like.dtype.name), like.shape[-1])

    def by_torch(self, operation: str, result: Tensor, *arrays: Tensor, indices: Tensor | None = None) -> Tensor:
        """Overwrites `result` with an operation of the eager back end. What that refuses gets the failure mark."""

        def fill(out: Tensor, *tensors: Tensor) -> None:
            operands = tensors[: len(arrays)]
            try:
                found = getattr(self.torch_backend, operation)(*operands)
                for place, values in zip(
                    (out, *tensors[len(arrays) :]), found if indices is not None else [found], strict=True
                ):
                    place.copy_(values)
            except (InputError, BackendError):
                out.fill_(failure_mark(result.dtype).item())
                for number in range(len(out) if out.ndim > 2 else 0):
                    fill(out[number], *(tensor[number] for tensor in tensors))

        return call_device(fill, result, *arrays, with_indices=indices is not None)

    def _unless_negative(self, result: Tensor, redo: Callable[[Tensor], Tensor], *arrays: Tensor) -> Tensor:
        if arrays[0].dtype.kind != "i":
            return result
        return self.when(jnp.stack([(array < 0).any() for array in arrays]), redo, result)

    def close_harmless(self, weights: Tensor) -> Tensor:
        run = self.torch_backend.launch
        if self.request.method == "scan":
            return call_device(lambda matrices: run(launches.scan(kernel_view(matrices))), weights)
        settings = self._settings(weights)
        blocking = Blocking.of(settings, weights.shape[-1])
        closed = call_device(
            partial(self.torch_backend.close_padded, blocking, settings), _in_blocks(weights, blocking)
        )
        return _out_of_blocks(closed, blocking, weights.shape[-1])

    def close(self, weights: Tensor) -> Tensor:
        return self._unless_negative(
            self.close_harmless(weights), lambda out: self.by_torch("close_copy", out, weights), weights
        )

    def _multiply(self, c: Tensor, a: Tensor, b: Tensor, *, witnessed: bool) -> Tensor:
        settings, (height, width) = self._settings(b), c.shape[-2:]
        depth, columns = launches.padded_product(settings, a.shape[-1], width)

        def launch(c: Tensor, a: Tensor, b: Tensor, pivots: Tensor | None = None) -> None:
            self.torch_backend.launch(
                [launches.product(kernel_view(a), kernel_view(b), kernel_view(c), pivots, settings)]
            )

        operands = _padded(c, height, columns), _padded(a, height, depth), _padded(b, depth, columns)
        found = call_device(launch, *operands, with_indices=witnessed)
        return tuple(part[..., :width] for part in found) if witnessed else found[..., :width]

    def accumulate(self, c: Tensor, a: Tensor, b: Tensor) -> Tensor:
        def redo(out: Tensor) -> Tensor:
            return jnp.minimum(c, self.by_torch("product", out, a, b))

        return self._unless_negative(self._multiply(c, a, b, witnessed=False), redo, c, a, b)

    def witness(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        found = self._multiply(_no_paths(a, b), a, b, witnessed=True)
        values, pivots = self._unless_negative(
            found, lambda old: self.by_torch("witness", old[0], a, b, indices=old[1]), a, b
        )
        return values, pivots


def _no_paths(a: Tensor, b: Tensor) -> Tensor:
    return jnp.full((*a.shape[:-1], b.shape[-1]), no_path(a.dtype))


class TracedTritonBackend(JaxBackend):
    name = "triton"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.kernels = TritonKernels(request, self.when)

    def close(self, weights: Tensor) -> Tensor:
        return self.kernels.close(weights)

    def product(self, a: Tensor, b: Tensor) -> Tensor:
        return self.kernels.accumulate(_no_paths(a, b), a, b)

    def witness(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        return self.kernels.witness(a, b)

    def _compiled(self, operation: str, *arrays: Tensor) -> Tensor:
        return getattr(Backend, operation)(self, *arrays)

    def distances(self, weights: Tensor) -> Tensor:
        """XLA would set memory aside for all the rules. So the few matrices that need them go to PyTorch."""
        rows, columns = self.indices(weights)
        closed = self.kernels.close_harmless(jnp.where(rows == columns, np.zeros((), weights.dtype), weights))
        return self.when(self.is_unusual(weights), lambda out: self.kernels.by_torch("distances", out, weights), closed)
