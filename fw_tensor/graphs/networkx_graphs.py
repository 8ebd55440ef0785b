"""Graphs from NetworkX objects."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from fw_tensor.errors import InputTypeError
from fw_tensor.graphs.graph import Graph, build_graph
from fw_tensor.graphs.labels import Labels


def graph_of_networkx(graph: Any, weight: Any = "weight", *, exactly: bool = False) -> Graph:
    """`weight` is an attribute or a function. As in NetworkX, an edge that lacks it weighs 1, and None hides one.

    `exactly` refuses numbers such as Fraction, whose sums a float would round.
    """
    positions, rows = {node: position for position, node in enumerate(graph)}, dict(graph.adjacency())
    tails = np.repeat(np.array([positions[node] for node in rows], np.int32), [len(row) for row in rows.values()])
    heads = np.fromiter(map(positions.__getitem__, chain.from_iterable(rows.values())), np.int32, len(tails))
    records: Any = chain.from_iterable(row.values() for row in rows.values())
    weights: Any
    if callable(weight):
        weights = [weight(tail, head, record) for tail, row in rows.items() for head, record in row.items()]
    elif weight is None:
        weights = [1] * len(tails)
    else:
        if graph.is_multigraph():
            bundles = list(records)
            tails, heads = (
                np.repeat(ends, np.array([len(bundle) for bundle in bundles], int)) for ends in (tails, heads)
            )
            records = chain.from_iterable(bundle.values() for bundle in bundles)
        weights = [record.get(weight, 1) for record in records]
    kinds = set(map(type, weights))
    if type(None) in kinds:
        shown = np.array([value is not None for value in weights])
        tails, heads, weights = tails[shown], heads[shown], [value for value in weights if value is not None]
        kinds.remove(type(None))
    if exactly and (
        odd := [kind.__name__ for kind in kinds if not issubclass(kind, int | float | np.integer | np.floating)]
    ):
        raise InputTypeError(f"weights of type {odd[0]} cannot be added exactly as floats")
    built = build_graph(tails, heads, weights, Labels(list(positions)))
    reading = {"integer_weights": all(issubclass(kind, int | np.integer) for kind in kinds)}
    return replace(built, directed=graph.is_directed(), reading=reading)
