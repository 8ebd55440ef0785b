"""From a checked query to a filled matrix: negative weights, direction of search, method, and marks."""

import hashlib
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fw_tensor.api import planner
from fw_tensor.api.methods import METHODS, refusal, stand_in
from fw_tensor.api.planner import Choice, Plan
from fw_tensor.dense.registry import backend_class
from fw_tensor.errors import BackendError, InputError, NegativeCycleError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.weights import Array, DType, exact_below, unbounded
from fw_tensor.machine.threads import Job
from fw_tensor.sssp.potentials import Verdict, judge
from fw_tensor.sssp.search import GaveUpError
from fw_tensor.work.rows import Checkpoint, Output
from fw_tensor.work.task import Method, Stats, Task

FLOAT64 = np.dtype(np.float64)
FEW_TARGETS = 256  # a file takes whole rows far better than columns


@dataclass(frozen=True)
class Query:
    """Positions in place of labels, and arguments that are known to be valid."""

    graph: Graph
    sources: Array
    targets: Array
    job: Job
    dtype: DType = FLOAT64
    limit: float = np.inf
    method: str = "auto"
    backend: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    marks_cycles: bool = True
    to_file: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sources), len(self.targets)


def verdict_on(graph: Graph, job: Job) -> Verdict | None:
    """None if no weight is negative."""
    return judge(graph.routing, graph.dtype, job) if graph.routing.negative else None


def _cycle_error(graph: Graph, cycle: list[int]) -> NegativeCycleError:
    weight = sum(graph.routing.weight(tail, head) for tail, head in zip(cycle, cycle[1:] + cycle[:1], strict=True))
    labels = [graph.labels[vertex] for vertex in cycle]
    shown = [*map(str, labels[:12]), *["..."] * (len(labels) > 12), str(labels[0])]
    return NegativeCycleError(
        f"the cycle {' -> '.join(shown)} has the negative weight {weight:g}, so some distances have no lower bound; "
        "negative_cycles='mark' gives those pairs -inf",
        labels,
    )


