"""Anything that stands for a graph, as a Graph."""

import os
from typing import Any

from fw_tensor.errors import spelling_arguments
from fw_tensor.graphs.foreign_matrices import cells_of, checked_mark, is_instance
from fw_tensor.graphs.graph import Graph, graph_of_cells, graph_of_networkx


def _of_read_graph(name: str, value: str) -> str:
    return f"no_edge={value}" if name == "no_edge" else f"read_graph(path, {name}={value or '...'})"


def as_graph(graph: Any, no_edge: float | None = None) -> Graph:
    no_edge = checked_mark(no_edge)
    if isinstance(graph, Graph):
        return graph if no_edge is None else graph.without_marked(no_edge)
    if isinstance(graph, str | os.PathLike):
        from fw_tensor.io.read import read_graph

        with spelling_arguments(_of_read_graph):
            return read_graph(graph, no_edge=no_edge)
    if is_instance(graph, "networkx", "Graph"):
        return graph_of_networkx(graph, no_edge=no_edge)
    return graph_of_cells(
        cells_of(graph, no_edge, "graph must be a Graph, a matrix, a NetworkX graph or a file's path")
    )
