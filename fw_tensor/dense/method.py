"""Floyd-Warshall as an entry in the table of methods."""

from dataclasses import replace

import numpy as np

from fw_tensor.dense.cpu.narrowing import Closure
from fw_tensor.dense.handover import run_on_numpy
from fw_tensor.dense.registry import BACKENDS, backend_class, tunable
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.errors import require_choice, require_count
from fw_tensor.graphs.weights import no_path
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.resources import available_memory, require_memory
from fw_tensor.machine.threads import CHUNK_CELLS, row_chunks
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import MatrixRows, Stats, Work
from fw_tensor.tasks.task import Checkpoint, Task, Workspace
from fw_tensor.vectors.lanes import aligned_empty

RESUMES_FROM = 8192  # a smaller run is over sooner in narrow lanes, which cannot be resumed
FILE_DEPTH = 2048  # pivots for each pass over a file that does not fit in memory
SAVED_BYTES_PER_SECOND = 50e6  # each save writes the whole matrix, so large ones are saved seldom


def _describe(settings: Settings, lanes: DType) -> Stats:
    return {"block_size": settings.block_size, "kappa": settings.kappa, "lanes": lanes.name, "origin": settings.origin}


def _request_of(task: Task) -> Request:
    return Request.on_keys(task.network.extension, **task.options)


def settings_for(task: Task) -> Stats:
    dtype = task.dtype if task.backend == "cpu" else task.lane_dtype
    lanes = dtype if dtype.kind == "f" else np.dtype(f"u{dtype.itemsize}")
    return _describe(tunable(task.backend).resolve(_request_of(task), lanes, task.network.size), lanes)


def works_in_place(task: Task, dtype: DType) -> bool:
    """Whether the result's own memory can serve as the matrix."""
    if not task.is_all_pairs or task.backend != "cpu":
        return False
    if dtype.kind == "f":
        return dtype.itemsize == 8 or task.lane_dtype == dtype
    return not task.network.negative and not no_path(dtype) <= task.limit < np.inf


def _close_on_cpu(task: Task, matrix: Array, checkpoint: Checkpoint | None = None) -> Stats:
    network, request = task.network, _request_of(task)
    if checkpoint and network.whole and not network.negative and network.size < RESUMES_FROM:
        checkpoint = None
    if checkpoint:
        checkpoint.patience = max(checkpoint.patience, matrix.nbytes / SAVED_BYTES_PER_SECOND)
        if request.kappa is None and matrix.nbytes > available_memory() // 2:
            request = replace(request, kappa=max(FILE_DEPTH // settings_for(task)["block_size"], 1))
    lanes = Closure.of_network(network, matrix, task.job, task.limit).solve(request, checkpoint)
    return _describe(lanes.settings, lanes.design.arithmetic.dtype)


def _close_elsewhere(task: Task, matrix: Array) -> Array:
    for rows in row_chunks(*matrix.shape):
        matrix[rows] = task.network.rows(rows)
    backend = backend_class(task.backend)(_request_of(task), task.job)
    return run_on_numpy(backend, "distances" if backend.request.semiring.is_usual else "best_paths", matrix)


def _cut_at_limit(task: Task, matrix: Array) -> None:
    top, limit = no_path(matrix.dtype), np.float64(task.limit)
    task.job.map(lambda rows: np.putmask(matrix[rows], matrix[rows] > limit, top), row_chunks(*matrix.shape))


def _fill(task: Task, workspace: Workspace) -> Stats | None:
    if not works_in_place(task, workspace.matrix.dtype):
        return None
    settings = _close_on_cpu(task, workspace.matrix, workspace.checkpoint)
    if task.limit < np.inf:
        _cut_at_limit(task, workspace.matrix)
    return {"settings": settings}


def _start(task: Task) -> Work:
    size, dtype = task.network.size, task.lane_dtype
    require_memory(size * size * dtype.itemsize, f"floyd-warshall on {size:,} vertices", "use method='auto'")
    matrix = aligned_empty((size, size), dtype)
    if task.backend == "cpu":
        settings = _close_on_cpu(task, matrix)
    else:
        matrix, settings = _close_elsewhere(task, matrix), settings_for(task)
    return Work(lambda: MatrixRows(matrix, task.targets), CHUNK_CELLS // size + 1, stats={"settings": settings})


METHODS = (
    Method(
        "floyd-warshall",
        "blocked Floyd-Warshall on vector kernels, XLA or a GPU",
        _start,
        "takes",
        options={
            "block_size": require_count,
            "kappa": require_count,
            "method": lambda name, value: require_choice(name, value, ["blocked", "scan"]),
        },
        backends=BACKENDS,
        any_semiring=True,
        in_place=_fill,
    ),
)
