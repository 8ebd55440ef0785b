"""Which method takes a task. For `method="auto"` that is decided from facts that cost little beside the solve."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.api import methods
from fw_tensor.api.estimates import (
    FEW_EDGES,
    TOO_QUICK_TO_PLAN,
    Estimates,
    estimate_many,
    near_share,
)
from fw_tensor.api.methods import METHODS, refusal
from fw_tensor.dense import devices
from fw_tensor.dense.registry import backend_class
from fw_tensor.errors import BackendError, InputError
from fw_tensor.machine.resources import fits_easily
from fw_tensor.sparse import costs
from fw_tensor.sssp.potentials import Verdict
from fw_tensor.work.task import Method, Task

if TYPE_CHECKING:
    from fw_tensor.api.query import Query

ALWAYS_SMALL, SMALL = 32, 128  # vertices, whatever the sources and for many of them
MANY_SOURCES = 48
THIN_DEGREE = 3.5
UNTIDY_SEARCHES = 4  # for each thread; tidying a matrix pays only for more


@dataclass(frozen=True)
class Plan:
    """What runs, and why. `estimates` holds the seconds that the planner expected of each candidate."""

    method: str
    backend: str
    reason: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    estimates: Mapping[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        settings = ", ".join(f"{name}={value}" for name, value in self.settings.items() if name != "origin")
        origin = f", from {self.settings['origin']}" if "origin" in self.settings else ""
        return f"{self.method} on {self.backend}{f' ({settings}{origin})' if settings else ''}: {self.reason}"


@dataclass
class Choice:
    method: Method
    reason: str
    task: Task  # as the method is to get it
    estimates: Mapping[str, float] = field(default_factory=dict)
    fallback: Method | None = None  # takes over if the method, on trial, scans too much
    counts_on_gpu: bool = False
    head_start: float = 0.0  # seconds of the solve's own work that were done while choosing

    def plan(self, remarks: str, settings: Mapping[str, Any] | None) -> Plan:
        settings = settings or self.method.settings(self.task)
        return Plan(self.method.name, self.task.backend, self.reason + remarks, settings, self.estimates)

    def after_trial(self) -> "Choice":
        assert self.fallback
        return Choice(self.fallback, f"a trial of {self.method.name} scanned too much", self.task)


def choose(task: Task, query: "Query", verdict: Verdict | None) -> Choice:
    """The task has no negative weight. `verdict` is on the weights that potentials replaced."""
    choice = _asked_for(task, query) or task.job.aside(
        partial(_fastest, task, query, verdict), slow=task.network.is_huge
    )
    backend = _backend_for(choice.method, choice.task, query.backend)
    if choice.counts_on_gpu and backend == "cpu":
        return choose(task, replace(query, backend="cpu"), verdict)
    method, task = choice.method, choice.task
    if method.needs_tidy:
        task.network = task.network.tidied
    keeps_signs = verdict and verdict.is_exact and method.negative == "takes" and not (choice.fallback or query.trees)
    if verdict and keeps_signs and task.network is verdict.reduced:
        task.network = verdict.cleaned  # undoing potentials would cost a pass over the result
    if query.method != "auto":
        _require_able(method, task, query, verdict)
    task.backend = backend
    task.on_trial = choice.fallback is not None
    task.wants_parents = query.trees == "any" and not verdict and method.gives_parents(task)
    return choice


def _require_able(method: Method, task: Task, query: "Query", verdict: Verdict | None) -> None:
    if verdict and not verdict.is_exact and len(query.targets) == 1:  # exact sums ask for more than the caller did
        task = replace(task, targets=task.targets[:1])
    as_given = replace(task, network=verdict.network) if verdict else task
    if why := refusal(method, as_given if method.negative == "refuses" else task):
        other = methods.stand_in(as_given).name
        raise InputError(f"method={method.name!r} cannot take this task: {why}; use {other!r} or 'auto'")


def _backend_for(method: Method, task: Task, asked: str) -> str:
    if asked == "auto":
        needed = task.network.size**2 * task.lane_dtype.itemsize if method is methods.DENSE else 0
        wants_gpu = "triton" in method.backends and task.network.size >= devices.GPU_FROM_SIZE
        wants_gpu = wants_gpu and devices.expects_gpu() and fits_easily(2 * needed)  # the host holds the matrix too
        return "triton" if wants_gpu and devices.auto_takes_triton("float32", needed) else method.backends[0]
    if asked not in method.backends:
        raise BackendError(f"method={method.name!r} runs on {' or '.join(method.backends)}, not on backend={asked!r}")
    if asked == "triton":
        backend_class(asked)()  # says why not, where it cannot run
    return asked


def _asked_for(task: Task, query: "Query") -> Choice | None:
    """The method that the caller's arguments leave no doubt about."""
    if query.method != "auto":
        return Choice(METHODS[query.method], "it was asked for", task)
    if query.backend not in ("auto", "cpu"):
        is_dense = query.options or 4 * len(task.sources) >= task.network.size
        method = methods.DENSE if is_dense else methods.ROUNDS
        return Choice(method, f"it suits these sources best on backend={query.backend!r}", task)
    if query.options:
        takers = [method for method in METHODS.values() if query.options.keys() <= method.options.keys()]
        return Choice(takers[-1], f"it takes the options {', '.join(query.options)}", task)
    if query.hierarchy:
        return Choice(methods.SWEEPS, "its shortcuts are at hand", task)
    return None


