"""`summarize`: figures for each source and for the whole, with no table of distances."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fw_tensor.api.arguments import checked_question
from fw_tensor.errors import InputError, require_count
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import FLOAT64, rectangular
from fw_tensor.kernels.declare import reducing_kernel
from fw_tensor.kernels.signatures import Float64s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.optional import import_extra
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.planning.question import Question
from fw_tensor.running.consumers import Consumer, Recipe
from fw_tensor.running.sharing import runner_for
from fw_tensor.running.steps.zones import OwnCells
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.rows import Tallies
from fw_tensor.tasks.task import Wanted

REACHED, TOTAL, HARMONIC, FARTHEST, NEAREST, OTHERS = range(6)
USUAL_BINS = 10

Histogram = tuple[Array, Array]
Combine = Callable[[str, Array], Array]  # adds up an array over the processes that share the sources


@reducing_kernel
def _reduce(distances: Matrix[Float64s], figures: Out[Matrix[Float64s]]) -> None:
    for row in range(len(distances)):
        reached, total, harmonic, farthest, nearest = 0, 0.0, 0.0, -np.inf, np.inf
        for column in range(distances.shape[1]):
            distance = distances[row, column]
            is_finite = distance < np.inf
            reached += is_finite
            total += distance if is_finite else 0.0
            harmonic += 1 / (distance if distance else np.inf)
            farthest = max(farthest, distance if is_finite else -np.inf)
            nearest = min(nearest, distance)
        figures[row, REACHED], figures[row, TOTAL], figures[row, HARMONIC] = reached, total, harmonic
        figures[row, FARTHEST], figures[row, NEAREST] = farthest, nearest


class _Summing(Consumer):
    def __init__(
        self, question: Question, _: slice | None = None, *, edges: Array | None, is_range: bool = False
    ) -> None:
        self.own = OwnCells(question.sources, question.targets)
        self.figures = np.zeros((len(question.sources), OTHERS + 1))
        self.figures[:, OTHERS] = len(question.targets) - np.diff(self.own.bounds)
        self.edges, self.is_range = edges, is_range
        self.counts, self._lock = np.zeros(0 if edges is None else len(edges) - 1, np.int64), threading.Lock()

    def take(self, block: Block) -> None:
        block.distances[self.own.of(block.rows)] = np.inf
        _reduce(block.distances, self.figures[block.rows])
        if self.edges is not None:
            self._count(block.distances[block.distances < np.inf], self.edges)

    def take_tallies(self, rows: slice, tallies: Tallies) -> None:
        figures, counts, distances = self.figures[rows], tallies.counts, tallies.distances[:, None]
        figures[:, REACHED], figures[:, TOTAL] = counts.sum(0), (counts * distances).sum(0)
        figures[:, HARMONIC] = (counts / np.where(distances == 0, np.inf, distances)).sum(0)
        figures[:, FARTHEST] = np.where(counts, distances, -np.inf).max(0, initial=-np.inf)
        figures[:, NEAREST] = np.where(counts, distances, np.inf).min(0, initial=np.inf)
        if self.edges is not None:
            self._count(tallies.distances, self.edges, counts.sum(1, np.int64))

    def recipe(self) -> Recipe:
        return partial(_Summing, edges=self.edges, is_range=self.is_range)

    def outcome(self, rows: slice) -> tuple[Array, Array]:
        return self.figures[rows], self.counts

    def merge(self, rows: slice, outcome: tuple[Array, Array]) -> None:
        self.figures[rows] = outcome[0]
        self.counts += outcome[1]

    def _count(self, distances: Array, edges: Array, repeats: Array | None = None) -> None:
        if self.is_range:  # the pass that found the range may have rounded otherwise
            ends = edges[0], edges[-1]
            counts, _ = np.histogram(distances.clip(*ends), len(edges) - 1, ends, weights=repeats)
        else:
            counts, _ = np.histogram(distances, edges, weights=repeats)
        with self._lock:
            self.counts += counts


class Summary:
    """What `summarize` gives. Each array has a value for each source, over the other targets that it reaches.

    Attributes
    ----------
    sources : sequence of labels
        The vertex of each value.
    reached : numpy.ndarray
        How many those targets are.
    total : numpy.ndarray
        The sum of their distances.
    harmonic : numpy.ndarray
        The sum of the inverses of their distances.
    eccentricity : numpy.ndarray
        The greatest of their distances.
    closeness : numpy.ndarray
        As NetworkX defines it, on outgoing distances.
    diameter : float
        The greatest distance of all those pairs.
    mean : float
        Their mean distance.

    Examples
    --------
    >>> summarize([[0, 2], [5, 0]]).mean
    3.5
    """

    def __init__(self, sources: Labels, figures: Array, count_pairs: Callable[[], Histogram]) -> None:
        self.sources, self._count_pairs = sources, count_pairs
        self.reached = figures[:, REACHED].astype(np.int64)
        self.total, self.harmonic = figures[:, TOTAL].copy(), figures[:, HARMONIC].copy()
        self.eccentricity = np.where(self.reached > 0, figures[:, FARTHEST], 0)
        share = self.reached / np.maximum(figures[:, OTHERS], 1)
        self.closeness = np.divide(self.reached * share, self.total, out=np.zeros(len(share)), where=self.total > 0)
        pairs = int(self.reached.sum())
        self.diameter = float(self.eccentricity[self.reached > 0].max()) if pairs else 0.0
        self.mean = float(self.total.sum() / pairs) if pairs else np.nan

    @cached_property
    @guarded
    def histogram(self) -> Histogram:
        """Counts and edges, as NumPy's. Unless `bins` was given, the first use takes another pass."""
        return self._count_pairs()

    def to_pandas(self) -> Any:
        """Give the arrays as a frame.

        Returns
        -------
        pandas.DataFrame
            A row for each source, under its label.

        Raises
        ------
        BackendError
            If pandas is not installed.

        Examples
        --------
        >>> summarize([[0, 2], [5, 0]]).to_pandas()["total"].tolist()
        [2.0, 5.0]
        """
        pandas = import_extra("pandas", "pandas", "to_pandas")
        columns = {name: getattr(self, name) for name in ("reached", "total", "harmonic", "eccentricity", "closeness")}
        return pandas.DataFrame(columns, pandas.Index(self.sources.tolist(), name="source", tupleize_cols=False))

    def __repr__(self) -> str:
        return f"Summary({len(self.reached)} sources, diameter {self.diameter:g}, mean {self.mean:g})"


