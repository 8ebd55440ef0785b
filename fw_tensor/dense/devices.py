"""Which accelerators this process can use, found without importing anything heavy where there is none."""

import os
from functools import cache
from importlib.util import find_spec

TRITON_DTYPES = ("float32", "float64", "int8", "int16", "int32", "int64", "uint8")


def has_gpu_extra() -> bool:
    return all(find_spec(name) for name in ("torch", "triton"))


@cache
def has_gpu() -> bool:
    """Whether Triton kernels can run on a GPU here."""
    if not any(map(os.path.exists, ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg"))) or not has_gpu_extra():
        return False
    import torch

    return torch.cuda.is_available()


def triton_suits(dtype: str) -> bool:
    return dtype in TRITON_DTYPES and has_gpu()
