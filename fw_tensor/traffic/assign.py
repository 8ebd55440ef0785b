"""`assign`: the user equilibrium."""

import math
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.api.convert import as_graph
from fw_tensor.api.prepare import try_to_prepare
from fw_tensor.errors import InputError, InputTypeError, require_count, warn
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import noted_progress
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.traffic.assignment import Assignment
from fw_tensor.traffic.curves import Traffic
from fw_tensor.traffic.inputs import Links, classes_of, trips_of, with_some_zones
from fw_tensor.traffic.loading import Loading, roads_of
from fw_tensor.traffic.rounds import Round, Search

PATIENCE = 50  # rounds in which the gap does not fall
FINEST_GAP = 1e-16


def _until(gap: float, most: float, search: Iterator[Round], show: Callable[[float, str], None]) -> tuple[Round, int]:
    best, best_at = 1.0, 0
    for count, latest in enumerate(search, 1):
        if latest.gap < best:
            best, best_at = latest.gap, count
        is_done = latest.gap <= gap or count >= most or count >= best_at + PATIENCE
        digits, wanted = (-math.log(max(each, FINEST_GAP)) for each in (best, gap))
        show(1.0 if is_done else min(digits / wanted, 1), f"gap {latest.gap:.1e}")
        if is_done:
            break
    if latest.gap > gap:
        cause = "raise max_iterations=" if count >= most else "it has stopped falling"
        warn(f"the gap is still {latest.gap:.2e} after {count} iterations; {cause}")
    return latest, count


def _prepared(graph: Graph, start: Assignment | None, job: Job) -> Graph:
    if start and start.graph.supergraph and not graph.supergraph:
        return graph.with_supergraph(start.graph.supergraph)
    return try_to_prepare(graph, job)


@guarded
def assign(
    graph: Any,
    demand: Any,
    *,
    capacity: Any = "capacity",
    alpha: Any = None,
    beta: Any = None,
    curve: str = "bpr",
    preload: Any = 0,
    gap: float = 1e-6,
    max_iterations: int | None = None,
    start: Assignment | None = None,
    no_edge: float | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
) -> Assignment:
    """Find the user equilibrium: the flows at which no trip between zones can lower its cost by another route.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        Its weights are the free-flow times, and `inf` closes a link. Its zones and turns hold.
    demand : array, frame, path, VehicleClass, or a mapping of names to those
        Zones by zones. A graph with no zones takes an array of all vertices by all vertices.
    capacity, alpha, beta, preload : str, float or array
        Each is a column's name, a number, or one value for each entry. For BPR, `alpha` and `beta` default to the
        format's own columns, and else to 0.15 and 4. `preload` is a flow in cars that is there besides the demand.
    curve : {"bpr", "conical"}
        With x for flow over capacity, "bpr" multiplies the free-flow time by `1 + alpha * x**beta`. "conical" is
        Spiess's curve: its `alpha` must be given and exceed 1, and `beta` defaults to `(2*alpha - 1) / (2*alpha - 2)`.
    gap : float
        It stops once trips would save no more than this share of their cost on their cheapest routes.
    max_iterations : int, optional
        It stops with a warning after so many.
    start : Assignment, optional
        An earlier one with the same edges, zones and bans. Its times, capacities and demand may differ.
    no_edge : float, optional
        The number that marks a missing edge.
    threads : int, optional
        By default, all that the process may use.
    progress : bool or callable, optional
        A progress bar that shows the gap, or a function that is given the fraction done.

    Returns
    -------
    Assignment

    Raises
    ------
    NoPathError
        If a pair has demand and no path.
    InputError
        If an amount is negative, or a link that congests has no capacity or a power below 1. It names the pair or link.

    Examples
    --------
    >>> roads = Graph.from_edges([0, 0], [1, 1], [10, 15])
    >>> assign(roads, [[0, 200], [0, 0]], capacity=[100, 150], alpha=1, beta=1).flows.round(3)
    array([125.,  75.])
    """
    if not (isinstance(gap, Real) and gap >= 0):
        raise InputError(f"gap must be a number of at least 0, not {gap!r}")
    if not isinstance(start, Assignment | None):
        raise InputTypeError(f"start must be an Assignment, not {type(start).__name__}")
    most = math.inf if max_iterations is None else require_count("max_iterations", max_iterations)
    classes, job = classes_of(demand), Job(threads)
    links = Links(with_some_zones(as_graph(graph, no_edge), next(iter(classes.values())).demand))
    curves, base = links.curves(capacity, alpha, beta, curve), links.preload(preload)
    empty_times, roads = Traffic.of(curves, base).times[:-1], roads_of(links.graph)
    loadings = {
        name: Loading(
            links.graph,
            roads,
            trips_of(links.graph, each.demand) * each.pce,
            each.pce,
            links.fixed_cost(each.fixed_cost, empty_times),
        )
        for name, each in classes.items()
    }
    earlier = start._as_start_of(loadings) if start else [None] * len(loadings)
    with noted_progress(progress, "Assigning") as show:
        is_small = all(loading.is_small for loading in loadings.values())
        prepared = links.graph if is_small else _prepared(links.graph, start, job)
        search = Search(prepared, curves, base, list(loadings.values()), job)
        last, count = _until(gap, most, search.rounds(earlier), show)
    flows = sum((loading.by_entry() for loading in loadings.values()), base)
    in_time = (curves.integrals(flows) - curves.integrals(base)).sum()
    objective = float(in_time + sum(loading.cost_at(np.zeros(len(flows))) for loading in loadings.values()))
    congested = prepared.with_weights(np.where(links.is_open, last.times, np.inf))
    return Assignment(
        congested, loadings, 1 / links.values("capacity", capacity), base[:-1], last.gap, objective, count
    )
