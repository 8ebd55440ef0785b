"""Loads a unit of machine code, and compiles it first if there is no file of it."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

from fw_tensor.errors import BackendError
from fw_tensor.kernels.interpreter import link_to_python
from fw_tensor.kernels.isa import InstructionSet, llvm
from fw_tensor.kernels.units import SHIPPED_FOLDER, Unit, cache_folder, read_object, store_object
from fw_tensor.machine.process import require_executable_memory
from fw_tensor.machine.resources import require_address_space

COMPILER_BYTES, UNIT_BYTES = 600 << 20, 8 << 20  # of address space

_lock = threading.RLock()
_engines: list[Any] = []  # loaded code lives as long as its engine
_declarations: list[Callable[[ModuleType], None]] = []

if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in the middle of a load
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def with_compiler(declare: Callable[[ModuleType], None]) -> None:
    """Make a declaration to Numba before it next compiles."""
    _declarations.append(declare)


@cache
def _import_compiler() -> ModuleType:
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):
        raise BackendError("a kernel must be compiled for this, and NUMBA_DISABLE_JIT turns the compiler off; unset it")
    require_address_space(COMPILER_BYTES, "compiling a kernel")
    try:
        from fw_tensor.kernels import compiler
    except (ImportError, OSError) as error:
        raise BackendError(f"Numba cannot be loaded ({error})") from error
    return compiler


def load_compiler() -> ModuleType:
    with _lock:
        compiler = _import_compiler()
        while _declarations:
            _declarations.pop(0)(compiler)
        return compiler


@cache
def _announce_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("fw-tensor: compiling kernels for this machine; later runs will reuse them", file=sys.stderr)


def compile_on_demand(unit: Unit, isa: InstructionSet) -> bytes:
    _announce_compiling()
    code: bytes = load_compiler().object_code(unit.lower(), unit, isa)
    with suppress(OSError):  # a cache that cannot be written costs only time
        store_object(cache_folder(), unit, isa, code)
    return code


def load(unit: Unit, isa: InstructionSet) -> list[int]:
    """The addresses of a unit's exports."""
    with _lock:
        require_executable_memory()
        binding, name = llvm(), unit.file_name(isa)
        code = read_object(SHIPPED_FOLDER / name) or read_object(cache_folder() / name) or compile_on_demand(unit, isa)
        require_address_space(UNIT_BYTES, "loading machine code")
        link_to_python()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return [engine.get_function_address(export) for export in unit.exports]
