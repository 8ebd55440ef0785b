"""The entry point of `fw-tune`."""

from argparse import ArgumentParser, BooleanOptionalAction
from collections import Counter
from collections.abc import Sequence

from autotune.outcome import Outcome
from autotune.tuner import tune
from fw_tensor.cli.terminal import as_flags, print_rows, run_command, shows_progress
from fw_tensor.dense.devices import has_gpu
from fw_tensor.dense.registry import BACKENDS
from fw_tensor.errors import BackendError, spelling_arguments


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        "fw-tune", description="Find the fastest settings for this machine, and keep them for fw-tensor."
    )
    add = parser.add_argument
    add("--backend", choices=BACKENDS, help="default: triton with a GPU or a --target, else cpu")
    add("--dtype", default="float32", help="default: float32")
    add("--size", type=int, default=2048, metavar="N", help="vertices; sizes near it share the result (default: 2048)")
    add("--budget", type=float, default=60, metavar="SECONDS", help="default: 60")
    add("--target", metavar="ARCH", help="rank Triton's settings by a model for a GPU such as sm_90, with no timing")
    add("--report", metavar="DIR", help="write the trials as CSV, a heat map, and time against kappa")
    add("--fresh", action="store_true", help="set an earlier search aside instead of resuming it")
    add("--progress", action=BooleanOptionalAction, help="show a progress bar (default: on a terminal)")
    return parser


def _print(outcome: Outcome) -> None:
    problem, verdict, states = outcome.problem, outcome.verdict, Counter(trial.state for trial in outcome.trials)
    counts = ", ".join(
        f"{count} {'ranked' if problem.target and state == 'timed' else state}" for state, count in states.items()
    )
    print(
        f"{problem}: {len(outcome.trials)} trials{f' ({counts})' if counts else ''}, {outcome.resumed} of them resumed"
    )
    if verdict is None:
        if states["failed"] and not states["timed"]:
            raise BackendError(f"every candidate failed; the last with {outcome.trials[-1].note}")
        print("The budget ended before a final, so no profile changed. Run again with a larger --budget to go on.")
        return
    entrants = (
        ("default", problem.default, verdict.default_seconds, verdict.default_spread, ""),
        ("best", verdict.best, verdict.best_seconds, verdict.best_spread, f"{verdict.gain:+.1%}"),
    )
    rows = [
        (
            name,
            *(knobs[knob] for knob in problem.choices),
            f"{1000 * seconds:.4g}",
            "" if problem.target else f"±{spread:.1%}",
            gain,
        )
        for name, knobs, seconds, spread, gain in entrants
    ]
    print_rows([("", *problem.choices, f"ms ({problem.basis})", "spread", "gain"), *rows])
    if problem.target:
        print(
            f"Kept as a modelled profile in {outcome.profile_path}. Nothing was timed; a measured profile outranks it."
        )
    elif outcome.kept:
        print(
            f"The gain is more than the noise of {verdict.noise:.1%} over {verdict.rounds} rounds. "
            f"Kept in {outcome.profile_path}."
        )
    else:
        print(
            f"The gain is within the noise of {verdict.noise:.1%} over {verdict.rounds} rounds, so the default stays."
        )


def main(words: Sequence[str] | None = None) -> int:
    flags = (parser := _parser()).parse_args(words)
    backend = flags.backend or ("triton" if flags.target or has_gpu() else "cpu")
    more = {
        "target": flags.target,
        "report": flags.report,
        "fresh": flags.fresh,
        "progress": shows_progress(flags.progress),
    }

    @spelling_arguments(as_flags(parser))
    def command() -> None:
        _print(tune(backend, flags.dtype, flags.size, flags.budget, **more))

    return run_command("fw-tune", command)
