"""Functions that Numba compiles, declared without importing Numba.

Loading Numba takes longer than many jobs, so it waits for the first call of a kernel. A caller that
knows how long its work takes without machine code asks `Kernel.pays` first.
"""

import threading
from collections.abc import Callable
from functools import partial, update_wrapper
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from fw_tensor.errors import BackendError
from fw_tensor.machine.startup import Account, require_compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel `int` keeps an int32 as it is, and a helper would be compiled once more for that type.
wide = cast(Callable[[Any], int], np.int64)

_lock = threading.RLock()
_waiting: list[Callable[[ModuleType], None]] = []
_loaded: list[ModuleType] = []


def load_compiler() -> ModuleType:
    with _lock:
        if not _loaded:
            require_compiler()
            try:
                from fw_tensor.machine import compiler
            except (ImportError, OSError) as error:
                raise BackendError(f"Numba cannot be loaded ({error})") from error
            _loaded.append(compiler)
        while _waiting:
            _waiting.pop(0)(_loaded[0])
        return _loaded[0]


def with_compiler(declare: Callable[[ModuleType], None]) -> None:
    """Make a declaration to Numba as soon as it is loaded."""
    _waiting.append(declare)
    if _loaded:
        load_compiler()


class Kernel:
    """A function that Python calls. It runs without the GIL and may not allocate."""

    def __init__(
        self, function: Callable[..., Any], compile_seconds: float = 0.7, *, may_reorder: bool = False
    ) -> None:
        update_wrapper(self, function)
        self.function = self.stand_in = function
        self.may_reorder = may_reorder
        self.account = Account(f"{function.__module__}.{function.__name__}", compile_seconds)
        self._dispatcher: Any = None

    def _build(self) -> Any:
        with _lock:
            if self._dispatcher is None:
                self._dispatcher = load_compiler().cached(self.function, may_reorder=self.may_reorder)
                self.account.settle()
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self._build()._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self._build())(*arguments)

    def twin(self, function: Function) -> Function:
        """Name the NumPy code that stands in for this kernel. Without one, Python runs the kernel's own code."""
        self.stand_in = function
        return function

    def pays(self, seconds: float) -> bool:
        """Whether to use machine code for work that takes this long without."""
        return self.account.pays(seconds)

    def for_work(self, seconds: float) -> Callable[..., Any]:
        return self if self.pays(seconds) else self.stand_in


def kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function)


def slow_kernel(compile_seconds: float) -> Callable[[Callable[..., Any]], Kernel]:
    """A kernel that takes this long to compile, together with those that are always used beside it."""
    return partial(Kernel, compile_seconds=compile_seconds)


def reducing_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel that meets no NaN and may add floats in any order, so that its sums and extremes vectorise."""
    return Kernel(function, may_reorder=True)


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    with_compiler(lambda compiler: compiler.declare_inline(function))
    return function


def intrinsic(define: Callable[..., Any], in_python: Callable[..., Any] | None = None) -> Any:
    """An operation written as LLVM instructions. `in_python` does the same for a kernel that Python runs."""

    def only_compiled(*_: Any) -> Any:
        raise NotImplementedError(f"{define.__name__} exists only inside compiled kernels")

    handle = in_python or only_compiled
    with_compiler(lambda compiler: compiler.declare_intrinsic(handle, define))
    return handle


def compiled(method: Function) -> Function:
    """Let kernels call this method of a named tuple."""
    with_compiler(lambda compiler: compiler.declare_method(method))
    return method
