"""The autotuner beside an exhaustive grid, the built-in rule beside tuned settings, and time against kappa."""

import os
import statistics
import tempfile
from unittest import mock

from autotune import tune
from autotune.problem import Problem
from autotune.trials import runner_for
from benchmarks.harness import at_most, table

GRID_FINALISTS = 4


def configure(parser):
    parser.add_argument("--dtype", default="float32", help="default: float32")
    parser.add_argument("--sizes", type=int, nargs="+", default=[256, 512, 1024, 2048, 4096, 8192], help="for `rule`")


def _in_turns(runner, candidates, rounds):
    """Each candidate's median; the runner checks every answer."""
    turns = [[runner.seconds(knobs, float("inf")) for knobs in candidates] for _ in range(rounds)]
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def _tuned(problem, budget):
    """What a fresh search leaves in use, and its best candidate. The user's profiles are not touched."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, FW_TENSOR_CACHE=folder):
        outcome = tune(problem.backend, problem.dtype, problem.size, budget)
    assert outcome.verdict, "the budget ended before a final"
    return outcome.verdict.best if outcome.kept else problem.default, outcome.verdict.best


def _words(knobs):
    return ", ".join(str(value) for value in knobs.values())


def search(flags):
    problem = Problem.checked("cpu", flags.dtype, 2048, None)
    (tuned, _), runner, choices = _tuned(problem, 60), runner_for(problem), problem.choices
    grid = [{**problem.default, "block_size": r, "kappa": k} for r in choices["block_size"] for k in choices["kappa"]]
    times = _in_turns(runner, grid, 3)
    # The fastest of many noisy times flatters its owner, so the leaders are timed again.
    leaders = [grid[place] for place in sorted(range(len(grid)), key=times.__getitem__)[:GRID_FINALISTS]]
    entrants = list({_words(knobs): knobs for knobs in (tuned, problem.default, *leaders)}.values())
    final = dict(zip(map(_words, entrants), _in_turns(runner, entrants, 5 * flags.rounds), strict=True))
    best, own = min(map(_words, leaders), key=final.get), final[_words(tuned)]
    row = _words(tuned), best, at_most(own / final[best], 1.05), at_most(own / final[_words(problem.default)], 1)
    header = [
        "It left (r, κ, shape, form)",
        f"Best of {len(grid)} in the grid",
        "Time against that",
        "Against the default",
    ]
    table(f"A 60-second search, cpu, {flags.dtype}, n = 2048", header, [row])


def rule(flags):
    def rows():
        for size in flags.sizes:
            problem = Problem.checked("cpu", flags.dtype, size, None)
            runner = runner_for(problem)
            one_run = _in_turns(runner, [problem.default], 1)[0]
            _, best = _tuned(problem, 20 + 28 * one_run)
            rounds = min(max(int(5 / one_run), 3), 500)
            default, tuned = _in_turns(runner, [problem.default, best], rounds) if best != problem.default else (1, 1)
            yield size, _words(problem.default), _words(best), at_most(default / tuned, 1.1)

    table(
        f"The built-in rule, cpu, {flags.dtype}", ["n", "Rule", "The search's best", "Rule's time against it"], rows()
    )


def kappa(flags):
    kappas = (1, 2, 4, 8, 16)

    def rows():
        for backend, size in (("cpu", 2048), ("cpu", 4096), ("jax", 1024)):
            problem = Problem.checked(backend, flags.dtype, size, None)
            candidates = [{**problem.default, "block_size": 32, "kappa": kappa} for kappa in kappas]
            times = _in_turns(runner_for(problem), candidates, flags.rounds)
            yield backend, size, times[0], *(f"{times[0] / seconds:.2f}×" for seconds in times[1:])

    header = ["Back end", "n", "Seconds at κ = 1", *(f"κ = {kappa}" for kappa in kappas[1:])]
    table(f"Speed against κ = 1, at r = 32, {flags.dtype}", header, rows())


PARTS = {part.__name__: part for part in (search, rule, kappa)}
