"""A line for each source, with how much of each amount it can reach."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress

import numpy as np

from fw_tensor.api.accessibility import Decay, accessibility_of
from fw_tensor.cli import flags as shared
from fw_tensor.cli import outputs
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.places import Places
from fw_tensor.io.vertex_amounts import read_amounts
from fw_tensor.io.writers.records import Batch, Coded
from fw_tensor.machine.progress import progress_bar


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument(
        "amounts", metavar="AMOUNTS", help="a table with a vertex and its amounts, such as jobs, in each row"
    )
    parser.add_argument("--vertex", metavar="NAME", help="the column of AMOUNTS that names the vertices")
    parser.add_argument("--amount", metavar="NAME", nargs="+", help="its columns to sum (default: all with numbers)")
    parser.add_argument("--decay", default="none", help="none (the default), linear (to 0 at the limit), or exp:RATE")
    parser.add_argument("--limits", type=float, nargs="+", help="several limits in one pass, with a column for each")
    shared.add_second_file(parser, "amounts")
    shared.add_table_output(parser)
    shared.add_ends(parser)
    shared.add_scheduler(parser)
    shared.add_running(parser)


def _decay(text: str, limit: float | None) -> Decay | None:
    if text == "none":
        return None
    if text == "linear":
        if limit is None or not 0 < limit < np.inf:
            raise InputError("--decay linear falls to 0 at the limit, so it needs a --limit above 0")
        return lambda distances: np.maximum(1 - distances / limit, 0)
    with suppress(ValueError):
        if text.startswith("exp:") and 0 <= (rate := float(text.removeprefix("exp:"))) < np.inf:
            return lambda distances: np.exp(-rate * distances)
    raise InputError(
        f"--decay must be none, linear, or exp:RATE with a rate of at least 0 such as exp:0.1, not {text!r}"
    )


def run(flags: Namespace) -> None:
    if flags.file == flags.amounts == "-":
        raise InputError("only one of FILE and AMOUNTS can be standard input")
    limits = flags.limits or [flags.limit]
    if flags.limits and (flags.limit is not None or flags.decay == "linear"):
        raise InputError("--limits goes neither with --limit nor with --decay linear")
    decay, suffix = _decay(flags.decay, flags.limit), shared.table_suffix(flags, flags.amounts)
    graph = shared.graph_from(flags)
    sources, targets = shared.ends_from(flags, graph)
    question = shared.question_from(flags, graph, sources, targets)
    with shared.second_file(flags, "amounts") as spelling:
        if isinstance(targets, Places):  # the table then names those
            graph = Graph(Graph.from_edges([], [], num_vertices=len(targets)).network, targets.labels)
        names, amounts = read_amounts(flags.amounts, graph, flags.vertex, flags.amount, spelling)
    positions, places = np.unique(question.targets, return_index=True)
    amounts = amounts[places if isinstance(targets, Places) else positions]
    with progress_bar(shows_progress(flags.progress), "Summing") as question.job.progress:
        sums = accessibility_of(
            question._replace(targets=positions[amounts.any(1)]), amounts[amounts.any(1)], decay, limits
        )
    titles = [f"{name}_{limit:g}" if flags.limits else name for name in names for limit in limits]
    columns = dict(zip(titles, np.ascontiguousarray(sums.reshape(len(sums), len(titles)).T), strict=True))
    batch: Batch = {"source": Coded(question.graph.labels).at(question.sources), **columns}
    outputs.write_table(flags, suffix, question.graph, [batch], titles[0])
