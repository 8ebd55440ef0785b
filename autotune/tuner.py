"""`tune`: search, hold the final, and keep the winner."""

import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from autotune.final import LEAST_ROUNDS, Verdict, run_final
from autotune.outcome import Outcome, Trial
from autotune.problem import Problem
from autotune.worker import Worker
from fw_tensor.dense.registry import tunable
from fw_tensor.errors import require_positive
from fw_tensor.machine.files import PathLike, file_errors
from fw_tensor.machine.optional import import_extra
from fw_tensor.machine.profiles import Knobs, find_profile, profile_path, write_profile
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Progress

if TYPE_CHECKING:
    from autotune.search import Search

FINAL_SHARE, MOST_FINAL_SHARE = 0.25, 0.6
FINALISTS = 3
REPORT_SECONDS = 1.0


def _trials(study: Any) -> list[Trial]:
    measured = [trial for trial in study.get_trials(deepcopy=False) if "state" in trial.user_attrs]
    return [Trial(t.number, t.params, t.user_attrs["state"], t.value, t.user_attrs.get("note", "")) for t in measured]


def _finalists(search: "Search") -> list[Knobs]:
    """The default, the profile in use, and the fastest found."""
    problem = search.problem
    in_use = find_profile((problem.device,), problem.backend, problem.dtype, problem.size)
    entrants = [
        problem.default,
        *([{**problem.default, **in_use.settings}] if in_use else []),
        *(knobs for _, knobs in search.ranking()[:FINALISTS]),
    ]
    distinct: dict[object, Knobs] = {}
    for knobs in entrants:
        distinct.setdefault(problem.identity(knobs), knobs)
    return list(distinct.values())


def _modelled_verdict(search: "Search") -> Verdict | None:
    if not search.ranking():
        return None
    (seconds, best), default = search.ranking()[0], search.tried[search.problem.identity(search.problem.default)][0]
    return Verdict(default, 0.0, best, seconds, 0.0, default / seconds - 1, 0.0, 0)


def _keep(problem: Problem, verdict: Verdict) -> bool:
    if problem.target or verdict.beats_default:
        write_profile(problem.profile(verdict.best))
        return True
    key = tunable(problem.backend).devices(), problem.backend, problem.dtype, problem.size
    if find_profile(*key):
        write_profile(problem.profile(problem.default), remove=True)  # it lost to the default
    if find_profile(*key):
        write_profile(problem.profile(problem.default))  # a modelled profile must not outrank this measurement
    return False


def tune(
    backend: str = "cpu",
    dtype: Any = "float32",
    size: int = 2048,
    budget: float = 60,
    *,
    target: str | None = None,
    report: PathLike | None = None,
    fresh: bool = False,
    progress: bool | Progress | None = None,
) -> Outcome:
    """Search for the best block size, κ and kernel, and keep them if they beat the built-in rule.

    A winner is kept only if it gains more than the noise. The library uses it from then on.

    Parameters
    ----------
    backend : {"cpu", "jax", "triton"}
        The back end to tune.
    dtype : dtype
        The type of the weights.
    size : int
        The number of vertices.
    budget : float
        How many seconds to search.
    target : str, optional
        A GPU architecture such as "sm_90". Triton's settings are then ranked by a model, and nothing is timed.
    report : str or path, optional
        A folder for the trials as CSV, and two plots.
    fresh : bool
        If True, set aside an earlier search of the same problem, which would otherwise go on.
    progress : bool or function, optional
        True shows a bar. A function is called with the fraction that is done.

    Returns
    -------
    Outcome

    Raises
    ------
    InputError
        If an argument cannot be used.
    BackendError
        If the back end cannot run.

    Examples
    --------
    >>> tune("cpu", "float32", 64, budget=1).problem.size
    64
    """
    started = time.monotonic()
    require_positive("budget", budget)
    problem, deadline = Problem.checked(backend, dtype, size, target), started + budget
    if report is not None:
        import_extra("matplotlib", "plot", "a report")
        with file_errors("write", report):
            Path(report).mkdir(parents=True, exist_ok=True)
        deadline -= min(REPORT_SECONDS, budget / 4)
    with closing(Worker(problem)) as worker, progress_bar(progress, "Tuning") as show:
        from autotune import search, storage  # Optuna loads while the worker starts

        def tick() -> None:
            if show:
                show(min((time.monotonic() - started) / budget, 1))

        def has_time() -> bool:
            tick()
            runs = [seconds for seconds, _ in state.ranking()[:FINALISTS]]
            needed = (LEAST_ROUNDS + 1) * (len(runs) + 1) * max(runs, default=0) + state.longest_wait
            reserve = (
                0 if problem.target or not runs else min(max(FINAL_SHARE * budget, needed), MOST_FINAL_SHARE * budget)
            )
            return time.monotonic() + reserve < deadline

        with storage.opened_study(problem, fresh=fresh) as study:
            resumed, state = len(_trials(study)), search.Search(problem, study, worker)
            state.run(has_time, deadline)
            trials = _trials(study)
        verdict = _modelled_verdict(state) if problem.target else run_final(_finalists(state), worker, deadline, tick)
    outcome = Outcome(
        problem,
        trials,
        resumed,
        verdict,
        bool(verdict and _keep(problem, verdict)),
        profile_path(),
        storage.study_path(problem),
    )
    if report is not None:
        from autotune.report import write_report

        write_report(Path(report), outcome)
    return outcome
