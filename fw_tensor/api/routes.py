"""`routes`: a list of pairs, with no table between all their ends."""

from operator import index
from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.api.arguments import checked_pairs
from fw_tensor.errors import InputTypeError, NoPathError, PositionError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.semirings import SemiringName
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.optional import geography
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Progress
from fw_tensor.planning.planner import make_plan
from fw_tensor.planning.question import Question
from fw_tensor.running.best_paths import paths_in
from fw_tensor.running.consumers import Consumer
from fw_tensor.running.legs import Legs, trace_legs
from fw_tensor.running.paths import Paths
from fw_tensor.running.steps.finish import finish
from fw_tensor.running.stream import Stream
from fw_tensor.sparse.customising import prepared_hierarchy
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.task import Wanted

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Routes:
    """Routes between pairs of vertices, as `routes` and `alternatives` give them.

    Attributes
    ----------
    graph : Graph
        The graph that was searched.
    distances : numpy.ndarray
        The length of each route, or `inf` where a pair has none.
    sources, targets : sequence of labels
        The ends of each route.
    pairs : numpy.ndarray
        For each route, the place of its pair among those that were asked for.

    Examples
    --------
    >>> routes(Graph.from_edges(["a", "b"], ["b", "c"], [2, 3]), ["a"], ["c"]).path(0)
    ['a', 'b', 'c']
    """

    def __init__(
        self,
        graph: Graph,
        sources: Array,
        targets: Array,
        distances: Array,
        paths: Paths | Legs,
        pairs: Array | None = None,
    ) -> None:
        self.graph, self._searched, self.distances = graph.without_places, graph, distances
        self.pairs = np.arange(len(sources)) if pairs is None else pairs
        self._sources, self._targets, self._paths = sources, targets, paths

    @cached_property
    def sources(self) -> Labels:
        """The label at which each route starts."""
        return self._searched.labels.take(self._sources)

    @cached_property
    def targets(self) -> Labels:
        """The label at which each route ends."""
        return self._searched.labels.take(self._targets)

    def __len__(self) -> int:
        return len(self._sources)

    @property
    def _no_path(self) -> float:
        return np.inf if isinstance(self._paths, Legs) else self._paths.semiring.no_path

    def _legs(self, route: int) -> tuple[Array, Array]:
        """The entries along it, and the vertex to which each leads."""
        if not hasattr(route, "__index__"):
            raise InputTypeError(f"a route is given by its number, not by {route!r}")
        if not -len(self) <= index(route) < len(self):
            raise PositionError(f"there is no route {route}; there are {len(self)}, counted from 0")
        if isinstance(self._paths, Legs):
            return self._paths.of_route(index(route) % len(self))
        source, target = self._sources.item(route), self._targets.item(route)
        path = self._paths.between(source, target)
        if path.distance == np.inf:
            labels = self._searched.labels
            raise NoPathError(f"there is no path from {labels[source]!r} to {labels[target]!r}")
        view = self._paths.graph.view
        if view.is_plain:
            return view.entries_of(path.network)[path.edges], path.network.adjacency.heads[path.edges]
        return Legs.of(view, path.network, 1, np.zeros_like(path.edges), path.edges).of_route(0)

    @guarded
    def path(self, i: int) -> list[Any]:
        """Give the vertices along a route.

        Parameters
        ----------
        i : int
            The number of a route, from 0.

        Returns
        -------
        list
            Their labels, with both ends.

        Raises
        ------
        NoPathError
            If the pair has no path.

        Examples
        --------
        >>> found = routes(Graph.from_edges(["a", "b"], ["b", "c"]), ["a"], ["c"])
        >>> found.path(0)
        ['a', 'b', 'c']
        """
        heads = self._legs(i)[1]
        return self._searched.labels.at([self._sources.item(i), *heads.tolist()])

    @guarded
    def edges(self, i: int) -> Array:
        """Give the edges along a route.

        Parameters
        ----------
        i : int
            The number of a route, from 0.

        Returns
        -------
        numpy.ndarray
            Their positions in `graph.edges`, in order.

        Raises
        ------
        NoPathError
            If the pair has no path.

        Examples
        --------
        >>> found = routes(Graph.from_edges(["a", "b"], ["b", "c"]), ["a"], ["c"])
        >>> found.edges(0)
        array([0, 1])
        """
        entries = self._legs(i)[0]
        return entries[entries >= 0].astype(np.intp)

    @guarded
    def incidence(self) -> "csr_array":
        """Give the edges of all routes at once.

        Returns
        -------
        scipy.sparse.csr_array
            Routes by entries of `graph.edges`: how much each route takes of each. A pair with no path has an
            empty row. So `incidence() @ values` sums along the routes, and `demand @ incidence()` loads them.

        Examples
        --------
        >>> routes(Graph.from_edges([0, 1], [1, 2]), [0, 1], [2, 2]).incidence().toarray()
        array([[1., 1.],
               [0., 1.]])
        """
        return self._all_legs().as_matrix(len(self.graph.edge_table))

    def _all_legs(self) -> Legs:
        return self._paths if isinstance(self._paths, Legs) else trace_legs(self._paths, self._sources, self._targets)

    @guarded
    def to_geopandas(self) -> Any:
        """Give the routes as a layer of lines.

        Returns
        -------
        geopandas.GeoDataFrame
            A row for each route, with "pair", "source", "target" and "distance". One with no edge has no geometry.

        Raises
        ------
        InputError
            If the graph has no coordinates.

        Examples
        --------
        >>> graph = Graph.from_edges([0, 1], [1, 2]).with_coordinates([0, 3, 3], [0, 0, 4])
        >>> routes(graph, [0], [2]).to_geopandas().geometry[0].wkt
        'LINESTRING (0 0, 3 0, 3 4)'
        """
        ends = {"source": np.asarray(self.sources), "target": np.asarray(self.targets)}
        return geography("frames").frame_of_routes(
            self.graph, self._all_legs(), {"pair": self.pairs, **ends, "distance": self.distances}
        )

    def __reduce__(self) -> tuple[Any, ...]:
        paths = self._paths if isinstance(self._paths, Legs) else paths_in(self._paths.semiring, self._paths.given)
        return type(self), (self._searched, self._sources, self._targets, self.distances, paths, self.pairs)

    def __repr__(self) -> str:
        return f"Routes({len(self)} {'routes' if isinstance(self._paths, Legs) else 'pairs'})"


