"""Every exception that the library raises on purpose."""

import math
import sys
import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

from fw_tensor.advice import Spell, respelled

_spellings: ContextVar[tuple[Spell, ...]] = ContextVar("spellings", default=())


class Error(Exception):
    """Base class of all fw-tensor errors."""

    exit_code = 1  # of a command that ends with it


class InputError(Error, ValueError):
    """An argument or a file that cannot be used as given."""


class InputTypeError(InputError, TypeError):
    """An argument of the wrong kind."""


class LabelError(InputError, KeyError):
    """A label that names no vertex."""

    __str__ = Exception.__str__  # KeyError would put the message in quotes


class ColumnError(InputError, KeyError):
    """A name that is no column of the edges."""

    __str__ = Exception.__str__


class PositionError(InputError, IndexError):
    """A number that is out of range."""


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


class PeerLostError(BackendError):
    """Another process of a cluster has failed, so this is not the first cause."""

    exit_code = 3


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


def respell(error: Error, spell: Spell) -> None:
    if len(error.args) == 1:
        error.args = (respelled(str(error), spell),)


@contextmanager
def spelling_arguments(spell: Spell) -> Iterator[None]:
    """For the errors and warnings of a call that is made on behalf of another."""
    token = _spellings.set((spell, *_spellings.get()))
    try:
        yield
    except Error as error:
        respell(error, spell)
        raise
    finally:
        _spellings.reset(token)


def warn(message: str) -> None:
    """The warning points at the caller's own line."""
    for spell in _spellings.get():
        message = respelled(message, spell)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fw_tensor."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """The end of a message that offers the closest names, or nothing."""
    import difflib

    spellings = {name.casefold(): name for name in known if isinstance(name, str)}
    wanted = str(word).casefold()
    close = difflib.get_close_matches(wanted, spellings, 3)
    if not close and len(wanted) > 2:
        close = [spelling for spelling in spellings if wanted in spelling][:3]
    return f"; did you mean {' or '.join(repr(spellings[spelling]) for spelling in close)}?" if close else ""


def some_of(names: Iterable[object], joint: str = ", ", most: int = 12) -> str:
    """For a message, which a long list would bury."""
    texts = list(map(str, names))
    return (
        joint.join(texts)
        if len(texts) <= most
        else f"{', '.join(texts[: most // 2])} and {len(texts) - most // 2:,} more"
    )


def require_choice(name: str, value: object, choices: Sequence[object]) -> None:
    for choice in choices:
        if value is choice or (isinstance(value, type(choice)) and value == choice):
            return
    known = ", ".join(map(repr, choices))
    raise InputError(f"{name}={value!r} is not one of {known}{did_you_mean(value, choices)}")


def require_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")


def require_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def shown_cycle(labels: list[Any], most: int = 12) -> str:
    return " -> ".join([*map(str, labels[:most]), *["..."] * (len(labels) > most), str(labels[0])])
