"""Tells which files hold geometry. Reading that is left to `fw_tensor.geo`."""

import os
import re
from importlib.util import find_spec
from typing import Any, NamedTuple

from fw_tensor.errors import InputError
from fw_tensor.machine.files import PathLike
from fw_tensor.tables.arrow_files import arrow_table, is_arrow_file
from fw_tensor.tables.delimiters import rows_of
from fw_tensor.tables.names import spelled, word_set

HEAD_BYTES = 1 << 16
_EXTRACT = rb"(?s).{4}\n\tOSMHeader"
_LAYER = (
    rb"(?s)\x00\x00\x27\x0a|PK\x03\x04.*\.(shp|dbf|shx)|SQLite format 3\x00.{52}GP(KG|1[01])|fgb\x03"
    rb'|(\xef\xbb\xbf)?\s*\{.*"type"\s*:\s*"(FeatureCollection|Feature)"'
)
_GEOMETRY = word_set("geometry geom thegeom wkt wkb wkbgeometry wktgeom wktgeometry geometrywkt")


class LayerOptions(NamedTuple):
    layer: str | int | None = None
    mode: str | None = None
    crs: Any = None

    def require_only(self, *fitting: str) -> None:
        for name, kind in (("layer", "a file of layers"), ("mode", "an OpenStreetMap extract"), ("crs", "coordinates")):
            if name not in fitting and getattr(self, name) is not None:
                raise InputError(f"{name}= is for {kind}, and does not apply here")


def _begins_like(pattern: bytes, path: PathLike) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        return bool(re.match(pattern, stream.read(4096)))


def is_extract(path: PathLike) -> bool:
    return _begins_like(_EXTRACT, path)


def is_layer(path: PathLike) -> bool:
    return _begins_like(_LAYER, path)


def geometry_column(names: list[str]) -> int | None:
    return next((place for place, name in enumerate(names) if spelled(name) in _GEOMETRY), None)


def header_of_lines(data: bytes) -> list[str]:
    """That of a text or a Parquet file which has a column of lines, and else none."""
    if is_arrow_file(data):
        names = arrow_table(data).column_names if b"geom" in data[-HEAD_BYTES:] or b"wk" in data[-HEAD_BYTES:] else []
    else:
        head = data[: data.find(b"\n") + 1]
        names = (
            rows_of(head, None)[0].row(0) if re.search(rb"(?i)geom|wk[tb]", head) and head[:1] not in b"<{#%" else []
        )
        names = names if re.search(rb"(?i)LINESTRING|\b010[25]0000", data[:HEAD_BYTES]) else []
    return list(names) if geometry_column(names) is not None else []


def can_read_shapes() -> bool:
    return find_spec("shapely") is not None
