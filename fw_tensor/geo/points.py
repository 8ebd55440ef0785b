"""Points as users hold them: two arrays, a GeoSeries, a frame or a file."""

import os
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, some_of
from fw_tensor.geo.files import geometry_in, open_layer
from fw_tensor.geo.ground import geo_library
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.layout import crs_text
from fw_tensor.io.layers import geometry_column
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import naming_errors
from fw_tensor.tables.files import coded
from fw_tensor.tables.frames import Frame, is_frame
from fw_tensor.tables.names import is_id, spelled, word_set
from fw_tensor.tables.table import Table

_DEGREES = word_set("lon lng long longitude stoplon"), word_set("lat latitude stoplat")
_PLANE = word_set("x xcoord easting pointx"), word_set("y ycoord northing pointy")


class Points(NamedTuple):
    xy: Array
    crs: str | None = None
    labels: Labels | None = None
    table: Table | None = None  # that they came from


def _axes(names: list[str], roles: tuple[set[str], set[str]]) -> list[int]:
    found = [next((place for place, name in enumerate(names) if spelled(name) in role), -1) for role in roles]
    return found if min(found) >= 0 else []


def has_points(names: list[str]) -> bool:
    return bool(_axes(names, _DEGREES) or _axes(names, _PLANE)) or geometry_column(names) is not None


def _of_geometry(shapes: Array) -> Array:
    """A building or a parcel stands at a point within it."""
    shapely = geo_library("shapely")
    if len(missing := np.flatnonzero(shapely.is_missing(shapes) | shapely.is_empty(shapes))):
        raise InputError(f"point {missing[0]} has no geometry; mend or remove that row")
    is_point = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
    return np.asarray(shapely.get_coordinates(shapes if is_point.all() else shapely.point_on_surface(shapes)))


def _own_ids(table: Table) -> Labels | None:
    """From the first column that looks like ids or names, and has a different one in each row."""
    ids = [place for place, name in enumerate(table.names) if is_id(name) or spelled(name) in ("fid", "osmid")]
    names = [place for place, name in enumerate(table.names) if spelled(name) in ("name", "label", "address", "zone")]
    for place in (*ids, *names, *{0} - set(table.numeric) - {geometry_column(table.names)}):
        if not table[place].empty().any() and len((found := coded(table[place], "id"))[0]) == table.height:
            return found[0].take(found[1])
    return None


def _of_table(table: Table, shapes: Array | None, crs: str | None) -> Points:
    in_degrees = _axes(table.names, _DEGREES)
    if shapes is not None:
        return Points(_of_geometry(shapes), crs, table=table)
    if not (axes := in_degrees or _axes(table.names, _PLANE)):
        raise InputError(
            f"its columns {some_of(map(repr, table.names))} hold no points; name two 'lon' and 'lat', or 'x' and 'y'"
        )
    xy = np.stack([table[place].numbers(table.names[place]) for place in axes], 1).astype(np.float64)
    return Points(xy, "EPSG:4326" if in_degrees else None, table=table)


def points_of(x: Any, y: Any = None) -> Points:
    if y is not None:
        try:
            return Points(np.stack([np.ravel(x), np.ravel(y)], 1).astype(np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(f"x and y must be numbers, as many of one as of the other ({error})") from None
    if isinstance(x, str | os.PathLike):
        with naming_errors(x):
            points = _of_table(*open_layer(x, None, "Point"))
            return points._replace(labels=_own_ids(points.table) if points.table else None)
    if hasattr(x, "geometry") and hasattr(x, "crs"):
        return Points(_of_geometry(np.asarray(x.geometry)), crs_text(x.crs))
    if is_frame(x):
        return _of_table(table := Frame(x).table, geometry_in(table), None)
    if np.ndim(x) == 2 and np.shape(x)[1] == 2:
        return points_of(*np.transpose(x))
    raise InputTypeError(f"points are two arrays, a GeoSeries, a frame or a file, not {type(x).__name__}")
