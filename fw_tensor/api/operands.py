"""The arrays of one call, brought to one library, one device, and a dtype that kernels exist for."""

import math
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from fw_tensor.dense import devices
from fw_tensor.errors import DistanceOverflowError, InputError, InputTypeError
from fw_tensor.graphs.foreign_matrices import checked_mark
from fw_tensor.graphs.weights import is_masked, no_path, rectangular, store_as, to_float
from fw_tensor.machine.array_types import Array

Tensor = Any

FLOATS = ("float16", "bfloat16", "float32", "float64")
SAMPLE_ROWS = 8


def library_of(array: Tensor) -> str:
    if (torch := sys.modules.get("torch")) and isinstance(array, torch.Tensor):
        return "torch"
    if (jax := sys.modules.get("jax")) and isinstance(array, jax.Array):
        return "jax"
    return "numpy"


def namespace_of(array: Tensor) -> Any:
    return sys.modules[{"jax": "jax.numpy"}.get(library := library_of(array), library)]


def is_at_hand(array: Any) -> bool:
    """False for what a transform is tracing, whose values cannot be read."""
    if library_of(array) == "torch":
        from fw_tensor.dense.pytorch import graphs

        return graphs.is_at_hand(array)
    return library_of(array) == "numpy" or not isinstance(array, sys.modules["jax"].core.Tracer)


def on_host(array: Tensor) -> Array:
    return np.asarray(array.numpy(force=True) if library_of(array) == "torch" else array)


def in_library_of(like: Tensor, array: Tensor) -> Tensor:
    """A tensor goes to the device of `like` too."""
    if library_of(array) not in ("numpy", library_of(like)):
        array = on_host(array)
    if library_of(like) != "torch":
        return namespace_of(like).asarray(array)
    is_frozen = library_of(array) == "numpy" and not array.flags.writeable
    return namespace_of(like).as_tensor(np.array(array) if is_frozen else array, device=like.device)


def is_dynamo_tracing() -> bool:
    """Whether `torch.compile` is reading this code."""
    return "torch" in sys.modules and bool(sys.modules["torch"].compiler.is_dynamo_compiling())


def dtype_name(array: Tensor) -> str:
    return array.dtype.name if isinstance(array.dtype, np.dtype) else str(array.dtype).removeprefix("torch.")


def _as_numpy(name: str, value: Any) -> Array:
    if hasattr(value, "tocsr") or hasattr(value, "todense"):
        raise InputTypeError(f"{name} is a sparse matrix; give it to shortest_paths instead")
    array = np.asarray(rectangular(name, value))
    if is_masked(value) and array.dtype.kind in "fiu":
        array = np.asarray(value.filled(no_path(array.dtype)))
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _checked(name: str, array: Tensor) -> Tensor:
    library = library_of(array)
    if library == "numpy":
        array = _as_numpy(name, array)
    if library == "torch" and array.layout != sys.modules["torch"].strided:
        raise InputTypeError(f"{name} is a sparse tensor; give it to shortest_paths instead")
    kind = dtype_name(array)
    if not kind.startswith(("int", "uint")) and kind not in FLOATS:
        raise InputTypeError(f"{name} has dtype {kind}; use float32, float64 or an integer type")
    if array.ndim < 2:
        raise InputError(f"{name} has shape {tuple(array.shape)}; a matrix needs two axes")
    return array


def _for_jax(name: str, array: Array) -> Array:
    """Unless told otherwise, JAX cuts 64 bits to 32. That must keep the mark for no edge, and every weight."""
    dtype = sys.modules["jax"].dtypes.canonicalize_dtype(array.dtype)
    if dtype == array.dtype:
        return array
    narrow = np.empty(array.shape, dtype)
    if not store_as(to_float(array), narrow):
        raise InputError(
            f"{name} has a weight that does not fit JAX's {dtype}; turn on jax_enable_x64, or pass only NumPy arrays"
        )
    return narrow


def narrowed(matrices: Tensor, dtype: Any) -> Tensor:
    """Distances in a half float. One that overflows raises, or under JAX's tracing fills its matrix with NaN."""
    library = library_of(matrices)
    xp = namespace_of(matrices)
    result = matrices.to(dtype) if library == "torch" else matrices.astype(dtype)
    overflow = (xp.isinf(result) & ~xp.isinf(matrices)).any(-1).any(-1)[..., None, None]
    if library == "jax" and isinstance(overflow, sys.modules["jax"].core.Tracer):
        return xp.where(overflow, math.nan, result)
    if library == "torch":
        from fw_tensor.dense.pytorch.matrices import refuse_overflow

        return result.masked_fill(refuse_overflow(overflow, dtype_name(result)), math.nan)
    if overflow.any():
        raise DistanceOverflowError.of(dtype)
    return result


