"""Threads, progress and stopping for one call.

Kernels are serial, release the GIL and run on one shared pool. Unlike OpenMP or Numba's own
work queue, that is safe from several threads at once and after `fork`.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from fw_tensor.errors import InputTypeError, StoppedError, TooLargeError, require_count
from fw_tensor.machine.resources import usable_cores

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[float], None]

CHUNK_CELLS = 1 << 16  # NumPy passes over this many cells stay in the second-level cache
WORTH_THREADS_CELLS = 1 << 19
OWN_PAGE_BYTES = 4 << 20  # threads that fill one huge page wait for each other
_pool: ThreadPoolExecutor


def _start_pool() -> None:
    global _pool
    # Threads start on demand; the high bound keeps nested and concurrent calls from starving.
    _pool = ThreadPoolExecutor(1024, thread_name_prefix="fw-tensor")


_start_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_pool)


def submit(work: Callable[..., Outcome], *arguments: Any) -> Future[Outcome]:
    future: Future[Outcome] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                with np.errstate(all="ignore"):
                    future.set_result(work(*arguments))
            except BaseException as error:
                future.set_exception(error)

    try:
        _pool.submit(run)
    except RuntimeError as error:
        if future.cancel():  # the pool keeps work for which it found no thread
            raise TooLargeError(f"the process may not start another thread ({error})") from error
    return future


def spans(start: int, stop: int, size: int) -> list[slice]:
    return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]


def row_chunks(rows: int, columns: int) -> list[slice]:
    return spans(0, rows, max(1, CHUNK_CELLS // max(columns, 1)))


class Job:
    """The threads of one call, its progress callback, and the flag that long kernels poll."""

    def __init__(self, threads: int | None = None, progress: Progress | None = None, executor: Any = None) -> None:
        """With an executor, the threads are those of each task on a worker."""
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputTypeError(f"executor must be a Dask Client or a concurrent.futures.Executor, not {executor!r}")
        threads = 1 if threads is None and executor is not None else threads
        self._threads = None if threads is None else require_count("threads", threads)
        self.progress, self.executor = progress, executor
        self.stop_flag = np.zeros(1, np.uint8)

    @property
    def threads(self) -> int:
        if self._threads is None:
            self._threads = usable_cores()
        return self._threads

    def part(self, threads: int | None = None, progress: Progress | None = None) -> "Job":
        """A job that stops with this one. By default it has as many threads, and is silent."""
        job = Job(threads or self._threads, progress)
        job.stop_flag = self.stop_flag
        return job

    def serial(self) -> "Job":
        return self.part(1)

    def for_cells(self, cells: int) -> "Job":
        """For one pass over so many cells. Waking a thread takes longer than a small one."""
        return self if cells > WORTH_THREADS_CELLS else self.serial()

    def stop(self) -> None:
        self.stop_flag[0] = 1

    def check(self) -> None:
        if self.stop_flag[0]:
            raise StoppedError("the run was stopped before it finished")

    def report(self, fraction: float) -> None:
        if self.progress is not None:
            self.progress(fraction)

    def call(self, work: Callable[[], Outcome], *, slow: bool) -> Outcome:
        return self.map(lambda _: work(), [None], slow=slow)[0]

    def aside(self, work: Callable[[], Outcome], *, slow: bool) -> Outcome:
        """For work that cannot always poll the flag, and writes only to memory of its own.

        Ctrl-C does not wait for it: it runs on unseen until its next `check`.
        """
        if not slow:
            return work()
        try:
            _wait_for(helpers := _start_helpers(work, 1))  # Ctrl-C may come while the thread starts, too
        except BaseException:
            self.stop()
            raise
        return helpers[0].result() if helpers else work()

    def map(self, work: Callable[[Item], Outcome], items: Sequence[Item], *, slow: bool = False) -> list[Outcome]:
        """Apply `work` to every item on this job's threads.

        The caller works too, unless one item may be `slow`: then it only waits, so that it can
        take Ctrl-C and raise the stop flag.
        """
        if len(items) == 1 and not slow:
            outcome = work(items[0])
            self.check()
            return [outcome]
        outcomes: dict[int, Outcome] = {}
        waiting, lock = enumerate(items), threading.Lock()

        def take_next() -> tuple[int, Item] | None:
            with lock:  # without the GIL, two threads could get one item
                return next(waiting, None)

        def drain() -> None:
            try:
                for position, item in iter(take_next, None):
                    if self.stop_flag[0]:
                        return
                    outcomes[position] = work(item)
            except StoppedError:
                self.stop()
            except BaseException:
                self.stop()
                raise

        futures: list[Future[None]] = []
        try:
            futures = _start_helpers(drain, min(self.threads, len(items)) - (not slow))
            if not (slow and futures):
                drain()
                futures = [future for future in futures if not future.cancel()]  # one that has yet to wake has no item
            _wait_for(futures)
        except BaseException:
            self.stop()
            wait(futures)
            raise
        for future in futures:
            future.result()
        self.check()
        return [outcomes[position] for position in range(len(items))]


def _wait_for(futures: Sequence[Future[Any]]) -> None:
    """In short naps, since not every system lets Ctrl-C end a long one."""
    while futures and wait(futures, timeout=0.1).not_done:
        pass


def _start_helpers(work: Callable[[], Outcome], count: int) -> list[Future[Outcome]]:
    """As many as the system allows: a cap on memory or on threads may leave none."""
    futures = []
    for _ in range(count):
        try:
            futures.append(submit(work))
        except TooLargeError:
            break
    return futures
