"""A result on disk that is written in place, resumes after a kill, and looks whole only once it is.

The rows go to OUT.partial. Until the last one is there, the place of NumPy's header holds a record
of the job and of its progress, so nothing opens the file as an array.
"""

import gc
import io
import mmap
import os
import struct
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from fw_tensor.errors import Error, FileError, InputError
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.files import PathLike, copy_access, file_errors, move_into_place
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
        self._header = npy_header(shape, dtype)
        size = HEADER_BYTES + shape[0] * shape[1] * dtype.itemsize
        magic, previous, self.done = RECORD.unpack(stream.read(RECORD.size).ljust(RECORD.size))
        self.is_resumed = (magic, previous, os.fstat(stream.fileno()).st_size) == (MAGIC, fingerprint, size)
        if not self.is_resumed:
            self.done = 0
            stream.truncate(0)
            reserve(stream.fileno(), size, Path(stream.name).parent)
        self._map = mmap.mmap(stream.fileno(), size)
        self._record()
        # `frombuffer` holds on to the map, which therefore cannot be closed under an array that is still in use.
        self.matrix: Array = np.frombuffer(self._map, dtype, shape[0] * shape[1], HEADER_BYTES).reshape(shape)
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
        self._map[:HEADER_BYTES] = self._header
        self._sync()

    def unmap(self) -> bool:
        """Windows refuses to rename or delete a mapped file. Returns whether the map is gone."""
        self.matrix = np.empty((0, 0))
        for _ in range(2):
            with suppress(BufferError):
                self._map.close()
                return True
            gc.collect()
        return False


@contextmanager
def _exclusively(partial: Path, path: PathLike) -> Iterator[None]:
    from filelock import FileLock, Timeout

    try:
        lock = FileLock(f"{partial}.lock").acquire(blocking=False)
    except Timeout:
        raise FileError(f"cannot write {path}: another run is writing it") from None
    try:
        with lock:
            yield
    finally:
        with suppress(OSError):
            os.unlink(f"{partial}.lock")


def _release_frames(error: BaseException | None) -> None:
    """A traceback keeps the frames that failed, whose locals and closures hold views of the map.

    Closures go only with their frames. Our own errors name their cause, so they can do without those.
    """
    while error is not None:
        traceback.clear_frames(entry := error.__traceback__)
        while entry is not None and isinstance(error, Error):
            entry.tb_next, entry = None, entry.tb_next
        error = error.__context__


@contextmanager
def mapped_result(
    path: PathLike, shape: tuple[int, int], dtype: DType, fingerprint: bytes, *, is_shared: bool = False
) -> Iterator[MappedResult]:
    """Yield the matrix to fill. It takes the place of `path` if the block ends well.

    The progress of a file that `is_shared` is noted by those who write to it.
    """
    partial, result = partial_path(path), None
    with file_errors("write", path), _exclusively(partial, path):
        try:
            partial.touch()
            copy_access(path, partial)
            with io.FileIO(partial, "r+") as stream:
                result = MappedResult(stream, shape, dtype, fingerprint)
                yield result
                result.seal()
                result.unmap()
            move_into_place(partial, path)
        except BaseException as error:
            can_resume = result is not None and (is_shared or result.done) and not isinstance(error, InputError)
            _release_frames(error)
            if result is not None:
                result.unmap()
            if not can_resume:
                with suppress(OSError):
                    partial.unlink()
            raise


def rows_of_draft(draft: str, fingerprint: bytes, rows: slice, width: int, dtype: DType) -> Array:
    """For another process, while `mapped_result` has the file open."""
    with file_errors("write", draft), open(draft, "r+b") as stream:
        if RECORD.unpack(stream.read(RECORD.size))[:2] != (MAGIC, fingerprint):
            raise FileError(f"a worker sees another file as {draft}; write to a folder that all workers share")
        shape, offset = (rows.stop - rows.start, width), HEADER_BYTES + rows.start * width * dtype.itemsize
        return np.empty(shape, dtype) if 0 in shape else np.memmap(stream, dtype, "r+", offset, shape)
