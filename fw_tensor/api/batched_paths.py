"""`batched_paths`: all pairs of many small graphs, as PyTorch Geometric holds them."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from fw_tensor.api.operands import (
    FLOATS,
    Tensor,
    dtype_name,
    in_library_of,
    is_at_hand,
    is_dynamo_tracing,
    library_of,
    namespace_of,
    narrowed,
    on_host,
)
from fw_tensor.api.weight_batches import OPERATIONS
from fw_tensor.dense.host_paths import Shape, result_shape
from fw_tensor.errors import InputError, InputTypeError, require_count
from fw_tensor.graphs.junctions import Links
from fw_tensor.graphs.network import require_vertices
from fw_tensor.graphs.weights import rectangular
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.resources import require_memory
from fw_tensor.sssp.ragged import Ragged, solve_ragged


def _ragged(weights: Array, edge_index: Array, ptr: Array) -> Ragged:
    if ptr[0] < 0 or (ptr[1:] < ptr[:-1]).any():
        raise InputError("ptr must rise from 0, as the graphs' first vertices do")
    require_vertices(size := int(ptr[-1]))
    if edge_index.size and not ptr[0] <= edge_index.min() <= edge_index.max() < size:
        edge = int(np.argmax(((edge_index < ptr[0]) | (edge_index >= size)).any(0)))
        raise InputError(
            f"edge {edge} is {edge_index[:, edge].tolist()}, but ptr has the vertices {ptr[0]} to {size - 1}"
        )
    links = Links.of(size, edge_index[0], edge_index[1], np.arange(edge_index.shape[1]))
    return Ragged(links, ptr.astype(np.int64), weights[:0] if (weights == 1).all() else np.ascontiguousarray(weights))


def _fault(graph: int, width: int, weights: Array, edge_index: Array, ptr: Array) -> InputError:
    if (size := ptr[graph + 1] - ptr[graph]) > width:
        return InputError(f"graph {graph} has {size} vertices, and max_num_nodes is {width}")
    is_inside = (edge_index >= ptr[graph]) & (edge_index < ptr[graph + 1])
    if (leaves := is_inside[0] & ~is_inside[1]).any():
        edge = int(np.argmax(leaves))
        return InputError(f"edge {edge} is {edge_index[:, edge].tolist()}, which leaves graph {graph}")
    edge = int(np.argmax(is_inside[0] & ~(weights >= 0)))
    return InputError(f"edge {edge} weighs {weights[edge]}, and batched_paths takes weights of 0 or more")


def _solve(operation: str, by_entry: Array, by_pair: Array, edges: Array, *graphs: Array, raises: bool) -> None:
    try:
        bad = solve_ragged(_ragged(*graphs), OPERATIONS[operation], by_entry, by_pair, edges)
    except InputError:
        if raises:
            raise
        edges[...] = -1
        if operation != "flows":
            by_pair[...] = np.nan if operation == "distances" else 0
    else:
        if raises and len(bad):
            raise _fault(int(bad[0]), by_pair.shape[-1], *graphs)


class _Padded:
    """The `HostPaths` of `edge_index` and `ptr`. With hops, it is for the operation "edges"."""

    is_smooth = False

    def __init__(self, hops: int) -> None:
        self.hops = (hops,) if hops else ()

    def pair_shape(self, weights: Shape, first: Shape, second: Shape, width: int) -> Shape:
        return (*second[:-1], second[-1] - 1, width, width, *self.hops)

    def fill(self, operation: str, out: Array, *operands: Array, raises: bool) -> None:
        for index in np.ndindex(operands[0].shape[:-1]):
            weights, *values, edge_index, ptr = (
                np.require(array[index], requirements=["C", "W"]) for array in operands
            )
            found, by_entry = out[index], values[0] if operation == "along" else np.zeros_like(weights)
            by_pair = (
                values[0] if operation == "flows" else np.empty(found.shape[:3], weights.dtype) if self.hops else found
            )
            edges = found if self.hops else np.empty((*by_pair.shape, 0), np.int32)
            _solve(
                "distances" if self.hops else operation,
                by_entry,
                by_pair,
                edges,
                weights,
                edge_index,
                ptr,
                raises=raises,
            )
            if operation == "flows":
                found[...] = by_entry


_padded = cache(_Padded)


def _integers(argument: str, array: Any, axes: int) -> Tensor:
    array = rectangular(argument, array) if library_of(array) == "numpy" else array
    if array.ndim != axes or (axes == 2 and array.shape[0] != 2) or (axes == 1 and array.shape[0] < 1):
        raise InputError(
            f"{argument} has shape {tuple(array.shape)}, and needs {'[2, E]' if axes == 2 else '[graphs + 1]'}"
        )
    if not dtype_name(array).startswith(("int", "uint")):
        if library_of(array) == "numpy" and not array.size:
            return array.astype(np.int64)
        raise InputTypeError(f"{argument} has dtype {dtype_name(array)}, and must hold integers")
    return array


def _greatest(array: Tensor, least: int) -> Any:
    """It sets the shape of the result. PyTorch can compile a shape that depends on values, and JAX cannot."""
    if is_at_hand(array):
        return int(on_host(array).max(initial=least))
    if library_of(array) == "jax":
        raise InputError("the size of the result must be known under tracing; give max_num_nodes")
    greatest = namespace_of(array).cat([array.reshape(-1), array.new_full((1,), least)]).max().item()
    namespace_of(array)._check(greatest >= least)
    return greatest


def _unweighted_at_once(edge_index: Tensor, ptr: Tensor, width: int, hops: int) -> tuple[Tensor, Tensor]:
    """With no derivative to follow, one pass gives both results."""
    dtype, shape = dtype_name(namespace_of(edge_index).ones(0)), (len(ptr) - 1, width, width)
    found, edges = np.empty(shape, dtype if dtype == "float64" else "float32"), np.empty((*shape, hops), np.int32)
    nothing = found.reshape(-1)[:0]
    _solve("distances", nothing, found, edges, nothing, on_host(edge_index), on_host(ptr), raises=True)
    return in_library_of(edge_index, found), in_library_of(edge_index, edges)


def _in_library(operands: list[Tensor], width: int, hops: int) -> tuple[Tensor, Tensor]:
    weights = operands[0]
    if library_of(weights) == "jax":
        from fw_tensor.dense.jax import along_paths

        distances, edges = (partial(function, width=width) for function in (along_paths.distances, along_paths.edges))
    elif library_of(weights) == "torch":
        from fw_tensor.dense.pytorch import graphs

        distances, edges = (
            partial(function, width=width, raises=True) for function in (graphs.distances, graphs.edges)
        )
    else:
        distances, edges = (partial(_in_numpy, operation, width) for operation in ("distances", "edges"))
    found = distances(_padded(0), *operands)
    if hops:
        return found, edges(_padded(hops), *operands)
    place = {"device": found.device} if library_of(found) == "torch" else {}
    return found, namespace_of(found).zeros((*found.shape, 0), dtype=namespace_of(found).int32, **place)


def _in_numpy(operation: str, width: int, solver: _Padded, *operands: Array) -> Array:
    shape = result_shape(solver, operation, [array.shape for array in operands], width)
    solver.fill(
        operation, out := np.empty(shape, np.int32 if solver.hops else operands[0].dtype), *operands, raises=True
    )
    return out


def _floats(weights: Any, like: Tensor) -> Tensor:
    xp = namespace_of(like)
    if weights is None:
        return xp.ones(like.shape[-1], **({"device": like.device} if library_of(like) == "torch" else {}))
    weights = in_library_of(like, rectangular("weights", weights) if library_of(weights) == "numpy" else weights)
    if tuple(weights.shape[-1:]) != (like.shape[-1],):
        raise InputError(f"weights has shape {tuple(weights.shape)}, and edge_index has {like.shape[-1]} edges")
    if dtype_name(weights) not in FLOATS and not dtype_name(weights).startswith(("int", "uint")):
        raise InputTypeError(f"weights has dtype {dtype_name(weights)}; use float32 or float64")
    return weights if dtype_name(weights) in FLOATS else weights * 1.0


@guarded
def _answer(edge_index: Any, ptr: Any, weights: Any, max_num_nodes: Any, max_hops: int) -> tuple[Tensor, Tensor]:
    hops, edge_index = require_count("max_hops", max_hops, 0), _integers("edge_index", edge_index, 2)
    like = next((array for array in (weights, edge_index, ptr) if library_of(array) != "numpy"), edge_index)
    width = None if max_num_nodes is None else require_count("max_num_nodes", max_num_nodes, 0)
    if ptr is None:
        width = _greatest(edge_index, -1) + 1 if width is None else width
        ptr = in_library_of(like, np.array([0, 1])) * width
    ptr = _integers("ptr", ptr, 1)
    width = _greatest(ptr[1:] - ptr[:-1], 0) if width is None else width
    if is_eager := is_at_hand(edge_index) and is_at_hand(ptr):
        require_memory(
            4 * (hops + 2) * (len(ptr) - 1) * width**2, f"a batch padded to {width:,} vertices", "give fewer graphs"
        )
    edge_index = in_library_of(like, edge_index)
    if weights is None and is_eager and is_at_hand(edge_index):
        return _unweighted_at_once(edge_index, ptr, width, hops)
    given, xp = _floats(weights, edge_index), namespace_of(like)
    is_half = dtype_name(given).endswith("float16")
    weights = given if not is_half else given.float() if library_of(given) == "torch" else given.astype("float32")
    ends = [
        xp.broadcast_to(array, (*given.shape[:-1], *array.shape)) for array in (edge_index, in_library_of(like, ptr))
    ]
    distances, edges = _in_library([weights, *ends], width, hops)
    return narrowed(distances, given.dtype) if is_half else distances, edges


def _answering(max_num_nodes: int | None, max_hops: int) -> Callable[..., tuple[Tensor, Tensor]]:
    return partial(_answer, max_num_nodes=max_num_nodes, max_hops=max_hops)


def batched_paths(
    edge_index: Any, ptr: Any = None, weights: Any = None, *, max_num_nodes: int | None = None, max_hops: int = 0
) -> tuple[Tensor, Tensor]:
    """Give the distances, and the edges along each path, of a batch of graphs of mixed size.

    It works under `jit`, `vmap`, `grad` and `torch.compile`, and in the workers of a `DataLoader`. It costs one search
    from each vertex.

    Parameters
    ----------
    edge_index : array of NumPy, JAX or PyTorch
        The tails and the heads of directed edges, with the shape `[2, E]`. A `Batch` or `Data` of PyTorch Geometric
        stands for both this and `ptr`.
    ptr : array, optional
        Graph g has the vertices from `ptr[g]` up to `ptr[g + 1]`. By default there is one graph.
    weights : array, optional
        One for each edge, of 0 or more. By default each edge weighs 1. The distances are differentiable in them.
    max_num_nodes : int, optional
        The size n to which each graph is padded, by default that of the largest. `jax.jit` needs it.
    max_hops : int
        How many edges of each path to give.

    Returns
    -------
    distances : array
        `[graphs, n, n]`, with `inf` for padding and where there is no path. Without weights it has the library's
        default float type.
    edges : array
        `[graphs, n, n, max_hops]` in int32: the first edges of a shortest path, as columns of `edge_index`, then -1.

    Raises
    ------
    InputError
        If an edge leaves its graph, a weight is negative or NaN, or a graph has more than `max_num_nodes` vertices.
        Under JAX's tracing, that graph's distances are NaN instead.

    Examples
    --------
    >>> distances, edges = batched_paths([[0, 1, 3], [1, 2, 4]], [0, 3, 5], max_hops=2)
    >>> distances[1, 0], edges[0, 0, 2]
    (array([ 0.,  1., inf]), array([0, 1], dtype=int32))
    """
    if hasattr(edge_index, "edge_index"):
        ptr = getattr(edge_index, "ptr", None) if ptr is None else ptr
        if ptr is None and getattr(edge_index, "num_nodes", None) is not None:
            ptr = [0, edge_index.num_nodes]
        edge_index = edge_index.edge_index
    if not is_dynamo_tracing():
        return _answer(edge_index, ptr, weights, max_num_nodes, max_hops)
    from fw_tensor.dense.pytorch import dynamo

    if not dynamo.has_tensor(edge_index):
        return dynamo.outside_graph(_answer, edge_index, ptr, weights, max_num_nodes, max_hops)
    ptr = None if ptr is None else dynamo.fixed_or_varying(ptr)[1]
    return dynamo.in_graph(_answering, (max_num_nodes, max_hops), edge_index, ptr, weights)
