"""The caller's process is not ours: its settings must not change an answer, or the kind of an error."""

import ctypes
import inspect
import mmap
import os
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fw_tensor.advice import ARGUMENTS, among
from fw_tensor.errors import BackendError, Error, TooLargeError, respell
from fw_tensor.machine.resources import address_space_left

Parameters = ParamSpec("Parameters")
Outcome = TypeVar("Outcome")

LIBRARY_BYTES = 256 << 20  # of address space; more than loading any one library needs
HUGE_PAGES_FROM = 4 << 20
FLOAT_SETTINGS_BYTES = 512  # more than any C library's fenv_t


def _is_at_its_cap() -> bool:
    """Then an import fails in whatever way the library that finds no memory chooses."""
    try:
        return address_space_left() < LIBRARY_BYTES
    except (MemoryError, ImportError):
        return True


def _parameters(function: Callable[..., Any]) -> Collection[str]:
    """A command spells the arguments itself, as flags."""
    is_own = inspect.isfunction(function) and not function.__module__.startswith("fw_tensor.cli.")
    return inspect.signature(function).parameters if is_own else ARGUMENTS


def guarded(function: Callable[Parameters, Outcome]) -> Callable[Parameters, Outcome]:
    """For every public entry point. Infinities are ordinary values here, and overflow is checked for by name.

    An error advises only arguments that the function has.
    """

    @wraps(function)
    def run(*arguments: Parameters.args, **named: Parameters.kwargs) -> Outcome:
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **named)
        except Error as error:
            respell(error, among(_parameters(function)))
            raise
        except (MemoryError, ImportError, OSError, SystemError) as error:
            if not (isinstance(error, MemoryError) or _is_at_its_cap()):
                raise
            raise TooLargeError(
                f"the process ran out of memory ({error or 'a cap was reached'}); ask for less, or allow it more"
            ) from error

    return run


@cache
def _usual_float_settings() -> tuple[Any, Any] | None:
    """The C library, and the processor's settings in the thread that asks first."""
    try:
        library, settings = ctypes.CDLL(None), ctypes.create_string_buffer(FLOAT_SETTINGS_BYTES)
        library.fegetenv(settings)
    except (OSError, AttributeError, TypeError):
        return None
    return library, settings


_usual_float_settings()


@contextmanager
def exact_floats() -> Iterator[None]:
    """XLA's threads flush the smallest floats to zero, and threads that they start would inherit that."""
    if (usual := _usual_float_settings()) is None:
        yield
        return
    library, theirs = usual[0], ctypes.create_string_buffer(FLOAT_SETTINGS_BYTES)
    library.fegetenv(theirs)
    library.fesetenv(usual[1])
    try:
        yield
    finally:
        library.fesetenv(theirs)


def ask_for_huge_pages(array: Any) -> None:
    """As NumPy does for its own large arrays. The first write to small pages can take longer than a batch's solve."""
    if array.nbytes >= HUGE_PAGES_FROM and hasattr(mmap, "MADV_HUGEPAGE"):
        skipped = -array.ctypes.data % mmap.PAGESIZE
        start, length = ctypes.c_void_p(array.ctypes.data + skipped), ctypes.c_size_t(array.nbytes - skipped)
        ctypes.CDLL(None).madvise(start, length, mmap.MADV_HUGEPAGE)


@cache
def address_of_yield() -> int:
    """Of the C function that offers this thread's core to another, for kernels that wait."""
    library, name = ("kernel32", "SwitchToThread") if os.name == "nt" else (None, "sched_yield")
    return ctypes.cast(ctypes.CDLL(library)[name], ctypes.c_void_p).value or 0


def require_executable_memory() -> None:
    """A hardened Linux host may forbid it. LLVM would not notice, and the first call of its code would crash."""
    if sys.platform != "linux":
        return
    with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page:
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(page)))
        is_denied = ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(len(page)), mmap.PROT_READ | mmap.PROT_EXEC)
    if is_denied:
        raise BackendError(
            "this process may not make memory executable, which loading machine code needs; "
            "lift that rule, such as systemd's MemoryDenyWriteExecute or SELinux's deny_execmem"
        )
