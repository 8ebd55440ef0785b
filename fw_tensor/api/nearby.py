"""`nearby`: for each source only the targets within a limit, or the nearest few."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.api.arguments import checked_question
from fw_tensor.errors import InputError, require_count
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.planning.question import Question
from fw_tensor.running.consumers import Consumer, Recipe
from fw_tensor.running.sharing import runner_for
from fw_tensor.running.steps.finish import finish
from fw_tensor.running.steps.zones import OwnCells
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.sparse_rows import BYTES_PER_ENTRY, Collector, as_csr, joined
from fw_tensor.tasks.task import SparseRows, Wanted

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class _Sifting(Consumer):
    """Keeps the finite cells of whole rows, or the least of them."""

    def __init__(self, question: Question, _: slice | None = None) -> None:
        self.count, self.collector = question.nearest, Collector(len(question.sources))
        self.own = OwnCells(question.sources, question.targets)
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
        self.take_sparse(block.rows, SparseRows(keep.sum(1), columns, distances[keep]))

    def take_sparse(self, rows: slice, found: SparseRows) -> None:
        self.parts[rows.start] = self.collector.keep(found)

    def recipe(self) -> Recipe:
        return _Sifting

    def outcome(self, rows: slice) -> dict[int, SparseRows]:
        return self.parts

    def merge(self, rows: slice, outcome: dict[int, SparseRows]) -> None:
        self.parts |= outcome


@guarded
def nearby(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    limit: float | None = None,
    count: int | None = None,
    no_edge: float | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
    executor: Any = None,
) -> "csr_array":
    """Give each source's targets within a limit, or its nearest few.

    Its time and memory grow with what it finds, and not with the number of all pairs.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    sources : labels, "zones" or Places, optional
        Where paths start. By default that is every vertex.
    targets : labels, "zones" or Places, optional
        Where paths end. By default that is every vertex.
    limit : float, optional
        Keep the targets that are no farther than this, up to rounding.
    count : int, optional
        Keep at most so many, the nearest first. At least one of `limit` and `count` is needed.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.
    threads : int, optional
        By default, all that the process may use.
    progress : bool or function, optional
        True shows a bar. A function is called with the fraction that is done.
    executor : Dask Client or concurrent.futures.Executor, optional
        The sources are shared out among its workers.

    Returns
    -------
    scipy.sparse.csr_array
        Sources by targets. A distance of 0 is stored, and a source that is a target is its own nearest.

    Raises
    ------
    InputError
        If an argument cannot be used, such as a weight that is NaN or a label that names no vertex.
    NegativeCycleError
        If a source reaches a cycle of negative weight.
    TooLargeError
        If the result would not fit in memory. That is known before the work is done.

    Examples
    --------
    >>> nearby([[0, 2, 9], [2, 0, 3], [9, 3, 0]], count=2).data
    array([0., 2., 2., 0., 3., 0.])
    """
    if limit is None and count is None:
        raise InputError("nearby needs a limit or a count; for all pairs, use shortest_paths or iter_distances")
    count = None if count is None else require_count("count", count)
    question = checked_question(
        graph,
        sources=sources,
        targets=targets,
        limit=limit,
        no_edge=no_edge,
        negative_cycles=None,
        job=Job(threads, executor=executor),
        room="blocks",
    )
    return nearby_of(question, count, progress)


def nearby_of(question: Question, count: int | None, progress: bool | Progress | None) -> Any:
    height, width = question.shape
    count = min(count or width, width)
    if question.limit == np.inf and count < width:
        advice = "give a smaller count, or fewer sources"
        require_memory(2 * BYTES_PER_ENTRY * height * count, f"a result of {height * count:,} pairs", advice)
    parts = [SparseRows(np.zeros(0 if width else height, np.int32), np.empty(0, np.int32), np.empty(0, question.dtype))]
    question = question.with_rounding_allowed()._replace(wanted=Wanted.NEAREST, nearest=count)
    sifting = _Sifting(question)
    with progress_bar(progress, "Searching") as question.job.progress:
        runner_for(question).run(sifting)
    parts += (sifting.parts.pop(first) for first in sorted(sifting.parts))
    rows = joined(parts, question.job)
    del parts
    if rows.distances.dtype != question.dtype:
        finish(rows.distances, np.inf, distances := np.empty(len(rows.distances), question.dtype))
        rows = rows._replace(distances=distances)
    return as_csr(rows, width)
