"""The array functions: validate once, pick a back end, and hand back the same kind of array."""

import math
from typing import Any

from fw_tensor.api.operands import Operands, Tensor, dtype_name
from fw_tensor.dense import devices
from fw_tensor.dense.handover import run_on_numpy
from fw_tensor.dense.registry import backend_class, require_backend_name
from fw_tensor.dense.settings import Request
from fw_tensor.errors import TooLargeError
from fw_tensor.machine.process import guarded
from fw_tensor.machine.resources import require_memory


@guarded
def floyd_warshall(
    weights: Tensor,
    *,
    backend: str = "auto",
    method: str = "blocked",
    block_size: int | None = None,
    kappa: int | None = None,
) -> Tensor:
    """All-pairs distances for weights of shape [..., n, n], in n³ relaxations and O(n²) memory.

    Floats mark "no edge" and "unreachable" with inf, integers with their dtype's maximum. A pair
    whose walks can pass a negative cycle gets -inf, or the minimum. NumPy, JAX and PyTorch arrays
    come back as the same kind, dtype and device, and the input is never changed.

    >>> import numpy as np
    >>> floyd_warshall(np.array([[0, 2, 9], [np.inf, 0, 3], [np.inf, np.inf, 0]]))[0]
    array([0., 2., 5.])
    """
    call = _Call(backend, Request(method, block_size, kappa), weights=weights)
    return call.operands.restore(call.run("distances", call.operands.square()))


@guarded
def floyd_warshall_with_predecessors(
    weights: Tensor,
    *,
    backend: str = "auto",
    method: str = "blocked",
    block_size: int | None = None,
    kappa: int | None = None,
) -> tuple[Tensor, Tensor]:
    """Distances as `floyd_warshall` gives them, and int32 predecessors.

    predecessors[i, j] is the vertex before j on a shortest path from i, or -1 where there is none.

    >>> import numpy as np
    >>> floyd_warshall_with_predecessors(np.array([[0, 2, 9], [9, 0, 3], [9, 9, 0]]))[1][0]
    array([-1,  0,  1], dtype=int32)
    """
    call = _Call(backend, Request(method, block_size, kappa), weights=weights)
    distances = call.run("distances", call.operands.square())
    return call.operands.restore(distances), call.run("predecessors", call.operands.square(), distances)


@guarded
def minplus(a: Tensor, b: Tensor, *, backend: str = "auto") -> Tensor:
    """The min-plus product: c[i, j] = min over k of a[i, k] + b[k, j]. Leading axes broadcast.

    >>> import numpy as np
    >>> minplus(np.array([[1., 5.]]), np.array([[7.], [1.]]))
    array([[6.]])
    """
    call = _Call(backend, Request(), a=a, b=b)
    return call.operands.restore(call.run("minplus", *call.operands.factors()))


class _Call:
    def __init__(self, backend: str, request: Request, **named: Tensor) -> None:
        require_backend_name(backend)
        self.operands, self.request = Operands(**named), request
        self.is_auto = backend == "auto"
        self.backend = self._fastest() if self.is_auto else backend

    def _fastest(self) -> str:
        """Inside a JAX program, "auto" stays until the platform is known."""
        library, first = self.operands.library, self.operands.arrays[0]
        if library == "numpy":
            return "cpu"
        if library == "jax" and (self.operands.is_traced(*self.operands.arrays) or len(first.devices()) > 1):
            return "auto"
        if (gpu := devices.driver.gpu_of(first)) is not None:
            with devices.driver.on_gpu(gpu):
                if devices.auto_takes_triton(dtype_name(first)):
                    return "triton"
        return "jax" if library == "jax" and first.device.platform != "cpu" else "cpu"

    def run(self, operation: str, *arrays: Tensor) -> Tensor:
        shape = (*arrays[0].shape[:-1], arrays[-1].shape[-1])
        if self.backend != "auto":
            backend_class(self.backend)(self.request)  # says why not, where it cannot run
        if 0 in (*shape, *arrays[0].shape):
            return self.operands.without_paths(shape, as_predecessors=operation == "predecessors")
        try:
            return self._run_on(self.backend, operation, shape, arrays)
        except TooLargeError:
            if not (self.is_auto and self.backend == "triton"):
                raise
        return self._run_on("cpu", operation, shape, arrays)

    def _run_on(self, name: str, operation: str, shape: tuple[int, ...], arrays: tuple[Tensor, ...]) -> Any:
        library = self.operands.library
        if library == "jax":
            from fw_tensor.dense.jax.entry import run

            return run(name, self.request, operation, *arrays)
        backend = backend_class(name)(self.request)
        if library == "numpy" or devices.driver.gpu_of(arrays[0]) is None or name != "triton":
            needed = math.prod(shape) * arrays[0].dtype.itemsize
            require_memory(needed, f"a result of shape {shape}", "use shortest_paths with sources or out")
        if library == "numpy":
            return run_on_numpy(backend, operation, *arrays)
        from fw_tensor.dense import pytorch

        if operation == "predecessors":
            return pytorch.run(backend, operation, *arrays)
        return getattr(pytorch, operation)(backend, *arrays)
