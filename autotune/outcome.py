"""What a search leaves behind."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from autotune.final import Verdict
from autotune.problem import Problem
from fw_tensor.machine.profiles import Knobs


class Trial(NamedTuple):
    number: int
    settings: Knobs
    state: str  # "timed", "pruned", "failed" or "late"
    seconds: float | None
    note: str


@dataclass(frozen=True)
class Outcome:
    problem: Problem
    trials: list[Trial]  # those of earlier runs too
    resumed: int  # how many those are
    verdict: Verdict | None  # None if the budget ended before a final
    kept: bool  # whether a winner went into the profile
    profile_path: Path
    study_path: Path
