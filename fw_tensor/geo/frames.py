"""Edges and routes as GeoDataFrames, and those as files."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fw_tensor.errors import InputTypeError
from fw_tensor.geo.ground import geo_library
from fw_tensor.geo.streets import Streets
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import Lines
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike, atomic_write
from fw_tensor.running.legs import Legs

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}


def as_shapes(lines: Lines) -> Array:
    """Points where all lines have only one. A line with none, or with one that is unknown, is None."""
    shapely, owners, shapes = geo_library("shapely"), lines.owners(), np.full(len(lines.sizes), None)
    is_known = np.bincount(owners, np.isnan(lines.points).any(1), len(shapes))[owners] == 0
    if is_known.any():
        make = shapely.points if (lines.sizes == 1).all() else shapely.linestrings
        make(lines.points[is_known], indices=owners[is_known], out=shapes)
    return shapes


def frame_of(columns: Mapping[str, Any], shapes: Array, crs: str | None) -> Any:
    return geo_library("geopandas").GeoDataFrame(dict(columns), geometry=shapes, crs=crs, copy=True)


def frame_of_edges(graph: Graph, columns: Mapping[str, Any] | None) -> Any:
    if not isinstance(columns, Mapping | None):
        raise InputTypeError("columns must be a mapping from names to arrays, such as {'flow': flows}")
    added = {
        name: np.asarray(graph.values_by_entry(values, f"columns[{name!r}]"))
        for name, values in (columns or {}).items()
    }
    own = {name: values for name, values in graph.edges.items() if name != "geometry"}
    return frame_of(own | added, as_shapes(graph.entry_lines("to_geopandas")), graph.require_layout("to_geopandas").crs)


def lines_of_routes(graph: Graph, legs: Legs) -> Lines:
    """A route with no edge has no points."""
    routes, is_real = np.repeat(np.arange(len(legs.bounds) - 1), np.diff(legs.bounds)), legs.entries >= 0
    is_back = legs.heads != np.append(graph.edge_table.heads, 0)[legs.entries]
    begins, ends = (np.stack([is_back, ~is_back]).astype(float) if legs.spans is None else legs.spans)[:, is_real]
    pieces, routes = Streets.of(graph, "to_geopandas").pieces(legs.entries[is_real], begins, ends), routes[is_real]
    is_kept = np.ones(len(pieces.points), bool)
    is_kept[pieces.bounds[1:-1][np.diff(routes) == 0]] = False  # each leg begins where the last one ended
    return Lines.of(
        np.bincount(routes[pieces.owners()[is_kept]], minlength=len(legs.bounds) - 1), pieces.points[is_kept]
    )


def frame_of_routes(graph: Graph, legs: Legs, columns: Mapping[str, Any]) -> Any:
    return frame_of(columns, as_shapes(lines_of_routes(graph, legs)), graph.require_layout("to_geopandas").crs)


def write_layer(path: PathLike, frame: Any) -> None:
    """GeoJSON is in longitudes and latitudes, as its standard says."""
    driver, content = DRIVERS[Path(path).suffix.lower()], io.BytesIO()
    frame = frame.to_crs(4326) if driver == "GeoJSON" and frame.crs else frame
    own_key = {"layer_options": {"FID": "feature_id"}} if driver == "GPKG" else {}  # a column "fid" may repeat
    geo_library("pyogrio").write_dataframe(frame, content, Path(path).stem, driver, **own_key)
    with atomic_write(path) as stream:
        stream.write(content.getbuffer())
