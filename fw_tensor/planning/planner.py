"""Makes the plan for a question: reduce it, choose a method, and fit the task to that method."""

import time
from functools import partial

import numpy as np

from fw_tensor.dense import devices
from fw_tensor.dense.registry import backend_class
from fw_tensor.errors import BackendError, InputError
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.resources import fits_easily
from fw_tensor.planning import methods
from fw_tensor.planning.choosing import asked_for, fastest
from fw_tensor.planning.plan import Choice, ExecutionPlan
from fw_tensor.planning.question import Question
from fw_tensor.planning.reduction import Reduction, reduce
from fw_tensor.planning.without_rows import for_nearest, for_pairs
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task, Wanted, everyone

_WITHOUT_ROWS = {Wanted.PAIRS: for_pairs, Wanted.NEAREST: for_nearest}
MARGIN = 1e-9  # of a distance; far more than two methods differ by


def make_plan(question: Question) -> ExecutionPlan:
    """It costs little beside the solve, and writes nothing."""
    started = time.perf_counter()
    if direct := _WITHOUT_ROWS.get(question.wanted, lambda _: None)(question):
        seconds = time.perf_counter() - started
        return ExecutionPlan(question, *direct, seconds, seconds)
    question = _as_rows(question)
    reduction = reduce(question)
    reduced = time.perf_counter()
    choice, task = _choose(question, reduction)
    if question.method != "auto" or not question.semiring.is_usual:
        _require_able(choice.method, task, reduction)
    finished = time.perf_counter()
    times = finished - started, finished - reduced - choice.head_start
    return ExecutionPlan(question, reduction, choice, task, *times, _keeps_signs(choice, question, reduction))


def _as_rows(question: Question) -> Question:
    """Pairs are then picked from a table between their distinct ends, and nearest targets from whole rows."""
    if question.wanted is Wanted.PAIRS:
        question = question._replace(sources=np.unique(question.sources), targets=np.unique(question.targets))
    return question._replace(wanted=Wanted.ROWS, room="blocks") if question.wanted in _WITHOUT_ROWS else question


def _choose(question: Question, reduction: Reduction) -> tuple[Choice, Task]:
    offered = _offer(question, reduction)
    choice = asked_for(offered, question) or question.job.aside(
        partial(fastest, offered, question, reduction.potentials), slow=offered.network.is_huge
    )
    backend = _backend_for(choice.method, offered, question.backend)
    if choice.counts_on_gpu and backend == "cpu":
        return _choose(question._replace(backend="cpu"), reduction)
    return choice, _fitted(offered, choice, backend, question, reduction)


def _offer(question: Question, reduction: Reduction) -> Task:
    """The task in a form that every method takes: rows, from which the steps can work out all else."""
    needs_whole_rows = question.needs_trees or reduction.needs_exact_sums
    targets = everyone(reduction.network.size) if needs_whole_rows else reduction.targets
    # With negative weights a path may pass the limit and come back.
    dtype, limit = (FLOAT64, np.inf) if reduction.potentials else (question.dtype, reduction.limit)
    return Task(reduction.network, reduction.sources, targets, question.job, dtype, limit, "cpu", question.options)


def _fitted(task: Task, choice: Choice, backend: str, question: Question, reduction: Reduction) -> Task:
    network, wanted = _network_for(choice, question, reduction), _wanted_of(choice.method, task, question, reduction)
    targets, limit = reduction.targets if wanted is Wanted.TREES else task.targets, task.limit
    if question.needs_trees and wanted is not Wanted.PARENTS:
        limit += MARGIN * limit  # rounding may put a vertex past the limit, and yet its child within
    return Task(network, task.sources, targets, task.job, task.dtype, limit, backend, task.options, wanted)


def _keeps_signs(choice: Choice, question: Question, reduction: Reduction) -> bool:
    """Undoing potentials would cost a pass over the result."""
    takes_signs = choice.method.negative == "takes" and not (choice.fallback or question.needs_trees)
    has_all_edges = choice.network.edge_count == reduction.network.edge_count
    return bool(reduction.potentials) and takes_signs and has_all_edges and not reduction.needs_exact_sums


def _network_for(choice: Choice, question: Question, reduction: Reduction) -> Network:
    if reduction.potentials and _keeps_signs(choice, question, reduction):
        return reduction.potentials.signed_network
    return choice.network if choice.method in methods.TAKE_ANY_NETWORK else choice.network.simplified


def _wanted_of(method: Method, task: Task, question: Question, reduction: Reduction) -> Wanted:
    """What the question wants, if the method answers that and no step needs its rows."""
    if question.wanted is Wanted.ROWS or reduction.needs_exact_sums:
        return Wanted.ROWS
    has_steps = reduction.potentials or reduction.is_reversed or not question.graph.view.is_plain
    if question.wanted in method.with_rows and task.to_everyone and not has_steps:
        return question.wanted
    return Wanted.TREES if question.needs_trees and Wanted.TREES in method.with_rows else Wanted.ROWS


def _require_able(method: Method, task: Task, reduction: Reduction) -> None:
    task = task._replace(targets=reduction.targets)  # exact sums ask for more than the caller did
    as_given = task._replace(network=reduction.potentials.reweighting.network) if reduction.potentials else task
    if why := methods.refusal(method, as_given if method.negative == "refuses" else task):
        other = methods.any_taker(as_given).name
        raise InputError(f"method={method.name!r} cannot take this task: {why}; use {other!r} or 'auto'")


def _backend_for(method: Method, task: Task, asked: str) -> str:
    if asked == "auto":
        needed = task.network.size**2 * task.lane_dtype.itemsize if method is methods.DENSE else 0
        wants_gpu = "triton" in method.backends and task.network.size >= devices.GPU_FROM_SIZE
        wants_gpu = wants_gpu and devices.expects_gpu() and fits_easily(2 * needed)  # the host holds the matrix too
        return "triton" if wants_gpu and devices.auto_takes_triton("float32", needed) else method.backends[0]
    if asked not in method.backends:
        raise BackendError(f"method={method.name!r} runs on {' or '.join(method.backends)}, not on backend={asked!r}")
    if asked == "triton":
        backend_class(asked)()  # says why not, where it cannot run
    return asked
