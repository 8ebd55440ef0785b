"""Which source files a piece of machine code was made from. Their digest names it, so stale code is never found."""

import hashlib
import os
import re
import time
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_STARTED = time.time()
_IMPORT = re.compile(rb"from (fw_tensor\.[\w.]+) import (\([^)]*|.*)")


def _path_of(module: str) -> Path:
    return PACKAGE.parent / module.replace(".", "/")


def _file_of(module: str) -> Path:
    path = _path_of(module)
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def _source(module: str) -> bytes:
    try:
        return _file_of(module).read_bytes()
    except OSError:
        return os.urandom(16)  # without its source, no stored code can be trusted


@cache
def imports_of(module: str) -> frozenset[str]:
    """The modules of this package that one imports. Parsing it would take longer than most calls."""
    found = set()
    for origin, names in _IMPORT.findall(_source(module)):
        if _path_of(home := origin.decode()).is_dir():
            found |= {f"{home}.{name.split()[0]}" for name in names.decode().strip("(").split(",") if name.strip()}
        else:
            found.add(home)
    return frozenset(found)


def _with_imports(modules: tuple[str, ...]) -> list[str]:
    """A kernel may take in code or constants from any of these."""
    seen, waiting = set(modules), list(modules)
    while waiting:
        new = imports_of(waiting.pop()) - seen
        seen |= new
        waiting += new
    return sorted(seen)


@cache
def _own_digest(module: str) -> bytes:
    return hashlib.sha256(_source(module)).digest()


@cache
def digest_of(modules: tuple[str, ...]) -> bytes:
    return hashlib.sha256(b"".join(map(_own_digest, _with_imports(modules)))).digest()


def edited_while_running(modules: tuple[str, ...]) -> bool:
    """Then the files, and so their digest, may not be of the code that this process has imported."""
    return any(_STARTED < _file_of(module).stat().st_mtime <= time.time() for module in _with_imports(modules))
