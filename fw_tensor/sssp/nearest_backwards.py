"""Each vertex's nearest few targets, by one search that spreads backwards from all targets at once.

The nearest targets of a vertex are among those of the next vertex on its way. So each keeps only its best few labels,
and the work is that number times the edges, whatever the degrees. Potentials only set the order of the search.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Float64s, Int32s, Int64s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import fits_easily
from fw_tensor.sssp.lazy_heap import FULL, LazyHeap, pop, push
from fw_tensor.sssp.potentials import reweight
from fw_tensor.tasks.method import TakeSparse
from fw_tensor.tasks.task import SparseRows, Task

NO_COLUMN = -1


class _LabelHeap(NamedTuple):
    """A `LazyHeap` whose item is a column in its upper half, and a vertex in its lower."""

    keys: Float64s
    items: Int64s
    room: int


class Labels(NamedTuple):
    """A row for each vertex. Slots that are not in use have the distance inf."""

    columns: Matrix[Int32s]
    distances: Matrix[Float64s]


@inline
def _improves(labels: Labels, vertex: int, column: int, offer: float) -> bool:
    """The offer takes the slot of its own column, or else that of the farthest."""
    columns, distances, slot = labels.columns[vertex], labels.distances[vertex], 0
    for place in range(len(columns)):
        if columns[place] == column:
            slot = place
            break
        slot = place if distances[place] > distances[slot] else slot
    if offer >= distances[slot]:
        return False
    columns[slot], distances[slot] = column, offer
    return True


@kernel
def _spread(
    edges: Adjacency,
    potentials: Float64s,
    seeds: Int64s,
    limit: float,
    heap: Out[_LabelHeap],
    labels: Out[Labels],
    stop: Uint8s,
) -> int:
    size = 0
    for seed in seeds:
        _improves(labels, seed & 0xFFFFFFFF, seed >> 32, 0.0)
        size = push(heap, size, potentials[seed & 0xFFFFFFFF], seed)
    while size and not is_set(stop):
        key, column, tail, base = heap.keys[0], heap.items[0] >> 32, heap.items[0] & 0xFFFFFFFF, np.inf
        size = pop(heap, size)
        for place in range(labels.columns.shape[1]):
            base = labels.distances[tail, place] if labels.columns[tail, place] == column else base
        if key != base + potentials[tail]:  # the label has been bettered or crowded out since
            continue
        if size + edges.offsets[tail + 1] - edges.offsets[tail] > heap.room:
            return FULL
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, offer = wide(edges.heads[edge]), base + edges.weights[edge]
            if offer <= limit and _improves(labels, head, column, offer):
                size = push(heap, size, offer + potentials[head], column << 32 | head)
    return 0


def _keep_own(labels: Labels, own_column: Array) -> None:
    """Other targets may have crowded a source's own column out."""
    rows = np.flatnonzero((own_column != NO_COLUMN) & ~(labels.columns == own_column[:, None]).any(1))
    farthest = labels.distances[rows].argmax(1)
    labels.columns[rows, farthest], labels.distances[rows, farthest] = own_column[rows], 0


def takes(task: Task, count: int) -> bool:
    return len(np.unique(task.targets)) == len(task.targets) and fits_easily(48 * count * task.network.size)


def search(task: Task, owns: Array, count: int, take: TakeSparse) -> None:
    network, size = task.network.reversed, task.network.size
    reweighting = reweight(task.network, FLOAT64, task.job)
    potentials, limit = (
        (reweighting.potentials - reweighting.potentials.min(), np.inf) if reweighting else (np.zeros(size), task.limit)
    )
    column_of = np.full(size, NO_COLUMN, np.int64)
    column_of[task.targets] = np.arange(len(task.targets))
    own_column = column_of[owns]
    is_copy = (own_column != NO_COLUMN) & (owns != task.sources)
    seeds = np.concatenate([column_of[task.targets] << 32 | task.targets, (own_column << 32 | task.sources)[is_copy]])
    heap = LazyHeap.with_room(len(seeds) + 16 * count * LazyHeap.of(network).room, np.int64)
    labels = Labels(np.empty((size, count), np.int32), np.empty((size, count)))

    def spread() -> int:
        labels.columns.fill(NO_COLUMN)
        labels.distances.fill(np.inf)
        return int(_spread(network.adjacency, potentials, seeds, float(limit), heap, labels, task.job.stop_flag))

    while task.job.call(spread, slow=True) == FULL:
        heap = heap.larger()
    labels = Labels(*(part[task.sources] for part in labels))
    _keep_own(labels, own_column)
    is_kept = (labels.columns != NO_COLUMN) & (labels.distances <= task.limit)
    take(slice(0, len(owns)), SparseRows(is_kept.sum(1, np.int32), labels.columns[is_kept], labels.distances[is_kept]))
    task.job.report(1.0)
