"""The autotuner: searches block size, kappa and kernel choices, and keeps the winners where fw_tensor finds them."""

from autotune.final import Verdict
from autotune.tuner import Outcome, tune

__all__ = ["Outcome", "Verdict", "tune"]
