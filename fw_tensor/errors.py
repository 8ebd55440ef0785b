"""Every exception that the library raises on purpose."""

from collections.abc import Hashable, Sequence
from typing import Any


class Error(Exception):
    """Base class of all fw-tensor errors."""


class InputError(Error, ValueError):
    """An argument or a file that cannot be used as given."""


class InputTypeError(InputError, TypeError):
    """An argument of the wrong kind."""


class LabelError(InputError, KeyError):
    """A label that names no vertex."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes


class FileError(Error, OSError):
    """A file that cannot be opened or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or folder that does not exist."""


class DistanceOverflowError(InputError, OverflowError):
    """A distance that does not fit the dtype of the result."""

    @classmethod
    def of(cls, dtype: object) -> "DistanceOverflowError":
        return cls(f"a distance overflows {dtype}; use a wider dtype")


class TooLargeError(Error, MemoryError):
    """A job that needs more memory or disk than there is."""


class BackendError(Error, RuntimeError):
    """A named back end or an optional package that cannot run here."""


class NoPathError(Error, ValueError):
    """A path was asked for where there is none."""


class VerificationError(Error, ValueError):
    """Distances that are not the shortest distances of the graph."""


class StoppedError(Error, TimeoutError):
    """A run that was told to stop before it finished."""


class NegativeCycleError(Error, ValueError):
    """A source reaches a cycle of negative weight; `cycle` lists its vertices in order."""

    def __init__(self, message: str, cycle: Sequence[Hashable] = ()) -> None:
        super().__init__(message)
        self.cycle = list(cycle)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.cycle)


def require_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if not any(value is choice or (type(value) is type(choice) and value == choice) for choice in choices):
        raise InputError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}")


def require_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
