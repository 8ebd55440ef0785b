"""`shortest_paths`: check the arguments, find room for the result, and run."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from fw_tensor.api.convert import as_graph
from fw_tensor.api.engine import Query, Run
from fw_tensor.api.methods import METHODS
from fw_tensor.api.planner import Plan
from fw_tensor.api.result import ShortestPaths
from fw_tensor.dense.registry import require_backend_name
from fw_tensor.errors import InputError, InputTypeError, require_choice
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.weights import Array, DType
from fw_tensor.machine.files import PathLike, require_writable
from fw_tensor.machine.mapped import mapped_result, partial_path
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import require_disk, require_memory
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.native.lanes import aligned_empty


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
        negative_cycles=negative_cycles,
        options=options,
        job=Job(threads),
        to_file=isinstance(out, str | os.PathLike),
    )
    require_room(query, out)
    with progress_bar(progress, "Solving") as query.job.progress:
        return solve(query, out)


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
    query = make_query(
        graph,
        sources=sources,
        targets=targets,
        method=method,
        backend=backend,
        dtype=dtype,
        limit=limit,
        no_edge=no_edge,
        negative_cycles=negative_cycles,
        options=options,
        job=Job(threads),
    )
    return Run(query).plan


def solve(query: Query, out: Any = None) -> ShortestPaths:
    run = Run(query)
    if query.to_file:
        with mapped_result(out, query.shape, query.dtype, run.fingerprint()) as file:
            stats = {**run.execute(file.matrix, file), "resumed_at": file.resumed_at}
        matrix = np.load(out, mmap_mode="r")
    else:
        matrix = aligned_empty(query.shape, query.dtype) if out is None else out
        stats = run.execute(np.asarray(matrix))
    return ShortestPaths(query.graph, query.sources, query.targets, matrix, query.limit, run.plan, stats)


def make_query(
    graph: Any,
    *,
    job: Job,
    sources: Any = None,
    targets: Any = None,
    method: str = "auto",
    backend: str = "auto",
    dtype: Any = None,
    limit: float | None = None,
    no_edge: float | None = None,
    negative_cycles: str = "raise",
    options: Mapping[str, Any] | None = None,
    to_file: bool = False,
) -> Query:
    require_choice("method", method, ["auto", *METHODS])
    require_backend_name(backend)
    require_choice("negative_cycles", negative_cycles, ["raise", "mark"])
    options = _checked_options(method, options)
    graph = as_graph(graph, no_edge)
    if graph.routing.facts.path_bound > np.finfo(np.float64).max / 4:
        raise InputError(
            "the weights are so large that a path may overflow float64; name a mark for no edge with no_edge"
        )
    result_dtype = _checked_dtype(graph, dtype)
    ends = _positions(graph, "sources", sources), _positions(graph, "targets", targets)
    marks = negative_cycles == "mark"
    return Query(
        graph,
        *ends,
        job,
        result_dtype,
        _checked_limit(limit, graph, result_dtype),
        method,
        backend,
        options,
        marks,
        to_file,
    )


def _positions(graph: Graph, argument: str, labels: Any) -> Array:
    if labels is None:
        return np.arange(graph.num_vertices, dtype=np.int32)
    if isinstance(labels, str) and labels == "zones" and (graph.zone_count or labels not in graph.labels):
        if not graph.zone_count:
            raise InputError(f"{argument}='zones' needs a graph with zones, such as one from a TNTP file")
        return np.arange(graph.zone_count, dtype=np.int32)
    return graph.labels.positions(labels, argument)


def _checked_options(method: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise InputTypeError(f"options must be a dict, such as {{'kappa': 8}}, not {options!r}")
    if not options:
        return {}
    candidates = list(METHODS.values()) if method == "auto" else [METHODS[method]]
    for candidate in candidates:
        if options.keys() <= candidate.options.keys():
            for name, value in options.items():
                candidate.options[name](name, value)
            return dict(options)
    known = ", ".join(dict.fromkeys(name for candidate in candidates for name in candidate.options))
    raise InputError(f"method={method!r} cannot take the options {list(options)}; it knows {known or 'none'}")


def _checked_dtype(graph: Graph, dtype: Any) -> DType:
    try:
        chosen: DType = graph.dtype if dtype is None else np.dtype(dtype)
    except TypeError:
        raise InputTypeError(f"dtype={dtype!r} is not a dtype; use float64, float32 or an integer type") from None
    if not chosen.isnative or (chosen.kind not in "iu" and chosen.name not in ("float32", "float64")):
        raise InputTypeError(f"dtype={chosen} cannot hold distances; use float64, float32 or an integer type")
    if chosen.kind != "f" and not graph.routing.facts.whole:
        raise InputError(
            f"dtype={chosen} needs whole numbers, and some weights have fractions; use float32, or round them"
        )
    return chosen


def _checked_limit(limit: Any, graph: Graph, dtype: DType) -> float:
    if limit is None:
        return np.inf
    if not isinstance(limit, Real) or not float(limit) >= 0:
        raise InputError(f"limit must be a number of at least 0, not {limit!r}")
    if graph.routing.facts.whole:
        return float(np.floor(float(limit)))
    with np.errstate(over="ignore"):
        return float(dtype.type(limit))


def require_room(query: Query, out: Any) -> None:
    rows, columns = query.shape
    needed = rows * columns * query.dtype.itemsize
    if out is None:
        advice = "ask for fewer sources or targets or a narrower dtype, or stream it to a file with out='distances.npy'"
        require_memory(needed, f"a result of {rows:,} by {columns:,} distances", advice)
    elif query.to_file:
        require_writable(out)
        if Path(out).suffix.lower() in (".npz", ".csv"):
            raise InputError(
                f"out={os.fspath(out)!r} would hold NumPy's .npy format; name it so, or use save or to_csv"
            )
        if not partial_path(out).exists():
            require_disk(needed, Path(out).parent)
    elif not isinstance(out, np.ndarray):
        raise InputTypeError(f"out must be a path or a NumPy array, not {type(out).__name__}")
    elif (out.shape, out.dtype, out.flags.writeable) != (query.shape, query.dtype, True):
        raise InputError(
            f"out must be a writable {query.dtype} array of shape {query.shape}, not {out.dtype} {out.shape}"
        )
