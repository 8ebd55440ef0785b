"""Opens a layer, or a table with a column of geometry, as a table, its shapes and their CRS."""

import json
import os
import warnings
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, did_you_mean, some_of
from fw_tensor.geo.ground import crs_of, geo_library
from fw_tensor.graphs.layout import crs_text
from fw_tensor.io.layers import geometry_column, is_layer
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import read_bytes
from fw_tensor.machine.files import PathLike
from fw_tensor.tables.arrow_files import arrow_table, is_arrow_file
from fw_tensor.tables.files import Spelling, open_table, under_header
from fw_tensor.tables.frames import Frame
from fw_tensor.tables.table import Table

Layer = tuple[Table, Array | None, str | None]


def shapes_of(values: Any) -> Array:
    """From WKT, WKB or shapely's own objects. What is blank or cannot be read is None."""
    shapely, values = geo_library("shapely"), np.array([value or None for value in values] + [None], object)[:-1]
    first = next((value for value in values if value is not None), None)
    if isinstance(first, str) and "(" in first + "(" * first.endswith("EMPTY"):
        return np.asarray(shapely.from_wkt([text and text.rpartition(";")[2] for text in values], on_invalid="ignore"))
    if isinstance(first, str | bytes):
        return np.asarray(shapely.from_wkb(values, on_invalid="ignore"))
    values[~shapely.is_geometry(values)] = None
    return np.asarray(values)


def geometry_in(table: Table) -> Array | None:
    if (place := geometry_column(table.names)) is None:
        return None
    column: Any = table[place]
    return shapes_of(column.objects if hasattr(column, "objects") else column.tolist())


def _chosen_layer(path: PathLike, asked: str | int | None, kind: str) -> str:
    layers = [(str(name), str(shape)) for name, shape in geo_library("pyogrio").list_layers(path)]
    names = [name for name, _ in layers]
    if asked is not None and asked not in (*names, *range(len(names))):
        raise InputError(
            f"it has no layer {asked!r}; its layers are {some_of(map(repr, names))}{did_you_mean(asked, names)}"
        )
    fitting = names if len(names) == 1 else [name for name, shape in layers if kind in shape]
    if asked is None and len(fitting) != 1:
        shown = some_of(f"{name!r} ({shape})" for name, shape in layers)
        raise InputError(f"it has the layers {shown}; choose one with layer=, or save that one alone")
    return fitting[0] if asked is None else names[asked] if isinstance(asked, int) else asked


def _by_gdal(path: PathLike, layer: str | int | None, kind: str) -> Layer:
    pyogrio, path = geo_library("pyogrio"), os.path.abspath(path)  # so that GDAL takes no name for an address
    geo_library("geopandas")
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pyogrio.read_dataframe(
                path, layer=_chosen_layer(path, layer, kind), force_2d=True, on_invalid="ignore"
            )
    except (RuntimeError, UnicodeError) as error:
        raise InputError(f"it begins as a shapefile or another layer does, but cannot be read ({error})") from error
    if not hasattr(frame, "crs"):
        raise InputError("its layer has no geometry")
    return Frame(frame.drop(columns=frame.geometry.name)).table, np.asarray(frame.geometry), crs_text(frame.crs)


def _crs_of_geoparquet(data: bytes) -> str | None:
    if not (about := (arrow_table(data).schema.metadata or {}).get(b"geo")):
        return None
    about = json.loads(about)
    crs = about["columns"][about["primary_column"]].get("crs", "EPSG:4326")
    return crs and crs_text(crs_of(crs))


def open_layer(path: PathLike, layer: str | int | None, kind: str, spelling: Spelling | None = None) -> Layer:
    """Of several layers, the one with this kind of geometry is taken."""
    if is_layer(path):
        return _by_gdal(path, layer, kind)
    return table_layer(read_bytes(path)[0], spelling or Spelling())


def table_layer(data: bytes, spelling: Spelling) -> Layer:
    table = open_table(data, spelling.text_of(data), spelling)
    table = table if isinstance(table, Table) else under_header(table, 0)
    return table, geometry_in(table), _crs_of_geoparquet(data) if is_arrow_file(data) else None
