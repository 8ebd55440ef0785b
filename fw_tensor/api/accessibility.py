"""`accessibility`: how much of something each source can reach, with no pair kept."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from fw_tensor.api.alignment import aligned, is_labelled
from fw_tensor.api.arguments import checked_limit, checked_question
from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import rectangular
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.planning.question import Question
from fw_tensor.running.consumers import Consumer, Recipe
from fw_tensor.running.sharing import runner_for
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.sparse_rows import as_csr
from fw_tensor.tasks.task import SparseRows, Wanted

Decay = Callable[[Array], Array]


class _Weighing(Consumer):
    """Its sums have a last axis for the limits."""

    def __init__(
        self, question: Question, _: slice | None = None, *, amounts: Array, decay: Decay, limits: Array
    ) -> None:
        self.amounts, self.decay, self.limits = amounts, decay, limits
        self.sums = np.zeros((len(question.sources), *amounts.shape[1:], len(limits)))

    def recipe(self) -> Recipe:
        return partial(_Weighing, amounts=self.amounts, decay=self.decay, limits=self.limits)

    def outcome(self, rows: slice) -> Array:
        return self.sums[rows]

    def merge(self, rows: slice, outcome: Array) -> None:
        self.sums[rows] = outcome

    def _by_limit(self, distances: Array, factors: Array) -> Iterator[tuple[int, Array]]:
        for place, limit in enumerate(self.limits):
            yield place, factors if limit == self.limits.max() else factors * (distances.astype(limit.dtype) <= limit)

    def _factors(self, distances: Array) -> Array:
        try:
            factors = np.asarray(self.decay(distances.astype(np.float64)))
        except (TypeError, ValueError) as error:
            raise InputTypeError(
                f"decay gets an array of distances, and failed on it ({error}); "
                "write it with NumPy's functions, such as np.exp and np.where"
            ) from error
        if factors.dtype.kind not in "fiub" or factors.shape not in (distances.shape, ()):
            raise InputTypeError(
                f"decay must give a real number for each distance; for {len(distances)} of them "
                f"it gave the shape {factors.shape} and the dtype {factors.dtype}"
            )
        factors = np.broadcast_to(factors, distances.shape)
        if not (is_finite := np.isfinite(factors)).all():
            place = np.argmin(is_finite)
            raise InputError(f"decay gave {factors[place]} for the distance {distances[place]:g}, which is no factor")
        return np.ascontiguousarray(factors, np.float64)

    def take(self, block: Block) -> None:
        is_within, factors = block.distances < np.inf, np.zeros(block.distances.shape)
        factors[is_within] = self._factors(block.distances[is_within])
        for place, counted in self._by_limit(block.distances, factors):  # BLAS would start threads of its own
            self.sums[block.rows, ..., place] = np.einsum("st,t...->s...", counted, self.amounts)

    def take_sparse(self, rows: slice, found: SparseRows) -> None:
        for place, counted in self._by_limit(found.distances, self._factors(found.distances)):
            self.sums[rows, ..., place] = as_csr(found._replace(distances=counted), len(self.amounts)) @ self.amounts


def _checked_amounts(amounts: Any, targets: Labels) -> Array:
    if isinstance(amounts, Mapping):
        raise InputTypeError("amounts must be an array; pass list(amounts.values()), and targets=list(amounts)")
    amounts = np.asarray(np.ma.filled(rectangular("amounts", amounts), 0))
    if amounts.dtype.kind not in "fiub":
        raise InputTypeError(f"amounts have dtype {amounts.dtype}; they must be real numbers")
    if amounts.ndim not in (1, 2) or len(amounts) != len(targets):
        raise InputError(
            f"amounts have shape {amounts.shape}, and need a value or a row for each of {len(targets)} targets"
        )
    if not (is_finite := np.isfinite(amounts)).all():
        cell = tuple(np.argwhere(~is_finite)[0].tolist())
        raise InputError(f"the amount at {targets[cell[0]]!r} is {amounts[cell]}; fill the gaps first")
    return np.ascontiguousarray(amounts, np.float64)


def accessibility_of(question: Question, amounts: Any, decay: Decay | None, limits: Sequence[Any]) -> Array:
    """With a last axis for the limits."""
    if decay is not None and not callable(decay):
        raise InputTypeError(
            f"decay must be a function of distances, such as lambda d: np.exp(-0.1 * d), not {decay!r}"
        )
    amounts = _checked_amounts(amounts, question.graph.labels.take(question.targets))
    if not len(limits):
        raise InputError("limit is an empty list")
    allowed = [
        question._replace(limit=checked_limit(each, question.dtype)).with_rounding_allowed().limit for each in limits
    ]
    weighing = _Weighing(
        question, amounts=amounts, decay=decay or np.ones_like, limits=np.array(allowed, question.dtype)
    )
    runner_for(question._replace(limit=max(allowed), wanted=Wanted.NEAREST)).run(weighing)
    return weighing.sums


@guarded
def accessibility(
    graph: Any,
    amounts: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    limit: Any = None,
    decay: Decay | None = None,
    no_edge: float | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
    executor: Any = None,
) -> Array:
    """Give, for each source, the sum of `amounts[t] * decay(distance)` over the targets within reach.

    A source that is a target counts itself. It holds a block of rows at a time.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    amounts : array, Series or frame
        A value or a row for each target, such as its jobs. A Series or a frame goes by label where it can.
    sources : labels, "zones" or Places, optional
        Where paths start. By default that is every vertex.
    targets : labels, "zones" or Places, optional
        Where paths end. By default that is every vertex.
    limit : float or list of floats, optional
        Only the targets that are no farther count. A list takes one pass.
    decay : function, optional
        It maps an array of distances to factors, which are 1 by default. Several threads may call it at once.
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
    numpy.ndarray
        A value for each source, or a row where `amounts` has rows. A list of limits adds a last axis.

    Raises
    ------
    InputError
        If an argument cannot be used, such as a weight that is NaN or a label that names no vertex.
    NegativeCycleError
        If a source reaches a cycle of negative weight.

    Examples
    --------
    >>> accessibility([[0, 2, 9], [2, 0, 3], [9, 3, 0]], [1, 10, 100], limit=3)
    array([ 11., 111., 110.])
    """
    question = checked_question(
        graph,
        sources=sources,
        targets=targets,
        no_edge=no_edge,
        negative_cycles=None,
        job=Job(threads, executor=executor),
    )
    if is_labelled(amounts):
        amounts = aligned(amounts, "amounts", question.graph, {"targets": question.targets}, targets)
    with progress_bar(progress, "Summing") as question.job.progress:
        sums = accessibility_of(question, amounts, decay, limit if np.ndim(limit) else [limit])
    return sums if np.ndim(limit) else sums[..., 0]
