"""What a method is asked to do, and what the table of methods knows about it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import Array, DType, exact_below
from fw_tensor.machine.threads import Job
from fw_tensor.work.rows import Output

Stats = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """Distances between positions of a network that has no negative cycle."""

    network: Network
    sources: Array
    targets: Array
    job: Job
    dtype: DType = field(default=np.dtype(np.float64))  # of the result
    limit: float = np.inf  # longer paths need not be followed
    backend: str = "cpu"
    options: Mapping[str, Any] = field(default_factory=dict)
    on_trial: bool = False  # the method may give up, and then the planner takes another
    begun: dict[str, Any] = field(default_factory=dict)  # work that the planner started, for the method to finish

    def flipped(self) -> "Task":
        return replace(self, network=self.network.reversed, sources=self.targets, targets=self.sources, begun={})

    @cached_property
    def to_everyone(self) -> bool:
        return is_everyone(self.targets, self.network.size)

    @property
    def is_all_pairs(self) -> bool:
        return self.to_everyone and is_everyone(self.sources, self.network.size)

    @property
    def lane_dtype(self) -> DType:
        """float32 where it was asked for or provably gives the same answer."""
        facts = self.network.facts
        is_exact = facts.whole and min(facts.path_bound, self.limit + 1) < exact_below(np.float32)
        fits = facts.path_bound < float(np.finfo(np.float32).max) / 4
        return np.dtype(np.float32 if fits and (is_exact or self.dtype == np.float32) else np.float64)

    def ceiling(self, dtype: Any = np.float64) -> Any:
        """The least value past the limit. Distances that start there need no test against the limit."""
        with np.errstate(over="ignore"):  # XLA would flush the subnormal just past 0 to zero
            return max(np.nextafter(np.dtype(dtype).type(self.limit), np.inf), np.finfo(dtype).tiny)


def is_everyone(positions: Array, size: int) -> bool:
    return len(positions) == size and bool((positions[1:] > positions[:-1]).all())


def _accepts_all(task: Task) -> None:
    return None


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    run: Callable[[Task, Output], Stats]
    negative: str = "refuses"  # or "takes" negative weights as they are, or needs "potentials"
    refusal: Callable[[Task], str | None] = _accepts_all  # why it cannot take a task
    options: Mapping[str, Callable[[str, Any], object]] = field(default_factory=dict)  # a check for each
    backends: tuple[str, ...] = ("cpu",)  # the default first
    settings: Callable[[Task], Stats] = lambda task: dict(task.options)  # what it would run with


def require_positive(name: str, value: Any) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.integer | np.floating)
        or not 0 < value < np.inf
    ):
        raise InputError(f"{name} must be a positive number, not {value!r}")
