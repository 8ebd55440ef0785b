"""Anything that stands for a graph, as a Graph."""

import os
import sys
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.graphs.graph import Graph, graph_of_rows
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matrices import graph_of_dense, graph_of_entries, graph_of_sparse, require_square
from fw_tensor.graphs.weights import rectangular


def _is_instance(value: Any, module: str, name: str) -> bool:
    """A library that was never imported made nothing, so it need not be imported to ask."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _graph_of_tensor(tensor: Any, no_edge: float | None) -> Graph:
    torch = sys.modules["torch"]
    tensor = tensor.detach().cpu()
    if tensor.dtype == torch.bfloat16:
        no_edge = no_edge and torch.tensor(float(no_edge), dtype=tensor.dtype).item()
        tensor = tensor.float()
    if tensor.layout == torch.strided:
        return graph_of_dense(tensor.numpy(), no_edge)
    labels = Labels(range(require_square(tuple(tensor.shape))))
    entries = tensor if tensor.layout == torch.sparse_coo else tensor.to_sparse_coo()
    if entries.sparse_dim() != 2:
        raise InputError("a sparse tensor needs both of its axes sparse; convert it with to_sparse(2)")
    tails, heads = entries._indices().numpy()  # the public way would add up parallel edges
    return graph_of_entries(tails, heads, entries._values().numpy(), labels, no_edge)


def _graph_of_array(graph: Any, no_edge: float | None) -> Graph:
    if not hasattr(graph, "__array__") and not isinstance(graph, list | tuple):
        raise InputTypeError(
            f"graph must be a Graph, a matrix, a NetworkX graph or a file's path, not {type(graph).__name__}"
        )
    matrix = rectangular("graph", graph)
    return graph_of_dense(matrix.astype(np.float32) if matrix.dtype.name == "bfloat16" else matrix, no_edge)


def as_graph(graph: Any, no_edge: float | None = None) -> Graph:
    if no_edge is not None and getattr(no_edge, "shape", None) == ():
        no_edge = np.asarray(no_edge).item()
    if no_edge is not None and not isinstance(no_edge, Real):
        raise InputTypeError(f"no_edge must be a number, not {no_edge!r}")
    if type(graph) is np.ndarray:
        return graph_of_dense(graph, no_edge)
    if isinstance(graph, Graph):
        return graph if no_edge is None else graph.without_marked(no_edge)
    if hasattr(type(graph), "tocoo"):
        return graph_of_sparse(graph, no_edge)
    if isinstance(graph, str | os.PathLike):
        from fw_tensor.io.read import read_graph

        return read_graph(graph, no_edge=no_edge)
    if _is_instance(graph, "networkx", "Graph"):
        from fw_tensor.graphs.networkx_graphs import rows_of_networkx

        return graph_of_rows(*rows_of_networkx(graph), directed=graph.is_directed(), no_edge=no_edge)
    if _is_instance(graph, "torch", "Tensor"):
        return _graph_of_tensor(graph, no_edge)
    if _is_instance(graph, "jax.experimental.sparse", "JAXSparse"):
        entries = graph.to_bcoo() if hasattr(graph, "to_bcoo") else graph
        labels, ends = Labels(range(require_square(entries.shape))), np.asarray(entries.indices)
        is_stored = (ends < len(labels)).all(1)  # padding points past the end
        return graph_of_entries(*ends[is_stored].T, np.asarray(entries.data)[is_stored], labels, no_edge)  # type: ignore[call-arg]
    if hasattr(type(graph), "to_scipy_sparse"):
        return graph_of_sparse(graph.to_scipy_sparse(), no_edge)
    from fw_tensor.graphs.frames import is_frame, square_table

    if not is_frame(graph):
        return _graph_of_array(graph, no_edge)
    matrix, labels = square_table(graph)
    return graph_of_dense(matrix, no_edge, labels)
