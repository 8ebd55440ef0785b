"""Numba compilation with a disk cache that can be trusted.

Numba's own cache misses edits to other files, fails where nothing is writable, and can mix up
two signatures that two processes store at once. Here the folder is named after the sources that a
kernel can inline, writes take a lock, and a cache that cannot be used costs only time.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts, which would slow their inner loops.
OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy"}
INLINE_OPTIONS = {**OPTIONS, "forceinline": True}

# In a kernel `int` keeps an int32 as it is, and a helper would be compiled once more for that type.
wide = cast(Callable[[Any], int], np.int64)


@cache
def _cache_folder(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        source = path.read_bytes()
        if b"numba" in source or b"machine.jit" in source or path.parent.name == "native":
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("fw-tensor")
    return str(Path(root, "kernels", digest.hexdigest()[:16]))


class _SafeCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Skipping Numba's refresh of its compiler tables saves a third of a second at start.
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged entry fails in many ways, and compiling again mends them all
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        from filelock import FileLock

        with suppress(OSError), FileLock(Path(self.cache_path, "write.lock"), timeout=10):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL and may not allocate."""
    dispatcher: Any = numba.njit(**OPTIONS)(function)
    config: Any = numba.config
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder(Path(function.__code__.co_filename).parent)
    try:
        with suppress(RuntimeError):  # no folder is writable
            dispatcher._cache = _SafeCache(function)
    finally:
        config.CACHE_DIR = users_folder
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **INLINE_OPTIONS)(function))
