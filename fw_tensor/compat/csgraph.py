"""SciPy's shortest-path functions, with its arguments and conventions, on the fastest engine for the graph.

A zero in a dense array is no edge, and -9999 is no predecessor. Each function keeps its name and
signature, but all run the same planner. docs/compatibility.md lists where the answers differ on purpose.
"""

from collections.abc import Callable
from operator import index
from typing import Any

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import NegativeCycleError

from fw_tensor import errors
from fw_tensor.api.alternatives import several_routes
from fw_tensor.api.arguments import LONGEST_PATH, is_summable, require_summable
from fw_tensor.api.multi_source import multi_source, roots_of
from fw_tensor.api.solve import require_room
from fw_tensor.dense import plain
from fw_tensor.errors import InputError, require_choice, require_count
from fw_tensor.graphs.adjacency import Adjacency, group_by_tail
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matrices import dense_network
from fw_tensor.graphs.network import Network, require_vertices
from fw_tensor.graphs.sparse_gate import checked_sparse
from fw_tensor.graphs.weights import FLOAT64, float_weights, is_masked, rectangular
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.threads import Job
from fw_tensor.planning import choosing
from fw_tensor.planning.planner import make_plan
from fw_tensor.planning.question import Question
from fw_tensor.running.consumers import IntoMatrix
from fw_tensor.running.steps.finish import LARGEST
from fw_tensor.running.stream import Stream
from fw_tensor.tasks.block import Block
from fw_tensor.tasks.rows import NO_PARENT
from fw_tensor.tasks.task import Task, Wanted, everyone
from fw_tensor.trees.reader import write_parents
from fw_tensor.vectors.lanes import aligned_empty

HUGE_SCALE = 2.0**40  # brings any path of the largest floats within range
DROPS_PADDING = np.lib.NumpyVersion(scipy.__version__) >= "1.18.0.dev0"  # earlier ones take it for edges

Solve = Callable[[Question], tuple[Array, Array | None]]


class _CycleError(errors.NegativeCycleError, NegativeCycleError):
    """Caught as SciPy's class and as ours."""

    @classmethod
    def of(cls, error: errors.NegativeCycleError) -> "_CycleError":
        return cls(f"Negative cycle detected: {error}", error.cycle)


def _floats(values: Any) -> Array:
    """As in SciPy, an integer that float64 cannot hold is rounded."""
    values = rectangular("csgraph", values.detach().cpu() if hasattr(values, "detach") else values)
    values = values.astype(np.float64) if values.dtype.kind in "iu" else values
    return float_weights(values, copy=False).astype(np.float64, copy=False)


def _dense_network(matrix: Any, directed: bool, unweighted: bool) -> Network:
    values = _floats(matrix)
    is_edge = np.isfinite(values) if is_masked(matrix) else np.isfinite(values) & (values != 0)
    weights = np.where(is_edge, 1.0 if unweighted else values, np.inf)
    return dense_network(weights if directed else np.minimum(weights, weights.T))


def _weights_of(data: Array, unweighted: bool) -> Array:
    """NaN is no edge."""
    weights = _floats(data)
    return np.where(weights < np.inf, 1.0 if unweighted else weights, np.inf)


def _borrowed_network(matrix: Any, unweighted: bool) -> Network:
    """The matrix's own arrays. The result is complete before they can change."""
    offsets, heads, data = matrix.indptr, matrix.indices, matrix.data
    if unweighted and data.dtype.kind in "fiu" and data.max(initial=0) < np.inf:
        return Network(Adjacency(offsets, heads, np.ones(len(heads))), is_simple=False, weights_between=(1.0, 1.0))
    if data.dtype == FLOAT64 and not unweighted:
        network = Network(Adjacency(offsets, heads, data), is_simple=False)
        if network.lightest > -np.inf:
            return network
    return Network(Adjacency(offsets, heads, _weights_of(data, unweighted)), is_simple=False)


def _sparse_network(matrix: Any, directed: bool, unweighted: bool) -> Network:
    require_vertices(matrix.shape[0])
    has_blocks, matrix = matrix.format == "bsr", checked_sparse(matrix, keeps_padding=True)
    if has_blocks and DROPS_PADDING:
        matrix.eliminate_zeros()
    layout = matrix.format
    if layout == "coo":
        edges = group_by_tail(matrix.row, matrix.col, _weights_of(matrix.data, unweighted), matrix.shape[0])
        network = Network(edges, is_simple=False)
    else:
        network = _borrowed_network(matrix, unweighted)
    if network.lightest == -np.inf:
        raise InputError("a weight is -inf; mark a missing edge with inf, or leave it out")
    return network.both_ways() if not directed else network.reversed if layout == "csc" else network


