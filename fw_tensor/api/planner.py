"""The choice that `method="auto"` makes, from facts that cost little beside the solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fw_tensor.api.methods import METHODS, refusal
from fw_tensor.dense.devices import has_gpu
from fw_tensor.dense.method import works_in_place
from fw_tensor.native.lanes import ROW_BYTES
from fw_tensor.resources import fits_easily
from fw_tensor.sparse import costs
from fw_tensor.sparse.eliminator import Eliminator
from fw_tensor.task import Task

MANY_SOURCES = 8
TOO_QUICK_TO_PLAN = 1e-3
PROBE_SHARE = 0.025  # of the best estimate so far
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
    trial_scans: int = 0  # if set, the method gives way to `dependable` after this many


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
        return Choice("dijkstra-double-buckets", "weights are whole numbers and none is negative")
    return Choice("dijkstra-heap", "no weight is negative")


def _for_few_sources(task: Task) -> Choice:
    if len(task.sources) == len(task.targets) == 1 and not task.network.negative:
        return Choice("dijkstra-bidirectional", "one pair, and no weight is negative")
    return dependable(task)


def _probe_elimination(task: Task, rival: float) -> float | None:
    """Eliminate for a small share of the rival's time, and price the rest as a dense core."""
    budget = PROBE_SHARE * rival - costs.PROBE_EDGE * task.network.edge_count
    if budget <= 0:
        return None
    eliminator = task.begun["elimination"] = Eliminator(task.network, costs.prices(task))
    for _ in range(8):
        eliminator.advance(int(budget / 8 / costs.LIST_ENTRY) + 1)
        if eliminator.finished or eliminator.seconds_if_stopped() < 0.8 * rival:
            break
    return eliminator.seconds_if_stopped()


def _estimates(task: Task) -> dict[str, float]:
    network, estimates = task.network, {}
    if works_in_place(task, task.dtype) or fits_easily(network.size**2 * task.lane_dtype.itemsize):
        estimates["floyd-warshall"] = costs.floyd_warshall(task, None)
        if estimates["floyd-warshall"] < max(TOO_QUICK_TO_PLAN, costs.least_sparse(task)):
            return estimates
    seen = costs.probe(task)
    if estimates:
        estimates["floyd-warshall"] = costs.floyd_warshall(task, seen) / (GPU_ADVANTAGE if suits_gpu(task) else 1)
    estimates[dependable(task).method] = costs.dijkstra(task) * seen.reached
    if not fits_easily(network.size * ROW_BYTES * task.job.threads):
        return estimates
    if not refusal(METHODS["bfs"], task):
        estimates["bfs"] = costs.breadth_first(task, seen)
    else:
        estimates["bellman-ford-lanes"] = costs.lanes(task, seen)
    if not network.negative and (seconds := _probe_elimination(task, min(estimates.values()))) is not None:
        estimates["elimination"] = seconds
    return estimates


def choose(task: Task) -> Choice:
    if len(task.sources) < MANY_SOURCES and not task.is_all_pairs:
        return _for_few_sources(task)
    estimates = _estimates(task)
    best, *others = sorted(estimates, key=estimates.__getitem__)
    graph = f"{len(task.sources):,} sources, {task.network.size:,} vertices and {task.network.edge_count:,} edges"
    if best != "elimination":
        task.begun.clear()
    if not others:
        return Choice(best, f"no other method suits {graph}", estimates)
    return Choice(best, f"expected to be the fastest for {graph}; {others[0]} comes next", estimates)
