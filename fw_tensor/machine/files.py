"""Writing files so that a failure never damages what was there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from fw_tensor.errors import Error, FileError, MissingFileError

PathLike = str | os.PathLike[str]


@contextmanager
def file_errors(verb: str, path: PathLike) -> Iterator[None]:
    """Turn the system's errors into ours, naming the file that the user gave."""
    try:
        yield
    except Error:
        raise
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"cannot {verb} {path}: {error.strerror or error}") from error


def require_writable(path: PathLike) -> None:
    """Fail before a long run, not after it."""
    folder = Path(path).parent
    if not folder.is_dir():
        raise MissingFileError(f"cannot write {path}: there is no folder {folder}")
    if Path(path).is_dir():
        raise FileError(f"cannot write {path}: it is a folder")
    if not os.access(folder, os.W_OK):
        raise FileError(f"cannot write {path}: the folder is read-only")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a stream whose content replaces `path` only once it is whole and on disk."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    with file_errors("write", path):
        try:
            with open(draft, "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