def _network(csgraph: Any, directed: bool, unweighted: bool) -> Network:
    is_sparse = sparse.issparse(csgraph)
    if not is_sparse and hasattr(type(csgraph), "to_scipy_sparse"):
        return _network(csgraph.to_scipy_sparse(), directed, unweighted)
    matrix: Any = csgraph if is_sparse or is_masked(csgraph) else _floats(csgraph)
    if len(shape := matrix.shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"compressed-sparse graph must be shape (N, N), not {shape}")
    return (_sparse_network if is_sparse else _dense_network)(matrix, directed, unweighted)


def _positions(indices: Any, size: int) -> Array:
    if type(indices) is int and -size <= indices < size:
        return np.array(indices % size, np.int32)
    positions = np.array(indices, np.int64)
    if positions.size and not -size <= positions.item(positions.argmin()) <= positions.item(positions.argmax()) < size:
        raise InputError(f"indices out of range 0...N, where N is {size}")
    return np.asarray(positions % max(size, 1), np.int32, order="C")


class _WithPredecessors(IntoMatrix):
    def __init__(self, matrix: Array, limit: float) -> None:
        super().__init__(matrix, parents=np.empty(matrix.shape, np.int32))
        self.limit = limit

    def take(self, block: Block) -> None:
        if block.trees:  # or else the method has written the parents itself
            is_within = block.distances < np.inf if self.limit < np.inf else None
            write_parents(
                block.trees.edges, block.trees.network.tails_or(NO_PARENT), self.parents[block.rows], is_within
            )


def _needs_no_plan(network: Network) -> bool:
    """The planner would take longer to choose the plain method than that takes to run."""
    return 0 < network.size <= choosing.ALWAYS_SMALL and not network.negative and network.rough_bound < LONGEST_PATH


def _all_pairs_of_small(network: Network, limit: float, wanted: Wanted) -> Any:
    vertices = everyone(network.size)
    distances, parents = plain.all_pairs(Task(network, vertices, vertices, Job(), limit=limit, wanted=wanted))
    return distances if wanted is Wanted.ROWS else (distances, parents)


def _rows(question: Question) -> tuple[Array, Array | None]:
    if len(question.sources) == 1 and not question.graph.network.negative:  # one search needs no plan
        return multi_source(question)
    require_room(question, None)
    distances = aligned_empty(question.shape, np.float64)
    consumer = _WithPredecessors(distances, question.limit) if question.needs_trees else IntoMatrix(distances)
    Stream(make_plan(question)).run(consumer)
    return distances, consumer.parents if question.needs_trees else None


def _with_huge_weights(question: Question, solve: Solve) -> tuple[Array, Array | None]:
    """Scaling by a power of two rounds nothing. A sum that overflows on the way back is no path, as in SciPy."""
    network = question.graph.network.simplified
    graph = Graph(network.with_weights(network.adjacency.weights / HUGE_SCALE), question.graph.labels)
    distances, parents = solve(question._replace(graph=graph, limit=min(question.limit, LARGEST) / HUGE_SCALE))
    return distances * HUGE_SCALE, parents


@guarded
def _solve(
    csgraph: Any,
    directed: bool,
    indices: Any,
    return_predecessors: bool,
    unweighted: bool,
    limit: float = np.inf,
    min_only: bool = False,
) -> Any:
    network = _network(csgraph, directed, unweighted)
    size, wanted = network.size, Wanted.PARENTS if return_predecessors else Wanted.ROWS
    if not limit >= 0:
        raise InputError("limit must be >= 0")
    if indices is None and not min_only and _needs_no_plan(network):
        return _all_pairs_of_small(network, limit, wanted)
    graph = Graph(network, Labels(range(size)))
    positions = everyone(size) if indices is None else _positions(indices, size)
    sources = positions if positions.ndim == 1 else positions.reshape(-1)
    question = Question(graph, sources, everyone(size), Job(), wanted, limit=limit, marks_cycles=None)
    solve = multi_source if min_only else _rows
    may_overflow = (limit == np.inf or graph.network.negative) and not is_summable(graph)
    try:
        distances, parents = _with_huge_weights(question, solve) if may_overflow else solve(question)
    except errors.NegativeCycleError as error:
        raise _CycleError.of(error) from None
    if min_only:
        return distances if parents is None else (distances, parents, roots_of(parents, sources))
    shape = *positions.shape, size
    return distances.reshape(shape) if parents is None else (distances.reshape(shape), parents.reshape(shape))


