"""Runs a question on the workers of an executor. Each plans it once, and then answers for some of the sources."""

import pickle
import secrets
import threading
import time
import warnings
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputTypeError
from fw_tensor.machine.resources import usable_cores
from fw_tensor.machine.threads import Job, spans
from fw_tensor.planning.plan import Plan
from fw_tensor.planning.planner import make_plan
from fw_tensor.planning.question import Question
from fw_tensor.planning.reduction import searches_backwards
from fw_tensor.running.consumers import Consumer, Recipe
from fw_tensor.running.stream import Stream

SHARES_PER_WORKER, LANES = 16, 64
MOST_CELLS = 1 << 23  # of a share whose rows come back

_streams: dict[str, tuple[Stream, Recipe]] = {}  # on a worker: those of the last calls
_starting = threading.Lock()


class _Answered(NamedTuple):
    outcome: Any
    plan: Plan


def _answer(token: str, parcel: bytes | tuple[Question, Recipe] | None, rows: slice) -> _Answered | None:
    """None if this worker has yet to be sent the question."""
    with np.errstate(all="ignore"):
        with _starting:
            if token not in _streams and parcel is not None:
                question, recipe = pickle.loads(parcel) if isinstance(parcel, bytes) else parcel
                for old in list(_streams)[:-1]:
                    del _streams[old]
                _streams[token] = Stream(make_plan(question)), recipe
            if token not in _streams:
                return None
            stream, recipe = _streams[token]
        stream.run(consumer := recipe(stream.plan.question, rows), rows)
        return _Answered(consumer.outcome(rows), stream.plan.explained(stream.notes))


def _pickled(question: Question, recipe: Recipe) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((question, recipe)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputTypeError(
            f"the labels, or a function, cannot be sent to the executor's workers ({error})"
        ) from error


class SharedRun:
    """It stands in for a `Stream`."""

    def __init__(self, question: Question) -> None:
        self.question, self.executor, self.is_dask = (
            question,
            question.job.executor,
            hasattr(question.job.executor, "nthreads"),
        )
        slots = sum(self.executor.nthreads().values()) if self.is_dask else getattr(self.executor, "_max_workers", 0)
        self.workers, self.seconds = slots or usable_cores(), 0.0
        self.plan: Plan | None = None  # as a worker made it

    def _shares(self, rows: slice, consumer: Consumer) -> list[slice]:
        count, width = rows.stop - rows.start, len(self.question.targets)
        size = count // (SHARES_PER_WORKER * self.workers)
        size = size if consumer.matrix is None else min(size, MOST_CELLS // max(width, 1))
        size = min(size + LANES - size % LANES, count // self.workers + 1)
        return [rows] if not count or searches_backwards(self.question) else spans(rows.start, rows.stop, size)

    def _parcel(self, consumer: Consumer) -> Any:
        question = self.question.for_storing(Job(self.question.job.threads))
        if isinstance(self.executor, ThreadPoolExecutor):
            return question, consumer.recipe()
        if not self.is_dask:
            return _pickled(question, consumer.recipe())
        with warnings.catch_warnings():  # Dask's `scatter` would leave nothing to send again after a worker is lost
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.executor.submit(bytes, _pickled(question, consumer.recipe()), pure=False)

    def run(self, consumer: Consumer, rows: slice | None = None) -> None:
        """Dask hands the parcel to each worker that needs it. Any other worker gets it once it has asked."""
        started, token, parcel = time.perf_counter(), secrets.token_hex(8), self._parcel(consumer)
        shares = self._shares(rows or slice(0, len(self.question.sources)), consumer)
        waiting = deque((share, self.is_dask or number < self.workers) for number, share in enumerate(shares))
        running, finished, done = dict[Any, slice](), SimpleQueue[Any](), 0
        try:
            while done < len(shares):
                while waiting and (self.is_dask or len(running) < self.workers):
                    share, needs_parcel = waiting.popleft()
                    future = self.executor.submit(_answer, token, parcel if needs_parcel else None, share)
                    running[future] = share
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=0.1)  # not every system lets Ctrl-C end a longer wait
                except Empty:
                    continue
                share, answered = running.pop(future), future.result()
                if answered is None:
                    waiting.appendleft((share, True))
                    continue
                consumer.merge(share, answered.outcome)
                self.plan, done = answered.plan, done + 1
                self.question.job.report(done / len(shares))
        finally:
            for future in running:
                future.cancel()
            _streams.pop(token, None)
            self.seconds += time.perf_counter() - started


def runner_for(question: Question) -> Stream | SharedRun:
    return Stream(make_plan(question)) if question.job.executor is None else SharedRun(question)
