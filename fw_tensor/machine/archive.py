"""Reading .npz archives that nobody vouches for. Nothing is unpickled, and no header is taken at its word."""

import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fw_tensor.errors import Error, InputError
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike, atomic_write, draft_folder, require_writable
from fw_tensor.machine.resources import fits_easily, require_disk, require_memory

DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    struct.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    SyntaxError,
    RuntimeError,
    AttributeError,
    ArithmeticError,
)


def write_archive(path: PathLike, arrays: dict[str, Any]) -> None:
    require_writable(path)
    require_disk(sum(array.nbytes for array in arrays.values()), draft_folder(path))
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)


@contextmanager
def damage_errors(path: PathLike, kind: str = "a result that fw-tensor saved") -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or not {kind} ({error})") from error


def read_member(archive: zipfile.ZipFile, name: str, *, may_map: bool = False) -> Array:
    """One array of a .npz file. Its header is checked against its size before any memory is taken."""
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as stream:
        shape, fortran, dtype = read_npy_header(stream, entry.file_size)
        header = stream.tell()
    if may_map and not fits_easily(entry.file_size) and entry.compress_type == zipfile.ZIP_STORED and archive.filename:
        with open(archive.filename, "rb") as raw:
            raw.seek(entry.header_offset + 26)
            start = entry.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        return np.memmap(archive.filename, dtype, "r", start + header, shape, "F" if fortran else "C")
    require_memory(entry.file_size, f"the array {name}", "use a machine with more memory")
    with archive.open(entry) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def read_npy_header(stream: Any, size: int) -> tuple[tuple[int, ...], bool, Any]:
    formats = np.lib.format
    reader = formats.read_array_header_1_0 if formats.read_magic(stream) == (1, 0) else formats.read_array_header_2_0
    shape, fortran, dtype = reader(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    if (promised := int(np.prod(shape, dtype=object)) * dtype.itemsize) > size - stream.tell():
        raise ValueError(f"its header promises {promised:,} bytes and {size - stream.tell():,} follow")
    return shape, fortran, dtype
