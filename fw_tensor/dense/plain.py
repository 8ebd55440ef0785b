"""Floyd-Warshall as it is taught: one pivot at a time, in float64, with nothing to plan or set up.

It is the fastest way on a few dozen vertices.
"""

import numpy as np

from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import CHUNK_CELLS
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import NO_PARENT, NO_PARENTS, MatrixRows, Stats, Work
from fw_tensor.tasks.task import Task, Wanted, Workspace, everyone
from fw_tensor.trees.reader import TreeReader, lightest_sure_weight, write_parents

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
    for vertex in range(len(distances)):
        distances[vertex, vertex] = 0
    for pivot in range(first, stop):
        for source in range(len(distances)):
            base = distances[source, pivot]
            if source == pivot or base == np.inf:
                continue
            if len(parents):
                _adopt_parents(distances[source], base, distances[pivot], parents[source], parents[pivot])
            _relax(distances[source], base, distances[pivot])


@kernel
def _edges_as_parents(weights: Matrix[Float64s], parents: Out[Matrix[Int32s]]) -> None:
    for tail in range(len(weights)):
        for head in range(len(weights)):
            parents[tail, head] = tail if weights[tail, head] < np.inf and head != tail else NO_PARENT


def _note_parents(task: Task, distances: Array, parents: Array) -> Array:
    """The array in which the pivots are to keep parents: none where rounding could lead those round a cycle."""
    network = task.network
    if not (network.lightest > lightest_sure_weight(network, FLOAT64) or network.simplified.sums_exactly):
        return NO_PARENTS
    _edges_as_parents(distances, parents)
    return parents


def _solve(task: Task, distances: Array, parents: Array) -> None:
    size, wants_parents = task.network.size, task.wanted is Wanted.PARENTS
    task.network.write_rows(0, distances)
    noted = _note_parents(task, distances, parents) if wants_parents else NO_PARENTS
    step = RELAXATIONS_PER_CALL // (size * size) + 1
    for first in range(0, size, step):
        task.job.check()
        _take_pivots(distances, noted, first, min(first + step, size))
    if wants_parents and noted is NO_PARENTS:
        network = task.network.simplified
        write_parents(TreeReader.of(network).trees(everyone(size), distances), network.tails_or(NO_PARENT), parents)
    if task.limit < np.inf:
        is_too_far = distances > task.limit
        distances[is_too_far] = np.inf
        if wants_parents:
            parents[is_too_far] = NO_PARENT


def _fill(task: Task, workspace: Workspace) -> Stats | None:
    if workspace.checkpoint or workspace.matrix.dtype != FLOAT64 or not task.is_all_pairs:
        return None
    _solve(task, workspace.matrix, workspace.parents)
    return {}


def all_pairs(task: Task) -> tuple[Array, Array]:
    """The distances, and the parents if the task wants them."""
    size = task.network.size
    distances = np.empty((size, size))
    parents = np.empty((size, size), np.int32) if task.wanted is Wanted.PARENTS else NO_PARENTS
    _solve(task, distances, parents)
    return distances, parents


def _start(task: Task) -> Work:
    size = task.network.size
    require_memory(20 * size * size, f"floyd-warshall on {size:,} vertices", "use method='auto'")
    distances, parents = all_pairs(task)
    return Work(lambda: MatrixRows(distances, task.targets, parents), CHUNK_CELLS // size + 1, threads=1)


METHODS = (
    Method(
        "floyd-warshall-plain",
        "Floyd-Warshall one pivot at a time, for small graphs",
        _start,
        "potentials",
        with_rows=frozenset({Wanted.PARENTS}),
        in_place=_fill,
    ),
)
