"""The coordinates that a second file has for the vertices. One that cannot be read takes nothing from the graph."""

import os
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import Layout, crs_text
from fw_tensor.graphs.matching import places_among
from fw_tensor.io.formats import gmns
from fw_tensor.machine.content import read_bytes, to_utf8
from fw_tensor.machine.files import PathLike
from fw_tensor.tables.cells import looks_numeric
from fw_tensor.tables.files import Spelling, read_table, under_header
from fw_tensor.tables.names import spelled
from fw_tensor.tables.rows import split_rows
from fw_tensor.tables.table import Table


def _with_points(graph: Graph, table: Table, places: list[int], crs: str | None) -> Graph:
    ids = table[places[0]].ids()
    positions = places_among(table[places[0]].as_texts() if ids is None else ids, graph.labels)  # type: ignore[arg-type]
    points, given = (
        np.full((graph.num_vertices + 1, 2), np.nan),
        (table[place].numbers("coordinate", blank=np.nan) for place in places[1:]),
    )
    points[positions] = np.stack(list(given), 1)
    if np.isnan(points[:-1]).all() or np.isinf(points).any():
        return graph
    return replace(graph, layout=Layout(points[:-1], crs, graph.layout.lines if graph.layout else None))


def gmns_config(path: PathLike) -> dict[str, str]:
    if not (file := gmns.table_beside(path, gmns.CONFIG)):
        return {}
    table = read_table(file, Spelling(), lambda rows: under_header(rows, 0))
    return {name.lower(): table[place].distinct()[0][0] for place, name in enumerate(table.names) if table.height}


def with_gmns_coordinates(graph: Graph, path: PathLike, nodes: str, encoding: str | None) -> Graph:
    with suppress(InputError, OSError, ValueError):
        table = read_table(nodes, Spelling(encoding), lambda rows: under_header(rows, 0))
        places = [list(map(spelled, table.names)).index(name) for name in ("nodeid", "xcoord", "ycoord")]
        return _with_points(graph, table, places, crs_text(gmns_config(path).get("crs")))
    return graph


def with_tntp_coordinates(graph: Graph, path: PathLike) -> Graph:
    """From NAME_node.tntp beside NAME_net.tntp."""
    nodes, found = re.subn(r"(?i)(?<=[_-])net(?=\.(tntp|txt)(\.gz)?$)", "node", os.fspath(path))
    if found and os.path.isfile(nodes):
        with suppress(InputError, OSError):
            rows = split_rows(to_utf8(read_bytes(nodes)[0], None)[0].replace(b";", b" "), comments="~<")[0]
            has_header = bool(rows) and not looks_numeric(rows.row(0)[0])
            return _with_points(graph, rows[int(has_header) :].as_table([]), [0, 1, 2], None)
    return graph
