"""The table of methods. It drives dispatch, the command line, the docs' list and the tests.

No other file names a method. The planner knows them by the parts that they play, below.
"""

import copyreg
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from fw_tensor.dense import method as floyd_warshall
from fw_tensor.dense import plain
from fw_tensor.errors import InputError, require_choice
from fw_tensor.graphs.semirings import SUM
from fw_tensor.sparse import bfs, climbs, elimination, lanes
from fw_tensor.sssp import (
    bellman_ford,
    bidirectional,
    buckets,
    delta_stepping,
    fibonacci,
    frontier,
    heap,
    k_nearest,
    linear,
    radix,
    scipy_dijkstra,
    threshold,
    topological,
    two_queue,
)
from fw_tensor.sssp.race import start_race
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task

ONE_LEVEL_UP_TO = 1 << 14  # so many buckets stay in the second-level cache


def refusal(method: Method, task: Task) -> str | None:
    if not (method.any_semiring or task.network.extension == SUM):
        return "it only adds weights up, and takes no other semiring"
    if method.negative == "refuses" and task.network.negative:
        return f"the graph has negative weights, down to {task.network.lightest:g}"
    return method.refusal(task)


def any_taker(task: Task) -> Method:
    """A method that takes the task, to name in a refusal."""
    if task.network.extension != SUM:
        return TRUNCATED
    return SIGNED if task.network.negative else METHODS["dijkstra-heap"]


def dependable(task: Task) -> tuple[Method, str]:
    """The single-source method with no bad case on this kind of graph, and why."""
    network = task.network
    if network.extension != SUM:
        return TRUNCATED, "it takes any semiring"
    if network.ascending and task.limit == np.inf:
        return METHODS["acyclic"], "every edge leads to a higher vertex, so one pass is enough"
    if network.heaviest < 16 * network.size**2 and not refusal(METHODS["dijkstra-double-buckets"], task):
        has_one_level = network.heaviest <= min(network.size, ONE_LEVEL_UP_TO)
        name = "dijkstra-buckets" if has_one_level else "dijkstra-double-buckets"
        return METHODS[name], "weights are whole numbers and none is negative"
    return METHODS["dijkstra-heap"], "no weight is negative"


def _runners(task: Task) -> list[Method]:
    names = task.options.get("methods", ("two-queue", "dijkstra-double-buckets", any_taker(task).name))
    runners = [METHODS[name] for name in names]
    able = [method for method in runners if method.negative == "takes" or not task.network.negative]
    return [method for method in able if not refusal(method, task)]


def _require_runners(name: str, value: Any) -> None:
    if isinstance(value, str) or not isinstance(value, Sequence) or not value:
        raise InputError(f"{name} must be a list of methods, not {value!r}")
    on_cpu = [key for key, method in METHODS.items() if "cpu" in method.backends and method is not _RACE]
    for entry in value:
        require_choice(name, entry, on_cpu)


_RACE = Method(
    "race",
    "several methods on threads; the first to finish stops the others",
    lambda task: start_race(_runners(task), task),
    "takes",
    lambda task: None if _runners(task) else "none of its methods takes this graph",
    {"methods": _require_runners},
)
_HOMES = (
    floyd_warshall,
    plain,
    elimination,
    climbs,
    bfs,
    lanes,
    topological,
    bellman_ford,
    two_queue,
    threshold,
    linear,
    heap,
    k_nearest,
    scipy_dijkstra,
    fibonacci,
    radix,
    buckets,
    bidirectional,
    delta_stepping,
    frontier,
)
METHODS: Mapping[str, Method] = MappingProxyType(
    {method.name: method for method in (*(method for home in _HOMES for method in home.METHODS), _RACE)}
)


def _named(name: str) -> Method:
    return METHODS[name]


copyreg.pickle(Method, lambda method: (_named, (method.name,)))  # so that a plan pickles

# For many sources.
DENSE = METHODS["floyd-warshall"]
SWEEPS = METHODS["elimination"]
CLIMBS = METHODS["elimination-tree"]
BITS = METHODS["bfs"]
LANES = METHODS["bellman-ford-lanes"]
# For few.
TRUNCATED = METHODS["dijkstra-near"]
BIDIRECTIONAL = METHODS["dijkstra-bidirectional"]
TWO_QUEUE = METHODS["two-queue"]
SIGNED = METHODS["goldberg-radzik-eager"]
FRONTIER = METHODS["frontier"]
# For a small graph.
SMALL = METHODS["floyd-warshall-plain"]
# These need no simple network, so a matrix can serve as it is.
TAKE_ANY_NETWORK = TRUNCATED, SMALL, METHODS["dijkstra-scipy"]
