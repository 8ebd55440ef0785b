"""`alternatives`: several routes for each pair."""

from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.api.arguments import checked_pairs, refuse_places
from fw_tensor.api.routes import Routes
from fw_tensor.errors import InputError, require_count
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.views import View
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, Progress, spans
from fw_tensor.planning.question import Question
from fw_tensor.reductions.potentials import Potentials
from fw_tensor.running.legs import Legs
from fw_tensor.running.paths import NO_EDGES
from fw_tensor.sssp.lazy_heap import FULL
from fw_tensor.sssp.potentials import reweight
from fw_tensor.sssp.several_routes import FIRST_ROOM, Forward, Found, Request
from fw_tensor.sssp.to_target import ToTarget
from fw_tensor.sssp.via_routes import Vias, varied_routes
from fw_tensor.sssp.yen import Yen, shortest_routes

ROUNDING = 1e-13  # of a path's length
MOST_PAIRS_PER_SHARE, BYTES_PER_PLACE, SURELY_QUICK = 64, 64, 1 << 20


class _Searcher:
    """The memory of one thread."""

    def __init__(self, view: View, network: Network, job: Job, *, is_exact: bool) -> None:
        self.network, self.job, self.back, self.forward = network, job, ToTarget.of(network), Forward.of(network)
        self.vias = None if is_exact else Vias.of(network, view.entries)
        self.make_room(FIRST_ROOM)

    def make_room(self, room: int) -> None:
        require_memory(BYTES_PER_PLACE * room, "so many routes", "lower count=")
        self.found, self.scratch = Found.with_room(room), self.vias or Yen.of(self.network, room)

    def routes(self, request: Request) -> tuple[Array, Array]:
        """How many edges each has, and those edges."""
        if request.source == request.target:
            return np.zeros(1, np.int64), NO_EDGES
        self.back.aim_at(request.target)
        search = varied_routes if self.vias else shortest_routes
        while (count := search(self.back, self.forward, self.scratch, request, self.found, self.job.stop_flag)) == FULL:
            self.make_room(4 * len(self.found.edges))
        self.job.check()
        return np.diff(self.found.bounds[: count + 1]), self.found.edges[: self.found.bounds[count]].copy()


def _search_all(question: Question, view: View, network: Network, request: Request) -> list[tuple[Array, Array]]:
    sources, targets, job = question.sources, question.targets, question.job
    starts = np.where(sources == targets, targets, view.departures(sources)).tolist()
    order = np.argsort(targets, kind="stable").tolist()  # pairs with one target share the search back from it
    found: dict[int, tuple[Array, Array]] = {}
    idle: list[_Searcher] = []

    def search(share: slice) -> None:
        try:
            searcher = idle.pop()
        except IndexError:
            searcher = _Searcher(view, network, job, is_exact=request.overlap >= 1)
        for pair in order[share]:
            found[pair] = searcher.routes(request._replace(source=starts[pair], target=targets.item(pair)))
        idle.append(searcher)
        job.report(len(found) / len(order))

    share = min(len(order) // (4 * job.threads) + 1, MOST_PAIRS_PER_SHARE)
    job.map(search, spans(0, len(order), share), slow=request.most * network.edge_count > SURELY_QUICK)
    return [found[pair] for pair in range(len(order))]


def _networks(question: Question, view: View, request: Request) -> tuple[Network, Network]:
    """One with the true weights, and one with the same edges and no negative weight."""
    graph = question.graph
    if not (reweighting := reweight(view.network, graph.dtype, question.job)):
        return view.network, view.network
    if request.overlap < 1 or request.stretch < np.inf:
        raise InputError("overlap and stretch are fractions of a route's weight, so no weight may be negative")
    Potentials.of(graph, graph.view.departures(question.sources), question.job, None)  # raises for a negative cycle
    return reweighting.pruned, reweighting.reduced


def several_routes(question: Question, count: int, overlap: float = 1.0, stretch: float = np.inf) -> Routes:
    graph, request = question.graph, Request(0, 0, min(count, 2**62), stretch * (1 + ROUNDING), overlap)
    # Turns let a route vary by driving round a block, which is simple, but is no real alternative.
    view = graph.view if graph.turns and overlap < 1 else graph.view_of_simple_paths
    network, searched = _networks(question, view, request)
    found = _search_all(question, view, searched, request)
    pairs = np.repeat(np.arange(len(found)), [len(sizes) for sizes, _ in found]) if found else np.empty(0, np.intp)
    sizes, edges = map(np.concatenate, zip((NO_EDGES, NO_EDGES), *found, strict=True))
    route_of = np.repeat(np.arange(len(sizes)), sizes)
    distances = np.bincount(route_of, network.adjacency.weights[edges], len(sizes))
    order = np.lexsort((distances, pairs))  # rounding may have swapped two routes that nearly tie
    legs = Legs.of(view, network, len(sizes), np.argsort(order)[route_of], edges)
    ends = question.sources[pairs], question.targets[pairs]
    return Routes(graph, *ends, distances[order].astype(question.dtype), legs, pairs)


def _checked(name: str, value: Any, least: float, most: float) -> float:
    if value is not None and not (isinstance(value, Real) and least <= float(value) <= most):
        allowed = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a number {allowed}, not {value!r}")
    return float(most if value is None else value)


@guarded
def alternatives(
    graph: Any,
    sources: Any,
    targets: Any,
    count: int,
    *,
    overlap: float | None = None,
    stretch: float | None = None,
    no_edge: float | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
) -> Routes:
    """Find several routes for each pair, shortest first.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        As for `shortest_paths`.
    sources, targets : sequences of labels
        The pairs `(sources[i], targets[i])`.
    count : int
        The most routes for a pair.
    overlap : float, optional
        The fraction of its own weight that a route may share with each earlier one. Without it the routes are exactly
        the shortest simple paths, and parallel edges count as one.
    stretch : float, optional
        No route is longer than this times the shortest.
    no_edge : float, optional
        The number that marks a missing edge.
    threads : int, optional
        By default, all that the process may use.
    progress : bool or callable, optional
        A progress bar, or a function that is given the fraction done.

    Returns
    -------
    Routes
        Its `pairs` says which pair each route serves. A pair with no path has no route.

    Raises
    ------
    InputError
        If a label is unknown, or if `overlap` or `stretch` meets a negative weight.
    NegativeCycleError
        If a source can reach a negative cycle.

    Examples
    --------
    >>> from fw_tensor import Graph
    >>> found = alternatives(Graph.from_edges([0, 1, 0], [1, 2, 2], [2, 3, 9]), [0], [2], 5)
    >>> found.distances, found.path(1), found.pairs
    (array([5., 9.]), [0, 2], array([0, 0]))
    """
    limits = require_count("count", count), _checked("overlap", overlap, 0, 1), _checked("stretch", stretch, 1, np.inf)
    question = checked_pairs(graph, sources, targets, no_edge, threads)
    refuse_places(question, "alternatives")
    with progress_bar(progress, "Routing") as question.job.progress:
        return several_routes(question, *limits)
