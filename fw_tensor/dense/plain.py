"""Floyd-Warshall as it is taught: one pivot at a time, in float64, with nothing to plan or set up.

It is the fastest way on a few dozen vertices.
"""

import numpy as np

from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import CHUNK_CELLS
from fw_tensor.trees.predecessors import FLAT
from fw_tensor.work.rows import NO_PARENT, NO_PARENTS, MatrixRows, Work
from fw_tensor.work.task import Method, Task, everyone

RELAXATIONS_PER_CALL = 1 << 27


@inline
def _relax(row: Array, base: float, pivot_row: Array) -> None:
    for head in range(len(row)):
        row[head] = min(row[head], base + pivot_row[head])


@inline
def _adopt_parents(row: Array, base: float, pivot_row: Array, parents: Array, pivot_parents: Array) -> None:
    for head in range(len(row)):
        old, via = parents[head], pivot_parents[head]
        parents[head] = via if base + pivot_row[head] < row[head] else old


@kernel
def _take_pivots(distances: Out[Matrix[Float64s]], parents: Out[Matrix[Int32s]], first: int, stop: int) -> None:
    for pivot in range(first, stop):
        for source in range(len(distances)):
            base = distances[source, pivot]
            if source == pivot or base == np.inf:
                continue
            if len(parents):
                _adopt_parents(distances[source], base, distances[pivot], parents[source], parents[pivot])
            _relax(distances[source], base, distances[pivot])


def _room_for(task: Task) -> tuple[Array, Array, bool]:
    """For distances and parents, and whether that is the result's own."""
    size, workspace = task.network.size, task.workspace
    if workspace and not workspace.checkpoint and workspace.matrix.dtype == np.float64 and task.is_all_pairs:
        return workspace.matrix, NO_PARENTS if workspace.parents is None else workspace.parents, True
    require_memory(20 * size * size, f"floyd-warshall on {size:,} vertices", "use method='auto'")
    return np.empty((size, size)), np.empty((size, size), np.int32) if task.wants_parents else NO_PARENTS, False


def _start(task: Task) -> Work:
    size, (distances, parents, is_in_place) = task.network.size, _room_for(task)
    distances[...] = task.network.rows(slice(0, size))
    if task.wants_parents:
        parents[...] = np.where(distances < np.inf, everyone(size)[:, None], NO_PARENT)
        parents.reshape(-1)[:: size + 1] = NO_PARENT
    distances.reshape(-1)[:: size + 1] = 0

    step = RELAXATIONS_PER_CALL // (size * size) + 1
    for first in range(0, size, step):
        task.job.check()
        _take_pivots(distances, parents, first, min(first + step, size))

    if task.limit < np.inf:
        is_too_far = distances > task.limit
        distances[is_too_far] = np.inf
        if task.wants_parents:
            parents[is_too_far] = NO_PARENT
    if is_in_place:
        return Work(None)
    return Work(lambda: MatrixRows(distances, task.targets, parents), CHUNK_CELLS // size + 1, threads=1)


def _gives_parents(task: Task) -> bool:
    """Rounding could lead them round a cycle that weighs next to nothing."""
    network = task.network
    if network.rough_bound == np.inf:
        return False
    return network.lightest > FLAT * network.rough_bound or network.sums_exactly


METHODS = (
    Method(
        "floyd-warshall-plain",
        "Floyd-Warshall one pivot at a time, for small graphs",
        _start,
        "potentials",
        needs_tidy=False,
        flips=False,
        adds_in_order=False,
        gives_parents=_gives_parents,
    ),
)
