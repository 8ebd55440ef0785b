"""Units of machine code: finding the object file of one, compiling it if there is none, and loading it.

The package ships a file for each unit and instruction set. Any other is compiled on demand, into the user's cache.
"""

import ctypes
import hashlib
import os
import sys
import threading
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import BackendError, TooLargeError
from fw_tensor.kernels.isa import InstructionSet, llvm
from fw_tensor.kernels.sources import digest_of, edited_while_running
from fw_tensor.machine.resources import address_space_left, format_bytes

SHIPPED_FOLDER = Path(__file__).parent / "built"
COMPILER_BYTES = 600 << 20  # LLVM aborts the process where it finds no memory

# What the entries of kernels call. All of it is in Python's stable ABI, so one wheel serves every Python.
PYTHON_FUNCTIONS = (
    "PyBool_FromLong",
    "PyErr_Occurred",
    "PyErr_SetString",
    "PyEval_RestoreThread",
    "PyEval_SaveThread",
    "PyFloat_AsDouble",
    "PyLong_AsLongLong",
    "PyObject_IsTrue",
    "PyTuple_GetItem",
    "PyTuple_Size",
    "PyType_IsSubtype",
    "Py_BuildValue",
)


class Interpreter(ctypes.Structure):
    """What an entry must know of the process that loads it."""

    _fields_ = (
        ("header_bytes", ctypes.c_int64),  # of an object; its type comes last
        ("array_type", ctypes.py_object),
        ("tuple_type", ctypes.py_object),
        ("not_implemented", ctypes.py_object),
        ("failure_type", ctypes.py_object),
    )


class Unit(NamedTuple):
    name: str
    variant: str  # all that sets it apart from others of its name
    modules: tuple[str, ...]  # it is made from these, and from what they import
    exports: tuple[str, ...]
    lower: Callable[[], str]  # to LLVM IR
    is_shaped: bool = False  # its IR is vectorised and unrolled already

    def file_name(self, isa: InstructionSet) -> str:
        what = f"{self.name} {self.variant} {sys.platform}"
        digest = hashlib.sha256(digest_of(self.modules) + what.encode()).hexdigest()
        return f"{isa.name}/{self.name.rpartition('.')[2].strip('_')}-{digest[:20]}.o.z"


Catalogue = Callable[[InstructionSet], Iterable[Unit]]
catalogues: list[Catalogue] = []

_lock = threading.RLock()
_engines: list[Any] = []  # loaded code lives as long as its engine
_declarations: list[Callable[[ModuleType], None]] = []

if hasattr(os, "register_at_fork"):  # a child must not inherit LLVM in the middle of a load
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def shipped(catalogue: Catalogue) -> Catalogue:
    """Have the build compile the units that this lists."""
    catalogues.append(catalogue)
    return catalogue


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("fw-tensor"), "kernels")


def read_object(path: Path) -> bytes | None:
    """None for a file that is absent or damaged."""
    try:
        return zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        return None


def store_object(folder: Path, unit: Unit, isa: InstructionSet, code: bytes) -> None:
    if edited_while_running(unit.modules):
        return
    path = folder / unit.file_name(isa)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.urandom(4).hex()}")
    draft.write_bytes(zlib.compress(code))
    draft.replace(path)


def with_compiler(declare: Callable[[ModuleType], None]) -> None:
    """Make a declaration to Numba before it next compiles."""
    _declarations.append(declare)


@cache
def _import_compiler() -> ModuleType:
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):
        raise BackendError("a kernel must be compiled for this, and NUMBA_DISABLE_JIT turns the compiler off; unset it")
    if (left := address_space_left()) < COMPILER_BYTES:
        raise TooLargeError(
            f"compiling a kernel needs {format_bytes(COMPILER_BYTES)} of memory, and the cap on this process "
            f"leaves {format_bytes(left)}; raise it"
        )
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


@cache
def _link_to_python() -> Interpreter:
    interpreter = Interpreter(object.__basicsize__, np.ndarray, tuple, NotImplemented, RuntimeError)
    llvm().add_symbol("fw_tensor_interpreter", ctypes.addressof(interpreter))
    for name in PYTHON_FUNCTIONS:
        llvm().add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return interpreter


def load(unit: Unit, isa: InstructionSet) -> list[int]:
    """The addresses of a unit's exports."""
    with _lock:
        binding, name = llvm(), unit.file_name(isa)
        code = read_object(SHIPPED_FOLDER / name) or read_object(cache_folder() / name) or compile_on_demand(unit, isa)
        _link_to_python()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return [engine.get_function_address(export) for export in unit.exports]
