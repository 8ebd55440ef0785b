"""Floyd-Warshall as an entry in the table of methods."""

from dataclasses import replace

import numpy as np

from fw_tensor.dense.cpu.narrowing import Closure
from fw_tensor.dense.handover import run_on_numpy
from fw_tensor.dense.registry import BACKENDS, backend_class, tunable
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.dense.survey import Survey
from fw_tensor.errors import require_choice, require_count
from fw_tensor.graphs.edges import expand_rows
from fw_tensor.graphs.weights import Array, DType, no_path
from fw_tensor.machine.resources import available_memory, require_memory
from fw_tensor.machine.threads import CHUNK_CELLS, row_chunks
from fw_tensor.native.lanes import aligned_empty
from fw_tensor.work.rows import Checkpoint, Output, RowSolver
from fw_tensor.work.task import Method, Stats, Task

RESUMES_FROM = 8192  # a smaller run is over sooner in narrow lanes, which cannot be resumed
FILE_DEPTH = 2048  # pivots for each pass over a file that does not fit in memory
SAVED_BYTES_PER_SECOND = 50e6  # each save writes the whole matrix, so large ones are saved seldom


def _describe(settings: Settings, lanes: DType) -> Stats:
    return {"block_size": settings.block_size, "kappa": settings.kappa, "lanes": lanes.name, "origin": settings.origin}


def _settings(task: Task) -> Stats:
    dtype = task.dtype if task.backend == "cpu" else task.lane_dtype
    lanes = dtype if dtype.kind == "f" else np.dtype(f"u{dtype.itemsize}")
    return _describe(tunable(task.backend).resolve(Request(**task.options), lanes, task.network.size), lanes)


def works_in_place(task: Task, dtype: DType) -> bool:
    """Whether the result's own memory can serve as the matrix."""
    if not task.is_all_pairs or task.backend != "cpu":
        return False
    if dtype.kind == "f":
        return dtype.itemsize >= task.lane_dtype.itemsize
    return not task.network.negative and not no_path(dtype) <= task.limit < np.inf


def _close_on_cpu(task: Task, matrix: Array, checkpoint: Checkpoint | None = None) -> Stats:
    network, request = task.network, Request(**task.options)

    def read(rows: slice) -> Array:
        weights = np.empty((rows.stop - rows.start, network.size))
        expand_rows(network.edges, rows.start, weights)
        return weights

    narrows = network.facts.whole and not network.negative
    if checkpoint and narrows and network.size < RESUMES_FROM:
        checkpoint = None
    if checkpoint:
        checkpoint.patience = max(checkpoint.patience, matrix.nbytes / SAVED_BYTES_PER_SECOND)
        if request.kappa is None and matrix.nbytes > available_memory() // 2:
            request = replace(request, kappa=max(FILE_DEPTH // _settings(task)["block_size"], 1))
    facts = Survey(invalid=False, negative=network.negative, fractional=not narrows, huge=False)
    lanes = Closure(read, matrix, facts, task.job, task.limit).solve(request, checkpoint)
    return _describe(lanes.settings, lanes.design.arithmetic.dtype)


class _Rows(RowSolver):
    def __init__(self, matrix: Array, targets: Array) -> None:
        self.matrix, self.targets, self.dtype = matrix, targets, matrix.dtype

    def write(self, first: int, out: Array) -> None:
        out[...] = self.matrix[self.sources[first : first + len(out)]].take(self.targets, 1)


def _run(task: Task, output: Output) -> Stats:
    size, result = task.network.size, output.matrix
    if works_in_place(task, result.dtype) and result.flags.c_contiguous and not (output.shifts or output.zeros):
        settings = _close_on_cpu(task, result, output.checkpoint)
        if output.limit < np.inf:
            top, limit = no_path(result.dtype), np.float64(output.limit)
            task.job.map(lambda rows: np.putmask(result[rows], result[rows] > limit, top), row_chunks(size, size))
        return {"settings": settings}
    dtype = task.lane_dtype
    require_memory(size * size * dtype.itemsize, f"floyd-warshall on {size:,} vertices", "use method='auto'")
    matrix = aligned_empty((size, size), dtype)
    if task.backend == "cpu":
        settings = _close_on_cpu(task, matrix)
    else:
        expand_rows(task.network.edges, 0, matrix)
        backend = backend_class(task.backend)(Request(**task.options), task.job)
        matrix, settings = run_on_numpy(backend, "distances", matrix), _settings(task)
    output.fill(lambda: _Rows(matrix, task.targets), task.sources, CHUNK_CELLS // size + 1, task.job.serial())
    return {"settings": settings}


METHODS = (
    Method(
        "floyd-warshall",
        "blocked Floyd-Warshall on vector kernels, XLA or a GPU",
        _run,
        "takes",
        options={
            "block_size": require_count,
            "kappa": require_count,
            "method": lambda name, value: require_choice(name, value, ["blocked", "scan"]),
        },
        backends=BACKENDS,
        settings=_settings,
    ),
)
