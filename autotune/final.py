"""The final: the best candidates and the default take turns, so that all meet the same noise."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from autotune.worker import Worker
from fw_tensor.machine.profiles import Knobs

LEAST_ROUNDS, MOST_ROUNDS = 3, 200
STANDARD_ERRORS = 3  # the winner is the best of several, so two would flatter it
LEAST_NOISE = 0.02


@dataclass(frozen=True)
class Verdict:
    """How the best candidate did against the built-in rule, when the two took turns.

    Attributes
    ----------
    best : mapping
        The candidate's settings.
    default_seconds, best_seconds : float
        The median time of each.
    default_spread, best_spread : float
        Half the range of the middle half of those times, as a fraction of the median.
    gain, noise : float
        The fraction of the time that the candidate saves, and how much of that could be chance.
    rounds : int
        How many turns each took.
    """

    default_seconds: float
    default_spread: float
    best: Knobs
    best_seconds: float
    best_spread: float
    gain: float
    noise: float
    rounds: int

    @property
    def beats_default(self) -> bool:
        """Whether the gain is more than the noise."""
        return self.gain > self.noise


def _spread(values: np.ndarray) -> float:
    """Half the range of the middle half, relative to the median."""
    low, middle, high = np.percentile(values, [25, 50, 75])
    return float((high - low) / 2 / middle)


def judge(finalists: Sequence[Knobs], times: Sequence[Sequence[float]]) -> Verdict:
    """The default comes first. Each finalist is compared with it round by round."""
    table = np.array(times)
    speedups, rounds = table[0] / table, table.shape[1]
    best = int(np.argmax(np.median(speedups, 1)))
    error = 1.86 * _spread(speedups[best]) / math.sqrt(rounds)  # of a median, if the noise is normal
    gain = float(np.median(speedups[best])) - 1
    # A few rounds say little about their own spread, so then the worst of them must win too.
    noise = max(
        STANDARD_ERRORS * error, LEAST_NOISE, gain + 1 - float(speedups[best].min()) if rounds < 2 * LEAST_ROUNDS else 0
    )
    default, winner = ((float(np.median(row)), _spread(row)) for row in (table[0], table[best]))
    return Verdict(*default, finalists[best], *winner, gain, noise, rounds)


def run_final(
    finalists: Sequence[Knobs], worker: Worker, deadline: float, tick: Callable[[], object]
) -> Verdict | None:
    """None if there was no time for enough rounds, or the default failed."""
    times: dict[int, list[float]] = {place: [] for place in range(len(finalists))}
    for turn in range(MOST_ROUNDS):
        started = time.monotonic()
        for place in list(times)[:: -1 if turn % 2 else 1]:
            reply = worker.run(finalists[place], math.inf, deadline)
            tick()
            if reply.state == "timed":
                times[place].append(reply.seconds)
            elif reply.state != "late":
                del times[place]
        if 0 not in times or time.monotonic() + (time.monotonic() - started) * (turn > 0) >= deadline:
            break
    rounds = min(map(len, times.values())) if 0 in times else 0
    return (
        judge([finalists[place] for place in times], [row[:rounds] for row in times.values()])
        if rounds >= LEAST_ROUNDS
        else None
    )
