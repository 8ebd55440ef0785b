"""Graphs from NetworkX objects."""

from collections.abc import Hashable
from itertools import chain
from typing import Any

import numpy as np

from fw_tensor.graph import Graph, build_graph
from fw_tensor.labels import Labels


def graph_of_networkx(graph: Any, weight: Hashable | None = "weight") -> Graph:
    """An edge without the attribute weighs 1, and one whose weight is None is left out, as in NetworkX."""
    positions = {node: position for position, node in enumerate(graph)}
    rows = [neighbours for _, neighbours in graph.adjacency()]
    tails = np.repeat([positions[node] for node, _ in graph.adjacency()], [len(row) for row in rows]).astype(np.int32)
    heads = np.fromiter(map(positions.__getitem__, chain.from_iterable(rows)), np.int32, len(tails))
    records = list(chain.from_iterable(row.values() for row in rows))
    if graph.is_multigraph():
        counts = [len(parallel) for parallel in records]
        tails, heads = np.repeat(tails, counts), np.repeat(heads, counts)
        records = [record for parallel in records for record in parallel.values()]
    weights = None if weight is None else [record.get(weight, 1) for record in records]
    if weights is not None and None in weights:
        weights = [np.inf if value is None else value for value in weights]
    built = build_graph(tails, heads, weights, Labels(list(positions)))
    return Graph(built.network, built.labels, graph.is_directed(), built.dtype)
