"""Many small graphs at once, one in each vector lane, so that no lane idles however small they are."""

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.machine.jit import kernel
from fw_tensor.machine.threads import Job, spans
from fw_tensor.native.lanes import lane_count, lane_table, load, minimum, plus, spread, store, transpose_rows

LARGEST_GRAPH = 64  # above this the table leaves the second-level cache
GROUPS_PER_TASK = 8


@kernel
def _close_lanes(table: Array, size: int) -> None:
    zero = spread(table.dtype.type(0), table)
    for i in range(size):
        store(table, i * size + i, minimum(zero, load(table, i * size + i)))
    # Two pivots a pass halve the loads and stores of the table. An odd last pivot is taken twice.
    for k in range(0, size, 2):
        second = min(k + 1, size - 1)
        for pivot, i in ((k, second), (second, k)):
            via = load(table, i * size + pivot)
            for j in range(size):
                cell = i * size + j
                store(table, cell, minimum(plus(via, load(table, pivot * size + j)), load(table, cell)))
        for i in range(size):
            if i < k or i > second:
                via_first, via_second = load(table, i * size + k), load(table, i * size + second)
                for j in range(size):
                    best = minimum(plus(via_first, load(table, k * size + j)), load(table, i * size + j))
                    store(table, i * size + j, minimum(plus(via_second, load(table, second * size + j)), best))


def suits(batch: int, size: int) -> bool:
    return size <= LARGEST_GRAPH and batch >= max(size // 4, 2)


def close_batch(weights: Array, out: Array, job: Job) -> None:
    """Floyd-Warshall on float matrices of shape (batch, n, n). `out` may be `weights`."""
    batch, size, _ = weights.shape
    graphs, results = weights.reshape(batch, -1), out.reshape(batch, -1)
    lanes, cells = lane_count(weights.dtype), np.arange(size * size, dtype=np.int32)

    def close_some(part: slice) -> None:
        table = lane_table(size * size, weights.dtype)
        for group in spans(part.start, part.stop, lanes):
            members = np.minimum(np.arange(group.start, group.start + lanes, dtype=np.int32), group.stop - 1)
            transpose_rows(graphs, members, table)
            _close_lanes(table, size)
            transpose_rows(table, cells, results[group])

    job.map(close_some, spans(0, batch, lanes * GROUPS_PER_TASK))
