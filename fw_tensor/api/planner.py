"""The choice that `method="auto"` makes, from facts that cost little beside the solve."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fw_tensor.api.methods import METHODS, refusal
from fw_tensor.dense.devices import has_gpu
from fw_tensor.dense.method import works_in_place
from fw_tensor.machine.resources import fits_easily
from fw_tensor.native.lanes import ROW_BYTES
from fw_tensor.sparse import costs
from fw_tensor.sparse.elimination import WORK_BETWEEN_CHECKS
from fw_tensor.sparse.eliminator import Eliminator
from fw_tensor.sparse.probe import Probe, probe, separator_size
from fw_tensor.work.task import Task

MANY_SOURCES = 16
THIN_DEGREE = 3.5
ONE_LEVEL_UP_TO = 1 << 14  # so many buckets stay in the second-level cache
TOO_QUICK_TO_PLAN = 2e-3
SHORT_TRY, LONG_TRY, WORTHWHILE_GAIN = 0.025, 0.6, 0.3  # shares of the best estimate so far
GPU_FROM_SIZE = 1024
GPU_ADVANTAGE = 10  # a cautious guess, not a measurement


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


class Choice(NamedTuple):
    method: str
    reason: str
    estimates: Mapping[str, float] = {}
    on_trial: bool = False  # it gives way to `dependable` if it scans too much
    head_start: float = 0.0  # seconds of the method's own work that were done while choosing it


def suits_gpu(task: Task) -> bool:
    return task.network.size >= GPU_FROM_SIZE and has_gpu()


def dependable(task: Task) -> Choice:
    """The single-source method with no bad case on this kind of graph."""
    network, facts = task.network, task.network.facts
    if facts.ascending and task.limit == float("inf"):
        return Choice("acyclic", "every edge leads to a higher vertex, so one pass is enough")
    if network.negative:
        return Choice("goldberg-radzik-eager", "some weights are negative")
    if not refusal(METHODS["dijkstra-double-buckets"], task) and facts.heaviest < 16 * network.size**2:
        name = "dijkstra-buckets" if facts.heaviest <= min(network.size, ONE_LEVEL_UP_TO) else "dijkstra-double-buckets"
        return Choice(name, "weights are whole numbers and none is negative")
    return Choice("dijkstra-heap", "no weight is negative")


def _for_few_sources(task: Task) -> Choice:
    if len(task.sources) == len(task.targets) == 1 and not task.network.negative:
        return Choice("dijkstra-bidirectional", "one pair, and no weight is negative")
    network = task.network
    is_thin = network.edge_count <= THIN_DEGREE * network.size and not (network.negative or network.facts.ascending)
    # Dijkstra's order is worth more where it can stop at the last target or at the limit.
    if is_thin and task.to_everyone and task.limit == float("inf"):
        return Choice("two-queue", "with so few edges, most vertices need only one scan", on_trial=True)
    return dependable(task)


def _try_elimination(task: Task, seen: Probe, rival: float) -> tuple[float, float] | None:
    """Eliminate until the rest is seen to cost less than the rival. Returns that cost, and the seconds spent.

    Fill is hard to foretell, so every graph gets a short try, and one with small separators a long one.
    """
    whole = rival + costs.writing(task)
    promising = rival - costs.elimination(task, separator_size(task, seen)) > WORTHWHILE_GAIN * whole
    budget = LONG_TRY * rival if promising else SHORT_TRY * whole
    if (work := int((budget - costs.LIST_EDGE * task.network.edge_count) / costs.LIST_ENTRY)) <= 0:
        return None
    started = time.perf_counter()
    eliminator = task.begun["elimination"] = Eliminator(task.network, costs.prices(task))
    while eliminator.work < work and not eliminator.finished and eliminator.seconds_if_stopped() > 0.8 * rival:
        task.job.check()
        eliminator.advance(min(work // 6 + 1, WORK_BETWEEN_CHECKS))
    return eliminator.seconds_if_stopped(), time.perf_counter() - started


def _estimates(task: Task) -> tuple[dict[str, float], Probe | None]:
    network, estimates = task.network, {}
    advantage = GPU_ADVANTAGE if suits_gpu(task) else 1
    if works_in_place(task, task.dtype) or fits_easily(network.size**2 * task.lane_dtype.itemsize):
        estimates["floyd-warshall"] = costs.floyd_warshall(task, None) / advantage
        if estimates["floyd-warshall"] < max(TOO_QUICK_TO_PLAN, costs.least_sparse(task)):
            return estimates, None
    seen = probe(task)
    if estimates:
        estimates["floyd-warshall"] = costs.floyd_warshall(task, seen) / advantage
    estimates[dependable(task).method] = costs.dijkstra(task, seen)
    if not fits_easily(network.size * ROW_BYTES * task.job.threads):
        return estimates, None
    if refusal(METHODS["bfs"], task):
        estimates["bellman-ford-lanes"] = costs.lanes(task, seen)
    else:
        estimates["bfs"] = costs.breadth_first(task, seen)
    return estimates, seen


def choose(task: Task) -> Choice:
    if len(task.sources) < MANY_SOURCES and not task.is_all_pairs:
        return _for_few_sources(task)
    (estimates, seen), head_start = _estimates(task), 0.0
    if seen and not task.network.negative and (tried := _try_elimination(task, seen, min(estimates.values()))):
        estimates["elimination"], head_start = tried
    best, *others = sorted(estimates, key=estimates.__getitem__)
    if best != "elimination":
        task.begun.clear()
    graph = f"{len(task.sources):,} sources, {task.network.size:,} vertices and {task.network.edge_count:,} edges"
    runner_up = f"{others[0]} comes next" if others else "no other needs a closer look"
    reason = f"expected to be the fastest for {graph}; {runner_up}"
    return Choice(best, reason, estimates, head_start=head_start if task.begun else 0.0)
