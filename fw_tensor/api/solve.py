"""`shortest_paths` and its kin: check the arguments, find room for the result, and pour the stream into it."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fw_tensor.api.consumers import IntoMatrix
from fw_tensor.api.paths import Paths
from fw_tensor.api.planner import Plan
from fw_tensor.api.query import Query, make_query
from fw_tensor.api.result import ShortestPaths
from fw_tensor.api.stream import Stream
from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike, draft_folder, file_errors, is_special, require_writable
from fw_tensor.machine.mapped import mapped_result, partial_path
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import ALWAYS_FITS, fits_easily, require_disk, require_memory
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.native.lanes import aligned_empty
from fw_tensor.work.rows import Stats


@guarded
def shortest_paths(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    method: str = "auto",
    backend: str = "auto",
    dtype: Any = None,
    limit: float | None = None,
    no_edge: float | None = None,
    negative_cycles: str = "raise",
    out: PathLike | Array | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
    options: Mapping[str, Any] | None = None,
) -> ShortestPaths:
    """Exact distances from `sources` to `targets`, which are labels and default to all vertices.

    `graph` is a Graph, a dense array, a SciPy sparse matrix, a NetworkX graph or a file's path.
    Pairs farther apart than `limit` count as unreachable. `out` is an array to fill, or the path of
    a .npy file, which may be larger than memory. `options` holds the method's own settings.

    >>> from fw_tensor import Graph
    >>> result = shortest_paths(Graph.from_edges(["a", "b", "a"], ["b", "c", "c"], [2, 3, 9]))
    >>> result.distance("a", "c"), result.path("a", "c")
    (5.0, ['a', 'b', 'c'])
    """
    query = make_query(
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
        job=Job(threads),
        room="file" if out is not None and isinstance(out, str | os.PathLike) else "memory",
    )
    require_room(query, out)
    if progress is None:
        return solve(query, out)
    with progress_bar(progress, "Solving") as query.job.progress:
        return solve(query, out)


@guarded
def plan(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    method: str = "auto",
    backend: str = "auto",
    dtype: Any = None,
    limit: float | None = None,
    no_edge: float | None = None,
    negative_cycles: str = "raise",
    threads: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> Plan:
    """What `shortest_paths` would run with these arguments, and why, without solving."""
    arguments = dict(locals())
    return Stream(make_query(job=Job(arguments.pop("threads")), **arguments)).plan


@guarded
def iter_distances(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    method: str = "auto",
    backend: str = "auto",
    dtype: Any = None,
    limit: float | None = None,
    no_edge: float | None = None,
    negative_cycles: str = "raise",
    threads: int | None = None,
    progress: bool | Progress | None = None,
    options: Mapping[str, Any] | None = None,
) -> Iterator[tuple[Array, Array]]:
    """The rows of `shortest_paths`, a block at a time, as (positions in `sources`, a new array).

    Nothing runs between two blocks, so leaving the loop ends the work.

    >>> [(rows.tolist(), block.tolist()) for rows, block in iter_distances([[0, 2], [5, 0]])]
    [([0, 1], [[0.0, 2.0], [5.0, 0.0]])]
    """
    arguments = {name: value for name, value in locals().items() if name not in ("threads", "progress")}
    return _blocks(Stream(make_query(job=Job(threads), room="blocks", **arguments)), progress)


def _blocks(stream: Stream, progress: bool | Progress | None) -> Iterator[tuple[Array, Array]]:
    blocks, pull = stream.blocks(), guarded(next)
    with progress_bar(progress, "Solving") as stream.query.job.progress:
        while found := pull(blocks, None):
            rows, block = found
            yield np.arange(rows.start, rows.stop), block


def _into_file(stream: Stream, out: PathLike) -> Stats:
    query = stream.query
    with mapped_result(out, query.shape, query.dtype, stream.fingerprint()) as file:
        stream.pour(IntoMatrix(file.matrix, file))
        return {**stream.stats, "resumed_at": file.resumed_at}


def _into_pipe(stream: Stream, out: PathLike) -> tuple[Array, Stats]:
    """A pipe or a device cannot be mapped or read back, so the rows go to a nameless file first."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, file_errors("write", out):
        stats = _into_file(stream, draft := Path(folder, "distances.npy"))
        with open(draft, "rb") as source, open(out, "wb") as target:
            shutil.copyfileobj(source, target)
        return np.load(draft, mmap_mode=None if fits_easily(draft.stat().st_size) else "r"), stats


def solve(query: Query, out: Any = None) -> ShortestPaths:
    stream = Stream(query)
    if query.room != "file":
        matrix = aligned_empty(query.shape, query.dtype) if out is None else out
        stream.pour(IntoMatrix(np.asarray(matrix)))
        stats = stream.stats
    elif is_special(out):
        matrix, stats = _into_pipe(stream, out)
    else:
        stats = _into_file(stream, out)
        matrix = np.load(out, mmap_mode="r")
    paths = Paths.after(stream, matrix)
    return ShortestPaths(query.graph, query.sources, query.targets, matrix, query.limit, stream.plan, stats, paths)


def require_room(query: Query, out: Any) -> None:
    rows, columns = query.shape
    needed = rows * columns * query.dtype.itemsize
    if out is None and needed <= ALWAYS_FITS:
        return
    if out is None:
        advice = "ask for fewer sources or targets or a narrower dtype, or stream it to a file with out='distances.npy'"
        require_memory(needed, f"a result of {rows:,} by {columns:,} distances", advice)
    elif query.room == "file":
        require_writable(out)
        if Path(out).suffix.lower() in (".npz", ".csv", ".omx", ".parquet"):
            raise InputError(
                f"out={os.fspath(out)!r} would hold NumPy's .npy format; name it so, or use save or to_csv"
            )
        if not partial_path(out).exists():
            require_disk(needed, draft_folder(out))
    elif not isinstance(out, np.ndarray):
        raise InputTypeError(f"out must be a path or a NumPy array, not {type(out).__name__}")
    elif (out.shape, out.dtype, out.flags.writeable) != (query.shape, query.dtype, True):
        raise InputError(
            f"out must be a writable {query.dtype} array of shape {query.shape}, not {out.dtype} {out.shape}"
        )
