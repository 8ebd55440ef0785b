"""`shortest_paths` and its kin: check the arguments, find room for the result, and run the plan into it."""

import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fw_tensor.api.arguments import checked_question
from fw_tensor.api.hints import BackendName, MethodName, OnNegativeCycles
from fw_tensor.api.result import ShortestPaths, result_in
from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.graphs.semirings import SemiringName
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike, draft_folder, file_errors, is_special, require_writable
from fw_tensor.machine.mapped import mapped_result, partial_path
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import ALWAYS_FITS, fits_easily, require_disk, require_memory
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.planning import methods
from fw_tensor.planning.plan import ExecutionPlan, Plan
from fw_tensor.planning.planner import make_plan
from fw_tensor.planning.question import Question
from fw_tensor.running.best_paths import paths_in
from fw_tensor.running.consumers import IntoMatrix, IntoSharedFile
from fw_tensor.running.pulling import pull_blocks
from fw_tensor.running.sharing import SharedRun
from fw_tensor.running.stream import Stream
from fw_tensor.sparse.elimination import WorkWithHierarchy
from fw_tensor.sparse.hierarchy import Hierarchy
from fw_tensor.tasks.rows import Stats
from fw_tensor.vectors.lanes import aligned_empty


@guarded
def shortest_paths(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    method: MethodName = "auto",
    backend: BackendName = "auto",
    dtype: Any = None,
    limit: float | None = None,
    no_edge: float | None = None,
    negative_cycles: OnNegativeCycles = "raise",
    out: PathLike | Array | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
    options: Mapping[str, Any] | None = None,
    semiring: SemiringName = "min-plus",
    executor: Any = None,
) -> ShortestPaths:
    """Give the exact distances from some vertices to others, by default between all pairs.

    All pairs take n³ steps on a dense graph, and on roads or meshes little more than it takes to write the result.
    Paths cost nothing until they are asked for.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    sources : labels, "zones" or Places, optional
        Where paths start. By default that is every vertex.
    targets : labels, "zones" or Places, optional
        Where paths end. By default that is every vertex.
    method : str
        "auto" takes the one that it expects to be fastest. `METHODS` has the other names.
    backend : {"auto", "cpu", "jax", "triton"}
        Vector kernels on threads, plain XLA, or GPU kernels. A named one runs, or says why it cannot.
    dtype : dtype, optional
        Of the distances. By default it is float64, or float32 for float32 weights. An integer type needs whole weights,
        and marks a pair with no path with its maximum.
    limit : float, optional
        Pairs that are farther apart count as having no path.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.
    negative_cycles : {"raise", "mark"}
        With "mark", a pair whose walks can pass a negative cycle gets `-inf`, in place of an error.
    out : array or path, optional
        An array to fill, or a .npy file, which may be larger than memory. A run into a file can be resumed.
    threads : int, optional
        By default, all that the process may use.
    progress : bool or function, optional
        True shows a bar. A function is called with the fraction that is done.
    options : mapping, optional
        The method's own settings, such as `{"kappa": 8}`.
    semiring : {"min-plus", "min-max", "max-min", "max-times"}
        How a path is valued. The last three give minimax, widest and most reliable paths, and under the last two 0
        marks a pair with no path.
    executor : Dask Client or concurrent.futures.Executor, optional
        The sources are shared out among its workers.

    Returns
    -------
    ShortestPaths
        Its `distances` are sources by targets.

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
    >>> from fw_tensor import Graph
    >>> result = shortest_paths(Graph.from_edges(["a", "b", "a"], ["b", "c", "c"], [2, 3, 9]))
    >>> result.distance("a", "c"), result.path("a", "c")
    (5.0, ['a', 'b', 'c'])
    """
    question = checked_question(
        graph,
        sources=sources,
        targets=targets,
        method=method,
        backend=backend,
        dtype=out.dtype if isinstance(out, np.ndarray) and dtype is None else dtype,
        limit=limit,
        no_edge=no_edge,
        negative_cycles=str(negative_cycles),
        options=options,
        semiring=semiring,
        job=Job(threads, executor=executor),
        room="file" if out is not None and isinstance(out, str | os.PathLike) else "memory",
    )
    require_room(question, out)
    if progress is None:
        return solve(question, out)
    with progress_bar(progress, "Solving") as question.job.progress:
        return solve(question, out)


