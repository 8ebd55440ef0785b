"""Shapes for a map: what each source reaches within each limit."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from fw_tensor.cli import flags as shared
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.geo import frames, maps
from fw_tensor.geo.ground import geo_library
from fw_tensor.geo.isochrones import isochrones
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.layout import Lines
from fw_tensor.io.writers.records import LAYER_SUFFIXES, Batch, Coded, write_records


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument(
        "--sources",
        nargs="+",
        action="extend",
        required=True,
        metavar="LABEL",
        help="labels, or a file of labels or of points",
    )
    parser.add_argument(
        "--limits",
        "--limit",
        nargs="+",
        action="extend",
        required=True,
        type=shared.literal,
        help="in the unit of the weights",
    )
    parser.add_argument(
        "--shape", choices=["polygon", "lines"], default="polygon", help="areas, or the streets reached"
    )
    shared.add_snapping(parser)
    shared.add_table_output(parser)
    shared.add_running(parser)


def run(flags: Namespace) -> None:
    suffix, graph, shapely = shared.table_suffix(flags), shared.graph_from(flags), geo_library("shapely")
    limits = [limit for word in flags.limits for limit in np.ravel(word).tolist()]
    sources = shared.ends_named(flags.sources, graph, flags)
    found = isochrones(
        graph, sources, limits, shape=flags.shape, threads=flags.threads, progress=shows_progress(flags.progress)
    )
    if suffix in LAYER_SUFFIXES:
        frames.write_layer(flags.out, found)
    else:
        texts = {"source": found["source"].tolist(), "geometry": shapely.to_wkt(found.geometry.array, -1).tolist()}
        source, geometry = (Coded(Labels(each)).at(np.arange(len(found))) for each in texts.values())
        batch: Batch = {"source": source, "limit": found["limit"].to_numpy(), "geometry": geometry}
        write_records(flags.out, suffix, [batch])
    if flags.map:
        parts, rows = shapely.get_parts(found.geometry.array, return_index=True)
        lines, values = (
            Lines.of(shapely.get_num_coordinates(parts), shapely.get_coordinates(parts)),
            found["limit"].to_numpy()[rows],
        )
        maps.draw_map(
            flags.map, Path(flags.file).name, graph, lines, "limit", values, as_areas=flags.shape == "polygon"
        )
