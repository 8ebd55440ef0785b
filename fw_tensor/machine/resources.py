"""How many cores and how much memory and disk this process may use, container limits included."""

import math
import os
import shutil
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from fw_tensor.errors import TooLargeError, require_count

LOOPBACK = "127.0.0.1"
CGROUP_ROOT = Path("/sys/fs/cgroup")
NO_LIMIT = 1 << 60  # the older layout has no word for it
ALWAYS_FITS = 32 << 20  # asking the system would cost more than a job this small


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, in both versions of the layout."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = []
    yield from (CGROUP_ROOT, CGROUP_ROOT / controller)
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                yield CGROUP_ROOT / controllers / folder


def _words(*paths: Path) -> list[str]:
    try:
        return [word for path in paths for word in path.read_text().split()]
    except OSError:
        return []


@cache
def _cpu_quota() -> float:
    quota = math.inf
    for folder in _cgroup_folders("cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(words) == 2 and words[0].isdigit():
            quota = min(quota, math.ceil(int(words[0]) / int(words[1])))
    return quota


def usable_cores() -> int:
    if text := os.environ.get("FW_TENSOR_THREADS"):
        return require_count("FW_TENSOR_THREADS", int(text) if text.isdigit() else text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _cpu_quota()))


def address_space_left() -> float:
    """What `ulimit -v` or `ulimit -d` still allows."""
    try:
        import resource
    except ImportError:  # Windows has no such caps
        return math.inf
    caps = {"vms": resource.getrlimit(resource.RLIMIT_AS)[0], "data": resource.getrlimit(resource.RLIMIT_DATA)[0]}
    caps = {name: cap for name, cap in caps.items() if cap != resource.RLIM_INFINITY}
    if not caps:
        return math.inf
    import psutil

    used = psutil.Process().memory_info()
    return max(min(cap - getattr(used, name, 0) for name, cap in caps.items()), 0)


def require_address_space(needed: int, purpose: str) -> None:
    """For libraries that abort the process where they find no memory."""
    if (left := address_space_left()) < needed:
        raise TooLargeError(
            f"{purpose} needs {format_bytes(needed)} of memory, and the cap on this process leaves "
            f"{format_bytes(left)}; raise it"
        )


@cache
def _memory_limit_files() -> list[Path]:
    """Looking for them takes longer than many calls."""
    names = "memory.max", "memory.limit_in_bytes"
    paths = dict.fromkeys(folder / name for folder in _cgroup_folders("memory") for name in names)
    return [path for path in paths if _words(path)]


def _left_in_cgroup(limit_file: Path) -> float:
    limit = "".join(_words(limit_file))
    if not limit.isdigit() or int(limit) > NO_LIMIT:
        return math.inf
    words = _words(limit_file.with_name("memory.stat"))
    usage = dict(zip(words[::2], words[1::2], strict=False))
    # Cached file pages are given back on demand, so only private ones count as used.
    return int(limit) - int(usage.get("anon", usage.get("total_rss", "0")))


def available_memory() -> int:
    import psutil

    bounds = psutil.virtual_memory().available, address_space_left(), *map(_left_in_cgroup, _memory_limit_files())
    return max(int(min(bounds)), 0)


def fits_easily(needed: int) -> bool:
    return needed <= ALWAYS_FITS or needed <= available_memory() // 2


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} EB"


def require_memory(needed: int, purpose: str, advice: str) -> None:
    if needed > ALWAYS_FITS and needed > (available := available_memory()):
        raise TooLargeError(
            f"{purpose} needs {format_bytes(needed)} of memory and {format_bytes(available)} is available; {advice}"
        )


def require_disk(
    needed: int,
    folder: Path,
    purpose: str = "the result",
    advice: str = "use fewer sources or targets, a narrower dtype, or another place for out",
) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise TooLargeError(
            f"{purpose} needs {format_bytes(needed)} of disk and {folder} has {format_bytes(free)} free; {advice}"
        )