def shortest_path(
    csgraph: Any,
    method: str = "auto",
    directed: bool = True,
    return_predecessors: bool = False,
    unweighted: bool = False,
    overwrite: bool = False,
    indices: Any = None,
) -> Any:
    """Stand in for SciPy's `shortest_path`, with the fastest engine for the graph.

    Parameters
    ----------
    csgraph : array or sparse matrix
        A square matrix of weights. In a dense one, 0, `inf` and NaN mark a missing edge.
    method : {"auto", "FW", "D", "BF", "J"}
        Each gives the same answer in the same way.
    directed : bool
        If False, each edge leads both ways.
    return_predecessors : bool
        Whether to give the vertex before each target too, or -9999 where there is none.
    unweighted : bool
        If True, every edge weighs 1.
    overwrite : bool
        It has no effect, since the input is never changed.
    indices : int or array, optional
        The sources. By default they are all vertices.

    Returns
    -------
    numpy.ndarray
        The distances, with `inf` where there is no path. With `return_predecessors`, a pair of those and the
        predecessors.

    Raises
    ------
    ValueError
        If the matrix is not square, or an index is out of range.
    NegativeCycleError
        If a source reaches a cycle of negative weight. It is also SciPy's error of that name.

    Examples
    --------
    >>> shortest_path([[0, 2, 9], [0, 0, 3], [0, 0, 0]], indices=0)
    array([0., 2., 5.])
    """
    require_choice("method", method, ["auto", "FW", "D", "BF", "J"])
    if method == "FW" and indices is not None:
        raise InputError("Cannot specify indices with method == 'FW'.")
    return _solve(csgraph, directed, indices, return_predecessors, unweighted)


def floyd_warshall(
    csgraph: Any,
    directed: bool = True,
    return_predecessors: bool = False,
    unweighted: bool = False,
    overwrite: bool = False,
) -> Any:
    """Stand in for SciPy's `floyd_warshall`, with the fastest engine for the graph.

    Parameters
    ----------
    csgraph : array or sparse matrix
        A square matrix of weights. In a dense one, 0, `inf` and NaN mark a missing edge.
    directed : bool
        If False, each edge leads both ways.
    return_predecessors : bool
        Whether to give the vertex before each target too, or -9999 where there is none.
    unweighted : bool
        If True, every edge weighs 1.
    overwrite : bool
        It has no effect, since the input is never changed.

    Returns
    -------
    numpy.ndarray
        The distances, with `inf` where there is no path. With `return_predecessors`, a pair of those and the
        predecessors.

    Raises
    ------
    ValueError
        If the matrix is not square, or an index is out of range.
    NegativeCycleError
        If a source reaches a cycle of negative weight. It is also SciPy's error of that name.

    Examples
    --------
    >>> floyd_warshall([[0, 2, 9], [0, 0, 3], [0, 0, 0]])[0]
    array([0., 2., 5.])
    """
    return _solve(csgraph, directed, None, return_predecessors, unweighted)


def dijkstra(
    csgraph: Any,
    directed: bool = True,
    indices: Any = None,
    return_predecessors: bool = False,
    unweighted: bool = False,
    limit: float = np.inf,
    min_only: bool = False,
) -> Any:
    """Stand in for SciPy's `dijkstra`, with the fastest engine for the graph. Negative weights are solved too.

    Parameters
    ----------
    csgraph : array or sparse matrix
        A square matrix of weights. In a dense one, 0, `inf` and NaN mark a missing edge.
    directed : bool
        If False, each edge leads both ways.
    indices : int or array, optional
        The sources. By default they are all vertices.
    return_predecessors : bool
        Whether to give the vertex before each target too, or -9999 where there is none.
    unweighted : bool
        If True, every edge weighs 1.
    limit : float
        Pairs that are farther apart count as having no path.
    min_only : bool
        If True, give only the distance from the nearest source, and with the predecessors also which source that is.

    Returns
    -------
    numpy.ndarray
        The distances, with `inf` where there is no path. With `return_predecessors`, a pair of those and the
        predecessors.

    Raises
    ------
    ValueError
        If the matrix is not square, or an index is out of range.
    NegativeCycleError
        If a source reaches a cycle of negative weight. It is also SciPy's error of that name.

    Examples
    --------
    >>> dijkstra([[0, 2, 9], [0, 0, 3], [0, 0, 0]], indices=0, limit=4)
    array([ 0.,  2., inf])
    """
    return _solve(csgraph, directed, indices, return_predecessors, unweighted, float(limit), min_only)


