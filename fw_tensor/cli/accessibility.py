"""A line for each source, with how much of each amount it can reach."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress

import numpy as np

from fw_tensor.api.accessibility import Decay, accessibility_of
from fw_tensor.cli import flags as shared
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.errors import InputError
from fw_tensor.io.vertex_amounts import read_amounts
from fw_tensor.io.writers.records import Coded, write_records
from fw_tensor.machine.progress import progress_bar


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument(
        "amounts", metavar="AMOUNTS", help="a table with a vertex and its amounts, such as jobs, in each row"
    )
    parser.add_argument("--vertex", metavar="NAME", help="the column of AMOUNTS that names the vertices")
    parser.add_argument("--amount", metavar="NAME", nargs="+", help="its columns to sum (default: all with numbers)")
    parser.add_argument("--decay", default="none", help="none (the default), linear (to 0 at the limit), or exp:RATE")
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
    decay, suffix = _decay(flags.decay, flags.limit), shared.table_suffix(flags, flags.amounts)
    graph = shared.graph_from(flags)
    question = shared.question_from(flags, graph, *shared.ends_from(flags, graph))
    with shared.second_file(flags, "amounts") as spelling:
        names, amounts = read_amounts(flags.amounts, graph, flags.vertex, flags.amount, spelling)
    targets = np.unique(question.targets[amounts[question.targets].any(1)])
    with progress_bar(shows_progress(flags.progress), "Summing") as question.job.progress:
        sums = accessibility_of(question._replace(targets=targets), amounts[targets], decay, [flags.limit])[..., 0]
    columns = dict(zip(names, np.ascontiguousarray(sums.T), strict=True))
    write_records(flags.out, suffix, [{"source": Coded(graph.labels).at(question.sources), **columns}])
