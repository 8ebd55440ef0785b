"""The one rule by which a pandas Series or frame is lined up with the vertices of a question."""

from typing import Any

import numpy as np

from fw_tensor.errors import InputError, warn
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import places_among
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.names import names_zones


def is_labelled(values: Any) -> bool:
    return hasattr(values, "iloc") and hasattr(values, "index")


def _rows_by_name(index: Any, names: Labels, wanted: Array) -> Array | None:
    """The row of each wanted position among the names, if the index holds each of those once."""
    places = places_among(index.tolist(), names)
    (rows,) = np.nonzero(places >= 0)
    if not (np.bincount(places[rows], minlength=len(names))[wanted] == 1).all():
        return None
    row_of = np.zeros(len(names), np.intp)
    row_of[places[rows]] = rows
    return row_of[wanted]


def _rows_by_label(index: Any, graph: Graph, positions: Array, argument: str) -> Array | None:
    distinct, wanted = np.unique(positions, return_inverse=True)
    by_label = _rows_by_name(index, graph.labels.take(distinct), wanted)
    if not graph.zoning or ((zones := places_among(graph.labels.take(positions), graph.zones)) < 0).any():
        return by_label
    by_zone = _rows_by_name(index, graph.zone_ids, zones)
    if by_label is None or (by_zone is not None and names_zones(str(index.name))):
        return by_zone
    if by_zone is not None and not np.array_equal(by_label, by_zone):
        warn(f"the index of {argument} could hold labels or zone ids, and labels are taken; name it 'zone_id' if not")
    return by_label


def _rows_of(index: Any, graph: Graph, positions: Array, argument: str, role: str, beside: Any) -> Array:
    in_order, by_label = np.arange(len(positions)), _rows_by_label(index, graph, positions, argument)
    if is_labelled(beside) and beside.index.equals(index):
        if by_label is not None and not np.array_equal(by_label, in_order):
            warn(
                f"{argument} and {role} have the same index, so they go row by row and not by the labels in that index"
            )
        return in_order
    if by_label is not None:
        return by_label
    if len(index) != len(positions):
        raise InputError(f"{argument} has {len(index)} labels, which do not name each of {len(positions)} {role} once")
    if index.tolist() != in_order.tolist():
        warn(f"the labels of {argument} do not name each of the {role} once, so its values go by position")
    return in_order


def aligned(values: Any, argument: str, graph: Graph, ends: dict[str, Array], beside: Any = None) -> Array:
    """The values in the order of `ends`, which has the positions that the index, and perhaps the columns, stand for.

    `beside` is what the caller gave for the first of those.
    """
    kinds = {dtype.kind for dtype in (values.dtypes if values.ndim == 2 else [values.dtype])}
    array = values.to_numpy()
    if array.dtype == object and kinds <= set("fiubO"):  # nullable types, or flags beside numbers
        is_missing = np.asarray(values.isna())
        if not any(isinstance(value, str) or not hasattr(value, "__float__") for value in array[~is_missing]):
            array = np.where(is_missing, np.nan, array).astype(np.float64)
    for axis, (index, (role, positions)) in enumerate(zip(values.axes, ends.items(), strict=False)):
        array = array.take(_rows_of(index, graph, positions, argument, role, beside), axis)
    return np.asarray(array)