def bellman_ford(
    csgraph: Any,
    directed: bool = True,
    indices: Any = None,
    return_predecessors: bool = False,
    unweighted: bool = False,
) -> Any:
    """Stand in for SciPy's `bellman_ford`, with the fastest engine for the graph.

    Parameters
    ----------
    csgraph : array or sparse matrix
        A square matrix of weights. In a dense one, 0, `inf` and NaN mark a missing edge.
    directed : bool
        If False, each edge leads both ways.
    indices : int or array, optional
        The sources. By default they are all vertices.
    return_predecessors : bool
        Whether to give the vertex before each target too, or -9999 where there is none.
    unweighted : bool
        If True, every edge weighs 1.

    Returns
    -------
    numpy.ndarray
        The distances, with `inf` where there is no path. With `return_predecessors`, a pair of those and the
        predecessors.

    Raises
    ------
    ValueError
        If the matrix is not square, or an index is out of range.
    NegativeCycleError
        If a source reaches a cycle of negative weight. It is also SciPy's error of that name.

    Examples
    --------
    >>> bellman_ford([[0, 2, 9], [0, 0, 3], [0, 0, 0]])[0]
    array([0., 2., 5.])
    """
    return _solve(csgraph, directed, indices, return_predecessors, unweighted)


def johnson(
    csgraph: Any,
    directed: bool = True,
    indices: Any = None,
    return_predecessors: bool = False,
    unweighted: bool = False,
) -> Any:
    """Stand in for SciPy's `johnson`, with the fastest engine for the graph.

    Parameters
    ----------
    csgraph : array or sparse matrix
        A square matrix of weights. In a dense one, 0, `inf` and NaN mark a missing edge.
    directed : bool
        If False, each edge leads both ways.
    indices : int or array, optional
        The sources. By default they are all vertices.
    return_predecessors : bool
        Whether to give the vertex before each target too, or -9999 where there is none.
    unweighted : bool
        If True, every edge weighs 1.

    Returns
    -------
    numpy.ndarray
        The distances, with `inf` where there is no path. With `return_predecessors`, a pair of those and the
        predecessors.

    Raises
    ------
    ValueError
        If the matrix is not square, or an index is out of range.
    NegativeCycleError
        If a source reaches a cycle of negative weight. It is also SciPy's error of that name.

    Examples
    --------
    >>> johnson([[0, 2, 9], [0, 0, 3], [0, 0, 0]])[0]
    array([0., 2., 5.])
    """
    return _solve(csgraph, directed, indices, return_predecessors, unweighted)


@guarded
def yen(
    csgraph: Any,
    source: int,
    sink: int,
    K: int,
    *,
    directed: bool = True,
    return_predecessors: bool = False,
    unweighted: bool = False,
) -> Any:
    """Stand in for SciPy's `yen`, which gives the shortest simple paths of one pair.

    Parameters
    ----------
    csgraph : array or sparse matrix
        A square matrix of weights. In a dense one, 0, `inf` and NaN mark a missing edge.
    source : int
        Where the paths start.
    sink : int
        Where they end.
    K : int
        How many to find.
    directed : bool
        If False, each edge leads both ways.
    return_predecessors : bool
        Whether to give the vertex before each target too, or -9999 where there is none.
    unweighted : bool
        If True, every edge weighs 1.

    Returns
    -------
    numpy.ndarray
        Their lengths, shortest first. With `return_predecessors`, a pair of those and a row of predecessors for each.

    Raises
    ------
    ValueError
        If the matrix is not square, or an index is out of range.
    NegativeCycleError
        If a source reaches a cycle of negative weight. It is also SciPy's error of that name.

    Examples
    --------
    >>> yen([[0, 2, 9], [0, 0, 3], [0, 0, 0]], 0, 2, 3)
    array([5., 9.])
    """
    network = _network(csgraph, directed, unweighted).simplified
    for name, vertex in (("source", source), ("sink", sink)):
        if not 0 <= index(vertex) < network.size:
            raise InputError(f"For csgraph with shape {(network.size,) * 2}, must have 0 <= {name} < {network.size}.")
    graph, ends = Graph(network, Labels(range(network.size))), np.array([[source], [sink]], np.int32)
    require_summable(graph)
    try:
        found = several_routes(Question(graph, ends[0], ends[1], Job(), marks_cycles=None), require_count("K", K))
    except errors.NegativeCycleError as error:
        raise _CycleError.of(error) from None
    if not return_predecessors:
        return found.distances
    parents = np.full((len(found), network.size), NO_PARENT, np.int32)
    for row, path in zip(parents, map(found.path, range(len(found))), strict=True):
        row[path[1:]] = path[:-1]
    return found.distances, parents
