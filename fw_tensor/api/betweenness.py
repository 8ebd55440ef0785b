"""`betweenness`: how many shortest paths pass each vertex and each edge."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fw_tensor.api.arguments import checked_question, refuse_places
from fw_tensor.errors import InputError
from fw_tensor.graphs.adjacency import Adjacency, simplify_in_place
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.junctions import NO_ENTRY
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.vicinity import in_compact_blocks
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.optional import import_extra
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import fits_easily, usable_cores
from fw_tensor.machine.threads import Job, Progress, spans
from fw_tensor.planning.planner import MARGIN
from fw_tensor.planning.question import Question
from fw_tensor.running.consumers import Consumer, Recipe
from fw_tensor.running.sharing import runner_for
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.task import SparseRows, Wanted, everyone
from fw_tensor.trees import dependencies
from fw_tensor.trees.dependencies import Scratch
from fw_tensor.trees.lane_dependencies import LANES, LaneScratch, add_block
from fw_tensor.trees.reader import has_flat_cycle
from fw_tensor.trees.ties import Counting
from fw_tensor.vectors.lanes import ROW_BYTES

LEVELS_FROM_DEGREE = 5  # with fewer edges a vertex, a loop over the edges of each is over too soon to pay
LANES_FROM_SOURCES = 12
EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False, repr=False)
class Betweenness:
    """What `betweenness` gives.

    Attributes
    ----------
    vertices : numpy.ndarray
        A value for each vertex, in the order of `graph.labels`.
    edges : numpy.ndarray
        A value for each entry of `graph.edges`.

    Examples
    --------
    >>> betweenness([[0, 2, 6], [2, 0, 3], [6, 3, 0]]).vertices
    array([0., 2., 0.])
    """

    vertices: Array
    edges: Array
    _has_ties: bool
    _graph: Graph

    def to_pandas(self, *, edges: bool = False) -> Any:
        """Give the values as a frame, in the column "betweenness".

        Parameters
        ----------
        edges : bool
            If True, give those of the edges.

        Returns
        -------
        pandas.DataFrame
            A row for each vertex under its label, or for each entry with the columns of `graph.edges`.

        Raises
        ------
        BackendError
            If pandas is not installed.

        Examples
        --------
        >>> betweenness([[0, 2, 6], [2, 0, 3], [6, 3, 0]]).to_pandas()["betweenness"].tolist()
        [0.0, 2.0, 0.0]
        """
        pandas = import_extra("pandas", "pandas", "to_pandas")
        if edges:
            return self._graph.to_pandas().assign(betweenness=self.edges)
        labels = pandas.Index(self._graph.labels.tolist(), name="vertex", tupleize_cols=False)
        return pandas.DataFrame({"betweenness": self.vertices}, labels)

    def __repr__(self) -> str:
        return f"Betweenness({len(self.vertices)} vertices, {len(self.edges)} edges)"


def _counting_for(question: Question) -> Counting:
    graph, network, edges = question.graph, question.graph.view.network, question.graph.view.network.adjacency
    if graph.given_table and graph.given_table.keeps_parallel:
        edges = simplify_in_place(Adjacency(*map(np.array, edges)))[0].in_kernel_types()
    is_exact = network.whole and network.sums_exactly
    given_error, error_per_edge = (0.0, 0.0) if is_exact else (float(np.finfo(graph.dtype).eps), 2 * EPSILON)
    limit = question.with_rounding_allowed().limit
    worth = np.bincount(question.targets, minlength=network.size).astype(np.float64)
    by_level = (
        is_exact and network.edge_count > LEVELS_FROM_DEGREE * network.size and 0 < network.lightest == network.heaviest
    )
    return Counting(
        edges, edges.tails(), worth, limit, given_error, error_per_edge, bool(network.negative), bool(by_level)
    )


class _Splitting(Consumer):
    """Each thread adds up the flows of its own sources."""

    def __init__(self, question: Question, _: slice | None = None, *, targets: Array, limit: float) -> None:
        """The question is about all vertices, and the pairs that count are those of these targets."""
        self._recipe = partial(_Splitting, targets=targets, limit=limit)
        self.labels, self.counting = (
            question.graph.labels,
            _counting_for(question._replace(targets=targets, limit=limit)),
        )
        self._merged_flows, self._merged_ties = np.zeros((2, len(self.counting.tails))), False
        self.starts = np.stack([question.sources, question.graph.view.departures(question.sources)], 1).astype(np.int32)
        self._of_thread: dict[int, tuple[Scratch, Array, Array]] = {}
        self._lanes_of_thread: dict[int, LaneScratch] = {}
        network = question.graph.view.network
        has_room = fits_easily(4 * ROW_BYTES * network.size * usable_cores())
        self.rows_together = LANES if has_room and not (network.negative or has_flat_cycle(network)) else 1

    def _memory(self) -> tuple[Scratch, Array, Array]:
        if (thread := threading.get_ident()) not in self._of_thread:
            size = len(self.counting.worth)
            self._of_thread[thread] = Scratch.of(self.counting), np.empty(size + 1, np.int32), np.full(size, np.inf)
        return self._of_thread[thread]

    def take(self, block: Block) -> None:
        (scratch, reached, _), starts = self._memory(), self.starts[block.rows]
        for part in spans(0, len(starts), LANES):
            ends, rows = starts[part], block.distances[part]
            if self.rows_together > 1 and len(ends) >= LANES_FROM_SOURCES:
                is_left = self._count_in_lanes(ends, rows, scratch)
                ends, rows = ends[is_left], rows[is_left]
            self._check(ends, dependencies.add_whole_rows(self.counting, ends, rows, reached, scratch))

    def _count_in_lanes(self, starts: Array, rows: Array, scratch: Scratch) -> Array:
        """Returns a mask of the sources that it leaves out."""
        if (thread := threading.get_ident()) not in self._lanes_of_thread:
            self._lanes_of_thread[thread] = LaneScratch.of(self.counting)
        row_of_lane = np.minimum(np.arange(LANES, dtype=np.int32), len(rows) - 1)
        left, has_ties = add_block(
            self.counting, starts, rows, row_of_lane, self._lanes_of_thread[thread], scratch.flows
        )
        if has_ties:
            self._merged_ties = True
        return np.asarray(left >> np.arange(len(rows)) & 1, bool)

    def take_sparse(self, rows: slice, found: SparseRows) -> None:
        (scratch, reached, distance), starts = self._memory(), self.starts[rows]
        self._check(starts, dependencies.add_sparse_rows(self.counting, starts, found, distance, reached, scratch))

    def _check(self, starts: Array, counted: int) -> None:
        if counted < len(starts):
            source = self.labels[starts[counted, 0]]
            raise InputError(f"over 10^577 shortest paths lead from {source!r} to one vertex, too many to count")

    def has_ties(self) -> bool:
        return self._merged_ties or any(
            scratch.most_paths[0] > dependencies.ONE_PATH for scratch, *_ in self._of_thread.values()
        )

    def flows(self) -> Array:
        flows = (scratch.flows for scratch, *_ in self._of_thread.values())
        return sum(flows, self._merged_flows)

    def recipe(self) -> Recipe:
        return self._recipe

    def outcome(self, rows: slice) -> tuple[Array, bool]:
        return self.flows(), self.has_ties()

    def merge(self, rows: slice, outcome: tuple[Array, bool]) -> None:
        self._merged_flows += outcome[0]
        self._merged_ties |= outcome[1]


def betweenness_of(question: Question) -> Betweenness:
    refuse_places(question, "betweenness")
    view = question.graph.view
    order = in_compact_blocks(view.network.adjacency, view.departures(question.sources), LANES)
    question = question._replace(sources=question.sources[order])
    splitting = _Splitting(question, targets=question.targets, limit=question.limit)
    graph, counting = question.graph, splitting.counting
    # With negative weights a path may pass the limit and come back.
    farthest = np.inf if counting.is_signed else counting.limit * (1 + MARGIN + counting.given_error)
    targets = everyone(len(counting.worth) if len(question.targets) else 0)
    runner_for(question._replace(targets=targets, limit=farthest, dtype=FLOAT64, wanted=Wanted.NEAREST)).run(splitting)
    passing, starting = splitting.flows() / (1 if graph.directed else 2)
    counted = Network(counting.edges)
    passing *= view.entries_of(counted) != NO_ENTRY
    return Betweenness(
        np.bincount(view.originals(counting.tails), passing, graph.num_vertices).astype(np.float64),
        view.by_entry(counted, passing + starting, len(graph.edge_table)),
        splitting.has_ties(),
        graph,
    )


@guarded
def betweenness(
    graph: Any,
    *,
    sources: Any = None,
    targets: Any = None,
    limit: float | None = None,
    no_edge: float | None = None,
    threads: int | None = None,
    progress: bool | Progress | None = None,
    executor: Any = None,
) -> Betweenness:
    """Count how many shortest paths pass each vertex and each edge.

    Each pair splits one unit evenly among its shortest paths, and its own ends get none. Nothing is normalised, but the
    sums of an undirected graph are halved. It takes a few passes over the edges for each block of sources.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    sources : labels or "zones", optional
        Where paths start. By default that is every vertex.
    targets : labels or "zones", optional
        Where paths end. By default that is every vertex.
    limit : float, optional
        Only the pairs that are no farther apart count.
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
    Betweenness

    Raises
    ------
    InputError
        If an argument cannot be used, such as a weight that is NaN or a label that names no vertex.
    NegativeCycleError
        If a source reaches a cycle of negative weight.

    Examples
    --------
    >>> betweenness([[0, 2, 5], [2, 0, 3], [5, 3, 0]]).vertices
    array([0., 1., 0.])
    """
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
    with progress_bar(progress, "Counting") as question.job.progress:
        return betweenness_of(question)
