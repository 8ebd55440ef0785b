"""Kernels: Python functions that run as machine code. Declaring one imports no compiler."""

import ctypes
from collections.abc import Callable, Iterator
from functools import partial, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from fw_tensor.kernels.isa import InstructionSet, active_set
from fw_tensor.kernels.loader import load, load_compiler, with_compiler
from fw_tensor.kernels.signatures import Signature, TupleShape, fit, shape_of, signatures_of
from fw_tensor.kernels.units import Unit, shipped
from fw_tensor.machine.cached import cached_property

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel `int` keeps an int32 as it is, and a helper would be compiled once more for that type.
wide = cast(Callable[[Any], int], np.int64)

# The entry of a kernel takes the tuple of its arguments, and returns NotImplemented unless they fit: see `entry.py`.
_Entry = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)


class Kernel:
    """A function that Python calls. It runs without the GIL, may not allocate, and has no negative indices.

    `classes` gives the named tuple for a parameter that is annotated with a protocol. The kernel may write to it.
    """

    def __init__(self, function: Callable[..., Any], *, may_reorder: bool = False, **classes: type) -> None:
        update_wrapper(self, function)
        self.function, self.may_reorder, self.classes = function, may_reorder, classes
        self.name = ".".join([function.__module__, function.__name__, *(kind.__name__ for kind in classes.values())])
        self._entries: dict[Signature, Callable[[tuple[Any, ...]], Any]] = {}
        shipped(self._units)

    @cached_property
    def shape(self) -> TupleShape:
        declared = {name: kind for name, kind in self.function.__annotations__.items() if name != "return"}
        shapes = (
            shape_of(self.classes[name], is_written=True) if name in self.classes else shape_of(kind)
            for name, kind in declared.items()
        )
        return TupleShape(tuple, tuple(shapes))

    def unit(self, signature: Signature) -> Unit:
        modules = self.function.__module__, *(kind.__module__ for kind in self.classes.values())
        lower = partial(_lower, self.function, self.shape, signature, self.may_reorder)
        return Unit(self.name, " ".join(dtype.name for dtype in signature), modules, ("entry",), lower)

    def _units(self, _: InstructionSet) -> Iterator[Unit]:
        return map(self.unit, signatures_of(self.shape))

    def __call__(self, *arguments: Any) -> Any:
        for entry in self._entries.values():
            if (result := entry(arguments)) is not NotImplemented:
                return result
        return self._load_and_call(arguments)

    def _load_and_call(self, arguments: tuple[Any, ...]) -> Any:
        try:
            arguments, signature = fit(self.shape, arguments)
        except TypeError as error:
            raise TypeError(f"no signature of {self.name} takes {error}") from None
        if (entry := self._entries.get(signature)) is None:
            entry = _Entry(*load(self.unit(signature), active_set()))
            self._entries = {signature: entry, **self._entries}  # a new dict, as other threads may be going through it
        result = entry(arguments)
        assert result is not NotImplemented
        return result


def _lower(function: Callable[..., Any], shape: TupleShape, signature: Signature, may_reorder: bool) -> str:
    return str(load_compiler().lower_kernel(function, shape, signature, may_reorder=may_reorder))


def kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function)


def reducing_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel that meets no NaN and may add floats in any order, so that its sums and extremes vectorise."""
    return Kernel(function, may_reorder=True)


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    with_compiler(lambda compiler: compiler.declare_helper(function, is_inlined=True))
    return function


def subroutine(function: Function) -> Function:
    """A helper that stays a function of its own, because it is long and has several callers."""
    with_compiler(lambda compiler: compiler.declare_helper(function, is_inlined=False))
    return function


def intrinsic(define: Callable[..., Any]) -> Any:
    """An operation written as LLVM instructions."""

    def handle(*_: Any) -> Any:
        raise NotImplementedError(f"{define.__name__} exists only inside kernels")

    with_compiler(lambda compiler: compiler.declare_intrinsic(handle, define))
    return handle


def compiled(method: Function) -> Function:
    """Let kernels call this method of a named tuple."""
    with_compiler(lambda compiler: compiler.declare_method(method))
    return method