def checked_bins(bins: Any) -> int | Array | None:
    if bins is None or not rectangular("bins", bins).ndim:
        return bins if bins is None else require_count("bins", bins)
    edges = np.asarray(bins)
    if edges.dtype.kind not in "fiu" or edges.ndim != 1 or len(edges) < 2 or not (edges[1:] >= edges[:-1]).all():
        raise InputError(f"bins must be a number of bins, or at least two rising edges, not {bins!r}")
    return edges.copy()


def _even_bins(distances: Array, count: int) -> Array:
    """NumPy widens a range of one value, but refuses one that is only a few roundings wide."""
    low, high = (distances.min(), distances.max()) if distances.size else (0.0, 1.0)
    needed = 4 * count * np.spacing(max(abs(low), abs(high)))
    margin = max(0.5, needed) if high - low < needed else 0
    return np.linspace(low - margin, high + margin, count + 1)


def _even_histogram(
    question: Question, figures: Array, count: int, run: Callable[[Consumer], None] | None = None
) -> Histogram:
    """It takes a second pass, since the first has to find the range."""
    edges = _even_bins(figures[figures[:, REACHED] > 0][:, [NEAREST, FARTHEST]], count)
    (run or runner_for(question).run)(second := _Summing(question, edges=edges, is_range=True))
    return second.counts, edges


def summary_of(
    question: Question, bins: int | Array | None, rows: slice | None = None, combine: Combine | None = None
) -> Summary:
    """With `rows`, this process takes only those, and `combine` brings in the others."""
    question, combine = (
        question.with_rounding_allowed()._replace(wanted=Wanted.TALLIES, dtype=FLOAT64, room="blocks"),
        combine or (lambda _, values: values),
    )
    runner, job, show = runner_for(question), question.job, question.job.progress
    passes = 2 if isinstance(bins, int) else 1

    def report_pass(number: int) -> None:
        if show is not None:
            job.progress = lambda done: show((number + done) / passes)

    report_pass(0)
    first = _Summing(question, edges=bins if isinstance(bins, np.ndarray) else None)
    runner.run(first, rows)
    is_own = np.zeros((len(first.figures), 1), bool)
    is_own[rows or slice(None)] = True
    figures = combine("figures", np.where(is_own, first.figures, 0))
    report_pass(1)
    sources = question.graph.labels.take(question.sources)
    if bins is None:
        later = question.for_storing(Job(None if job.executor else job.threads))
        return Summary(sources, figures, partial(_even_histogram, later, figures, USUAL_BINS))
    is_count = isinstance(bins, int)
    counts, edges = (
        _even_histogram(question, figures, int(bins), partial(runner.run, rows=rows))
        if is_count
        else (first.counts, np.asarray(bins))
    )
    return Summary(sources, figures, partial(tuple, (combine("counts", counts), edges)))  # type: ignore[arg-type]


@guarded
def summarize(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    limit: float | None = None,
    bins: Any = None,
    no_edge: float | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
    executor: Any = None,
) -> Summary:
    """Give each source's reach, total distance, eccentricity and centralities, and figures over all pairs.

    It takes the time of `shortest_paths`, and the memory of a few blocks of rows.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    sources : labels, "zones" or Places, optional
        Where paths start. By default that is every vertex.
    targets : labels, "zones" or Places, optional
        Where paths end. By default that is every vertex.
    limit : float, optional
        Pairs that are farther apart count as having no path.
    bins : int or sequence, optional
        The number of bins of the histogram, or their edges. A number takes a second pass.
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
    Summary

    Raises
    ------
    InputError
        If an argument cannot be used, such as a weight that is NaN or a label that names no vertex.
    NegativeCycleError
        If a source reaches a cycle of negative weight.

    Examples
    --------
    >>> summary = summarize([[0, 2, 9], [2, 0, 3], [9, 3, 0]])
    >>> summary.eccentricity, summary.diameter
    (array([5., 3., 5.]), 5.0)
    """
    bins = checked_bins(bins)
    question = checked_question(
        graph,
        sources=sources,
        targets=targets,
        limit=limit,
        no_edge=no_edge,
        dtype=FLOAT64,
        negative_cycles=None,
        job=Job(threads, executor=executor),
    )
    with progress_bar(progress, "Summarizing") as question.job.progress:
        return summary_of(question, bins)
