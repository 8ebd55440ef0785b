"""Tuned settings on disk, keyed by device, back end, dtype and a range of sizes."""

import json
import os
import warnings
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path

from fw_tensor.errors import FileError
from fw_tensor.machine.files import atomic_write, file_errors

FORMAT = "fw-tensor-profile"
VERSION = 1

Knobs = dict[str, int | str]


@dataclass(frozen=True)
class Profile:
    device: str
    backend: str
    dtype: str
    min_size: int
    max_size: int
    settings: Knobs
    basis: str  # "measured" or "modelled"

    def __post_init__(self) -> None:
        counts = [self.min_size, self.max_size, self.settings["block_size"], self.settings["kappa"]]
        if any(type(count) is not int or count < 1 for count in counts):
            raise ValueError("sizes, block_size and kappa must be positive integers")
        if any(type(value) not in (int, str) for value in (*self.settings.values(), self.device)):
            raise ValueError("settings must be integers or words")
        if self.basis not in ("measured", "modelled"):
            raise ValueError(f"unknown basis {self.basis!r}")

    @property
    def key(self) -> tuple[object, ...]:
        return self.device, self.backend, self.dtype, self.min_size, self.max_size, self.basis


class NewerFormatError(ValueError):
    pass


def size_range(size: int) -> tuple[int, int]:
    """The sizes that share a profile: those nearest to the same power of two."""
    centre = 1 << max(int(size * 2**0.5).bit_length() - 1, 0)
    return int(centre / 2**0.5) + 1, int(centre * 2**0.5)


@lru_cache(maxsize=4)
def _folder(chosen: str | None) -> Path:
    from platformdirs import user_cache_path

    return Path(chosen) if chosen else user_cache_path("fw-tensor")


def cache_folder() -> Path:
    return _folder(os.environ.get("FW_TENSOR_CACHE"))


def profile_path() -> Path:
    return cache_folder() / "profiles.json"


_DAMAGE = (ValueError, TypeError, KeyError, AttributeError, RecursionError)


def _parse(path: Path) -> tuple[Profile, ...]:
    document = json.loads(path.read_bytes())
    if document["format"] != FORMAT:
        raise ValueError("it belongs to another program")
    if document["version"] > VERSION:
        raise NewerFormatError(f"its version {document['version']} is newer than {VERSION}")
    return tuple(Profile(**entry) for entry in document["profiles"])


@lru_cache(maxsize=8)
def _read_once(path: Path, stamp: tuple[int, ...]) -> tuple[Profile, ...]:
    try:
        return _parse(path)
    except (OSError, *_DAMAGE) as error:
        warnings.warn(f"ignoring the tuned profiles in {path} ({error}); using built-in settings", stacklevel=2)
        return ()


def read_profiles() -> tuple[Profile, ...]:
    path = profile_path()
    try:
        status = path.stat()
    except OSError:
        return ()
    return _read_once(path, (status.st_ino, status.st_mtime_ns, status.st_size))


def find_profile(devices: tuple[str, ...], backend: str, dtype: str, size: int) -> Profile | None:
    """The profile for this call under any name of the device. Measured outranks modelled."""
    matches = [
        profile
        for profile in read_profiles()
        if profile.device in devices
        and (profile.backend, profile.dtype) == (backend, dtype)
        and profile.min_size <= size <= profile.max_size
    ]
    return min(matches, key=lambda profile: profile.basis != "measured", default=None)


def write_profile(profile: Profile, *, remove: bool = False) -> None:
    """Replace or remove the entry with this profile's key, keeping all others."""
    from filelock import FileLock

    path = profile_path()
    with file_errors("write", path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            try:
                entries = [entry for entry in _parse(path) if entry.key != profile.key]
            except FileNotFoundError:
                entries = []
            except NewerFormatError as error:
                raise FileError(f"will not replace {path}: {error}; set FW_TENSOR_CACHE to another folder") from error
            except _DAMAGE:
                entries = []
                path.replace(path.with_suffix(".unreadable"))
            entries += [] if remove else [profile]
            document = {"format": FORMAT, "version": VERSION, "profiles": [asdict(entry) for entry in entries]}
            with atomic_write(path) as stream:
                stream.write(json.dumps(document, indent=1).encode())
