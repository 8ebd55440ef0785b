"""Numba itself, with a disk cache that can be trusted. Only `jit` imports this.

Numba's own cache misses edits to other files, fails where nothing is writable, and can mix up two
signatures that two processes store at once. Here the folder is named after all sources of the
package, writes take a lock, and a cache that cannot be used costs only time.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
from numba import extending, types
from numba.core.caching import FunctionCache
from numba.core.typing.templates import make_intrinsic_template

from fw_tensor.errors import BackendError
from fw_tensor.machine.startup import kernel_folder

# Kernels allocate nothing, so they need no reference counts, which would slow their inner loops.
OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINE_OPTIONS = {**OPTIONS, "forceinline": True}

_kept_alive: list[Any] = []  # Numba's types refer to their functions only weakly
_method_names: set[str] = set()


@cache
def _announce_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("fw-tensor: compiling kernels for this machine; later runs will reuse them", file=sys.stderr)


class _SafeCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Skipping Numba's refresh of its compiler tables saves a third of a second at start.
            overload = self._load_overload(sig, target_context)
        except Exception:  # a damaged entry fails in many ways, and compiling again mends them all
            overload = None
            with suppress(OSError):
                self.flush()
        if overload is None:
            _announce_compiling()
        return overload

    def save_overload(self, sig: Any, data: Any) -> None:
        from filelock import FileLock

        with suppress(OSError), FileLock(Path(self.cache_path, "write.lock"), timeout=10):
            super().save_overload(sig, data)


def cached(function: Callable[..., Any], *, may_reorder: bool) -> Any:
    config: Any = numba.config
    if config.DISABLE_JIT:
        raise BackendError("this needs compiled kernels, and Numba's settings turn its compiler off")
    dispatcher: Any = numba.njit(fastmath=may_reorder and {"reassoc", "nnan", "nsz"}, **OPTIONS)(function)
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(kernel_folder())
    try:
        with suppress(RuntimeError):  # no folder is writable
            dispatcher._cache = _SafeCache(function)
    finally:
        config.CACHE_DIR = users_folder
    return dispatcher


def declare_inline(function: Any) -> None:
    dispatcher = numba.njit(no_cpython_wrapper=True, **INLINE_OPTIONS)(function)
    _kept_alive.append(dispatcher)
    function._numba_type_ = getattr(dispatcher, "_numba_type_", None)


def declare_intrinsic(handle: Any, define: Callable[..., Any]) -> None:
    handle._numba_type_ = types.Function(make_intrinsic_template(handle, define, define.__name__, kwargs={}))


def declare_method(method: Callable[..., Any]) -> None:
    name = method.__name__
    if name in _method_names:
        return
    _method_names.add(name)

    @wraps(method)  # for its parameters, which all methods of this name share
    def resolve(self: Any, *arguments: Any, **named: Any) -> Any:
        return getattr(self.instance_class, name, None)

    extending.overload_method(types.BaseNamedTuple, name, strict=False, jit_options=INLINE_OPTIONS)(resolve)
