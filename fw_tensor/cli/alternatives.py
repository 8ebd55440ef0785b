"""Several routes between two vertices, shortest first."""

from argparse import ArgumentParser, Namespace

import numpy as np

from fw_tensor.api.alternatives import alternatives
from fw_tensor.cli import flags as shared
from fw_tensor.cli.routes import path_texts, write_routes
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.errors import NoPathError
from fw_tensor.io.writers.records import Batch


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument("start", metavar="FROM")
    parser.add_argument("end", metavar="TO")
    parser.add_argument("--count", type=int, default=3, help="the most routes (default: 3)")
    parser.add_argument("--overlap", type=float, help="the fraction that a route may share with each earlier one")
    parser.add_argument("--stretch", type=float, help="no route is longer than this times the shortest")
    shared.add_table_output(parser)
    shared.add_running(parser)


def run(flags: Namespace) -> None:
    suffix, graph = shared.table_suffix(flags), shared.graph_from(flags)
    start, end = (shared.label_from(text, graph.labels) for text in (flags.start, flags.end))
    how = {"overlap": flags.overlap, "stretch": flags.stretch, "threads": flags.threads}
    found = alternatives(graph, [start], [end], flags.count, **how, progress=shows_progress(flags.progress))
    if not len(found):
        raise NoPathError(f"there is no path from {start!r} to {end!r}")
    ranks = np.arange(1, len(found) + 1)
    batch: Batch = {"rank": ranks, "distance": found.distances, "path": path_texts(found, range(len(found)))}
    write_routes(flags, suffix, found, [batch])
