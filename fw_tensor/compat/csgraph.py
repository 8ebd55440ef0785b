"""SciPy's shortest-path functions, with its arguments and conventions, on the fastest engine for the graph.

A zero in a dense array is no edge, and -9999 is no predecessor. Each function keeps its name and
signature, but all run the same planner. docs/compatibility.md lists where the answers differ on purpose.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import NegativeCycleError

from fw_tensor import errors
from fw_tensor.api.solve import shortest_paths
from fw_tensor.compat import small
from fw_tensor.compat.small import NO_PREDECESSOR
from fw_tensor.errors import InputError, require_choice
from fw_tensor.graphs.graph import Graph, as_weights, build_graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matrices import graph_of_dense
from fw_tensor.graphs.weights import Array


class _CycleError(errors.NegativeCycleError, NegativeCycleError):
    """Caught as SciPy's class and as ours."""


def _checked(csgraph: Any) -> Any:
    if hasattr(csgraph, "to_scipy_sparse"):
        csgraph = csgraph.to_scipy_sparse()
    matrix = csgraph if sparse.issparse(csgraph) or np.ma.isMaskedArray(csgraph) else as_weights(csgraph)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"compressed-sparse graph must be shape (N, N), not {matrix.shape}")
    return matrix


def _dense_weights(matrix: Any) -> Array:
    values = np.asarray(matrix, np.float64)
    is_edge = ~np.ma.getmaskarray(matrix) if np.ma.isMaskedArray(matrix) else values != 0
    return np.ascontiguousarray(np.where(is_edge & np.isfinite(values), values, np.inf))


def _adjusted(weights: Array, directed: bool, unweighted: bool) -> Array:
    weights = np.where(weights < np.inf, 1.0, np.inf) if unweighted else weights
    return weights if directed else np.ascontiguousarray(np.minimum(weights, weights.T))


def _small_weights(matrix: Any) -> Array | None:
    if not sparse.issparse(matrix):
        return _dense_weights(matrix)
    if matrix.format == "csr":
        return small.dense_of_csr(matrix)
    entries, weights = matrix.tocoo(), np.full(matrix.shape, np.inf)
    np.fmin.at(weights, (entries.row, entries.col), entries.data)
    return weights


def _graph(matrix: Any, directed: bool, unweighted: bool) -> Graph:
    if not sparse.issparse(matrix):
        return graph_of_dense(_adjusted(_dense_weights(matrix), directed, unweighted), warn=False)
    entries = matrix.tocoo(copy=False)
    weights = as_weights(entries.data).astype(np.float64)
    weights[np.isnan(weights)] = np.inf
    weights = _adjusted(weights, True, unweighted)
    return build_graph(entries.row, entries.col, weights, Labels(range(matrix.shape[0])), directed=bool(directed))


def _with_common_source(graph: Graph, starts: Array) -> Graph:
    """One more vertex, the last, from which the starts cost nothing."""
    size, edges = graph.num_vertices, graph.network.edges
    columns = (edges.tails(), np.full(len(starts), size)), (edges.heads, starts), (edges.weights, np.zeros(len(starts)))
    tails, heads, weights = map(np.concatenate, columns)
    return build_graph(tails, heads, weights, Labels(range(size + 1)))


def _solve_large(
    graph: Graph, starts: Array | None, limit: float, min_only: bool, wants_parents: bool
) -> tuple[Array, Any]:
    size, sources = graph.num_vertices, None if starts is None else starts.ravel()
    if min_only and sources is not None:
        graph, sources = _with_common_source(graph, sources), np.array([size])
    try:
        result = shortest_paths(graph, sources=sources, limit=limit)
    except errors.NegativeCycleError as error:
        raise _CycleError(f"Negative cycle detected: {str(error).partition(';')[0]}", error.cycle) from None
    if not wants_parents:
        return result.distances[:, :size], None
    parents = result.predecessors[:, :size]
    parents[(parents < 0) | (parents == size) if min_only else parents < 0] = NO_PREDECESSOR
    return result.distances[:, :size], parents


def _positions(indices: Any, size: int) -> Array:
    positions = np.array(indices, np.int64)
    if positions.size and not -size <= positions.min() <= positions.max() < size:
        raise InputError(f"indices out of range 0...N, where N is {size}")
    return np.asarray(positions % max(size, 1), np.int32, order="C")


def _nearest_starts(distances: Array, parents: Array) -> Array:
    roots = np.where(parents >= 0, parents, np.arange(len(parents), dtype=np.int32))
    for _ in range(len(roots).bit_length()):
        roots = roots[roots]
    return np.where(distances < np.inf, roots, np.int32(NO_PREDECESSOR))


def _solve(
    csgraph: Any,
    directed: bool,
    indices: Any,
    return_predecessors: bool,
    unweighted: bool,
    limit: float = np.inf,
    min_only: bool = False,
) -> Any:
    matrix = _checked(csgraph)
    size = matrix.shape[0]
    if not limit >= 0:
        raise InputError("limit must be >= 0")
    positions = (
        np.arange(size, dtype=np.int32)
        if indices is None and min_only
        else None
        if indices is None
        else _positions(indices, size)
    )
    starts = None if positions is None else positions.reshape((1, -1) if min_only else (-1, 1))
    weights = _small_weights(matrix) if 0 < size <= small.LARGEST else None
    if weights is not None and (answer := small.solve(_adjusted(weights, directed, unweighted), starts)):
        distances, parents = answer
        if limit < np.inf:
            parents[distances > limit], distances[distances > limit] = NO_PREDECESSOR, np.inf
    else:
        distances, parents = _solve_large(
            _graph(matrix, directed, unweighted), starts, limit, min_only, return_predecessors
        )
    shape = (size, size) if positions is None else (size,) if min_only else (*positions.shape, size)
    if not return_predecessors:
        return distances.reshape(shape)
    arrays = distances.reshape(shape), parents.reshape(shape)
    return (*arrays, _nearest_starts(*arrays)) if min_only else arrays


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
