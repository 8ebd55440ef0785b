"""Studies in SQLite, one file for each problem, so that an interrupted search resumes."""

import hashlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import optuna
from filelock import FileLock
from optuna.trial import TrialState
from sqlalchemy import URL
from sqlalchemy.exc import DatabaseError, OperationalError

from autotune.problem import Problem
from fw_tensor.errors import FileError
from fw_tensor.machine.files import file_errors
from fw_tensor.machine.profiles import cache_folder

FORMAT = "fw-tensor-study"
VERSION = 1
NAME = "fw-tensor"


def study_path(problem: Problem) -> Path:
    """Optuna cannot change a study's choices, so other choices make another study."""
    choices = hashlib.sha256(repr(problem.choices).encode()).hexdigest()[:8]
    return cache_folder() / "studies" / f"{re.sub(r'[^A-Za-z0-9_]+', '-', str(problem))}-{choices}.db"


def load_study(path: Path) -> optuna.Study:
    url = URL.create("sqlite", database=str(path)).render_as_string()
    storage = optuna.storages.RDBStorage(
        url, engine_kwargs={"connect_args": {"timeout": 30}}, skip_compatibility_check=True
    )
    if storage.get_current_version() in storage.get_all_versions()[1:]:
        storage.upgrade()  # an older Optuna wrote it
    sampler = optuna.samplers.TPESampler(n_startup_trials=8)
    study = optuna.create_study(
        storage=storage, sampler=sampler, study_name=NAME, direction="minimize", load_if_exists=True
    )
    if (version := study.user_attrs.get("version", 0)) > VERSION:
        raise FileError(f"{path} has format version {version}, and this fw-tensor reads up to {VERSION}; upgrade it")
    study.set_user_attr("format", FORMAT)
    study.set_user_attr("version", VERSION)
    return study


@contextmanager
def opened_study(problem: Problem, *, fresh: bool) -> Iterator[optuna.Study]:
    path, verbosity = study_path(problem), optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with file_errors("write", path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_suffix(".lock")):
                if fresh and path.exists():
                    path.replace(path.with_suffix(".previous"))
                try:
                    study = load_study(path)
                except OperationalError:
                    raise
                except DatabaseError:
                    warnings.warn(f"{path} is damaged; it is set aside, and the search starts afresh", stacklevel=2)
                    path.replace(path.with_suffix(".unreadable"))
                    study = load_study(path)
        for trial in study.get_trials(states=[TrialState.RUNNING]):
            study.tell(trial.number, state=TrialState.FAIL, skip_if_finished=True)
        yield study
    except DatabaseError as error:
        raise FileError(
            f"cannot keep the study in {path}: {error.orig}; set FW_TENSOR_CACHE to another folder"
        ) from error
    finally:
        optuna.logging.set_verbosity(verbosity)
