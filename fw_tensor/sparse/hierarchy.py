"""What elimination leaves: shortcuts by which some shortest path only climbs, crosses the core, and descends.

Vertices are numbered by their *rank* in the order of elimination, and the core comes last.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fw_tensor.dense.cpu.narrowing import Closure
from fw_tensor.dense.settings import Request
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.semirings import SUM
from fw_tensor.graphs.supergraph import below_core, elimination_tree
from fw_tensor.graphs.weights import FLOAT64, frozen
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Float64s, Int32s, Out
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job
from fw_tensor.vectors.lanes import aligned_empty, extended

Scratch = TypeVar("Scratch")

UP, DOWN = 0, 1


@kernel
def _in_preorder(parent: Int32s, sizes: Out[Int32s], order: Out[Int32s]) -> None:
    """Once a rank has its place, its entry of `sizes` holds the place of its next child."""
    for rank in range(len(parent)):
        sizes[parent[rank]] += sizes[rank]
    sizes[len(parent)] = 0
    for rank in range(len(parent) - 1, -1, -1):
        place = sizes[parent[rank]]
        sizes[parent[rank]] += sizes[rank]
        order[place], sizes[rank] = rank, place + 1


@dataclass
class Hierarchy:
    rank: Array  # of each vertex
    up: Adjacency  # for each rank below the core, its edges to later ranks; some may be closed
    down: Adjacency  # and those that come from later ranks
    following: Array  # for each of those ranks, the next that a climb from it can meet
    core: Network  # the edges within it, reversed
    is_chordal: bool = False  # whether all later neighbours of a rank are joined, and `following` is their tree
    _spare: dict[object, list[Any]] = field(default_factory=dict)
    _closures: dict[tuple[DType, float], Array] = field(default_factory=dict)

    @property
    def core_start(self) -> int:
        return len(self.following)

    @cached_property
    def top_down(self) -> Array:
        """The ranks below the core, each after its later neighbours, and with each subtree in one piece."""
        parent, order = self.following, np.empty(self.core_start, np.int32)
        if not self.is_chordal:
            parent = below_core(
                elimination_tree(len(self.rank), self.down.tails(), self.down.heads)[1], self.core_start
            )
        _in_preorder(parent, np.ones(self.core_start + 1, np.int32), order)
        return order

    @contextmanager
    def borrowed(self, make: Callable[["Hierarchy"], Scratch]) -> Iterator[Scratch]:
        """Scratch memory that outlasts the call, because new memory would cost more than one pair does."""
        spare = self._spare.setdefault(make, [])
        try:
            scratch = spare.pop()
        except IndexError:
            scratch = make(self)
        yield scratch
        spare.append(scratch)

    def into_core(self, job: Job, dtype: DType = FLOAT64, limit: float = np.inf) -> Array:
        """Entry [j, i] is the distance from the core's vertex i to its vertex j."""
        key, size = (dtype, limit if self.core.size > 2048 else np.inf), self.core.size
        if key not in self._closures:
            require_memory(size * size * dtype.itemsize, f"the core of {size:,} vertices", "use method='auto'")
            matrix = aligned_empty((size, size), dtype)
            if size:
                Closure.of_network(self.core, matrix, job.part(), key[1]).solve(Request.on_keys(self.core.extension))
            self._closures[key] = frozen(matrix)
        return self._closures[key]


class Climber(NamedTuple):
    """One way through the hierarchy, and distances that are all inf between two climbs."""

    edges: Adjacency
    following: Int32s
    distance: Out[Float64s]
    extension: int = SUM

    @classmethod
    def of(cls, hierarchy: Hierarchy, edges: Adjacency) -> "Climber":
        return cls(edges, hierarchy.following, np.full(len(hierarchy.rank), np.inf), hierarchy.core.extension)


@inline
def climb(climber: Climber, rank: int) -> int:
    """Returns the last rank below the core that it met, or where it started if that is in the core."""
    (offsets, heads, weights), following, distance, extension = climber
    distance[rank], last = 0, rank
    while rank < len(following):
        base, last = distance[rank], rank
        if base < np.inf:
            for edge in range(np.uint64(offsets[rank]), np.uint64(offsets[rank + 1])):
                head = np.uint32(heads[edge])
                distance[head] = min(distance[head], extended(extension, base, weights[edge]))
        rank = wide(following[rank])
    return last
