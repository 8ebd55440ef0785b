"""Writing files so that a failure never damages what was there."""

import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fw_tensor.errors import Error, FileError, InputTypeError, MissingFileError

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


def is_special(path: PathLike) -> bool:
    """Whether the path is a pipe, a socket or a device, which can be written to but not replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def real_folder(path: PathLike) -> Path:
    """The folder that gets the file, past any link."""
    return Path(os.path.realpath(path)).parent


def require_writable(path: PathLike) -> None:
    """Fail before a long run, not after it."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file's path, not {type(path).__name__}")
    if is_special(path):
        return
    if not real_folder(path).is_dir():
        folder = real_folder(path) if os.path.islink(path) else Path(path).parent
        raise MissingFileError(f"cannot write {path}: there is no folder {folder}")
    if Path(path).is_dir():
        raise FileError(f"cannot write {path}: it is a folder")
    if not os.access(real_folder(path), os.W_OK):
        raise FileError(f"cannot write {path}: the folder is read-only")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise FileError(f"cannot write {path}: the file is read-only")


def copy_access(target: PathLike, draft: Path) -> None:
    """Give a draft the owner and permissions of the file that it will replace, before it holds anything."""
    if not os.path.isfile(target):
        return
    status = os.stat(target)
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):  # only root may give a file away
                os.chown(draft, owner, group)
    draft.chmod(stat.S_IMODE(status.st_mode))


def move_into_place(draft: Path, path: PathLike) -> None:
    """A file that has several names is written over, because replacing it would part them."""
    if is_special(path) or (os.path.isfile(path) and os.stat(path).st_nlink > 1):
        with open(draft, "rb") as source, open(path, "wb") as target:
            shutil.copyfileobj(source, target)
        draft.unlink()
    else:
        os.replace(draft, os.path.realpath(path))


def draft_folder(path: PathLike) -> Path:
    return Path(tempfile.gettempdir()) if is_special(path) else real_folder(path)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a stream whose content reaches `path` only once it is whole and on disk."""
    require_writable(path)
    draft = draft_folder(path) / f".{Path(path).name[:100]}.{os.urandom(4).hex()}.tmp"
    with file_errors("write", path):
        try:
            with open(draft, "x+b") as stream:
                copy_access(path, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            move_into_place(draft, path)
        finally:
            draft.unlink(missing_ok=True)
