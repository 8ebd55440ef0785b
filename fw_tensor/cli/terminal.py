"""Writing to the terminal, and ending a command with one clear message."""

import json
import math
import os
import re
import signal
import sys
import threading
import warnings
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from fw_tensor.advice import ARGUMENTS, Spell
from fw_tensor.errors import Error

INTERRUPTED, BROKEN_PIPE = 130, 141
GRACE_SECONDS = 0.7  # compilers and other libraries do not poll the stop flag
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_SWITCHES = {
    "weight=False": "--unweighted",
    "directed=False": "--undirected",
    "directed=True": "--directed",
    "header=False": "--no-header",
    "header=True": "--header",
    "amount=False": "--count-rows",
    "cross_zones=False": "--no-cross-zones",
    "cross_zones=True": "--cross-zones",
}


def printable(value: object) -> str:
    """Control codes in a label are shown, not obeyed."""
    return _CONTROL.sub(lambda code: repr(code[0])[1:-1], str(value))


def number(value: float) -> str:
    return f"{value:.15g}"


def print_rows(rows: Iterable[Sequence[object]], *, right: Sequence[int] = (), stream: Any = None) -> None:
    texts = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        cells = (
            cell.rjust(widths[place]) if place in right else cell.ljust(widths[place]) for place, cell in enumerate(row)
        )
        print("  ".join(cells).rstrip(), file=stream)


def shows_progress(asked: bool | None) -> bool:
    return sys.stderr.isatty() if asked is None else asked


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Any, stream: Any = None) -> None:
    print(json.dumps(_finite(document), indent=1, default=str), file=stream)


def as_flags(parser: ArgumentParser) -> Spell:
    """Messages name keyword arguments, which are this command's flags here."""

    def spell(name: str, value: str) -> str | None:
        switch = _SWITCHES.get(f"{name}={value}")
        flag = switch or f"--{name.replace('_', '-')}"
        if flag not in parser._option_string_actions:
            return None
        return flag if switch or not value else f"{flag} {value}"

    return spell


def _complain(program: str, kind: str, message: object) -> None:
    text = re.sub(
        rf"^({'|'.join(ARGUMENTS)})(?=: | must )", lambda found: f"--{found[1].replace('_', '-')}", str(message)
    )
    print(f"{program}: {kind}: {printable(text)}", file=sys.stderr)


def _interrupt(*_: object) -> None:
    timer = threading.Timer(GRACE_SECONDS, os._exit, [INTERRUPTED])
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


def run_command(program: str, command: Callable[[], int | None]) -> int:
    """Returns the exit code."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, _interrupt) if is_main else None
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(program, "warning", message)
            code = command() or 0
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        print(f"{program}: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (Error, OSError, MemoryError) as error:
        _complain(program, "error", str(error) or "out of memory")
        return getattr(error, "exit_code", 1)
    finally:
        if previous is not None:
            signal.signal(signal.SIGINT, previous)
