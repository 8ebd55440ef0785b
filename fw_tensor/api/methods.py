"""The table of methods. It drives dispatch, the command line, the docs' list and the tests."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

from fw_tensor.dense import method as floyd_warshall
from fw_tensor.errors import InputError, require_choice
from fw_tensor.sparse import bfs, elimination, lanes
from fw_tensor.sssp import (
    bellman_ford,
    bidirectional,
    buckets,
    delta_stepping,
    fibonacci,
    frontier,
    heap,
    linear,
    radix,
    threshold,
    topological,
    two_queue,
)
from fw_tensor.sssp.race import run_race
from fw_tensor.work.rows import Output
from fw_tensor.work.task import Method, Stats, Task


def refusal(method: Method, task: Task) -> str | None:
    if method.negative == "refuses" and task.network.negative:
        return f"the graph has negative weights, down to {task.network.facts.lightest:g}"
    return method.refusal(task)


def stand_in(task: Task) -> str:
    """A method that takes the task, to name in a refusal."""
    return "goldberg-radzik-eager" if task.network.negative else "dijkstra-heap"


def _runners(task: Task) -> list[Method]:
    names = task.options.get("methods", ("two-queue", "dijkstra-double-buckets", stand_in(task)))
    runners = [METHODS[name] for name in names]
    return [
        method
        for method in runners
        if not (refusal(method, task) or (method.negative != "takes" and task.network.negative))
    ]


def _race(task: Task, output: Output) -> Stats:
    return run_race(_runners(task), task, output)


def _require_runners(name: str, value: Any) -> None:
    if isinstance(value, str) or not isinstance(value, Sequence) or not value:
        raise InputError(f"{name} must be a list of methods, not {value!r}")
    for entry in value:
        require_choice(
            name, entry, [key for key, method in METHODS.items() if "cpu" in method.backends and key != "race"]
        )


_RACE = Method(
    "race",
    "several methods on threads; the first to finish stops the others",
    _race,
    "takes",
    lambda task: None if _runners(task) else "none of its methods takes this graph",
    {"methods": _require_runners},
)
_HOMES = (
    floyd_warshall,
    elimination,
    bfs,
    lanes,
    topological,
    bellman_ford,
    two_queue,
    threshold,
    linear,
    heap,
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
