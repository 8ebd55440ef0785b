"""`nearby`: for each source only the targets within a limit, or the nearest few."""

from typing import Any

import numpy as np

from fw_tensor.api import methods
from fw_tensor.api.consumers import Consumer
from fw_tensor.api.query import Query, make_query
from fw_tensor.api.steps.block import Block
from fw_tensor.api.steps.finish import finish, threshold
from fw_tensor.api.steps.zones import OwnCells
from fw_tensor.api.stream import Stream
from fw_tensor.errors import InputError, require_count
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.sssp import near
from fw_tensor.work.sparse_rows import BYTES_PER_ENTRY, Tally, as_csr, joined
from fw_tensor.work.task import SparseRows, Task, sample_of

NEAR_SHARE = 1 / 8  # searches that meet more of the graph lose to whole rows
SAMPLE_SOURCES = 5


class _Sifting(Consumer):
    """Keeps the finite cells of whole rows, or the least of them."""

    def __init__(self, query: Query, count: int) -> None:
        self.count, self.tally = count, Tally(len(query.sources), query.job.part())
        self.own = OwnCells(query.sources, query.targets, query.graph.num_vertices)
        self.parts: dict[int, SparseRows] = {}

    def take(self, block: Block) -> None:
        distances = block.distances
        keep = distances < np.inf
        if self.count < distances.shape[1]:
            ranks = distances.copy()
            ranks[self.own.of(block.rows)] = -np.inf
            is_near = np.zeros_like(keep)
            np.put_along_axis(is_near, np.argpartition(ranks, self.count - 1)[:, : self.count], True, 1)
            keep &= is_near
        columns = np.nonzero(keep)[1].astype(np.int32)
        self.parts[block.rows.start] = self.tally.keep(SparseRows(keep.sum(1), columns, distances[keep]))


def _searches_end_early(task: Task, count: int) -> bool:
    """Judged by the share of targets that is wanted, or else by a sample of searches."""
    size = task.network.size
    if count <= max(NEAR_SHARE * len(task.targets), 4) or len(task.sources) <= SAMPLE_SOURCES:
        return True
    sample = sample_of(task.sources, SAMPLE_SOURCES)
    is_near = np.median(list(near.vertices_in_reach(task, sample, size))) < NEAR_SHARE * size
    return bool(is_near)


def _rows_of(query: Query, count: int) -> list[SparseRows]:
    graph, limit = query.graph, threshold(query.limit, query.dtype)
    task = Task(graph.routing, graph.departures(query.sources), query.targets, query.job, limit=limit)
    if methods.NEAR.nearest and not task.network.negative and _searches_end_early(task, count):
        return methods.NEAR.nearest(task, query.sources, count)
    sifting = _Sifting(query, count)
    Stream(query).pour(sifting)
    return [sifting.parts[first] for first in sorted(sifting.parts)]


@guarded
def nearby(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    limit: float | None = None,
    count: int | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
) -> Any:
    """A CSR array of sources by targets that stores the distances within `limit`, or each row's `count` least.

    Zeros are stored, and a source that is a target is its own nearest.

    >>> nearby([[0, 2, 9], [2, 0, 3], [9, 3, 0]], count=2).data
    array([0., 2., 2., 0., 3., 0.])
    """
    if limit is None and count is None:
        raise InputError("nearby needs a limit or a count; for all pairs, use shortest_paths or iter_distances")
    count = None if count is None else require_count("count", count)
    query = make_query(
        graph, sources=sources, targets=targets, limit=limit, negative_cycles=None, job=Job(threads), room="blocks"
    )
    return nearby_of(query, count, progress)


def nearby_of(query: Query, count: int | None, progress: bool | Progress | None) -> Any:
    height, width = query.shape
    count = min(count or width, width)
    if query.limit == np.inf and count < width:
        advice = "give a smaller count, or fewer sources"
        require_memory(2 * BYTES_PER_ENTRY * height * count, f"a result of {height * count:,} pairs", advice)
    parts = [SparseRows(np.zeros(0 if width else height, np.int32), np.empty(0, np.int32), np.empty(0, query.dtype))]
    with progress_bar(progress, "Searching") as query.job.progress:
        parts += _rows_of(query, count) if height and width else []
    rows = joined(parts, query.job)
    del parts
    if rows.distances.dtype != query.dtype:
        finish(rows.distances, np.inf, distances := np.empty(len(rows.distances), query.dtype))
        rows = rows._replace(distances=distances)
    return as_csr(rows, width)
