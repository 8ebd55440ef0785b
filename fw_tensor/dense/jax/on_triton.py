"""The Triton kernels inside a JAX program. XLA pads and applies the rules, and the kernels work on its buffers."""

from collections.abc import Callable, Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
import torch

from fw_tensor.dense import devices
from fw_tensor.dense.backend import Backend
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.dense.jax.backend import JaxBackend
from fw_tensor.dense.jax.callback import call_device
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.dense.triton import launches
from fw_tensor.dense.triton.backend import TritonBackend, require_triton_dtype
from fw_tensor.dense.triton.launches import Blocking, kernel_view
from fw_tensor.dense.triton.tuning import TUNABLE
from fw_tensor.errors import BackendError, InputError, TooLargeError
from fw_tensor.graphs.weights import failure_mark, no_path
from fw_tensor.machine.array_types import Tensor


def _padded(array: Tensor, rows: int, columns: int) -> Tensor:
    widths = [(0, 0)] * (array.ndim - 2) + [(0, rows - array.shape[-2]), (0, columns - array.shape[-1])]
    return jnp.pad(array, widths, constant_values=no_path(array.dtype))


class TritonKernels:
    """`close`, `accumulate` and `witness` on JAX arrays.

    Kernels take no negative integers. For those, and only then, PyTorch converts on the device and waits for it.
    """

    def __init__(self, request: Request, when: Callable[..., Tensor]) -> None:
        self.request, self.when = request, when
        self.torch_backend = TritonBackend(request)
        if devices.has_gpu() and not devices.driver.serves_jax():
            raise BackendError(
                "backend='triton' cannot run in a JAX program, because PyTorch sees the GPU and JAX does not; "
                "install the gpu extra, check JAX_PLATFORMS, or use backend='auto'"
            )

    def _settings(self, like: Tensor) -> Settings:
        return TUNABLE.resolve(self.request, require_triton_dtype(like.dtype.name), like.shape[-1])

    def _eagerly(self, operation: str, *operands: Tensor) -> Sequence[Tensor]:
        """On the CPU, if what JAX has left of the GPU's memory does not do."""
        operands = tuple(tensor.clone() for tensor in operands) if operation == "close" else operands
        try:
            found = self.torch_backend.on_tensors(operation, *operands)
        except TooLargeError:
            found = getattr(CpuBackend(self.request), operation)(*(tensor.cpu().numpy() for tensor in operands))
        return [torch.as_tensor(part) for part in (found if operation == "witness" else [found])]

    def fill(self, operation: str, outs: Sequence[Tensor], operands: Sequence[Tensor]) -> None:
        """Overwrite tensors with an operation of the eager back end. What that refuses gets the failure mark."""
        try:
            for out, values in zip(outs, self._eagerly(operation, *operands), strict=True):
                out.copy_(values)
        except (InputError, BackendError):
            outs[0].fill_(failure_mark(self.torch_backend.dtype(outs[0])).item())
            for number in range(len(outs[0]) if outs[0].ndim > 2 else 0):
                self.fill(operation, [out[number] for out in outs], [operand[number] for operand in operands])

    def by_torch(self, operation: str, result: Tensor, *arrays: Tensor) -> Tensor:
        def fill(out: Tensor, *tensors: Tensor) -> None:
            self.fill(operation, (out, *tensors[len(arrays) :]), tensors[: len(arrays)])

        return call_device(fill, result, *arrays, with_indices=operation == "witness")

    def _unless_negative(self, result: Tensor, redo: Callable[[Tensor], Tensor], *arrays: Tensor) -> Tensor:
        if arrays[0].dtype.kind != "i":
            return result
        return self.when(jnp.stack([(array < 0).any() for array in arrays]), redo, result)

    def closing(self, weights: Tensor) -> tuple[Tensor, Callable[[Tensor], None]]:
        """The weights in whole blocks, and what closes a PyTorch view of those in place."""
        size, settings = weights.shape[-1], self._settings(weights)
        side = Blocking.of(settings, size).padded(size)
        return _padded(weights, side, side), partial(self.torch_backend.close_padded, size, settings=settings)

    def _close_harmless(self, weights: Tensor) -> Tensor:
        (padded, close), size = self.closing(weights), weights.shape[-1]
        return call_device(close, padded)[..., :size, :size]

    def close(self, weights: Tensor) -> Tensor:
        return self._unless_negative(
            self._close_harmless(weights), lambda out: self.by_torch("close", out, weights), weights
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
        values, pivots = self._unless_negative(found, lambda old: self.by_torch("witness", old[0], a, b), a, b)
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
        """XLA would set memory aside for all the rules, and wait for each branch. So one callback does it all.

        It launches the kernels first, and only then looks whether the matrix was one of the few that need a rule.
        """
        size, (rows, columns) = weights.shape[-1], self.indices(weights)
        padded, close = self.kernels.closing(jnp.where(rows == columns, np.zeros((), weights.dtype), weights))

        def solve(out: Tensor, given: Tensor, flags: Tensor) -> None:
            is_unusual = devices.driver.read_later(flags)
            close(out)
            if is_unusual():
                self.kernels.fill("distances", [out[..., :size, :size]], [given])

        return call_device(solve, padded, weights, self.is_unusual(weights).astype(np.int32))[..., :size, :size]