def _fastest(task: Task, query: "Query", verdict: Verdict | None) -> Choice:
    size, count = task.network.size, len(task.sources)
    # Trees must not depend on how many rows are asked for at once, so nor may the rounding.
    in_order = query.trees == "canonical" and size > ALWAYS_SMALL and not task.network.tidied.sums_exactly
    if not count or not len(task.targets):
        return Choice(methods.NEAR, "there is nothing to solve", task)
    has_few_sources = count < min(size, MANY_SOURCES)
    if verdict and has_few_sources and _suits_signed_search(task, verdict):
        return Choice(methods.SIGNED, "some weights are negative, and there is no cycle", task)
    wants_much_of_small = size <= SMALL and 6 * count >= size and not in_order
    if size <= ALWAYS_SMALL or wants_much_of_small:
        return Choice(methods.SMALL, "the graph is so small that planning would take longer than solving", task)
    if task.network.skeleton and not in_order and (prepared := _for_prepared(task)):
        return prepared
    if count < MANY_SOURCES:
        return _for_few_sources(task, wants_parents=query.trees == "any")
    started = time.perf_counter()
    estimates = estimate_many(task, query, verdict, in_order=in_order)
    return _cheapest(estimates, min(estimates.head_start, time.perf_counter() - started))


def _cheapest(estimates: Estimates, head_start: float = 0.0) -> Choice:
    best, *others = sorted(estimates.seconds, key=estimates.seconds.__getitem__)
    method = METHODS[best]
    task = estimates.task_for(method)
    graph = f"{len(task.sources):,} sources, {task.network.size:,} vertices and {task.network.edge_count:,} edges"
    runner_up = f"{others[0]} comes next" if others else "no other needs a closer look"
    reason = f"expected to be the fastest for {graph}{estimates.remark(task)}; {runner_up}"
    counts_on_gpu = estimates.counts_on_gpu and method is methods.DENSE
    return Choice(method, reason, task, estimates.seconds, counts_on_gpu=counts_on_gpu, head_start=head_start)


def _suits_signed_search(task: Task, verdict: Verdict) -> bool:
    network = verdict.cleaned
    is_acyclic = len(verdict.forgiven) == network.size
    return verdict.is_exact and is_acyclic and not (network.ascending or task.wants_trees)


def _for_prepared(task: Task) -> Choice | None:
    """The shortcuts or near searches, or None where a few searches with a better queue beat both."""
    estimates = Estimates(task)
    estimates.add(methods.CLIMBS, costs.climbs(task))
    estimates.add(methods.SWEEPS, costs.prepared_sweeps(task))
    estimates.add_near_search()
    if len(task.sources) < MANY_SOURCES and min(estimates.seconds.values()) > costs.searches(task, 1.0):
        return None
    choice = _cheapest(estimates)
    choice.reason = f"the graph is prepared, and this is {choice.reason}"
    return choice


def _tidying_pays(task: Task) -> bool:
    """A tidy network allows a better queue. That takes many long searches to pay."""
    if len(task.sources) <= UNTIDY_SEARCHES * task.job.threads:
        return False
    return costs.near_searches(task, 1.0) > TOO_QUICK_TO_PLAN and near_share(task) is None


def _for_few_sources(task: Task, *, wants_parents: bool) -> Choice:
    network, count = task.network, len(task.sources)
    if task.limit < np.inf:
        return Choice(methods.NEAR, "the limit bounds what a search touches", task)
    is_dense = network.edge_count > FEW_EDGES * network.size  # the queue then matters little
    if not network.is_tidy and (is_dense or not _tidying_pays(task)):
        return Choice(methods.NEAR, "it takes the matrix as it is", task)
    if wants_parents and is_dense:
        return Choice(methods.NEAR, "it notes parents on its way, which saves a pass over many edges", task)
    task.network = network = network.tidied
    choice = Choice(*methods.dependable(task), task)
    is_thin = network.edge_count <= THIN_DEGREE * network.size and not network.ascending
    if count == len(task.targets) == 1:
        choice = Choice(methods.ONE_PAIR, "one pair, and no weight is negative", task)
    elif is_thin and task.to_everyone:  # Dijkstra's order is worth more where it can stop at the last target
        reason = "with so few edges, most vertices need only one scan"
        choice = Choice(methods.HOPEFUL, reason, task, fallback=choice.method)
    return choice
