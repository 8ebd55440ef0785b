"""The array functions: validate once, pick a back end, and hand back the same kind of array."""

import math
import sys
from typing import Any

import numpy as np

from fw_tensor.dense.backend import Backend
from fw_tensor.dense.handover import run_on_numpy
from fw_tensor.dense.registry import backend_class, require_backend_name
from fw_tensor.dense.settings import Request
from fw_tensor.errors import DistanceOverflowError, InputError, InputTypeError
from fw_tensor.graphs.weights import no_path
from fw_tensor.machine.resources import require_memory

Tensor = Any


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
    return call.restore(call.run("distances", call.square()))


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
    distances = call.run("distances", call.square())
    return call.restore(distances), call.run("predecessors", call.square(), distances)


def minplus(a: Tensor, b: Tensor, *, backend: str = "auto") -> Tensor:
    """The min-plus product: c[i, j] = min over k of a[i, k] + b[k, j]. Leading axes broadcast.

    >>> import numpy as np
    >>> minplus(np.array([[1., 5.]]), np.array([[7.], [1.]]))
    array([[6.]])
    """
    call = _Call(backend, Request(), a=a, b=b)
    return call.restore(call.run("minplus", *call.factors()))


def _library(array: Tensor) -> str:
    if (torch := sys.modules.get("torch")) and isinstance(array, torch.Tensor):
        return "torch"
    if (jax := sys.modules.get("jax")) and isinstance(array, jax.Array):
        return "jax"
    return "numpy"


def _dtype_name(array: Tensor) -> str:
    return array.dtype.name if isinstance(array.dtype, np.dtype) else str(array.dtype).removeprefix("torch.")


def _as_numpy(name: str, value: Any) -> Tensor:
    if hasattr(value, "tocsr"):
        raise InputTypeError(f"{name} is a sparse matrix; give it to shortest_paths instead")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} is not a rectangular array of numbers") from error
    if isinstance(value, np.ma.MaskedArray) and array.dtype.kind in "fiu":
        array = np.asarray(value.filled(no_path(array.dtype)))
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


class _Call:
    """The arrays of one call, brought to one library and to a dtype that kernels exist for."""

    def __init__(self, backend: str, request: Request, **named: Tensor) -> None:
        require_backend_name(backend)
        libraries = {_library(array) for array in named.values()} - {"numpy"}
        if len(libraries) > 1:
            raise InputTypeError("a and b are from JAX and PyTorch; convert one of them")
        self.library, self.request = next(iter(libraries), "numpy"), request
        self.xp: Any = sys.modules["jax.numpy" if self.library == "jax" else self.library]
        arrays = [self._checked(name, array) for name, array in named.items()]
        self.dtype = self.xp.promote_types(arrays[0].dtype, arrays[-1].dtype)
        self.arrays = [self._widened(array) for array in arrays]
        self.backend = self._fastest() if backend == "auto" else backend

    def _checked(self, name: str, array: Tensor) -> Tensor:
        if _library(array) == "numpy":
            array = _as_numpy(name, array)
        kind = _dtype_name(array)
        if not kind.startswith(("int", "uint")) and kind not in ("float16", "bfloat16", "float32", "float64"):
            raise InputTypeError(f"{name} has dtype {kind}; use float32, float64 or an integer type")
        if array.ndim < 2:
            raise InputError(f"{name} has shape {tuple(array.shape)}; a matrix needs two axes")
        return array if _library(array) == self.library else self.xp.asarray(array)

    def _cast(self, array: Tensor, dtype: Any) -> Tensor:
        if array.dtype == dtype:
            return array
        return array.to(dtype) if self.library == "torch" else array.astype(dtype)

    def _widened(self, array: Tensor) -> Tensor:
        widened = self._cast(array, self.dtype)
        is_float = "float" in _dtype_name(widened)
        if array.dtype != self.dtype and "float" not in _dtype_name(array):
            top = math.inf if is_float else self.xp.iinfo(self.dtype).max
            widened = self.xp.where(array == self.xp.iinfo(array.dtype).max, top, widened)
        return self._cast(widened, self.xp.float32) if _dtype_name(widened).endswith("float16") else widened

    def restore(self, result: Tensor) -> Tensor:
        if result.dtype == self.dtype:
            return result
        with np.errstate(over="ignore"):
            narrowed = self._cast(result, self.dtype)
        overflow = (self.xp.isinf(narrowed) & ~self.xp.isinf(result)).any(-1).any(-1)[..., None, None]
        if self._is_traced(overflow):
            return self.xp.where(overflow, math.nan, narrowed)
        if overflow.any():
            raise DistanceOverflowError.of(self.dtype)
        return narrowed

    def square(self) -> Tensor:
        (weights,) = self.arrays
        if weights.shape[-1] != weights.shape[-2]:
            raise InputError(f"weights has shape {tuple(weights.shape)}, which is not square in its last two axes")
        return weights

    def factors(self) -> list[Tensor]:
        a, b = self.arrays
        problem = f"a has shape {tuple(a.shape)} and b has shape {tuple(b.shape)}"
        if a.shape[-1] != b.shape[-2]:
            raise InputError(f"{problem}; a needs as many columns as b has rows")
        try:
            batch = np.broadcast_shapes(tuple(a.shape[:-2]), tuple(b.shape[:-2]))
        except ValueError as error:
            raise InputError(f"{problem}; their leading axes do not broadcast") from error
        return [self.xp.broadcast_to(array, (*batch, *array.shape[-2:])) for array in self.arrays]

    def _is_traced(self, *arrays: Tensor) -> bool:
        return self.library == "jax" and any(isinstance(array, sys.modules["jax"].core.Tracer) for array in arrays)

    def _fastest(self) -> str:
        from fw_tensor.dense.devices import triton_suits

        first = self.arrays[0]
        if self.library == "torch":
            return "triton" if first.device.type == "cuda" and triton_suits(_dtype_name(first)) else "cpu"
        if self.library == "numpy":
            return "cpu"
        if self._is_traced(*self.arrays):
            return "cpu" if sys.modules["jax"].default_backend() == "cpu" else "jax"
        devices = first.devices()
        platform = next(iter(devices)).platform
        if platform == "gpu" and len(devices) == 1 and triton_suits(_dtype_name(first)):
            return "triton"
        return "cpu" if platform == "cpu" else "jax"

    def run(self, operation: str, *arrays: Tensor) -> Tensor:
        backend: Backend = backend_class(self.backend)(self.request)
        shape = (*arrays[0].shape[:-1], arrays[-1].shape[-1])
        if 0 in (*shape, *arrays[0].shape):
            dtype = self.xp.int32 if operation == "predecessors" else arrays[0].dtype
            return (
                self.xp.full(shape, no_path(np.dtype(_dtype_name(arrays[0]))).item(), dtype=dtype)
                if 0 not in shape
                else self.xp.zeros(shape, dtype=dtype)
            )
        if self.library == "jax":
            from fw_tensor.dense.jax.entry import run

            return run(backend, operation, *arrays)
        if self.library == "numpy" or arrays[0].device.type == "cpu":
            needed = math.prod(shape) * arrays[0].dtype.itemsize
            require_memory(needed, f"a result of shape {shape}", "use shortest_paths with sources or out")
        if self.library == "numpy":
            return run_on_numpy(backend, operation, *arrays)
        from fw_tensor.dense import pytorch

        if operation == "predecessors":
            return pytorch.run(backend, operation, *arrays)
        return getattr(pytorch, operation)(backend, *arrays)
