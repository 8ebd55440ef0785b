"""What it costs to start using machine code, and when that pays.

The choice is to rent or to buy. Work is done without a kernel until the time spent that way would
have paid for it. Time that a cached kernel would have saved is also noted on disk, so a command
that is run again and again ends up compiling too.
"""

import hashlib
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from fw_tensor.errors import BackendError, TooLargeError, require_choice
from fw_tensor.machine.resources import address_space_left, format_bytes

IMPORT_SECONDS = 0.45  # of Numba
FETCH_SHARE = 0.02  # reading a kernel from the cache, against compiling it
CALL_SECONDS = 0.004  # each call counts at least this, because a program that has made many will make more
NOTE_EVERY_SECONDS = 0.2
COMPILER_BYTES = 600 << 20  # LLVM aborts the process where it finds no memory
COMPILED = "compiled"


@cache
def kernel_folder() -> Path:
    """Named after every source file, since a kernel may inline code or constants from any of them."""
    digest = hashlib.sha256(sys.version.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(f"{path} {path.stat().st_mtime_ns}".encode(errors="replace"))
        digest.update(path.read_bytes())
    root: str | Path | None = os.environ.get("NUMBA_CACHE_DIR")
    if not root:
        from platformdirs import user_cache_path

        root = user_cache_path("fw-tensor")
    return Path(root, "kernels", digest.hexdigest()[:16])


def require_compiler() -> None:
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):
        raise BackendError("this needs compiled kernels, and NUMBA_DISABLE_JIT turns the compiler off; unset it")
    if (left := address_space_left()) < COMPILER_BYTES:
        raise TooLargeError(
            f"compiled kernels need {format_bytes(COMPILER_BYTES)} of memory, and the cap on this process "
            f"leaves {format_bytes(left)}; raise it"
        )


def _can_compile() -> bool:
    try:
        require_compiler()
    except (BackendError, TooLargeError):
        return False
    return True


def compile_policy() -> str:
    """Forcing an instruction set asks for machine code too."""
    policy = os.environ.get("FW_TENSOR_COMPILE") or ("always" if os.environ.get("FW_TENSOR_ISA") else "auto")
    require_choice("FW_TENSOR_COMPILE", policy, ["auto", "always", "never"])
    return policy


class Account:
    """The time spent without one kernel."""

    def __init__(self, name: str, compile_seconds: float) -> None:
        self.name, self.compile_seconds = name, compile_seconds
        self.is_settled = False
        self._charged = self._worked = self._noted = 0.0
        self._earlier: str | None = None

    def _read(self) -> str:
        if self._earlier is None:
            try:
                self._earlier = (kernel_folder() / self.name).read_text()
            except (OSError, ValueError):
                self._earlier = ""
        return self._earlier

    def _write(self, text: str) -> None:
        with suppress(OSError):
            kernel_folder().mkdir(parents=True, exist_ok=True)
            (kernel_folder() / self.name).write_text(text)

    def _lost_earlier(self) -> float:
        try:
            return float(self._read())
        except ValueError:
            return 0.0

    def _is_due(self, seconds: float) -> bool:
        seconds -= 0.0 if "numba" in sys.modules else IMPORT_SECONDS
        if seconds < 0:  # finding the cache would take longer than a job this small
            return False
        if self._read() == COMPILED:
            return seconds >= FETCH_SHARE * self.compile_seconds
        return seconds >= self.compile_seconds - self._lost_earlier()

    def _note_loss(self) -> None:
        lost = self._worked - IMPORT_SECONDS
        if lost > self._noted + NOTE_EVERY_SECONDS and self._read() != COMPILED:
            self._noted = lost
            self._write(str(self._lost_earlier() + lost))

    def settle(self) -> None:
        if not self.is_settled and self._read() != COMPILED:
            self._write(COMPILED)
        self.is_settled = True

    def pays(self, seconds: float) -> bool:
        if self.is_settled:
            return True
        policy = compile_policy()
        is_due = policy == "always" or (policy == "auto" and self._is_due(self._charged + seconds))
        if is_due and _can_compile():
            self.settle()
            return True
        self._charged += seconds and max(seconds, CALL_SECONDS)
        self._worked += seconds
        self._note_loss()
        return False
