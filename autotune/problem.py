"""What one search is about."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fw_tensor.dense.devices import TRITON_DTYPES, has_gpu
from fw_tensor.dense.registry import tunable
from fw_tensor.dense.schedule import block_count
from fw_tensor.dense.settings import Choices, Request
from fw_tensor.errors import BackendError, InputError, require_choice, require_count
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.profiles import Knobs, Profile, size_range
from fw_tensor.machine.resources import require_memory

DTYPES = ("float32", "float64", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")
MATRICES_HELD = 4


@dataclass(frozen=True)
class Problem:
    backend: str
    dtype: str  # of the lanes, under which the profile is kept
    size: int
    target: str | None  # a GPU architecture to model, instead of timing

    @classmethod
    def checked(cls, backend: str, dtype: Any, size: int, target: str | None) -> "Problem":
        tunable(backend)
        name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
        require_choice("dtype", name, TRITON_DTYPES if backend == "triton" else DTYPES)
        size = require_count("size", size, 2)
        if target is not None:
            if backend != "triton":
                raise InputError("a target is a GPU architecture, so it needs backend='triton'")
            from autotune.audit import target_named

            target_named(target)
        elif backend == "triton" and not has_gpu():
            raise BackendError(
                "there is no GPU to time Triton on; to rank settings by a model, name one with target='sm_90'"
            )
        else:
            require_memory(
                MATRICES_HELD * size**2 * np.dtype(name).itemsize, f"tuning at size {size:,}", "use a smaller size"
            )
        if "int" in name and backend == "cpu":
            name = f"uint{8 * np.dtype(name).itemsize}"
        return cls(backend, name, size, target)

    @cached_property
    def device(self) -> str:
        return self.target or tunable(self.backend).devices()[0]

    @property
    def basis(self) -> str:
        return "modelled" if self.target else "measured"

    @cached_property
    def choices(self) -> Choices:
        return tunable(self.backend).choices(np.dtype(self.dtype))

    @cached_property
    def default(self) -> Knobs:
        return tunable(self.backend).rule(np.dtype(self.dtype), self.size)

    def identity(self, settings: Knobs) -> tuple[int | str, ...]:
        """Equal for settings that run the same code: kappa ends at the number of blocks."""
        if self.backend == "triton":
            from fw_tensor.dense.triton.launches import identity

            return identity(
                tunable("triton").resolve(Request.exactly(settings), np.dtype(self.dtype), self.size), self.size
            )
        kappa = min(int(settings["kappa"]), block_count(self.size, int(settings["block_size"])))
        return tuple(kappa if name == "kappa" else settings[name] for name in self.choices)

    def candidates(self) -> list[Knobs]:
        return [dict(zip(self.choices, values, strict=True)) for values in itertools.product(*self.choices.values())]

    def profile(self, settings: Knobs) -> Profile:
        return Profile(self.device, self.backend, self.dtype, *size_range(self.size), settings, self.basis)

    def __str__(self) -> str:
        return f"{self.backend} {self.dtype} n={self.size} on {self.device}, {self.basis}"
