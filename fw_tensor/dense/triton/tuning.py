"""The settings of the `triton` back end: its built-in rule, and what the tuner may choose from."""

from fw_tensor.dense import devices
from fw_tensor.dense.settings import Choices, Tunable
from fw_tensor.machine.array_types import DType
from fw_tensor.machine.profiles import Knobs

FILLS_A_GPU_FROM = 1536  # below this size there are too few large tiles for all multiprocessors


def _devices() -> tuple[str, ...]:
    return devices.driver.names() if devices.has_gpu() else ("interpreter",)


def _rule(dtype: DType, size: int) -> Knobs:
    tile, warps = ("128x128", 8) if size >= FILLS_A_GPU_FROM and dtype.itemsize < 8 else ("64x64", 4)
    return {"block_size": 32, "kappa": 4, "tile": tile, "warps": warps, "stages": 1, "pivots": 4}


def _choices(dtype: DType) -> Choices:
    return {
        "block_size": [16, 32, 64],
        "kappa": [1, 2, 4, 8, 16],
        "tile": ["64x64", "64x128", "128x128"],
        "warps": [4, 8],
        "stages": [1, 2, 3],
        "pivots": [4, 8, 16],
    }


TUNABLE = Tunable("triton", _devices, _rule, _choices)
