"""Units of machine code, and their object files.

The package ships a file for each unit and instruction set. Any other is compiled on demand, into the user's cache.
"""

import hashlib
import os
import sys
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from fw_tensor.kernels.isa import InstructionSet
from fw_tensor.kernels.sources import digest_of, edited_while_running, read_file

SHIPPED_FOLDER = Path(__file__).parent / "built"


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
        return zlib.decompress(read_file(path))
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
