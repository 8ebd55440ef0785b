"""SciPy's shortest-path functions, with its arguments and conventions, on the fastest engine for the graph.

A zero in a dense array is no edge, and -9999 is no predecessor. Each function keeps its name and
signature, but all run the same planner. docs/compatibility.md lists where the answers differ on purpose.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import NegativeCycleError

from fw_tensor import errors
from fw_tensor.api.consumers import IntoMatrix
from fw_tensor.api.nearest_source import from_nearest_source, roots_of
from fw_tensor.api.paths import tails_of
from fw_tensor.api.query import Query, require_summable
from fw_tensor.api.solve import require_room
from fw_tensor.api.steps.block import Block
from fw_tensor.api.stream import Stream
from fw_tensor.errors import InputError, require_choice
from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matrices import dense_network, edges_of_entries
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import float_weights, is_masked
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.threads import Job
from fw_tensor.native.lanes import aligned_empty
from fw_tensor.work.rows import NO_PARENT
from fw_tensor.work.task import everyone


class _CycleError(errors.NegativeCycleError, NegativeCycleError):
    """Caught as SciPy's class and as ours."""


def _dense_network(matrix: Any, directed: bool, unweighted: bool) -> Network:
    values = float_weights(matrix, copy=False).astype(np.float64, copy=False)
    is_edge = np.isfinite(values) if is_masked(matrix) else np.isfinite(values) & (values != 0)
    weights = np.where(is_edge, 1.0 if unweighted else values, np.inf)
    return dense_network(weights if directed else np.minimum(weights, weights.T))


def _weights_of(data: Array, unweighted: bool) -> Array:
    """NaN is no edge."""
    weights = float_weights(data, copy=False).astype(np.float64, copy=False)
    return np.where(weights < np.inf, 1.0 if unweighted else weights, np.inf)


def _borrowed_network(matrix: Any, unweighted: bool) -> Network:
    """The matrix's own arrays, trusted as SciPy trusts them. The result is complete before they can change."""
    count = matrix.indptr[-1]
    heads, data = matrix.indices[:count], matrix.data[:count]
    if unweighted and data.dtype.kind in "fiu" and data.max(initial=0) < np.inf:
        network = Network(Edges(matrix.indptr, heads, np.ones(count)), is_tidy=False)
        network.lightest = network.heaviest = 1.0
        return network
    if data.dtype == np.float64 and not unweighted:
        network = Network(Edges(matrix.indptr, heads, data), is_tidy=False)
        if network.lightest > -np.inf:
            return network
    return Network(Edges(matrix.indptr, heads, _weights_of(data, unweighted)), is_tidy=False)


def _graph(csgraph: Any, directed: bool, unweighted: bool) -> Graph:
    if hasattr(type(csgraph), "to_scipy_sparse"):
        csgraph = csgraph.to_scipy_sparse()
    is_sparse = sparse.issparse(csgraph)
    matrix: Any = csgraph if is_sparse or is_masked(csgraph) else float_weights(csgraph, copy=False)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"compressed-sparse graph must be shape (N, N), not {matrix.shape}")
    labels = Labels(range(matrix.shape[0]))
    if not is_sparse:
        return Graph(_dense_network(matrix, directed, unweighted), labels)
    if matrix.format == "coo":
        edges = edges_of_entries(matrix.row, matrix.col, _weights_of(matrix.data, unweighted), len(labels))
        network = Network(edges, is_tidy=False)
    else:
        network = _borrowed_network(matrix if matrix.format == "csc" else matrix.tocsr(), unweighted)
    if network.lightest == -np.inf:
        raise InputError("a weight is -inf; mark a missing edge with inf, or leave it out")
    network = network.both_ways() if not directed else network.reversed if matrix.format == "csc" else network
    return Graph(network, labels)


def _positions(indices: Any, size: int) -> Array:
    if type(indices) is int and -size <= indices < size:
        return np.array(indices % size, np.int32)
    positions = np.array(indices, np.int64)
    if positions.size and not -size <= positions.item(positions.argmin()) <= positions.item(positions.argmax()) < size:
        raise InputError(f"indices out of range 0...N, where N is {size}")
    return np.asarray(positions % max(size, 1), np.int32, order="C")


class _WithPredecessors(IntoMatrix):
    parents: Array

    def __init__(self, matrix: Array, stream: Stream) -> None:
        super().__init__(matrix)
        self.stream, self.parents = stream, np.empty(matrix.shape, np.int32)

    def take(self, block: Block) -> None:
        if block.trees is None:  # the method wrote the parents itself
            return
        assert self.stream.tree_network
        out = self.parents[block.rows]
        tails_of(self.stream.tree_network, NO_PARENT).take(block.trees, out=out, mode="wrap")
        if self.stream.verdict and self.stream.limit < np.inf:
            out[block.distances == np.inf] = NO_PARENT


def _rows(query: Query) -> tuple[Array, Array | None]:
    if len(query.sources) == 1 and not query.graph.network.negative:  # one search needs no plan
        return from_nearest_source(query)
    require_room(query, None)
    stream, distances = Stream(query), aligned_empty(query.shape, np.float64)
    consumer = _WithPredecessors(distances, stream) if query.trees else IntoMatrix(distances)
    stream.pour(consumer)
    return distances, consumer.parents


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
    graph = _graph(csgraph, directed, unweighted)
    size = graph.num_vertices
    if not limit >= 0:
        raise InputError("limit must be >= 0")
    if limit == np.inf or graph.network.negative:
        require_summable(graph)
    positions = everyone(size) if indices is None else _positions(indices, size)
    sources = positions if positions.ndim == 1 else positions.reshape(-1)
    query = Query(graph, sources, everyone(size), Job(), limit=limit, marks_cycles=None)
    query.trees = "any" if return_predecessors else None
    try:
        distances, parents = from_nearest_source(query) if min_only else _rows(query)
    except errors.NegativeCycleError as error:
        raise _CycleError(f"Negative cycle detected: {error}", error.cycle) from None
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
    """As scipy.sparse.csgraph.shortest_path. Every `method` gets the fastest engine, and no input is overwritten.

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
    """As scipy.sparse.csgraph.floyd_warshall."""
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
    """As scipy.sparse.csgraph.dijkstra, and also right for negative weights."""
    return _solve(csgraph, directed, indices, return_predecessors, unweighted, float(limit), min_only)


def bellman_ford(
    csgraph: Any,
    directed: bool = True,
    indices: Any = None,
    return_predecessors: bool = False,
    unweighted: bool = False,
) -> Any:
    """As scipy.sparse.csgraph.bellman_ford."""
    return _solve(csgraph, directed, indices, return_predecessors, unweighted)


def johnson(
    csgraph: Any,
    directed: bool = True,
    indices: Any = None,
    return_predecessors: bool = False,
    unweighted: bool = False,
) -> Any:
    """As scipy.sparse.csgraph.johnson."""
    return _solve(csgraph, directed, indices, return_predecessors, unweighted)
