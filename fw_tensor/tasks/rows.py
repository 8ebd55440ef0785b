"""How a method hands back rows of distances: a block of sources at a time, from a solver on each thread."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import spans

Stats = dict[str, Any]

SLOW_FROM = 30_000  # vertices and edges from which one block may delay Ctrl-C
NO_PARENT = -9999  # SciPy's mark, since its face is what asks methods for parents
NO_PARENTS = np.empty((0, 0), np.int32)


class Tallies(NamedTuple):
    """Rows in short: how many other vertices lie at each distance from each source."""

    distances: Array  # rising
    counts: Array  # by distance and source

    def within(self, limit: float) -> "Tallies":
        return Tallies(self.distances[self.distances <= limit], self.counts[self.distances <= limit])


class RowSolver(ABC):
    """One thread's scratch memory, and the means to solve a block of sources with it."""

    dtype: DType = FLOAT64
    scans = 0
    cuts_at_limit = False  # whether it leaves inf, and not just anything larger, past the limit
    buffer: Array | None = None  # for whoever collects its rows

    def start(self, sources: Array) -> None:
        self.sources = sources

    @abstractmethod
    def write(self, first: int, out: Array) -> None:
        """The rows of the block from `first` on, into floats that are at least as wide as `dtype`."""

    # Only for a task that wants them, of a method that answers so.

    def parents(self, first: int, out: Array, parents: Array) -> None:
        """In place of `write`."""
        raise NotImplementedError

    def trees(self) -> Array:
        raise NotImplementedError

    def tallies(self) -> Tallies:
        raise NotImplementedError


@dataclass(frozen=True)
class Work:
    """A method that has done what all sources share, and is ready for blocks of them."""

    make_solver: Callable[[], RowSolver]
    block: int = 1  # sources that a solver takes at once
    slow: bool = False
    threads: int | None = None  # solvers at once, if not one for each thread
    stats: Stats = field(default_factory=dict)
    vicinity: Array | None = None  # a number for each vertex; a block is quicker where those of its sources are close


def all_rows(work: Work, sources: Array, width: int) -> tuple[Array, int]:
    """The rows in float64 and the number of scans, on this thread alone."""
    solver, rows = work.make_solver(), np.empty((len(sources), width))
    for block in spans(0, len(sources), work.block):
        solver.start(sources[block])
        solver.write(0, rows[block])
    return rows, solver.scans


class MatrixRows(RowSolver):
    """Rows of a matrix that is solved already."""

    def __init__(self, distances: Array, targets: Array, parents: Array = NO_PARENTS) -> None:
        self.distances, self.targets, self.dtype = distances, targets, distances.dtype
        self.all_parents = parents

    def write(self, first: int, out: Array) -> None:
        sources = self.sources[first : first + len(out)]
        out[...] = self.distances.take(sources, 0).take(self.targets, 1)

    def parents(self, first: int, out: Array, parents: Array) -> None:
        self.write(first, out)
        self.all_parents.take(self.sources[first : first + len(out)], 0, out=parents, mode="clip")