class Run:
    """A query with its plan. Making one costs little and writes nothing."""

    def __init__(self, query: Query) -> None:
        started = time.perf_counter()
        self.query, graph = query, query.graph
        self.departures = graph.departures(query.sources)
        self.verdict = verdict_on(graph, query.job)
        cycle = self.verdict.cycle_reached_from(self.departures) if self.verdict else []
        if cycle and not query.marks_cycles:
            raise _cycle_error(graph, cycle)
        if cycle and query.dtype.kind == "u":
            raise InputError(
                f"dtype={query.dtype} cannot mark pairs past a negative cycle; use a signed or float dtype"
            )
        self.has_marks = bool(cycle)
        judging_seconds = time.perf_counter() - started  # every method needs the verdict
        rows, columns = query.shape
        self.flipped = (
            2 * columns <= rows and (columns <= FEW_TARGETS or not query.to_file) and query.method != "acyclic"
        )
        choice, task = self._choose()
        self._adopt(choice, task)
        self.seconds_before = time.perf_counter() - started
        self.planning_seconds = self.seconds_before - judging_seconds - choice.head_start

    def _task(self, *, reduced: bool) -> Task:
        query, verdict = self.query, self.verdict
        task = Task(
            query.graph.routing,
            self.departures,
            query.targets,
            query.job,
            query.dtype,
            query.limit,
            options=query.options,
        )
        if verdict:
            # A path may pass the limit and come back, and cancelling weights need all the precision there is.
            task = replace(task, network=verdict.reduced if reduced else verdict.cleaned, dtype=FLOAT64, limit=np.inf)
        return task.flipped() if self.flipped else task

    def _needs_potentials(self, method: Method) -> bool:
        if self.verdict is None or method.negative == "refuses":
            return False
        return method.negative == "potentials" or not self.verdict.cycles_are_exact

    def _choose(self) -> tuple[Choice, Task | None]:
        query = self.query
        if query.method != "auto":
            return Choice(query.method, "it was asked for"), None
        if 0 in query.shape:
            return Choice("dijkstra-heap" if self.verdict is None else "johnson", "there is nothing to solve"), None
        many = min(query.shape) >= planner.MANY_SOURCES or query.shape == (query.graph.num_vertices,) * 2
        if query.backend not in ("auto", "cpu"):
            name = "floyd-warshall" if query.options or 4 * min(query.shape) >= query.graph.num_vertices else "frontier"
            return Choice(name, f"it suits these sources best on backend={query.backend!r}"), None
        if query.options:
            takers = [name for name, method in METHODS.items() if query.options.keys() <= method.options.keys()]
            return Choice(takers[-1], f"it takes the options {', '.join(query.options)}"), None
        facts = query.graph.routing.facts
        # The judge has done the hard part of finding potentials, and with whole weights they lose no precision.
        is_free = facts.whole and facts.path_bound < exact_below(FLOAT64) / 4 and not facts.ascending
        task = self._task(reduced=self.verdict is not None and (many or is_free or not self.verdict.cycles_are_exact))
        choice = planner.choose(task)
        # Lanes make the same passes with potentials as without, and undoing those costs a pass over the result.
        return choice, None if self.verdict and choice.method == "bellman-ford-lanes" else task

    def _adopt(self, choice: Choice, task: Task | None) -> None:
        query, method = self.query, METHODS[choice.method]
        task = task or self._task(reduced=self._needs_potentials(method))
        self.reduced = self.verdict is not None and task.network is not self._task(reduced=False).network
        backend = query.backend
        if backend == "auto":
            backend = "triton" if "triton" in method.backends and planner.suits_gpu(task) else method.backends[0]
        if backend not in method.backends:
            raise BackendError(
                f"method={method.name!r} runs on {' or '.join(method.backends)}, not on backend={backend!r}"
            )
        if backend == "triton":
            backend_class(backend)()  # says why not, where it cannot run
        self.method, self.task = method, replace(task, backend=backend, on_trial=choice.on_trial)
        asked = self._task(reduced=False) if method.negative == "refuses" and query.method != "auto" else task
        if query.method != "auto" and (why := refusal(method, asked)):
            raise InputError(f"method={method.name!r} cannot take this task: {why}; use {stand_in(asked)!r} or 'auto'")
        reason = choice.reason + "; few targets, so it searches the reversed graph" * self.flipped
        reason += "; potentials remove the negative weights" * self.reduced
        self.plan = Plan(method.name, backend, reason, method.settings(self.task), choice.estimates)

    def fingerprint(self) -> bytes:
        """Two runs that share this fill a file in the same way."""
        query, digest = self.query, hashlib.sha256()
        for array in (*query.graph.routing.edges, self.departures, query.targets):
            digest.update(np.ascontiguousarray(array).data)
        way = self.plan.backend, self.flipped, self.reduced, self.method.name == "floyd-warshall"
        digest.update(repr((query.shape, query.dtype.str, query.graph.dtype.str, query.limit, way)).encode())
        return digest.digest()

    def _output(self, matrix: Array, checkpoint: Checkpoint | None) -> Output:
        query = self.query
        output = Output(matrix, query.limit, checkpoint=checkpoint)
        if self.verdict and self.reduced:
            output.shifts = -self.verdict.potentials[self.departures], self.verdict.potentials[query.targets]
        if query.graph.closed_count:
            output.zeros = _equal_pairs(query.sources, query.targets, query.graph.closed_count)
        return output.transposed() if self.flipped else output

    def _mark(self, matrix: Array, verdict: Verdict) -> None:
        query, components = self.query, verdict.network.components.of_vertex[self.departures]
        order = np.argsort(components, kind="stable")

        def mark(rows: Array) -> None:
            columns = np.flatnonzero(verdict.unbounded_from(int(self.departures[rows[0]]))[query.targets])
            matrix[np.ix_(rows, columns)] = unbounded(matrix.dtype)

        query.job.map(mark, np.split(order, np.flatnonzero(np.diff(components[order])) + 1))

    def execute(self, matrix: Array, checkpoint: Checkpoint | None = None) -> Stats:
        started = time.perf_counter()
        stats: Stats = {"scans": 0}
        if matrix.size:
            try:
                stats = self.method.run(self.task, self._output(matrix, checkpoint))
            except GaveUpError:
                self.query.job.stop_flag[0] = 0
                task, tried = self.task, self.method.name
                choice = planner.dependable(task)
                self._adopt(choice._replace(reason=f"{choice.reason}, and a trial of {tried} scanned too much"), task)
                stats = self.method.run(self.task, self._output(matrix, checkpoint))
            if self.verdict and self.has_marks:
                self._mark(matrix, self.verdict)
        self.plan = replace(self.plan, settings=stats.pop("settings", self.plan.settings))
        self.query.job.report(1.0)
        seconds = time.perf_counter() - started + self.seconds_before
        return {
            **stats,
            "seconds": seconds,
            "planning_seconds": self.planning_seconds,
            "threads": self.query.job.threads,
        }


def _equal_pairs(sources: Array, targets: Array, below: int) -> tuple[Array, Array]:
    """All (row, column) whose source and target are the same vertex, for the vertices below a bound."""
    order = np.argsort(targets, kind="stable")
    first, stop = (np.searchsorted(targets[order], sources, side) for side in ("left", "right"))
    counts = np.where(sources < below, stop - first, 0)
    rows = np.repeat(np.arange(len(sources)), counts)
    return rows, order[first[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]]
