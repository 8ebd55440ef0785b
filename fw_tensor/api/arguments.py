"""Checks the arguments of a public function, once, and makes a question of them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.api.convert import as_graph
from fw_tensor.dense.registry import require_backend_name
from fw_tensor.errors import InputError, InputTypeError, did_you_mean, require_choice
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.keyed import require_meaning
from fw_tensor.graphs.placed import PlacedGraph, with_places
from fw_tensor.graphs.places import Places
from fw_tensor.graphs.semirings import COMPOUND, Semiring, semiring_named
from fw_tensor.graphs.weights import FLOAT32, FLOAT64
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import Job
from fw_tensor.planning.methods import METHODS
from fw_tensor.planning.question import Question, Room
from fw_tensor.tasks.task import Wanted, everyone

METHOD_NAMES = ("auto", *METHODS)
LONGEST_PATH = float(np.finfo(np.float64).max) / 16


def checked_question(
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
    negative_cycles: str | None = "raise",
    options: Mapping[str, Any] | None = None,
    room: Room = "memory",
    semiring: str = "min-plus",
) -> Question:
    require_choice("method", method, METHOD_NAMES)
    require_backend_name(backend)
    if negative_cycles is not None:
        require_choice("negative_cycles", negative_cycles, ("raise", "mark"))
    options = _checked_options(method, options)
    if semiring_named(semiring).prefers_greatest and no_edge is None and not isinstance(graph, Graph):
        no_edge = np.inf if isinstance(graph, np.ndarray | list) else None  # its zeros need no warning
    graph = as_graph(graph, no_edge)
    if places := [ends for ends in (sources, targets) if isinstance(ends, Places)]:
        graph = with_places(graph, *places)
    algebra = _checked_semiring(semiring, graph, limit, dtype)
    dtype = _checked_dtype(graph, dtype)
    return Question(
        graph,
        positions_of(graph, "sources", sources),
        positions_of(graph, "targets", targets),
        job,
        Wanted.ROWS,
        dtype,
        checked_limit(limit, dtype),
        method,
        backend,
        options,
        None if negative_cycles is None else negative_cycles == "mark",
        room,
        semiring=algebra,
    )


def _checked_semiring(name: str, graph: Graph, limit: Any, dtype: Any) -> Semiring:
    if (semiring := semiring_named(name)).is_usual:
        require_summable(graph)
        return semiring
    require_meaning(graph, semiring)
    if semiring.prefers_greatest and limit is not None:
        raise InputError(f"limit keeps the pairs with a low value, and has no meaning under semiring={name!r}")
    if semiring.prefers_greatest and _checked_dtype(graph, dtype).kind != "f":
        weights = graph.edge_table.weights  # the network has only the least of parallel ones
        if semiring.extension == COMPOUND or (np.rint(weights) != weights).any():
            raise InputError(f"under semiring={name!r} these weights give fractions; use a float dtype")
    return semiring


def checked_pairs(
    graph: Any, sources: Any, targets: Any, no_edge: float | None, threads: int | None, semiring: str = "min-plus"
) -> Question:
    question = checked_question(
        graph,
        sources=sources,
        targets=targets,
        no_edge=no_edge,
        negative_cycles=None,
        job=Job(threads),
        semiring=semiring,
    )
    if sources is None or targets is None or len(question.sources) != len(question.targets):
        raise InputError(
            f"sources has {len(question.sources)} labels and targets has {len(question.targets)}; give one of each for "
            "every pair, or use shortest_paths for a table"
        )
    return question


def refuse_places(question: Question, function: str) -> None:
    if isinstance(question.graph, PlacedGraph):
        raise InputError(f"{function} takes vertices as its sources and targets, and no places")


def is_summable(graph: Graph) -> bool:
    return (graph.network.rough_bound < LONGEST_PATH and not graph.turns) or graph.view.network.paths_stay_below(
        LONGEST_PATH
    )


def require_summable(graph: Graph) -> None:
    if not is_summable(graph):
        raise InputError(
            "the weights are so large that a path may overflow float64; name a mark for no edge with no_edge="
        )


def positions_of(graph: Graph, argument: str, labels: Any) -> Array:
    if isinstance(labels, Places):
        if not isinstance(graph, PlacedGraph):
            raise InputError(f"{argument} are places, and this function takes only vertices")
        return graph.positions_of(labels)
    graph = graph.without_places
    if labels is None:
        return everyone(graph.num_vertices)
    if isinstance(labels, str) and labels == "zones" and (graph.zone_count or labels not in graph.labels):
        if not graph.zone_count:
            raise graph.without_zones_error(f"{argument}='zones'")
        return graph.zone_positions(graph.zone_count)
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
    known = list(dict.fromkeys(name for candidate in candidates for name in candidate.options))
    hint = next((did_you_mean(name, known) for name in options if name not in known), "")
    raise InputError(
        f"method={method!r} cannot take the options {list(options)}; it knows {', '.join(known) or 'none'}{hint}"
    )


def _checked_dtype(graph: Graph, dtype: Any) -> DType:
    if dtype is None:
        return graph.dtype
    try:
        chosen: DType = np.dtype(dtype)
    except TypeError:
        raise InputTypeError(f"dtype={dtype!r} is not a dtype; use float64, float32 or an integer type") from None
    if not chosen.isnative or (chosen.kind not in "iu" and chosen not in (FLOAT32, FLOAT64)):
        raise InputTypeError(f"dtype={chosen} cannot hold distances; use float64, float32 or an integer type")
    if chosen.kind != "f" and not graph.view.network.whole:
        raise InputError(
            f"dtype={chosen} needs whole numbers, and some weights have fractions; use float32, or round them"
        )
    return chosen


def checked_limit(limit: Any, dtype: DType) -> float:
    """As the result's dtype holds it."""
    if limit is None:
        return np.inf
    if getattr(limit, "shape", None) == ():
        limit = limit.item()
    if not isinstance(limit, Real) or not limit >= 0:  # type: ignore[operator]
        raise InputError(f"limit must be a number of at least 0, not {limit!r}")
    number = float(limit) if limit < LONGEST_PATH else np.inf
    if dtype.kind != "f":
        return float(np.floor(number))
    return number if number > np.finfo(dtype).max.item() else float(dtype.type(number))
