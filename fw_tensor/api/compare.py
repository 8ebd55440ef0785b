"""Times methods on one query, each under a time limit, and checks that they agree."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fw_tensor.api.prepare import try_to_prepare
from fw_tensor.api.query import Query
from fw_tensor.api.result import ShortestPaths
from fw_tensor.api.solve import solve
from fw_tensor.api.stream import Stream
from fw_tensor.api.verification import verify
from fw_tensor.errors import BackendError, InputError, StoppedError, TooLargeError, VerificationError
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.threads import Job, row_chunks

REPEAT_WITHIN_SECONDS = 1.0


class Timing(NamedTuple):
    method: str
    outcome: str  # "agrees", "differs", "stopped" or "refused"
    seconds: float | None = None
    scans: int | None = None
    note: str = ""


def solve_within(query: Query, seconds: float) -> ShortestPaths:
    job = Job(query.job.threads)
    timer = threading.Timer(seconds, job.stop)
    timer.start()
    try:
        return solve(replace(query, job=job))
    finally:
        timer.cancel()


def compile_for(query: Query) -> None:
    """Run on a tiny graph of the same kind, so that the time limit is not spent on compiling."""
    if query.method == "auto":  # it would take another way for a tiny graph
        query = replace(query, method=Stream(query).plan.method)
    network = query.graph.routing
    weight = 1.0 if network.whole else 0.5
    tails, heads = ([0, 1], [1, 2]) if network.ascending else ([2, 1], [1, 0])
    ends = np.zeros(1, np.int32) if query.shape == (1, 1) else np.arange(3, dtype=np.int32)
    tiny = Graph.from_edges(tails, heads, [weight] * 2)
    tiny = try_to_prepare(tiny, Job()) if query.graph.skeleton else tiny
    solve(replace(query, graph=tiny, sources=ends, targets=ends, job=Job()))


def _agreement(query: Query) -> Callable[[ShortestPaths], None]:
    """The first result is verified. A later one is too, unless it equals the first."""
    proven: list[ShortestPaths] = []

    def check(result: ShortestPaths) -> None:
        chunks = row_chunks(*query.shape)
        if not proven or not all(np.array_equal(result.distances[rows], proven[0].distances[rows]) for rows in chunks):
            verify(query.graph, result)
            proven[:] = proven or [result]

    return check


def time_methods(query: Query, methods: Sequence[str], time_limit: float, repeats: int = 3) -> Iterator[Timing]:
    """Each method's fastest run. Slow ones run once."""
    check = _agreement(query)
    for name in methods:
        attempt = replace(query, method=name)
        try:
            compile_for(attempt)
            result = solve_within(attempt, time_limit)
            times = [result.stats["seconds"]]
            while len(times) < repeats and min(times) < REPEAT_WITHIN_SECONDS:
                times.append(solve(replace(attempt, job=Job(query.job.threads))).stats["seconds"])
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
