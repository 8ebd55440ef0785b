"""Order a graph once, and save it for every other command to take as FILE."""

import time
from argparse import ArgumentParser, Namespace

from fw_tensor.api.prepare import prepare
from fw_tensor.cli import flags as shared
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.errors import InputError


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument("-o", "--out", "--output", required=True, help="the prepared graph, such as roads.npz")
    shared.add_running(parser)


def run(flags: Namespace) -> None:
    if flags.out == "-":
        raise InputError("a prepared graph is written to a file, not to standard output")
    shared.require_other_file(flags.out, flags.file)
    graph, started = shared.graph_from(flags), time.perf_counter()
    graph = prepare(graph, threads=flags.threads, progress=shows_progress(flags.progress))
    seconds = time.perf_counter() - started
    graph.save(flags.out)
    state = f"prepared in {seconds:.3g} s" if graph.supergraph else "not prepared"
    print(f"Wrote {graph.num_vertices:,} vertices and {graph.num_edges:,} edges, {state}, to {flags.out}")