@guarded
def plan(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    method: MethodName = "auto",
    backend: BackendName = "auto",
    dtype: Any = None,
    limit: float | None = None,
    no_edge: float | None = None,
    negative_cycles: OnNegativeCycles = "raise",
    threads: int | None = None,
    options: Mapping[str, Any] | None = None,
    semiring: SemiringName = "min-plus",
) -> Plan:
    """Say what `shortest_paths` would run with these arguments, and why, without solving.

    It may order the graph for elimination, and the graph then keeps that order for the solve.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    sources : labels, "zones" or Places, optional
        Where paths start. By default that is every vertex.
    targets : labels, "zones" or Places, optional
        Where paths end. By default that is every vertex.
    method : str
        "auto" takes the one that it expects to be fastest. `METHODS` has the other names.
    backend : {"auto", "cpu", "jax", "triton"}
        Vector kernels on threads, plain XLA, or GPU kernels. A named one runs, or says why it cannot.
    dtype : dtype, optional
        Of the distances. By default it is float64, or float32 for float32 weights. An integer type needs whole weights,
        and marks a pair with no path with its maximum.
    limit : float, optional
        Pairs that are farther apart count as having no path.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.
    negative_cycles : {"raise", "mark"}
        With "mark", a pair whose walks can pass a negative cycle gets `-inf`, in place of an error.
    threads : int, optional
        By default, all that the process may use.
    options : mapping, optional
        The method's own settings, such as `{"kappa": 8}`.
    semiring : {"min-plus", "min-max", "max-min", "max-times"}
        How a path is valued. The last three give minimax, widest and most reliable paths, and under the last two 0
        marks a pair with no path.

    Returns
    -------
    Plan
        It has the `method`, the `backend`, a `reason`, the `settings`, and the `estimates` in seconds that were
        compared.

    Raises
    ------
    InputError
        If an argument cannot be used, such as a weight that is NaN or a label that names no vertex.
    NegativeCycleError
        If a source reaches a cycle of negative weight.

    Examples
    --------
    >>> plan([[0, 2], [5, 0]]).method
    'floyd-warshall-plain'
    """
    arguments = dict(locals())
    return make_plan(checked_question(job=Job(arguments.pop("threads")), **arguments)).explained()


@guarded
def iter_distances(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    method: MethodName = "auto",
    backend: BackendName = "auto",
    dtype: Any = None,
    limit: float | None = None,
    no_edge: float | None = None,
    negative_cycles: OnNegativeCycles = "raise",
    threads: int | None = None,
    progress: bool | Progress | None = None,
    options: Mapping[str, Any] | None = None,
    semiring: SemiringName = "min-plus",
) -> Iterator[tuple[Array, Array]]:
    """Yield the rows of `shortest_paths` in order, a block of about 16 MB at a time.

    Nothing runs between two blocks, so leaving the loop ends the work.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    sources : labels, "zones" or Places, optional
        Where paths start. By default that is every vertex.
    targets : labels, "zones" or Places, optional
        Where paths end. By default that is every vertex.
    method : str
        "auto" takes the one that it expects to be fastest. `METHODS` has the other names.
    backend : {"auto", "cpu", "jax", "triton"}
        Vector kernels on threads, plain XLA, or GPU kernels. A named one runs, or says why it cannot.
    dtype : dtype, optional
        Of the distances. By default it is float64, or float32 for float32 weights. An integer type needs whole weights,
        and marks a pair with no path with its maximum.
    limit : float, optional
        Pairs that are farther apart count as having no path.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.
    negative_cycles : {"raise", "mark"}
        With "mark", a pair whose walks can pass a negative cycle gets `-inf`, in place of an error.
    threads : int, optional
        By default, all that the process may use.
    progress : bool or function, optional
        True shows a bar. A function is called with the fraction that is done.
    options : mapping, optional
        The method's own settings, such as `{"kappa": 8}`.
    semiring : {"min-plus", "min-max", "max-min", "max-times"}
        How a path is valued. The last three give minimax, widest and most reliable paths, and under the last two 0
        marks a pair with no path.

    Yields
    ------
    (rows, block)
        The positions in `sources`, and a new array with their distances.

    Raises
    ------
    InputError
        If an argument cannot be used, such as a weight that is NaN or a label that names no vertex.
    NegativeCycleError
        If a source reaches a cycle of negative weight.

    Examples
    --------
    >>> [(rows.tolist(), block.tolist()) for rows, block in iter_distances([[0, 2], [5, 0]])]
    [([0, 1], [[0.0, 2.0], [5.0, 0.0]])]
    """
    arguments = {name: value for name, value in locals().items() if name not in ("threads", "progress")}
    return _blocks(Stream(make_plan(checked_question(job=Job(threads), room="blocks", **arguments))), progress)


def _blocks(stream: Stream, progress: bool | Progress | None) -> Iterator[tuple[Array, Array]]:
    blocks, pull = pull_blocks(stream), guarded(next)
    with progress_bar(progress, "Solving") as stream.plan.question.job.progress:
        while found := pull(blocks, None):
            rows, block = found
            yield np.arange(rows.start, rows.stop), block


