"""Modules that are imported on first use, so that declaring a kernel costs nothing."""

from importlib import import_module
from typing import Any


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):  # doctest and pickle probe for these
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


def lazy_module(name: str) -> Any:
    return _LazyModule(name)


ir = lazy_module("llvmlite.ir")
binding = lazy_module("llvmlite.binding")
types = lazy_module("numba.core.types")
cgutils = lazy_module("numba.core.cgutils")