class Operands:
    def __init__(self, **named: Tensor) -> None:
        libraries = {library_of(array) for array in named.values()} - {"numpy"}
        if len(libraries) > 1:
            raise InputTypeError("a and b are from JAX and PyTorch; convert one of them")
        self.library = next(iter(libraries), "numpy")
        self.xp: Any = sys.modules["jax.numpy" if self.library == "jax" else self.library]
        checked = {name: _checked(name, array) for name, array in named.items()}
        self._own = [array for array in checked.values() if library_of(array) == self.library]
        self._require_one_device()
        arrays = [self._adopted(name, array) for name, array in checked.items()]
        self.dtype = self.xp.promote_types(arrays[0].dtype, arrays[-1].dtype)
        self.arrays = [self._widened(array) for array in arrays]

    def _require_one_device(self) -> None:
        if self.library == "numpy" or len(self._own) < 2 or self.is_traced(*self._own):
            return
        if self.library == "jax" and not all(array.committed for array in self._own):
            return
        first, second = map(devices.driver.place_of, self._own)
        if first != second:
            raise InputError(f"a is on {first} and b is on {second}; move one of them, so that both are on one device")

    def _adopted(self, name: str, array: Tensor) -> Tensor:
        if library_of(array) == self.library:
            return array
        if self.library == "jax":
            return self.xp.asarray(_for_jax(name, array))
        return self.xp.asarray(np.array(array, order="C"), device=self._own[0].device)

    def _cast(self, array: Tensor, dtype: Any) -> Tensor:
        if array.dtype == dtype:
            return array
        return array.to(dtype) if self.library == "torch" else array.astype(dtype)

    def _widened(self, array: Tensor) -> Tensor:
        widened = self._cast(array, self.dtype)
        if array.dtype != self.dtype and dtype_name(array) not in FLOATS:
            is_missing = array == self._scalar(self.xp.iinfo(array.dtype).max, array.dtype)
            top = math.inf if dtype_name(widened) in FLOATS else self.xp.iinfo(self.dtype).max
            widened = self.xp.where(is_missing, self._scalar(top, self.dtype), widened)
        return self._cast(widened, self.xp.float32) if dtype_name(widened).endswith("float16") else widened

    def _scalar(self, value: float, dtype: Any) -> Any:
        return value if self.library == "torch" else np.dtype(dtype).type(value)

    def close_marked(self, no_edge: Any) -> None:
        """The mark is compared in the dtype that the weights were given in."""
        mark = checked_mark(no_edge)
        self.arrays = [self._closed(array, mark) for array in self.arrays]

    def _closed(self, array: Tensor, mark: Any) -> Tensor:
        dtype = np.dtype(dtype_name(array))
        if dtype.kind == "f":
            is_marked = (
                array != array if mark != mark else self._cast(array, self.dtype) == self._scalar(mark, self.dtype)
            )
        elif mark == mark and np.iinfo(dtype).min <= mark <= np.iinfo(dtype).max and mark == int(mark):
            is_marked = array == self._scalar(int(mark), array.dtype)
        else:
            return array
        return self.xp.where(is_marked, self._scalar(no_path(dtype).item(), array.dtype), array)

    def _seen(self, array: Tensor) -> Array | None:
        """Its values, where looking at them waits for nothing."""
        if self.library == "numpy":
            return np.asarray(array)
        if self.library == "jax":
            is_at_hand = not self.is_traced(array) and [device.platform for device in array.devices()] == ["cpu"]
            return np.asarray(array) if is_at_hand and array.is_ready() else None
        if type(array) is self.xp.Tensor and array.is_cpu and not self.xp.compiler.is_compiling():
            with suppress(RuntimeError, TypeError):  # under a transform it has no memory
                return np.asarray(array.detach().numpy())
        return None

    def looks_like_adjacency(self) -> bool:
        """Whether the first matrix has zeros off its diagonal and no inf. A few of its rows nearly always say no."""
        weights = self._seen(self.square())
        if weights is None or not weights.size:
            return False
        matrix = weights[(0,) * (weights.ndim - 2)]
        rows = matrix[:: len(matrix) // SAMPLE_ROWS + 1]
        if rows.size - np.count_nonzero(rows) <= len(rows) or rows.max() == no_path(rows.dtype):
            return False
        return bool(matrix.max() < no_path(rows.dtype))

    def is_traced(self, *arrays: Tensor) -> bool:
        return self.library == "jax" and any(isinstance(array, sys.modules["jax"].core.Tracer) for array in arrays)

    def restore(self, result: Tensor) -> Tensor:
        """Back to the caller's dtype, if that was a half float."""
        return result if result.dtype == self.dtype else narrowed(result, self.dtype)

    def without_paths(self, shape: tuple[int, ...], *, as_predecessors: bool) -> Tensor:
        """The result where some axis is empty, on the device of the input."""
        first = self.arrays[0]
        value, dtype = (-1, self.xp.int32) if as_predecessors else (no_path(np.dtype(dtype_name(first))), first.dtype)
        is_placed = self.library == "torch" or (self.library == "jax" and not self.is_traced(first) and first.committed)
        place = {"device": first.device} if is_placed else {}
        return self.xp.full(shape, self._scalar(np.asarray(value).item(), dtype), dtype=dtype, **place)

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
            batch = self.xp.broadcast_shapes(tuple(a.shape[:-2]), tuple(b.shape[:-2]))
        except (ValueError, RuntimeError) as error:
            raise InputError(f"{problem}; their leading axes do not broadcast") from error
        return [self.xp.broadcast_to(array, (*batch, *array.shape[-2:])) for array in self.arrays]
