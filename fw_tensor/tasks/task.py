"""What a method is asked to do."""

from collections.abc import Mapping
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from fw_tensor.graphs.network import Network
from fw_tensor.graphs.semirings import LARGEST
from fw_tensor.graphs.weights import FLOAT32, FLOAT64, exact_below, frozen
from fw_tensor.kernels.signatures import Float64s, Int32s
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import Job
from fw_tensor.tasks.rows import NO_PARENTS

NO_OPTIONS: Mapping[str, Any] = {}
SAFE_IN_FLOAT32 = float(np.finfo(np.float32).max) / 4


class Checkpoint(Protocol):
    """Lets a run over a file go on where it was killed."""

    done: int
    patience: float  # seconds between saves

    def advance(self, done: int) -> None: ...


class Workspace(NamedTuple):
    """The result's own memory, for a method that can work in it."""

    matrix: Array
    checkpoint: Checkpoint | None
    parents: Array = NO_PARENTS


class Wanted(Enum):
    """What a caller, or the planner on its behalf, wants to know."""

    ROWS = auto()  # of distances, a block of sources at a time
    TREES = auto()  # rows, and each source's one tree by the rule of `trees/rule.py`
    PARENTS = auto()  # rows, and the parents in any shortest-path tree
    TALLIES = auto()  # how many vertices lie at each distance from each source
    PAIRS = auto()  # the distance from each source to the target beside it
    NEAREST = auto()  # each source's nearest few targets


class Task(NamedTuple):
    """Distances between positions of a network in which no cycle is negative, even by rounding."""

    network: Network
    sources: Array
    targets: Array
    job: Job
    dtype: DType = FLOAT64  # of the result
    limit: float = np.inf  # longer paths need not be followed
    backend: str = "cpu"
    options: Mapping[str, Any] = NO_OPTIONS
    wanted: Wanted = Wanted.ROWS

    @property
    def to_everyone(self) -> bool:
        return is_everyone(self.targets, self.network.size)

    @property
    def is_all_pairs(self) -> bool:
        return self.to_everyone and is_everyone(self.sources, self.network.size)

    @property
    def lane_dtype(self) -> DType:
        """float32 where it provably gives the same answer, or where it was asked for and no limit hangs on it."""
        network, exact = self.network, exact_below(FLOAT32)
        if network.extension == LARGEST and network.fits_float32 and network.heaviest < SAFE_IN_FLOAT32:
            return FLOAT32
        if network.whole and (self.limit + 1 < exact or network.paths_stay_below(exact)):
            return FLOAT32 if network.paths_stay_below(SAFE_IN_FLOAT32) else FLOAT64
        may_round = self.dtype == FLOAT32 and self.limit == np.inf and not network.negative
        return FLOAT32 if may_round and network.paths_stay_below(SAFE_IN_FLOAT32) else FLOAT64

    def ceiling(self, dtype: Any = np.float64) -> Any:
        """The least value past the limit. Distances that start there need no test against the limit."""
        past = np.nextafter(np.dtype(dtype).type(self.limit), np.inf)
        return max(past, np.finfo(dtype).tiny)  # XLA would flush the subnormal just past 0 to zero


@lru_cache(maxsize=2)
def everyone(size: int) -> Array:
    return frozen(np.arange(size, dtype=np.int32))


def is_everyone(positions: Array, size: int) -> bool:
    if len(positions) != size:
        return False
    return positions is everyone(size) or bool((positions[1:] > positions[:-1]).all())


def sample_of(positions: Array, count: int) -> Array:
    """One from the middle of each of so many equal parts."""
    return positions[(2 * np.arange(count) + 1) * len(positions) // (2 * count)]


class SparseRows(NamedTuple):
    """For each source, some columns and their distances."""

    counts: Int32s
    columns: Int32s
    distances: Float64s
