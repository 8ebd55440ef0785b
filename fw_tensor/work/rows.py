"""Where rows of distances go. Every method's rows pass here for potentials, the limit and the dtype."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fw_tensor.errors import DistanceOverflowError
from fw_tensor.graphs.weights import Array, DType, exact_below, no_path, unbounded
from fw_tensor.machine.jit import kernel
from fw_tensor.machine.threads import CHUNK_CELLS, Job, spans

ROWS_TOGETHER = 8  # lanes are transposed this many at a time


class Checkpoint(Protocol):
    """Lets a run over a file go on where it was killed."""

    done: int
    patience: float  # seconds between saves

    def advance(self, done: int) -> None: ...


class RowSolver(ABC):
    """One thread's scratch memory, and the means to solve a block of sources with it."""

    dtype: DType = np.dtype(np.float64)
    scans = 0

    def start(self, sources: Array) -> None:
        self.sources = sources

    @abstractmethod
    def write(self, first: int, out: Array) -> None:
        """The rows of the block from `first` on, into floats that are at least as wide as `dtype`."""


@kernel
def _convert(values: Array, limit: float, low: float, high: float, top: float, out: Array) -> bool:
    fits = True
    for cell in range(len(values)):
        value = values[cell]
        missing = not value <= limit
        fits &= missing | ((low < value) & (value < high))
        out[cell] = top if missing else out.dtype.type(value)
    return fits


def _open_range(dtype: DType) -> tuple[float, float]:
    """The distances that a dtype holds lie strictly between these."""
    if dtype.kind == "f":
        return -float(np.finfo(dtype).max), float(np.finfo(dtype).max)
    exact = exact_below(np.float64)
    return float(max(int(unbounded(dtype)), -exact)) if dtype.kind == "i" else -1.0, float(
        min(int(no_path(dtype)), exact)
    )


@dataclass
class Output:
    matrix: Array
    limit: float = np.inf
    shifts: tuple[Array, Array] | None = None  # added to each row and each column, to undo potentials
    zeros: tuple[Array, Array] | None = None  # cells, in row order, that pair a zone with itself
    checkpoint: Checkpoint | None = None
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def transposed(self) -> "Output":
        zeros = None
        if self.zeros:
            order = np.argsort(self.zeros[1])
            zeros = self.zeros[1][order], self.zeros[0][order]
        return Output(self.matrix.T, self.limit, self.shifts and self.shifts[::-1], zeros, self.checkpoint)

    def fill(
        self, make_solver: Callable[[], RowSolver], sources: Array, block: int, job: Job, *, slow: bool = False
    ) -> int:
        """Solve all rows, `block` sources at a time on the job's threads. Returns the number of scans."""
        done = self.checkpoint.done if self.checkpoint else 0
        idle: list[RowSolver] = []
        finished: dict[int, int] = {}

        def solve(rows: slice) -> None:
            nonlocal done
            try:
                solver = idle.pop()
            except IndexError:
                solver = make_solver()
            solver.start(sources[rows])
            self._collect(solver, rows)
            job.check()  # a kernel that was stopped leaves rows that only look finished
            idle.append(solver)
            with self._lock:
                finished[rows.start] = rows.stop
                while done in finished:
                    done = finished.pop(done)
                job.report(done / len(sources))
            if self.checkpoint:
                self.checkpoint.advance(done)

        job.map(solve, spans(done, len(sources), block), slow=slow)
        return sum(solver.scans for solver in idle)

    def _collect(self, solver: RowSolver, rows: slice) -> None:
        out = self.matrix[rows]
        is_plain = self.limit == np.inf and self.shifts is None and out.flags.c_contiguous
        if is_plain and out.dtype.kind == "f" and out.itemsize >= solver.dtype.itemsize:
            solver.write(0, out)
            self._clear_zones(out, rows)
            return
        height = min(len(out), ROWS_TOGETHER * max(CHUNK_CELLS // (ROWS_TOGETHER * out.shape[1]), 1))
        buffer = np.empty((height, out.shape[1]), np.float64 if self.shifts else solver.dtype)
        for part in spans(rows.start, rows.stop, height):
            values = buffer[: part.stop - part.start]
            solver.write(part.start - rows.start, values)
            if self.shifts:
                values += self.shifts[0][part, None] + self.shifts[1]
            self._clear_zones(values, part)
            self._store(values, self.matrix[part])

    def _clear_zones(self, values: Array, rows: slice) -> None:
        if self.zeros:
            cells = slice(*np.searchsorted(self.zeros[0], (rows.start, rows.stop)))
            values[self.zeros[0][cells] - rows.start, self.zeros[1][cells]] = 0

    def _store(self, values: Array, out: Array) -> None:
        packed = out if out.flags.c_contiguous else np.empty(out.shape, out.dtype)
        limit = min(self.limit, float(np.finfo(np.float64).max))
        if not _convert(values.ravel(), limit, *_open_range(out.dtype), no_path(out.dtype), packed.ravel()):
            raise DistanceOverflowError.of(out.dtype)
        if packed is not out:
            out[...] = packed
