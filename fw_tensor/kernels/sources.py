"""Which source files a piece of machine code was made from. Their digest names it, so stale code is never found."""

import hashlib
import json
import os
import pkgutil
import re
import time
from functools import cache
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[1]
MANIFEST = PACKAGE / "kernels" / "built" / "sources.json"
_STARTED = time.time()
_IMPORT = re.compile(rb"from (fw_tensor\.[\w.]+) import (\([^)]*|.*)")


def _path_of(module: str) -> Path:
    return PACKAGE.parent / module.replace(".", "/")


def _file_of(module: str) -> Path:
    path = _path_of(module)
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


def read_file(path: Path) -> bytes:
    """One of the package may lie in a zip."""
    if PACKAGE.is_dir() or not path.is_relative_to(PACKAGE):
        return path.read_bytes()
    return pkgutil.get_data("fw_tensor", path.relative_to(PACKAGE).as_posix()) or b""


@cache
def _manifest() -> dict[str, Any]:
    try:
        return dict(json.loads(read_file(MANIFEST)))
    except (OSError, ValueError):
        return {}


def _imports_in(source: bytes) -> frozenset[str]:
    """Parsing it would take longer than most calls."""
    found = set()
    for origin, names in _IMPORT.findall(source):
        if _path_of(home := origin.decode()).is_dir():
            found |= {f"{home}.{name.split()[0]}" for name in names.decode().strip("(").split(",") if name.strip()}
        else:
            found.add(home)
    return frozenset(found)


@cache
def _facts_of(module: str) -> tuple[bytes, frozenset[str]]:
    """Its digest, and what it imports. A package that is zipped or frozen has only the build's record of those."""
    try:
        source = _file_of(module).read_bytes()
    except OSError:
        digest, imports = _manifest().get(module, (os.urandom(16).hex(), ()))
        return bytes.fromhex(digest), frozenset(imports)
    return hashlib.sha256(source).digest(), _imports_in(source)


def imports_of(module: str) -> frozenset[str]:
    """The modules of this package that one imports."""
    return _facts_of(module)[1]


def write_manifest(modules: tuple[str, ...]) -> None:
    facts = {module: (_facts_of(module)[0].hex(), sorted(imports_of(module))) for module in _with_imports(modules)}
    MANIFEST.write_text(json.dumps(facts))


def _with_imports(modules: tuple[str, ...]) -> list[str]:
    """A kernel may take in code or constants from any of these."""
    seen, waiting = set(modules), list(modules)
    while waiting:
        new = imports_of(waiting.pop()) - seen
        seen |= new
        waiting += new
    return sorted(seen)


@cache
def digest_of(modules: tuple[str, ...]) -> bytes:
    return hashlib.sha256(b"".join(_facts_of(module)[0] for module in _with_imports(modules))).digest()


def edited_while_running(modules: tuple[str, ...]) -> bool:
    """Then the files, and so their digest, may not be of the code that this process has imported."""
    files = map(_file_of, _with_imports(modules))
    return any(file.is_file() and _STARTED < file.stat().st_mtime <= time.time() for file in files)
