"""The autotuner: searches block size, kappa and kernel choices, and keeps the winners where fw_tensor finds them."""

from autotune.final import Verdict
from autotune.outcome import Outcome
from autotune.tuner import tune

__all__ = ["Outcome", "Verdict", "tune"]