class _Picking(Consumer):
    """Keeps single cells of a table."""

    def __init__(self, rows: Array, columns: Array) -> None:
        self.order = np.argsort(rows)
        self.rows, self.columns, self.distances = rows[self.order], columns[self.order], np.empty(len(rows))

    def take(self, block: Block) -> None:
        cells = slice(*np.searchsorted(self.rows, (block.rows.start, block.rows.stop)))
        self.distances[self.order[cells]] = block.distances[self.rows[cells] - block.rows.start, self.columns[cells]]


def _answered(question: Question) -> tuple[Array, Paths]:
    stream = Stream(plan := make_plan(question._replace(wanted=Wanted.PAIRS, dtype=FLOAT64)))
    if plan.task.wanted is Wanted.PAIRS:
        distances = stream.pairs()
    else:
        rows, columns = map(
            np.searchsorted, (plan.question.sources, plan.question.targets), (question.sources, question.targets)
        )
        stream.run(picking := _Picking(rows, columns))
        distances = picking.distances
    has_order = plan.task.network.supergraph and not plan.reduction.is_reversed
    hierarchy = prepared_hierarchy(plan.task.network, question.job) if has_order else None
    return distances, paths_in(question.semiring, question.graph, threads=question.job.threads, hierarchy=hierarchy)


@guarded
def routes(
    graph: Any,
    sources: Any,
    targets: Any,
    *,
    no_edge: float | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
    semiring: SemiringName = "min-plus",
) -> Routes:
    """Give the distance of each pair `(sources[i], targets[i])`, and its path on request.

    It makes no table between all their ends. On a prepared road network a pair takes a few microseconds.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    sources : labels or Places
        The start of each pair.
    targets : labels or Places
        The end of each pair.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.
    threads : int, optional
        By default, all that the process may use.
    progress : bool or function, optional
        True shows a bar. A function is called with the fraction that is done.
    semiring : {"min-plus", "min-max", "max-min", "max-times"}
        How a path is valued. The last three give minimax, widest and most reliable paths, and under the last two 0
        marks a pair with no path.

    Returns
    -------
    Routes

    Raises
    ------
    InputError
        If an argument cannot be used, such as a weight that is NaN or a label that names no vertex.
    NegativeCycleError
        If a source reaches a cycle of negative weight.

    Examples
    --------
    >>> found = routes(Graph.from_edges(["a", "b"], ["b", "c"], [2, 3]), ["a", "c"], ["c", "a"])
    >>> found.distances, found.path(0), found.edges(0)
    (array([ 5., inf]), ['a', 'b', 'c'], array([0, 1]))
    """
    question = checked_pairs(graph, sources, targets, no_edge, threads, semiring)
    with progress_bar(progress, "Routing") as question.job.progress:
        distances, paths = _answered(question)
        question.job.report(1.0)
    if distances.dtype != question.dtype:
        finish(distances, np.inf, distances := np.empty(len(distances), question.dtype))
    return Routes(question.graph, question.sources, question.targets, distances, paths)
