"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fw_tensor.errors import InputTypeError
from fw_tensor.machine.threads import Progress

BAR_WIDTH, SECONDS_BETWEEN_LINES = 30, 0.2


@contextmanager
def _line_of_text(title: str) -> Iterator[Callable[[float, str], None]]:
    shown_at = 0.0

    def show(fraction: float, note: str) -> None:
        nonlocal shown_at
        if fraction == 1 or time.monotonic() - shown_at > SECONDS_BETWEEN_LINES:
            shown_at, bar = time.monotonic(), "█" * round(fraction * BAR_WIDTH)
            print(f"\r{title} {bar:·<{BAR_WIDTH}} {fraction:4.0%} {note}", end="", file=sys.stderr, flush=True)

    show(0, "")
    try:
        yield show
    finally:
        print(file=sys.stderr)


@contextmanager
def noted_progress(progress: bool | Progress | None, title: str) -> Iterator[Callable[[float, str], None]]:
    """Yield a callback for the fraction done, and for a note that only a bar shows."""
    if progress is None or progress is False or callable(progress):
        yield lambda fraction, _: progress(fraction) if callable(progress) else None
        return
    if progress is not True:
        raise InputTypeError(f"progress must be True, False or a function of the fraction done, not {progress!r}")
    from rich.console import Console
    from rich.progress import Progress as Bar

    if (console := Console(stderr=True)).is_jupyter:  # there Rich would need ipywidgets
        with _line_of_text(title) as show:
            yield show
        return
    with Bar(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=None)
        yield lambda fraction, note: bar.update(task, completed=fraction, total=1, description=f"{title} {note}")


@contextmanager
def progress_bar(progress: bool | Progress | None, title: str) -> Iterator[Progress | None]:
    """Yield a callback for the fraction done: a bar's for True, the caller's own, or none."""
    if progress is None or progress is False:
        yield None
        return
    with noted_progress(progress, title) as show:
        yield lambda fraction: show(fraction, "")
