"""Whether a GPU can take a job.

Asking a GPU's driver anything spoils a later `fork`. So `expects_gpu` only looks for signs, and the
`driver` is asked only for work that would then go to it.
"""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib.util import find_spec
from typing import Any

from fw_tensor.errors import TooLargeError, warn
from fw_tensor.machine.resources import format_bytes

TRITON_DTYPES = ("float32", "float64", "int8", "int16", "int32", "int64", "uint8")
GPU_FROM_SIZE = 1024  # a smaller graph is solved before it has reached the device
PEAK_FACTOR = 1.3  # for planning: a solve's memory on the device, against one large matrix with no negative weight
DEVICE_FILES = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")


def has_gpu_extra() -> bool:
    return all(find_spec(name) for name in ("torch", "triton"))


class Driver:
    """Every question to the hardware. Tests put their own answers in its place."""

    @staticmethod
    @cache
    def shows_signs() -> bool:
        is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
        return not is_hidden and any(map(os.path.exists, DEVICE_FILES)) and has_gpu_extra()

    def gpu_of(self, array: Any) -> int | None:
        """The number of the GPU that holds a PyTorch or JAX array."""
        device = array.device
        if getattr(device, "type", None) == "cuda":
            return int(device.index)
        return int(device.local_hardware_id) if getattr(device, "platform", None) == "gpu" else None

    def place_of(self, array: Any) -> str:
        return " and ".join(sorted(map(str, array.devices()))) if hasattr(array, "devices") else str(array.device)

    def on_gpu(self, number: int) -> AbstractContextManager[Any]:
        """Makes it PyTorch's current one, where PyTorch has GPUs."""
        if not (self.shows_signs() and self.sees_gpu()):
            return nullcontext()
        import torch

        context: AbstractContextManager[Any] = torch.cuda.device(number)
        return context

    def serves_jax(self) -> bool:
        import jax

        return jax.default_backend() == "gpu"

    def torch_device(self) -> str:
        return "cuda"

    def names(self) -> tuple[str, ...]:
        """Of the current GPU, and of its family."""
        import torch

        device = torch.cuda.get_device_properties(torch.cuda.current_device())
        family = device.gcnArchName.partition(":")[0] if torch.version.hip else f"sm_{device.major}{device.minor}"
        return device.name, family

    def sees_gpu(self) -> bool:
        import torch

        return bool(torch.cuda.is_available())

    def free_bytes(self) -> int:
        import torch

        cached = torch.cuda.memory_reserved() - torch.cuda.memory_allocated()
        return int(torch.cuda.mem_get_info()[0] + cached)

    def free_bytes_of_jax(self, device: Any) -> int:
        """What is unused of the memory that JAX may take. PyTorch cannot have what JAX has reserved."""
        counts = device.memory_stats() or {}
        return int(counts.get("bytes_limit", 0) - counts.get("bytes_in_use", 0))

    def read_later(self, flags: Any) -> Callable[[], bool]:
        """Gives a function that tells whether any is raised. It waits only for what was launched before this call."""
        import torch

        if not flags.is_cuda:
            return lambda: bool(flags.any())
        on_host, arrived = torch.empty_like(flags, device="cpu", pin_memory=True), torch.cuda.Event()
        on_host.copy_(flags, non_blocking=True)
        arrived.record()
        return lambda: arrived.synchronize() or bool(on_host.any())

    def launch_a_kernel(self) -> None:
        """Raises where Triton has no C compiler for its launcher, or does not support the device."""
        from fw_tensor.dense.triton.smoke_test import launch_a_kernel

        launch_a_kernel(self.torch_device())


driver = Driver()


def has_gpu() -> bool:
    return driver.shows_signs() and driver.sees_gpu()


_triton_problems: dict[Driver, str | None] = {}


def triton_problem() -> str | None:
    """Why Triton cannot run on the GPU that is there, found out once."""
    if driver not in _triton_problems:
        try:
            driver.launch_a_kernel()
            _triton_problems[driver] = None
        except Exception as error:  # compilers and drivers fail in every way
            _triton_problems[driver] = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    return _triton_problems[driver]


def expects_gpu() -> bool:
    """Does not touch the driver."""
    return driver.shows_signs() and not _triton_problems.get(driver)


def auto_takes_triton(dtype: str, matrix_bytes: int = 0) -> bool:
    if dtype not in TRITON_DTYPES or not expects_gpu():
        return False
    if not driver.sees_gpu():
        _triton_problems[driver] = "PyTorch sees no GPU"
        return False
    if problem := triton_problem():
        warn(f"Triton cannot run on this GPU ({problem}), so backend='auto' carries on without it")
        return False
    return not matrix_bytes or PEAK_FACTOR * matrix_bytes <= driver.free_bytes()


def advice_on_memory() -> str:
    advice = "use backend='cpu' or 'auto', or a narrower dtype"
    if "jax" in sys.modules and os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "").lower() not in ("false", "0"):
        advice += ". JAX reserves 75% of a GPU when it starts, unless XLA_PYTHON_CLIENT_PREALLOCATE=false"
    return advice


def require_gpu_memory(needed: int) -> None:
    if needed > (free := driver.free_bytes()):
        raise TooLargeError(
            f"this needs {format_bytes(needed)} on the GPU and {format_bytes(free)} is free; {advice_on_memory()}"
        )
