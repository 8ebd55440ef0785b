"""The trials as CSV, a heat map over block size and kappa, and time against kappa."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from autotune.outcome import Outcome
from fw_tensor.machine.files import atomic_write


def _write_trials(path: Path, outcome: Outcome) -> None:
    text, names = io.StringIO(), list(outcome.problem.choices)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["trial", *names, "state", "seconds", "basis", "note"])
    for number, settings, state, seconds, note in outcome.trials:
        writer.writerow([number, *(settings[name] for name in names), state, seconds, outcome.problem.basis, note])
    with atomic_write(path) as stream:
        stream.write(text.getvalue().encode())


def _heat_map(axes: Any, outcome: Outcome) -> None:
    sizes, kappas = (list(outcome.problem.choices[name]) for name in ("block_size", "kappa"))
    best = np.full((len(sizes), len(kappas)), np.nan)
    for trial in outcome.trials:
        if trial.seconds is not None:
            cell = sizes.index(trial.settings["block_size"]), kappas.index(trial.settings["kappa"])
            best[cell] = np.fmin(best[cell], 1000 * trial.seconds)
    image = axes.imshow(best, cmap="viridis_r", origin="lower", aspect="auto")
    axes.figure.colorbar(image, label="fastest trial (ms); white: none")
    for (row, column), value in np.ndenumerate(best):
        if not np.isnan(value):
            axes.text(
                column, row, f"{value:.3g}", ha="center", va="center", color="w" if image.norm(value) > 0.5 else "k"
            )
    axes.set_xticks(range(len(kappas)), kappas)
    axes.set_yticks(range(len(sizes)), sizes)
    axes.set(xlabel="κ", ylabel="block size r")


def _kappa_curve(axes: Any, outcome: Outcome) -> None:
    default = outcome.problem.default
    curve = {
        t.settings["kappa"]: t.seconds
        for t in outcome.trials
        if t.seconds and {**t.settings, "kappa": 0} == {**default, "kappa": 0}
    }
    axes.plot(sorted(curve), [1000 * curve[kappa] for kappa in sorted(curve)], "o-")
    axes.set(xlabel=f"κ, at r = {default['block_size']}", ylabel="time (ms)", xticks=sorted(curve), ylim=(0, None))
    axes.grid(alpha=0.3)


def write_report(folder: Path, outcome: Outcome) -> None:
    _write_trials(folder / "trials.csv", outcome)
    for name, draw in (("heatmap.png", _heat_map), ("kappa.png", _kappa_curve)):
        figure = Figure((7, 4.5), dpi=110, layout="constrained")
        draw(figure.subplots(), outcome)
        figure.suptitle(str(outcome.problem))
        with atomic_write(folder / name) as stream:
            figure.savefig(stream, format="png")
