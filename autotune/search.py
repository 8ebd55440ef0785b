"""The search: the default and its kappa curve first, and then what Optuna suggests."""

import math
import random
import time
from collections.abc import Callable
from contextlib import suppress

import optuna
from optuna.trial import TrialState

from autotune.problem import Problem
from autotune.worker import Reply, Worker
from fw_tensor.dense.registry import tunable
from fw_tensor.machine.profiles import Knobs

REPEAT_WITHIN = 1.15  # of the best time; a slower first run gets no second
PRUNE_BEYOND = 2.0
CUTOFF_SLACK_SECONDS = 0.02
ENOUGH_SECONDS, LEAST_REPEATS, MOST_REPEATS = 0.15, 2, 25
STUCK_SECONDS = 10  # beyond the cutoff, for compiling; then the process is ended
STATES = {"timed": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL, "late": TrialState.FAIL}


class Search:
    def __init__(self, problem: Problem, study: optuna.Study, worker: Worker) -> None:
        self.problem, self.study, self.worker = problem, study, worker
        self.choices = {
            name: optuna.distributions.CategoricalDistribution(values) for name, values in problem.choices.items()
        }
        self.tried: dict[tuple[int | str, ...], tuple[float, Knobs]] = {}
        self.longest_wait = 0.0  # for one run, compiling included
        self.revision = tunable(problem.backend).revision
        for trial in study.get_trials(deepcopy=False):
            if trial.user_attrs.get("state", "late") != "late" and trial.user_attrs.get("revision", 1) == self.revision:
                self._note(trial.params, trial.value if trial.state == TrialState.COMPLETE else None)

    def _note(self, knobs: Knobs, seconds: float | None) -> None:
        self.tried[self.problem.identity(knobs)] = math.inf if seconds is None else seconds, knobs

    def ranking(self) -> list[tuple[float, Knobs]]:
        return sorted((entry for entry in self.tried.values() if entry[0] < math.inf), key=lambda entry: entry[0])

    def _untried(self, candidates: list[Knobs]) -> list[Knobs]:
        return [knobs for knobs in candidates if self.problem.identity(knobs) not in self.tried]

    def _curve(self) -> list[Knobs]:
        return [
            self.problem.default,
            *({**self.problem.default, "kappa": kappa} for kappa in self.problem.choices["kappa"]),
        ]

    def _neighbour(self) -> Knobs | None:
        """An untried candidate that differs from the best in as few settings as any."""
        best, untried = (self.ranking() or [(0, self.problem.default)])[0][1], self._untried(self.problem.candidates())
        return min(
            untried, key=lambda knobs: sum(knobs[name] != best[name] for name in best) + random.random(), default=None
        )

    def _measure(self, knobs: Knobs, deadline: float) -> Reply:
        best = self.ranking()[0][0] if self.ranking() else math.inf
        cutoff = math.inf if knobs in self._curve() else PRUNE_BEYOND * best + CUTOFF_SLACK_SECONDS
        times: list[float] = []
        while len(times) < LEAST_REPEATS or (sum(times) < ENOUGH_SECONDS and len(times) < MOST_REPEATS):
            started = time.monotonic()
            reply = self.worker.run(knobs, cutoff, min(deadline, started + cutoff + STUCK_SECONDS + self.longest_wait))
            if reply.state == "late" and time.monotonic() < deadline:
                return Reply("pruned", note=f"it had not compiled and run after {time.monotonic() - started:.0f} s")
            if reply.state != "timed":
                return Reply("timed", min(times)) if times and reply.state != "failed" else reply
            self.longest_wait = max(self.longest_wait, time.monotonic() - started) if self.tried else 0
            times.append(reply.seconds)
            if self.problem.target or (min(times) > REPEAT_WITHIN * best and knobs not in self._curve()):
                break
        return Reply("timed", min(times))

    def run(self, has_time: Callable[[], bool], deadline: float) -> None:
        """No trial starts without `has_time`, and none goes on past the deadline."""
        planned: Knobs | None = None
        while has_time() and time.monotonic() < deadline:
            if planned := next(iter(self._untried(self._curve())), planned):
                self.study.enqueue_trial(planned)
            trial = self.study.ask(self.choices)  # type: ignore[arg-type]
            if known := self.tried.get(self.problem.identity(trial.params)):
                # Optuna suggests good settings again and again; the time is better spent next to them.
                self._tell(trial, Reply("timed" if known[0] < math.inf else "pruned", known[0]), repeat=True)
                if not (planned := self._neighbour()):
                    return
                continue
            reply, planned = self._measure(trial.params, deadline), None
            self._tell(trial, reply)
            if reply.state != "late":
                self._note(trial.params, reply.seconds if reply.state == "timed" else None)

    def _tell(self, trial: optuna.Trial, reply: Reply, *, repeat: bool = False) -> None:
        with suppress(optuna.exceptions.UpdateFinishedTrialError):  # a second tuner took it for abandoned
            if not repeat:
                trial.set_user_attr("state", reply.state)
                trial.set_user_attr("note", reply.note)
                trial.set_user_attr("revision", self.revision)
            self.study.tell(
                trial, reply.seconds if reply.state == "timed" else None, STATES[reply.state], skip_if_finished=True
            )
