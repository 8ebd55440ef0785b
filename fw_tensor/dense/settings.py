"""Where block size, kappa and kernel choices come from: the caller, a tuned profile, or a rule."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from fw_tensor.dense.schedule import block_count
from fw_tensor.errors import require_choice, require_count
from fw_tensor.graphs.semirings import MIN_PLUS, OF_KEYS, SUM, Semiring
from fw_tensor.machine.array_types import DType
from fw_tensor.machine.profiles import Knobs, find_profile, profile_path

Choices = Mapping[str, Sequence[int | str]]


@dataclass(frozen=True)
class Request:
    """What the caller fixed. `knobs` are a back end's own settings, which only the tuner sets."""

    method: str = "blocked"
    block_size: int | None = None
    kappa: int | None = None
    knobs: tuple[tuple[str, int | str], ...] = ()
    semiring: Semiring = MIN_PLUS

    def __post_init__(self) -> None:
        require_choice("method", self.method, ["blocked", "scan"])
        for name in ("block_size", "kappa"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, require_count(name, value))

    @property
    def leaves_all_open(self) -> bool:
        return self == Request(semiring=self.semiring)

    @classmethod
    def on_keys(cls, extension: int, **options: Any) -> "Request":
        """For weights that are keys already."""
        return cls(**options, semiring=OF_KEYS[extension])

    @classmethod
    def exactly(cls, settings: Knobs) -> "Request":
        return cls(knobs=tuple(sorted(settings.items())))


@dataclass(frozen=True)
class Settings:
    block_size: int
    kappa: int
    knobs: tuple[tuple[str, int | str], ...]
    origin: str = field(compare=False)
    extension: int = SUM

    def number(self, name: str) -> int:
        return int(dict(self.knobs)[name])

    def word(self, name: str) -> str:
        return str(dict(self.knobs)[name])


@dataclass(frozen=True)
class Tunable:
    """What a back end tells the tuner and the profile lookup about itself."""

    backend: str
    devices: Callable[[], tuple[str, ...]]  # the exact name first, then the family
    rule: Callable[[DType, int], Knobs]
    choices: Callable[[DType], Choices]
    revision: int = 1  # of its kernels; times of another say nothing about these

    def resolve(self, request: Request, dtype: DType, size: int) -> Settings:
        values, origin = dict(self.rule(dtype, size)), "built-in rule"
        if profile := find_profile(self.devices(), self.backend, dtype.name, size):
            choices = self.choices(dtype)
            if all(value in choices.get(name, ()) for name, value in profile.settings.items()):
                values.update(profile.settings)
                origin = f"{profile.basis} profile"
            else:
                _warn_once(f"ignoring a profile in {profile_path()} with unknown settings {profile.settings}")
        values.update(request.knobs)
        given = {name: value for name in ("block_size", "kappa") if (value := getattr(request, name))}
        values.update(given)
        if given:
            origin = "arguments" if len(given) == 2 else f"{next(iter(given))} argument and {origin}"
        block_size = int(values.pop("block_size"))
        kappa = min(int(values.pop("kappa")), max(block_count(size, block_size), 1))
        return Settings(block_size, kappa, tuple(sorted(values.items())), origin, request.semiring.extension)


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=2)
