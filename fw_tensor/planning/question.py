"""A question whose arguments have been checked, with positions in place of labels."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.semirings import MIN_PLUS, Semiring
from fw_tensor.graphs.weights import FLOAT32, FLOAT64, exact_below
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import Job
from fw_tensor.sparse.hierarchy import Hierarchy
from fw_tensor.tasks.task import NO_OPTIONS, Wanted

MOST_ROUNDINGS = 1024  # those of a longer path cancel each other for the most part

Room = Literal["memory", "file", "blocks"]


class Question(NamedTuple):
    graph: Graph
    sources: Array
    targets: Array
    job: Job  # the live part of a call: its threads, its progress, and the flag that stops it
    wanted: Wanted = Wanted.ROWS
    dtype: DType = FLOAT64
    limit: float = np.inf  # as the dtype holds it
    method: str = "auto"
    backend: str = "auto"
    options: Mapping[str, Any] = NO_OPTIONS
    marks_cycles: bool | None = True  # None where the caller has no way to ask for marks
    room: Room = "memory"  # what holds the rows: all of them at once, or only a block at a time
    hierarchy: Hierarchy | None = None  # one that is to be used
    nearest: int = 0  # how many targets each source wants, or 0 for all within the limit
    semiring: Semiring = MIN_PLUS

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sources), len(self.targets)

    @property
    def needs_trees(self) -> bool:
        return self.wanted in _FROM_TREES

    def for_storing(self, job: Job) -> "Question":
        """With nothing that belongs to this call or this process."""
        return self._replace(job=job, options=dict(self.options), hierarchy=None)

    def with_rounding_allowed(self) -> "Question":
        """For what is counted within the limit: 0.1 + 0.2 lies within 0.3, whichever way it is added."""
        network = self.graph.network if self.graph.view.is_plain else self.graph.view.network
        if self.limit == np.inf or (network.whole and self.limit < exact_below(self.graph.dtype)):
            return self
        most_edges = min(network.size, self.limit / network.lightest if network.lightest > 0 else np.inf)
        of_sums = float(np.finfo(FLOAT64).eps) * (2 + min(most_edges / 4, MOST_ROUNDINGS))
        return self._replace(limit=self.limit * (1 + float(np.finfo(self.graph.dtype).eps) + of_sums))


_FROM_TREES = Wanted.TREES, Wanted.PARENTS


def threshold(limit: float, dtype: DType) -> float:
    """The largest float64 distance that is within the limit, once both are rounded to the result's dtype."""
    if dtype != FLOAT32 or limit == np.inf:
        return limit
    held = np.float32(limit)
    halfway = (float(held) + float(np.nextafter(held, np.inf))) / 2
    if halfway == np.inf:
        return limit
    return halfway if np.float32(halfway) == held else float(np.nextafter(halfway, 0))
