"""A result on disk that is written in place, resumes after a kill, and looks whole only once it is.

The rows go to OUT.partial. Until the last one is there, the place of NumPy's header holds a record
of the job and of its progress, so nothing opens the file as an array.
"""

import io
import mmap
import os
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from fw_tensor.errors import FileError, InputError
from fw_tensor.graphs.weights import Array, DType
from fw_tensor.machine.files import PathLike, file_errors
from fw_tensor.machine.resources import require_disk

HEADER_BYTES = 128
MAGIC = b"fw-tensor unfinished 1\n"
RECORD = struct.Struct(f"<{len(MAGIC)}s32sq")  # magic, fingerprint, work done
SAVE_EVERY_SECONDS = 0.5


def npy_header(shape: tuple[int, int], dtype: DType) -> bytes:
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    assert stream.tell() == HEADER_BYTES
    return stream.getvalue()


def partial_path(path: PathLike) -> Path:
    return Path(f"{os.path.realpath(path)}.partial")


def reserve(descriptor: int, size: int, folder: Path) -> None:
    """Claim the space now: a mapped file that meets a full disk kills the process."""
    require_disk(size, folder)
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(descriptor, 0, size)
    os.ftruncate(descriptor, size)


class MappedResult:
    def __init__(self, stream: io.FileIO, shape: tuple[int, int], dtype: DType, fingerprint: bytes) -> None:
        self._stream, self._fingerprint = stream, fingerprint
        size = HEADER_BYTES + shape[0] * shape[1] * dtype.itemsize
        magic, previous, self.done = RECORD.unpack(stream.read(RECORD.size).ljust(RECORD.size))
        if (magic, previous, os.fstat(stream.fileno()).st_size) != (MAGIC, fingerprint, size):
            self.done = 0
            stream.truncate(0)
            reserve(stream.fileno(), size, Path(stream.name).parent)
        self._map = mmap.mmap(stream.fileno(), size)
        self._record()
        self.matrix: Array = np.ndarray(shape, dtype, self._map, HEADER_BYTES)
        self.patience = SAVE_EVERY_SECONDS
        self.resumed_at: int = self.done
        self._saved_at, self._saving = time.monotonic(), threading.Lock()

    def _record(self) -> None:
        self._map[: RECORD.size] = RECORD.pack(MAGIC, self._fingerprint, self.done)

    def _sync(self) -> None:
        if hasattr(mmap, "MADV_DONTNEED") and os.uname().sysname == "Linux":
            self._map.madvise(mmap.MADV_DONTNEED)  # the pages stay in the file's cache, and leave this process
        else:
            self._map.flush()
        os.fsync(self._stream.fileno())

    def advance(self, done: int) -> None:
        """Note progress, but only after the work itself is on disk."""
        with self._saving:
            if time.monotonic() - self._saved_at >= self.patience and done > self.done:
                self._sync()
                self.done, self._saved_at = done, time.monotonic()
                self._record()

    def seal(self) -> None:
        self._sync()
        self._map[:HEADER_BYTES] = npy_header((len(self.matrix), self.matrix.shape[1]), self.matrix.dtype)
        self._sync()


@contextmanager
def mapped_result(path: PathLike, shape: tuple[int, int], dtype: DType, fingerprint: bytes) -> Iterator[MappedResult]:
    """Yield the matrix to fill. It takes the place of `path` if the block ends well."""
    from filelock import FileLock, Timeout

    partial = partial_path(path)
    with file_errors("write", path):
        try:
            lock = FileLock(f"{partial}.lock").acquire(blocking=False)
        except Timeout:
            raise FileError(f"cannot write {path}: another run is writing it") from None
        result = None
        with lock:
            try:
                partial.touch()
                with io.FileIO(partial, "r+") as stream:
                    result = MappedResult(stream, shape, dtype, fingerprint)
                    yield result
                    result.seal()
                os.replace(partial, os.path.realpath(path))
            except BaseException as error:
                if result is None or not result.done or isinstance(error, InputError):
                    partial.unlink(missing_ok=True)  # there is nothing to resume
                raise
            finally:
                with suppress(OSError):
                    os.unlink(f"{partial}.lock")
