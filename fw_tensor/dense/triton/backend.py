"""The `triton` back end on PyTorch tensors, which stay on their device."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
import triton

from fw_tensor.dense import devices
from fw_tensor.dense.backend import Backend
from fw_tensor.dense.devices import TRITON_DTYPES, has_gpu
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.dense.triton import launches
from fw_tensor.dense.triton.bands import Survey, bands_of, cellwise, converted, survey, top_of
from fw_tensor.dense.triton.launches import Blocking, kernel_view
from fw_tensor.dense.triton.tuning import TUNABLE
from fw_tensor.dense.triton.workspace import Workspace
from fw_tensor.errors import BackendError, DistanceOverflowError, TooLargeError
from fw_tensor.graphs.weights import exact_below
from fw_tensor.machine.array_types import Array, DType, Tensor
from fw_tensor.machine.threads import Job

NARROW = torch.int16
LIGHT_SHARE = 1 / 8  # of the largest narrow value. With heavier weights a narrow run would seldom prove exact
# What the rules hold beside a workspace, by PyTorch's count: copies of the matrix, and more bytes for each cell.
CANCELLING, MARKING, READING_TREES, KEYED = (5.5, 0), (1, 10), (7, 11), (3.5, 1)


def require_triton_dtype(name: str) -> DType:
    if name not in TRITON_DTYPES:
        raise BackendError(
            f"backend='triton' takes {', '.join(TRITON_DTYPES)}, not {name}; convert it, or use backend='cpu'"
        )
    return np.dtype(name)


def _dtype_of(dtype: torch.dtype) -> DType:
    return require_triton_dtype(str(dtype).removeprefix("torch."))


def _held(like: Tensor, copies: float, more_bytes: int) -> int:
    return int(like.numel() * (copies * like.element_size() + more_bytes))


def _surely_below(lanes: torch.dtype) -> float:
    """A sum that is less, when it is worked out in float64, does not saturate."""
    return torch.finfo(lanes).max / 2 if lanes.is_floating_point else top_of(lanes) * (1 - 1e-12)


@contextmanager
def out_of_memory_as_ours() -> Iterator[None]:
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise TooLargeError(f"the GPU ran out of memory; {devices.advice_on_memory()}") from error


def _carrier(terms: int, *tensors: Tensor) -> Any:
    """The dtype in which kernels work. Integers of mixed signs take float64, where inf absorbs whatever is added."""
    dtype = tensors[0].dtype
    if dtype.is_floating_point or not dtype.is_signed:
        return dtype
    if not any(bool(tensor.amin() < 0) for tensor in tensors):
        return dtype
    if any(
        float(torch.where(t == top_of(dtype), 0, t).double().abs().max()) * terms >= exact_below(np.float64)
        for t in tensors
    ):
        raise BackendError(
            "backend='triton' adds negative integers as float64, and these are too large for that; use backend='cpu'"
        )
    return torch.float64


def _padded(tensor: Tensor, rows: int, columns: int) -> Tensor:
    if tensor.shape[-2:] == (rows, columns):
        return tensor.contiguous()
    out = tensor.new_full((*tensor.shape[:-2], rows, columns), top_of(tensor.dtype))
    out[..., : tensor.shape[-2], : tensor.shape[-1]] = tensor
    return out


class TritonBackend(Backend):
    name = "triton"
    xp = torch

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

    @property
    def family(self) -> str:
        return devices.driver.names()[1] if has_gpu() else ""

    def _settings(self, lanes: torch.dtype, size: int) -> Settings:
        return TUNABLE.resolve(self.request, _dtype_of(lanes), size)

    def launch(self, sequence: Any) -> None:
        with np.errstate(invalid="ignore", over="ignore"):  # the interpreter computes in NumPy
            for launch in sequence:
                self.job.check()
                launch.run()

    def _workspace(self, weights: Tensor, lanes: torch.dtype) -> Workspace:
        size = weights.shape[-1]
        padded = size if self.request.method == "scan" else Blocking.of(self._settings(lanes, size), size).padded(size)
        return Workspace(weights.numel() // size**2, size, padded, weights.dtype, lanes)

    def close(self, weights: Tensor) -> Tensor:
        size = weights.shape[-1]
        workspace = self._workspace(weights, _carrier(size, weights))
        if workspace.is_the_result and weights.is_contiguous():
            self.close_padded(size, weights)
            return weights
        return workspace.solve(weights, weights.device, partial(self.close_padded, size))

    def close_padded(self, size: int, matrices: Tensor, settings: Settings | None = None) -> None:
        """In place, on matrices that had this size before they were padded."""
        if self.request.method == "scan":
            return self.launch(launches.scan(kernel_view(matrices), self.request.semiring.extension))
        settings = settings or self._settings(matrices.dtype, size)
        family = "" if triton.knobs.runtime.interpret else self.family
        return self.launch(launches.blocked(kernel_view(matrices), Blocking.of(settings, size), settings, family))

    def cellwise(self, rule: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
        return cellwise(rule, *tensors)

    def _require_no_overflow(self, closed: Tensor) -> None:
        """A sum has saturated if a source reaches some vertex, and that one a vertex that the source does not."""
        top = top_of(closed.dtype)

        def has_leak(band: Tensor) -> Tensor:
            starts = torch.zeros_like(band).masked_fill_(band == top, top)
            return ((band == top) & (self._multiply(starts, closed, closed.dtype)[0] != top)).any()

        if torch.stack([has_leak(closed[..., rows, :]) for rows in bands_of(closed.shape)]).any():
            raise DistanceOverflowError.of(self.dtype(closed))

    def _close_unsigned(self, weights: Tensor, lanes: torch.dtype, heaviest: float) -> tuple[Tensor, bool]:
        """The distances up to the top of these lanes, and whether that is proof that none lies beyond."""
        workspace, size, top = self._workspace(weights, lanes), weights.shape[-1], _surely_below(lanes)

        def close(padded: Tensor) -> None:
            padded.diagonal(0, -2, -1).zero_()
            self.close_padded(size, padded)

        self._require_memory(workspace.peak_bytes)
        closed = workspace.solve(weights, self._place_for(weights), close)
        return closed, heaviest * size < top or survey(closed, closed.device).heaviest + heaviest < top

    def _place_for(self, tensor: Tensor) -> torch.device:
        return self.device if tensor.device.type == "cpu" else tensor.device

    def _gains_by_narrowing(self, weights: Tensor, facts: Survey) -> bool:
        is_light = facts.is_whole and facts.heaviest <= LIGHT_SHARE * top_of(NARROW)
        is_large = weights.shape[-1] >= devices.GPU_FROM_SIZE and self.request.method == "blocked"
        return launches.has_pairs(self.family) and is_light and is_large and weights.element_size() > NARROW.itemsize

    def distances(self, weights: Tensor) -> Tensor:
        """Without negative weights, the host waits for the survey, and for a second one only if a sum may saturate."""
        self.dtype(weights)
        facts = survey(weights, place := self._place_for(weights))
        if facts.is_signed:
            lanes = weights.dtype if weights.is_floating_point() else torch.float64
            rules = _held(weights, *(MARKING if facts.is_whole else CANCELLING))
            self._require_memory(rules + self._workspace(weights, lanes).peak_bytes)
            return super().distances(weights.to(place))
        if self._gains_by_narrowing(weights, facts):
            closed, is_exact = self._close_unsigned(weights, NARROW, facts.heaviest)
            if is_exact:
                return closed
            del closed
        closed, is_exact = self._close_unsigned(weights, weights.dtype, facts.heaviest)
        if not is_exact:
            self._require_no_overflow(closed)
        return closed

    def _require_memory(self, needed: int) -> None:
        if has_gpu():
            devices.require_gpu_memory(needed)

    def on_tensors(self, operation: str, *tensors: Tensor) -> Tensor:
        with out_of_memory_as_ours():
            if operation == "predecessors":
                self._require_memory(_held(tensors[0], *READING_TREES))
            if operation == "best_paths":
                self._require_memory(_held(tensors[0], *KEYED))
                tensors = (tensors[0].to(self._place_for(tensors[0])),)
            return super().on_tensors(operation, *tensors)

    def on_copies(self, operation: str, *arrays: Array) -> Array:
        with out_of_memory_as_ours():
            if operation == "distances":  # its weights go to the device a band at a time
                return self.to_numpy(self.distances(torch.from_numpy(np.require(arrays[0], requirements=["C", "W"]))))
            return super().on_copies(operation, *arrays)

    def _multiply(
        self, a: Tensor, b: Tensor, carrier: torch.dtype, *, witnessed: bool = False
    ) -> tuple[Tensor, Tensor]:
        (height, depth), width, settings = a.shape[-2:], b.shape[-1], self._settings(carrier, b.shape[-1])
        depth, columns = launches.padded_product(settings, depth, width)
        left, right = converted(a, carrier), converted(b, carrier)
        c = left.new_full((*a.shape[:-1], columns), top_of(carrier))
        pivots = torch.empty_like(c, dtype=torch.int32) if witnessed else None
        operands = map(kernel_view, (_padded(left, height, depth), _padded(right, depth, columns), c))
        self.launch([launches.product(*operands, pivots, settings)])  # type: ignore[call-arg]
        values = converted(c[..., :width].contiguous(), a.dtype)
        return values, None if pivots is None else pivots[..., :width].masked_fill(values == top_of(a.dtype), -1)

    def product(self, a: Tensor, b: Tensor) -> Tensor:
        return self._multiply(a, b, _carrier(2, a, b))[0]

    def witness(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        return self._multiply(a, b, _carrier(2, a, b), witnessed=True)

    def from_numpy(self, array: Array) -> Tensor:
        return torch.from_numpy(np.array(array, order="C")).to(self.device)

    def to_numpy(self, tensor: Tensor) -> Array:
        return np.asarray(tensor.cpu().numpy())

    def take(self, values: Tensor, columns: Tensor) -> Tensor:
        return values.gather(-1, columns.long())

    def scatter_add(self, values: Tensor, columns: Tensor, amounts: Tensor) -> Tensor:
        return values.scatter_add(-1, columns.long(), amounts)

    def dtype(self, tensor: Tensor) -> DType:
        return _dtype_of(tensor.dtype)

    def cast(self, tensor: Tensor, dtype: DType | str) -> Tensor:
        return tensor.to(getattr(torch, str(dtype)))

    def reinterpret(self, tensor: Tensor, dtype: DType | str) -> Tensor:
        return tensor.view(getattr(torch, str(dtype)))

    def indices(self, like: Tensor) -> tuple[Tensor, Tensor]:
        rows, columns = (torch.arange(size, dtype=torch.int32, device=like.device) for size in like.shape[-2:])
        return rows[:, None], columns[None, :]

    def marks(self, tensor: Tensor) -> tuple[Any, Any]:
        top, bottom = super().marks(tensor)
        return top.item(), bottom.item()
