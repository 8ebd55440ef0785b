"""The `triton` back end on PyTorch tensors, which stay on their device."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
import triton

from fw_tensor.dense import devices
from fw_tensor.dense.backend import Backend, Tensor
from fw_tensor.dense.devices import TRITON_DTYPES, has_gpu
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.dense.triton import launches
from fw_tensor.dense.triton.launches import Blocking
from fw_tensor.dense.triton.tuning import TUNABLE
from fw_tensor.errors import BackendError, DistanceOverflowError, TooLargeError
from fw_tensor.graphs.weights import exact_below
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import Job, spans

BANDS, BAND_CELLS = 128, 1 << 16


def require_triton_dtype(name: str) -> DType:
    if name not in TRITON_DTYPES:
        raise BackendError(
            f"backend='triton' takes {', '.join(TRITON_DTYPES)}, not {name}; convert it, or use backend='cpu'"
        )
    return np.dtype(name)


def kernel_view(tensor: Tensor) -> Tensor:
    """One batch axis, and integers as unsigned, whose upper half takes the sums."""
    unsigned = {torch.int32: torch.uint32, torch.int64: torch.uint64}
    return tensor.view(unsigned.get(tensor.dtype, tensor.dtype)).reshape(-1, *tensor.shape[-2:])


def _top(dtype: Any) -> Any:
    return torch.inf if dtype.is_floating_point else torch.iinfo(dtype).max


def _carrier(terms: int, *tensors: Tensor) -> Any:
    """The dtype in which kernels work. Integers of mixed signs take float64, where inf absorbs whatever is added."""
    dtype = tensors[0].dtype
    if dtype.is_floating_point:
        return dtype
    if not any(bool(tensor.amin() < 0) for tensor in tensors):
        return dtype
    if any(
        float(torch.where(t == _top(dtype), 0, t).double().abs().max()) * terms >= exact_below(np.float64)
        for t in tensors
    ):
        raise BackendError(
            "backend='triton' adds negative integers as float64, and these are too large for that; use backend='cpu'"
        )
    return torch.float64


def _convert(tensor: Tensor, dtype: Any) -> Tensor:
    """Keeps the mark for no path, and saturates."""
    if tensor.dtype == dtype:
        return tensor
    if dtype.is_floating_point or dtype.itemsize > tensor.dtype.itemsize:
        return tensor.to(dtype).masked_fill(tensor == _top(tensor.dtype), _top(dtype))
    high, low = tensor >= _top(dtype), tensor <= torch.iinfo(dtype).min
    return (
        tensor.masked_fill(high | low, 0)
        .to(dtype)
        .masked_fill(high, _top(dtype))
        .masked_fill(low, torch.iinfo(dtype).min)
    )


def _padded(tensor: Tensor, rows: int, columns: int) -> Tensor:
    if tensor.shape[-2:] == (rows, columns):
        return tensor.contiguous()
    out = tensor.new_full((*tensor.shape[:-2], rows, columns), _top(tensor.dtype))
    out[..., : tensor.shape[-2], : tensor.shape[-1]] = tensor
    return out


class TritonBackend(Backend):
    name = "triton"
    xp = torch
    mask_dtype = "float32"

    def __init__(self, request: Request | None = None, job: Job | None = None) -> None:
        super().__init__(request, job)
        if not (has_gpu() or triton.knobs.runtime.interpret):
            raise BackendError(
                "backend='triton' needs a GPU, and PyTorch sees none; use backend='cpu' or 'auto', "
                "or set TRITON_INTERPRET=1 to run the kernels, very slowly, on the CPU"
            )
        if has_gpu() and (problem := devices.triton_problem()):
            raise BackendError(f"Triton cannot run on this GPU ({problem}); use backend='auto', 'cpu' or 'jax'")
        self.device = torch.device(devices.driver.torch_device() if has_gpu() else "cpu")

    def _settings(self, like: Tensor) -> Settings:
        return TUNABLE.resolve(self.request, self.dtype(like), like.shape[-1])

    def launch(self, sequence: Any) -> None:
        with np.errstate(invalid="ignore", over="ignore"):  # the interpreter computes in NumPy
            for launch in sequence:
                self.job.check()
                launch.run()

    def close(self, weights: Tensor) -> Tensor:
        size = weights.shape[-1]
        matrices = _convert(weights, _carrier(size, weights)).contiguous()
        if self.request.method == "scan":
            self.launch(launches.scan(kernel_view(matrices)))
            return _convert(matrices, weights.dtype)
        settings = self._settings(matrices)
        blocking, vertices = Blocking.of(settings, size), torch.arange(size, device=weights.device)
        places, side = (
            vertices // blocking.vertices * blocking.side + vertices % blocking.vertices,
            blocking.padded(size),
        )
        cells: Any = (
            (..., slice(size), slice(size)) if blocking.vertices == blocking.side else (..., places[:, None], places)
        )
        padded = matrices
        if side > size:
            padded = matrices.new_full((*weights.shape[:-2], side, side), _top(matrices.dtype))
            padded[cells] = matrices
        self.close_padded(blocking, settings, padded)
        if padded is not matrices:
            matrices.copy_(padded[cells])
        return _convert(matrices, weights.dtype)

    def close_padded(self, blocking: Blocking, settings: Settings, matrices: Tensor) -> None:
        self.launch(launches.blocked(kernel_view(matrices), blocking, settings))

    def close_copy(self, weights: Tensor) -> Tensor:
        return self.close(weights.clone(memory_format=torch.contiguous_format))

    def _bands(self, matrix: Tensor) -> list[slice]:
        """A test of one band at a time takes little memory beside the matrix."""
        return spans(
            0, matrix.shape[-2], max(-(-matrix.shape[-2] // BANDS), BAND_CELLS // matrix[..., 0, :].numel(), 1)
        )

    def _require_no_overflow(self, closed: Tensor) -> None:
        """A sum has saturated if a source reaches some vertex, and that one a vertex that the source does not."""
        top = _top(closed.dtype)
        for rows in self._bands(closed):
            if (is_missing := closed[..., rows, :] == top).any():
                starts = torch.zeros_like(closed[..., rows, :]).masked_fill_(is_missing, top)
                if (is_missing & (self.product(starts, closed) != top)).any():
                    raise DistanceOverflowError.of(self.dtype(closed))

    def distances(self, weights: Tensor, *, overwrites: bool = False) -> Tensor:
        """Weights that are not negative take no memory beyond the result."""
        self.dtype(weights)
        if not weights.amin() >= 0:
            return super().distances(weights)
        may_overflow = any(self.is_unusual(weights[..., rows, :]).any() for rows in self._bands(weights))
        matrices = weights if overwrites else weights.clone(memory_format=torch.contiguous_format)
        matrices.diagonal(0, -2, -1).zero_()
        closed = self.close(matrices)
        if may_overflow:
            self._require_no_overflow(closed)
        return closed

    @contextmanager
    def _within_memory(self, cells: int, item_bytes: int) -> Iterator[None]:
        if has_gpu():
            devices.require_gpu_memory(cells * item_bytes)
        try:
            yield
        except torch.OutOfMemoryError as error:
            raise TooLargeError(
                "the GPU ran out of memory; use backend='cpu' or 'auto', or a narrower dtype"
            ) from error

    def on_tensors(self, operation: str, *tensors: Tensor) -> Tensor:
        with self._within_memory(tensors[0][..., 0].numel() * tensors[-1].shape[-1], tensors[0].element_size()):
            return super().on_tensors(operation, *tensors)

    def on_copies(self, operation: str, *arrays: Array) -> Array:
        with self._within_memory(sum(array.size for array in arrays), arrays[0].itemsize):
            if operation == "distances":
                return self.to_numpy(self.distances(self.from_numpy(arrays[0]), overwrites=True))
            return super().on_copies(operation, *arrays)

    def _multiply(self, a: Tensor, b: Tensor, *, witnessed: bool) -> tuple[Tensor, Tensor]:
        carrier, (height, depth), width = _carrier(2, a, b), a.shape[-2:], b.shape[-1]
        left, right = _convert(a, carrier), _convert(b, carrier)
        settings = self._settings(right)
        depth, columns = launches.padded_product(settings, depth, width)
        c = left.new_full((*a.shape[:-1], columns), _top(carrier))
        pivots = torch.empty_like(c, dtype=torch.int32) if witnessed else None
        operands = map(kernel_view, (_padded(left, height, depth), _padded(right, depth, columns), c))
        self.launch([launches.product(*operands, pivots, settings)])  # type: ignore[call-arg]
        values = _convert(c[..., :width].contiguous(), a.dtype)
        return values, None if pivots is None else pivots[..., :width].masked_fill(values == _top(a.dtype), -1)

    def product(self, a: Tensor, b: Tensor) -> Tensor:
        return self._multiply(a, b, witnessed=False)[0]

    def witness(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        return self._multiply(a, b, witnessed=True)

    def from_numpy(self, array: Array) -> Tensor:
        return torch.from_numpy(np.array(array, order="C")).to(self.device)

    def to_numpy(self, tensor: Tensor) -> Array:
        return np.asarray(tensor.cpu().numpy())

    def take(self, values: Tensor, columns: Tensor) -> Tensor:
        return values.gather(-1, columns.long())

    def scatter_add(self, values: Tensor, columns: Tensor, amounts: Tensor) -> Tensor:
        return values.scatter_add(-1, columns.long(), amounts)

    def dtype(self, tensor: Tensor) -> DType:
        return require_triton_dtype(str(tensor.dtype).removeprefix("torch."))

    def cast(self, tensor: Tensor, dtype: DType | str) -> Tensor:
        return tensor.to(getattr(torch, str(dtype)))

    def indices(self, like: Tensor) -> tuple[Tensor, Tensor]:
        rows, columns = (torch.arange(size, dtype=torch.int32, device=like.device) for size in like.shape[-2:])
        return rows[:, None], columns[None, :]

    def marks(self, tensor: Tensor) -> tuple[Any, Any]:
        top, bottom = super().marks(tensor)
        return top.item(), bottom.item()
