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
    """What `tune` gives.

    Attributes
    ----------
    problem : Problem
        The back end, dtype and size that were tuned.
    trials : list
        Each has its `settings`, its `state` and its `seconds`. Those of earlier runs are included.
    resumed : int
        How many trials come from earlier runs.
    verdict : Verdict or None
        None if the budget ended before the final.
    kept : bool
        Whether a winner went into the profile.
    profile_path, study_path : pathlib.Path
        Where the profiles and the study are stored.
    """

    problem: Problem
    trials: list[Trial]
    resumed: int
    verdict: Verdict | None
    kept: bool
    profile_path: Path
    study_path: Path
