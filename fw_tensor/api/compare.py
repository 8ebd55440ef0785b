"""Times methods on one question, each under a time limit, and checks that they agree."""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fw_tensor.api.result import ShortestPaths
from fw_tensor.api.solve import solve
from fw_tensor.api.verification import verify
from fw_tensor.errors import BackendError, InputError, StoppedError, TooLargeError, VerificationError
from fw_tensor.machine.threads import Job, row_chunks
from fw_tensor.planning.question import Question

REPEAT_WITHIN_SECONDS = 1.0


class Timing(NamedTuple):
    method: str
    outcome: str  # "agrees", "differs", "stopped" or "refused"
    seconds: float | None = None
    scans: int | None = None
    note: str = ""


def solve_within(question: Question, seconds: float) -> ShortestPaths:
    job = Job(question.job.threads)
    timer = threading.Timer(seconds, job.stop)
    timer.start()
    try:
        return solve(question._replace(job=job))
    finally:
        timer.cancel()


def _agreement(question: Question) -> Callable[[ShortestPaths], None]:
    """The first result is verified. A later one is too, unless it equals the first."""
    proven: list[ShortestPaths] = []

    def check(result: ShortestPaths) -> None:
        chunks = row_chunks(*question.shape)
        if not proven or not all(np.array_equal(result.distances[rows], proven[0].distances[rows]) for rows in chunks):
            verify(question.graph, result)
            proven[:] = proven or [result]

    return check


def time_methods(question: Question, methods: Sequence[str], time_limit: float, repeats: int = 3) -> Iterator[Timing]:
    """Each method's fastest run, since a first one also loads its code. Slow ones run once."""
    check = _agreement(question)
    for name in methods:
        attempt = question._replace(method=name)
        try:
            result = solve_within(attempt, time_limit)
            times = [result.stats["seconds"]]
            while len(times) < repeats and min(times) < REPEAT_WITHIN_SECONDS:
                times.append(solve(attempt._replace(job=Job(question.job.threads))).stats["seconds"])
            check(result)
            yield Timing(
                name, "agrees", min(times), result.stats.get("scans"), result.plan.method if name == "auto" else ""
            )
        except StoppedError:
            yield Timing(name, "stopped", note=f"over {time_limit:g} s")
        except VerificationError as error:
            yield Timing(name, "differs", note=str(error))
        except (InputError, BackendError, TooLargeError) as error:
            yield Timing(name, "refused", note=str(error).partition("task: ")[2].partition(";")[0] or str(error))
