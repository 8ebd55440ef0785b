"""The settings of the `jax` back end: its built-in rule, and what the tuner may choose from."""

import jax

from fw_tensor.dense.settings import Choices, Tunable
from fw_tensor.kernels.isa import processor_name
from fw_tensor.machine.array_types import DType
from fw_tensor.machine.profiles import Knobs


def _devices() -> tuple[str, ...]:
    device = jax.local_devices()[0]
    return (processor_name() if device.platform == "cpu" else device.device_kind,)


def _rule(dtype: DType, size: int) -> Knobs:
    return {"block_size": 32, "kappa": 1, "reduction": "unrolled", "pivots": 16}


def _choices(dtype: DType) -> Choices:
    return {
        "block_size": [8, 16, 32, 64, 128],
        "kappa": [1, 2, 4, 8],
        "reduction": ["unrolled", "middle-axis"],
        "pivots": [4, 8, 16, 32],
    }


TUNABLE = Tunable("jax", _devices, _rule, _choices)