def fingerprint(plan: ExecutionPlan) -> bytes:
    """Two plans that share this fill a file in the same way."""
    question, reduction, digest = plan.question, plan.reduction, hashlib.sha256()
    if not question.semiring.is_usual:
        digest.update(question.semiring.name.encode() + question.graph.edge_table.weights.tobytes())
    for array in (*question.graph.view.network.adjacency, reduction.sources, reduction.targets):
        digest.update(np.ascontiguousarray(array).data)
    may_count_pivots = plan.choice.method is methods.DENSE and plan.task.is_all_pairs
    order = reduction.is_reversed, may_count_pivots and plan.task.backend
    digest.update(repr((question.shape, question.dtype.str, question.graph.dtype.str, question.limit, order)).encode())
    return digest.digest()


def _stats_of(stream: Stream) -> Stats:
    notes = {name: value for name, value in stream.notes.items() if name not in ("gave_up", "settings")}  # see the plan
    times = {"seconds": stream.seconds, "planning_seconds": stream.plan.choosing_seconds}
    return {
        "scans": stream.solvers.scans if stream.solvers else 0,
        **notes,
        **times,
        "threads": stream.plan.task.job.threads,
    }


def _hierarchy_of(stream: Stream) -> Hierarchy | None:
    """The shortcuts that the method has made, from which paths can be read."""
    work = stream.solvers and stream.solvers.work
    return work.hierarchy if isinstance(work, WorkWithHierarchy) and not stream.plan.reduction.is_reversed else None


def _into_file(stream: Stream, out: PathLike) -> Stats:
    question = stream.plan.question
    with mapped_result(out, question.shape, question.dtype, fingerprint(stream.plan)) as file:
        stream.run(IntoMatrix(file.matrix, file))
        return {**_stats_of(stream), "resumed_at": file.resumed_at}


def _into_pipe(stream: Stream, out: PathLike) -> tuple[Array, Stats]:
    """A pipe or a device cannot be mapped or read back, so the rows go to a nameless file first."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, file_errors("write", out):
        stats = _into_file(stream, draft := Path(folder, "distances.npy"))
        with open(draft, "rb") as source, open(out, "wb") as target:
            shutil.copyfileobj(source, target)
        return np.load(draft, mmap_mode=None if fits_easily(draft.stat().st_size) else "r"), stats


def _on_workers(question: Question, out: Any) -> ShortestPaths:
    run, token = SharedRun(question), secrets.token_bytes(32)
    if question.room != "file":
        run.run(IntoMatrix(np.asarray(matrix := np.empty(question.shape, question.dtype) if out is None else out)))
    elif is_special(out):
        raise InputError(f"workers cannot write to {os.fspath(out)}, which is a pipe or a device; give a file")
    else:
        with mapped_result(out, question.shape, question.dtype, token):
            run.run(IntoSharedFile(os.path.abspath(partial_path(out)), token))
        matrix = np.load(out, mmap_mode="r")
    assert run.plan
    stats = {"seconds": run.seconds, "threads": question.job.threads, "workers": run.workers}
    table = question.graph, question.sources, question.targets, matrix, question.limit
    return result_in(question.semiring.name, *table, run.plan, stats)


def solve(question: Question, out: Any = None) -> ShortestPaths:
    if question.job.executor is not None:
        return _on_workers(question, out)
    stream = Stream(make_plan(question))
    if question.room != "file":
        matrix = aligned_empty(question.shape, question.dtype) if out is None else out
        stream.run(IntoMatrix(np.asarray(matrix)))
        stats = _stats_of(stream)
    elif is_special(out):
        matrix, stats = _into_pipe(stream, out)
    else:
        stats = _into_file(stream, out)
        matrix = np.load(out, mmap_mode="r")
    paths = paths_in(
        question.semiring, question.graph, stream.plan.reduction.limit, question.job.threads, _hierarchy_of(stream)
    )
    explained = stream.plan.explained(stream.notes)
    return ShortestPaths(
        question.graph, question.sources, question.targets, matrix, question.limit, explained, stats, paths
    )


def require_room(question: Question, out: Any) -> None:
    rows, columns = question.shape
    needed = rows * columns * question.dtype.itemsize
    if out is None and needed <= ALWAYS_FITS:
        return
    if out is None:
        advice = "ask for fewer sources or targets or a narrower dtype, or stream it to a file with out='distances.npy'"
        require_memory(needed, f"a result of {rows:,} by {columns:,} distances", advice)
    elif question.room == "file":
        require_writable(out)
        if Path(out).suffix.lower() in (".npz", ".csv", ".omx", ".parquet"):
            raise InputError(
                f"out={os.fspath(out)!r} would hold NumPy's .npy format; name it so, or use save or to_csv"
            )
        if not partial_path(out).exists():
            require_disk(needed, draft_folder(out))
    elif not isinstance(out, np.ndarray):
        raise InputTypeError(f"out must be a path or a NumPy array, not {type(out).__name__}")
    elif (out.shape, out.dtype, out.flags.writeable) != (question.shape, question.dtype, True):
        raise InputError(
            f"out must be a writable {question.dtype} array of shape {question.shape}, not {out.dtype} {out.shape}"
        )
