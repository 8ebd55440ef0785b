"""OpenStreetMap extracts. Pyrosm decides which ways a mode may use, and in which directions."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, require_choice
from fw_tensor.geo.ground import Ground, geo_library
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import Layout, Lines
from fw_tensor.io.options import Options, graph_with_options, noted
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike
from fw_tensor.tables.edges import edge_rows
from fw_tensor.tables.frames import Frame

CRS = "EPSG:4326"
MODES = {"walk": "walking", "bike": "cycling", "drive": "driving"}
OWN_SPEEDS = {"walk": 5.0, "bike": 15.0}  # km/h, as are the others
USUAL_SPEEDS = {"motorway": 100, "trunk": 80, "primary": 60, "secondary": 50, "tertiary": 40, "living_street": 10}
OTHER_SPEED, MILE = 30, 1.609344


def _driving_speeds(edges: Any) -> Array:
    """The limit where one is posted, else the mean of those on the same class of road, and else a usual one."""
    posted = edges.get("maxspeed", edges["highway"]).astype("string")
    limits = posted.str.extract(r"^\s*(\d+\.?\d*)", expand=False).astype(float)
    limits = (limits * np.where(posted.str.contains("mph", na=False), MILE, 1)).where(limits > 0)
    usual = edges["highway"].astype("string").str.removesuffix("_link").map(USUAL_SPEEDS).astype(float)
    return np.asarray(
        limits.fillna(limits.groupby(edges["highway"]).transform("mean")).fillna(usual).fillna(OTHER_SPEED)
    )


def _network(path: PathLike, mode: str) -> tuple[Any, Any]:
    pyrosm, graphs = geo_library("pyrosm"), geo_library("pyrosm.graphs")
    try:
        with warnings.catch_warnings(action="ignore"):
            nodes, edges = pyrosm.OSM(os.fspath(path)).get_network(MODES[mode], nodes=True) or (None, None)
            if edges is not None:
                return nodes, graphs.get_directed_edges(nodes, edges, network_type=MODES[mode])[1].reset_index(
                    drop=True
                )
    except MemoryError:
        raise
    except Exception as error:  # each of its decoders has errors of its own
        raise InputError(f"it cannot be read as an OpenStreetMap extract ({error})") from error
    raise InputError(f"it has no way for {MODES[mode]}")


def read_extract(path: PathLike, mode: str | None, options: Options) -> Graph:
    if mode is None:
        raise InputError(
            "an OpenStreetMap extract holds several networks; choose with mode=walk, or mode=bike, or mode=drive"
        )
    require_choice("mode", mode, list(MODES))
    nodes, edges = _network(path, mode)
    where = nodes.drop_duplicates("id").set_index("id")[["lon", "lat"]]
    lines = Lines.through(*(where.loc[edges[end]].to_numpy(np.float64) for end in "uv"))
    lengths = Ground(CRS, lines.points).lengths(lines)
    speeds = _driving_speeds(edges) if mode == "drive" else np.full(len(edges), OWN_SPEEDS[mode])
    columns = edges[[name for name in ("u", "v", "id", "highway", "name") if name in edges]].rename(
        columns={"id": "osmid"}
    )
    columns = columns.assign(
        length=lengths, speed_kph=speeds, travel_time=3.6 * lengths / speeds, minutes=0.06 * lengths / speeds
    )
    choices = replace(options, source="u", target="v", weight="length" if options.weight is None else options.weight)
    graph = graph_with_options(*edge_rows(Frame(columns).table, choices), options)
    return noted(
        replace(graph, layout=Layout(where.loc[np.asarray(graph.labels)].to_numpy(np.float64), CRS)),
        layout=mode,
        crs=CRS,
    )
