"""What the core calls when it meets geometry on the way in."""

from contextlib import suppress
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.geo.files import geometry_in, open_layer, shapes_of, table_layer
from fw_tensor.geo.lines import graph_of_lines, with_shapes
from fw_tensor.geo.osm import read_extract
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import crs_text
from fw_tensor.io.layers import LayerOptions, is_extract
from fw_tensor.io.options import Options, noted
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike
from fw_tensor.tables.files import Spelling, positions_in
from fw_tensor.tables.frames import Frame
from fw_tensor.tables.table import Table


def read_layer(path: PathLike, asked: LayerOptions, options: Options) -> Graph:
    if is_extract(path):
        asked.require_only("mode")
        return noted(read_extract(path, asked.mode, options), format="osm")
    asked.require_only("layer", "crs")
    table, shapes, crs = open_layer(path, asked.layer, "LineString")
    return noted(graph_of_lines(table, shapes, crs_text(asked.crs) or crs, options), format="layer")


def read_lines(data: bytes, spelling: Spelling, crs: Any, options: Options) -> Graph:
    """A table whose lines have no ids for their ends."""
    table, shapes, own_crs = table_layer(data, spelling)
    return noted(graph_of_lines(table, shapes, crs_text(crs) or own_crs, options), format="layer")


def with_shapes_of_rows(graph: Graph, tails: Array, heads: Array, values: Any) -> Graph:
    """Geometry that is no good takes nothing from a graph that could be read without it."""
    with suppress(InputError):
        return with_shapes(graph, tails, heads, shapes_of(values), None)
    return graph


def with_shapes_of_table(graph: Graph, table: Table, crs: Any) -> Graph:
    with suppress(InputError):
        ends = [
            positions_in(table[table.names.index(graph.reading[end])], graph.labels, end)
            for end in ("source", "target")
        ]
        if (shapes := geometry_in(table)) is not None and any(shapes):
            return with_shapes(graph, ends[0], ends[1], shapes, crs_text(crs))
    return graph


def with_shapes_of_file(graph: Graph, data: bytes, spelling: Spelling) -> Graph:
    with suppress(InputError, ValueError):
        table, _, crs = table_layer(data, spelling)
        return with_shapes_of_table(graph, table, crs)
    return graph


def from_geopandas(lines: Any, weight: Any, directed: bool | None) -> Graph:
    if not hasattr(lines, "geometry") or not hasattr(lines, "crs"):
        raise InputTypeError(f"lines must be a GeoDataFrame or a GeoSeries, not {type(lines).__name__}")
    frame = lines.drop(columns=lines.geometry.name) if lines.ndim == 2 else lines.to_frame().iloc[:, :0]
    frame = frame.reset_index(
        [name for name in frame.index.names if name not in (None, *frame.columns)] or None,
        drop=not any(frame.index.names),
    )
    return graph_of_lines(
        Frame(frame).table, np.asarray(lines.geometry), crs_text(lines.crs), Options(directed, weight=weight)
    )
