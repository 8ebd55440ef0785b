"""What the planner returns: all that a run needs, and the account of it that users see."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fw_tensor.dense.method import settings_for
from fw_tensor.errors import TooLargeError
from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.planning import methods
from fw_tensor.planning.question import Question
from fw_tensor.planning.reduction import Reduction
from fw_tensor.sparse.elimination import Elimination
from fw_tensor.sparse.elimination import start as start_sweeps
from fw_tensor.sssp.trial import start_on_trial
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import Stats, Work
from fw_tensor.tasks.task import Task, Wanted, is_everyone


@dataclass(frozen=True)
class Plan:
    """What runs, and why.

    Attributes
    ----------
    method, backend : str
        Their names.
    reason : str
        Why they were chosen.
    settings : mapping
        The method's own, such as the block size.
    estimates : mapping
        The seconds that the planner expected of each candidate. They rank methods, and predict no time.
    """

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
    method: Method
    reason: str
    network: Network  # which may have fewer edges than the one that was offered
    estimates: Mapping[str, float] | None = None
    fallback: Method | None = None  # takes over if the method scans too much
    elimination: Elimination | None = None  # as far as it has come
    head_start: float = 0.0  # seconds of the solve's own work that were done while choosing
    counts_on_gpu: bool = False


class ExecutionPlan(NamedTuple):
    question: Question
    reduction: Reduction
    choice: Choice
    task: Task  # as the method gets it
    seconds: float  # that it took to make
    choosing_seconds: float
    keeps_signs: bool = False  # the method takes the negative weights as they are

    @property
    def has_potentials(self) -> bool:
        return self.reduction.potentials is not None and not self.keeps_signs

    @property
    def picks_targets(self) -> bool:
        """Whether the method gives whole rows, of which the answer has only some columns, or another order."""
        needs_whole_rows = self.reduction.needs_exact_sums or (
            self.question.needs_trees and self.task.wanted is not Wanted.TREES
        )
        return needs_whole_rows and not is_everyone(self.reduction.targets, self.task.network.size)

    def with_sources_in(self, order: Array) -> "ExecutionPlan":
        question, reduction, task = self.question, self.reduction, self.task
        starts, stops = reduction.direction.ends(question.sources, question.targets)
        sources, targets = reduction.direction.ends(starts[order], stops)
        return self._replace(
            question=question._replace(sources=sources, targets=targets),
            reduction=reduction._replace(sources=reduction.sources[order]),
            task=task._replace(sources=task.sources[order]),
        )

    def start(self) -> Work:
        """Do what all sources share."""
        task, choice = self.task, self.choice
        if choice.fallback:
            return start_on_trial(task, choice.fallback)
        if choice.elimination:
            return start_sweeps(task, choice.elimination)
        start = choice.method.start
        if task.backend != "triton" or self.question.backend != "auto" or choice.method is not methods.DENSE:
            return start(task)
        with suppress(TooLargeError):  # another process may have taken the memory since the plan was made
            return start(task)
        work = start(task._replace(backend="cpu"))
        work.stats["backend"] = "cpu"
        return work

    def explained(self, notes: Stats | None = None) -> Plan:
        """What is to run, or with the method's notes on its run, what ran."""
        method, reason, notes = self.choice.method, self.choice.reason, notes or {}
        if self.choice.fallback and notes.get("gave_up"):
            method, reason = self.choice.fallback, f"a trial of {method.name} scanned too much"
        reason += self.reduction.is_reversed * "; few targets, so it searches the reversed graph"
        reason += self.has_potentials * "; potentials remove the negative weights"
        reason += self.reduction.needs_exact_sums * ", and exact sums settle each path"
        settings = notes.get("settings") or (settings_for(self.task) if method is methods.DENSE else self.task.options)
        reason += ("backend" in notes) * "; the GPU ran out of memory"
        return Plan(
            method.name,
            notes.get("backend", self.task.backend),
            reason,
            dict(settings),
            dict(self.choice.estimates or {}),
        )
