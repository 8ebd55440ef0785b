"""The settings of the `triton` back end: its built-in rule, and what the tuner may choose from."""

from fw_tensor.dense import devices
from fw_tensor.dense.settings import Choices, Tunable
from fw_tensor.machine.array_types import DType
from fw_tensor.machine.profiles import Knobs

LARGE_BLOCKS_FROM = 256  # below this size, padding to large blocks wastes too much
DEEP_GROUPS_FROM = 3072  # below this size, the device would mostly wait for the cores of deep groups


def _devices() -> tuple[str, ...]:
    return devices.driver.names() if devices.has_gpu() else ("interpreter",)


def _rule(dtype: DType, size: int) -> Knobs:
    block_size, kappa = (32, 2) if size < LARGE_BLOCKS_FROM else (64, 1) if size < DEEP_GROUPS_FROM else (64, 2)
    pivots = {1: 8, 8: 4}.get(dtype.itemsize, 16)  # more would spill
    return {"block_size": block_size, "kappa": kappa, "tile": "64x64", "warps": 4, "stages": 3, "pivots": pivots}


def _choices(dtype: DType) -> Choices:
    return {
        "block_size": [16, 32, 64],
        "kappa": [1, 2, 4, 8, 16],
        "tile": ["64x64", "64x128", "128x128"],
        "warps": [4, 8],
        "stages": [1, 2, 3],
        "pivots": [4, 8, 16],
    }


TUNABLE = Tunable("triton", _devices, _rule, _choices, revision=2)
