"""Anything that stands for a graph, as a Graph."""

import os
import sys
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matrices import graph_of_dense, graph_of_sparse, is_marked
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.networkx_graphs import graph_of_networkx


def _is_instance(value: Any, module: str, name: str) -> bool:
    """A library that was never imported made nothing, so it need not be imported to ask."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def _graph_of_table(frame: Any, no_edge: float | None) -> Graph:
    if frame.shape[0] != frame.shape[1] or set(frame.index) != set(frame.columns) or not frame.index.is_unique:
        raise InputError("a DataFrame must have the same labels on rows and columns; for edges, use Graph.from_pandas")
    return graph_of_dense(frame[frame.index].to_numpy(), no_edge, Labels(frame.index.tolist()))


def as_graph(graph: Any, no_edge: float | None = None) -> Graph:
    if no_edge is not None and not isinstance(no_edge, Real):
        raise InputTypeError(f"no_edge must be a number, not {no_edge!r}")
    if isinstance(graph, str | os.PathLike):
        from fw_tensor.io.read import read_graph

        return read_graph(graph, no_edge=no_edge)
    if _is_instance(graph, "networkx", "Graph"):
        graph = graph_of_networkx(graph)
    if isinstance(graph, Graph):
        if no_edge is None:
            return graph
        edges = graph.network.edges
        return replace(graph, network=Network(edges.only(~is_marked(edges.weights, no_edge))))
    if hasattr(graph, "tocoo"):
        return graph_of_sparse(graph, no_edge)
    if _is_instance(graph, "pandas", "DataFrame"):
        return _graph_of_table(graph, no_edge)
    if _is_instance(graph, "torch", "Tensor"):
        graph = graph.detach().cpu().numpy()
    if not hasattr(graph, "__array__") and not isinstance(graph, list | tuple):
        raise InputTypeError(
            f"graph must be a Graph, a matrix, a NetworkX graph or a file's path, not {type(graph).__name__}"
        )
    try:
        matrix = graph if isinstance(graph, np.ma.MaskedArray) else np.asarray(graph)
    except ValueError as error:
        raise InputError("graph is not a square array of numbers: its rows differ in length") from error
    return graph_of_dense(matrix, no_edge)
