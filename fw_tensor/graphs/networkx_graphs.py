"""The rows of NetworkX graphs."""

from contextlib import suppress
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, did_you_mean
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.layout import Layout
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.edge_rows import EdgeRows
from fw_tensor.tables.names import is_kept_as_text
from fw_tensor.tables.roles import warn_of_unused_weights
from fw_tensor.tables.table import SAMPLE_ROWS

Record = dict[Any, Any]


def _edges_of(graph: Any) -> tuple[Array, Array, list[Record], list[Any]]:
    """Ends, attributes and nodes, in the order of `graph.edges`."""
    nodes = list(graph)
    positions, rows = dict(zip(nodes, range(len(nodes)), strict=True)), dict(graph.adjacency())
    tails = np.repeat(np.array([positions[node] for node in rows], np.int32), [len(row) for row in rows.values()])
    heads = np.fromiter(map(positions.__getitem__, chain.from_iterable(rows.values())), np.int32, len(tails))
    records = list(chain.from_iterable(row.values() for row in rows.values()))
    return tails, heads, records, nodes


def _once_each(graph: Any, tails: Array, heads: Array, records: list[Record]) -> tuple[Array, Array, list[Record]]:
    """Adjacency lists an undirected edge at both ends, and parallel edges as one bundle."""
    if not graph.is_directed():
        kept = np.flatnonzero(tails <= heads)
        tails, heads, records = tails[kept], heads[kept], list(map(records.__getitem__, kept.tolist()))
    if graph.is_multigraph():
        sizes = np.array(list(map(len, records)), int)
        tails, heads = tails.repeat(sizes), heads.repeat(sizes)
        records = list(chain.from_iterable(bundle.values() for bundle in records))
    return tails, heads, records


def _columns(records: list[Record]) -> dict[str, Array]:
    columns = {}
    for key in dict.fromkeys(chain.from_iterable(records)):
        values = [record.get(key) for record in records]
        kinds = set(map(type, values))
        if (
            isinstance(key, str)
            and kinds != {type(None)}
            and all(issubclass(kind, Real) for kind in kinds - {type(None)})
        ):
            column = np.array(values)
            columns[key] = (
                column if column.dtype.kind != "O" else np.array([np.nan if v is None else v for v in values], float)
            )
        elif isinstance(key, str) and kinds <= {str, int, list, type(None)}:  # OSMnx lists the values of a merged edge
            texts = ["" if value is None else str(value) for value in values]
            if is_kept_as_text(key, texts[-SAMPLE_ROWS:]):
                columns[key] = np.array(texts, object)
    return columns


def _rows(tails: Array, heads: Array, weights: list[Any], directed: bool, columns: dict[str, Array]) -> EdgeRows:
    """As in NetworkX, a weight of None hides an edge."""
    kinds = set(map(type, weights))
    if type(None) in kinds:
        weights = [np.inf if value is None else value for value in weights]
    return EdgeRows(tails, heads, weights, directed, columns, {"weight_types": sorted(kind.__name__ for kind in kinds)})


def _by_function(graph: Any, weight: Any) -> tuple[EdgeRows, Labels]:
    """A function may weigh the two ways of an edge differently, and gets parallel edges as one bundle."""
    tails, heads, records, nodes = _edges_of(graph)
    weights = list(map(weight, map(nodes.__getitem__, tails.tolist()), map(nodes.__getitem__, heads.tolist()), records))
    return _rows(tails, heads, weights, True, {} if graph.is_multigraph() else _columns(records)), Labels(nodes)


def rows_of_networkx(graph: Any, weight: Any = None) -> tuple[EdgeRows, Labels]:
    if not hasattr(graph, "adjacency"):
        raise InputTypeError(f"G must be a NetworkX graph, not {type(graph).__name__}")
    if callable(weight):
        return _by_function(graph, weight)
    *edges, nodes = _edges_of(graph)
    tails, heads, records = _once_each(graph, *edges)  # type: ignore[arg-type]
    columns, key = _columns(records), "weight" if weight is None else weight
    if weight is not False and records and not any(key in record for record in records):
        numeric = [name for name, values in columns.items() if values.dtype != object]
        if weight is not None:
            known = ", ".join(numeric) or "none that is numeric"
            raise InputError(
                f"weight={weight!r} names no attribute; the edges have {known}{did_you_mean(weight, columns)}"
            )
        warn_of_unused_weights(numeric, "pass Graph.from_networkx(G, weight={!r})")
    weights = [1] * len(records) if weight is False else [record.get(key, 1) for record in records]
    return _rows(tails, heads, weights, graph.is_directed(), columns), Labels(nodes)


def bare_rows_of_networkx(graph: Any, weight: Any) -> tuple[EdgeRows, Labels]:
    """With NetworkX's own meaning of `weight`, and no columns."""
    if callable(weight):
        return _by_function(graph, weight)
    *edges, nodes = _edges_of(graph)
    tails, heads, records = _once_each(graph, *edges)  # type: ignore[arg-type]
    weights = [1] * len(records) if weight is None else [record.get(weight, 1) for record in records]
    return _rows(tails, heads, weights, graph.is_directed(), {}), Labels(nodes)


def layout_of(graph: Any) -> Layout | None:
    with suppress(KeyError, InputError):
        x, y = ([record[axis] for record in graph._node.values()] for axis in "xy")
        return Layout.of(x, y, len(x), graph.graph.get("crs")) if x else None
    return None


def shapes_of(graph: Any) -> tuple[Array, Array, list[Any]] | None:
    tails, heads, records = _once_each(graph, *_edges_of(graph)[:3])
    shapes = [record.get("geometry") for record in records]
    return (tails, heads, shapes) if any(hasattr(shape, "wkb") for shape in shapes) else None
