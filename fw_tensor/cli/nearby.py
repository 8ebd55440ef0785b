"""A line for each pair within a limit, or for each source's nearest targets."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from fw_tensor.api.nearby import nearby_of
from fw_tensor.cli import flags as shared
from fw_tensor.cli import outputs
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.errors import InputError, require_count
from fw_tensor.io.writers.csv_text import CELLS_PER_CHUNK
from fw_tensor.io.writers.records import LAYER_SUFFIXES, Batch, Coded
from fw_tensor.machine.threads import spans
from fw_tensor.planning.question import Question


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument("--count", type=int, help="keep only so many of the nearest targets")
    shared.add_table_output(parser)
    shared.add_ends(parser)
    shared.add_scheduler(parser)
    shared.add_running(parser)


def _batches(question: Question, found: Any, *, with_ranks: bool) -> Iterator[Batch]:
    """Each source's targets come nearest first."""
    labels, height = Coded(question.graph.labels), len(question.sources)
    for rows in spans(0, height, CELLS_PER_CHUNK * height // max(found.nnz, 1) + 1) or [slice(0, 0)]:
        entries = found[rows].tocoo()
        sources, targets = question.sources[rows][entries.row], question.targets[entries.col]
        order = np.lexsort((sources != targets, entries.data, entries.row))
        ranks = np.arange(1, len(order) + 1) - np.searchsorted(entries.row[order], entries.row[order])
        yield {
            "source": labels.at(sources[order]),
            "target": labels.at(targets[order]),
            "distance": entries.data[order],
            **({"rank": ranks} if with_ranks else {}),
        }


def run(flags: Namespace) -> None:
    if flags.limit is None and flags.count is None:
        raise InputError("nearby needs --limit or --count; for all pairs, use solve")
    count = None if flags.count is None else require_count("--count", flags.count)
    suffix, graph = shared.table_suffix(flags), shared.graph_from(flags)
    question = shared.question_from(flags, graph, *shared.ends_from(flags, graph), room="blocks")
    found = nearby_of(question, count, shows_progress(flags.progress))
    with_ranks = question.graph is not graph or suffix in LAYER_SUFFIXES
    outputs.write_table(flags, suffix, question.graph, _batches(question, found, with_ranks=with_ranks), "distance")
