"""Check a saved result against the graph, with no second solver."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from fw_tensor.api.arguments import checked_question
from fw_tensor.api.result import ShortestPaths, load
from fw_tensor.api.verification import verify
from fw_tensor.cli import flags as shared
from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.formats.solved_csv import read_csv
from fw_tensor.machine.archive import damage_errors
from fw_tensor.machine.files import file_errors
from fw_tensor.machine.threads import Job
from fw_tensor.planning.plan import Plan


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument("result", metavar="RESULT", help="a .npz, .npy or .csv file that `solve` wrote")
    shared.add_ends(parser)
    parser.epilog = (
        "A .npz file knows its sources, targets and limit. For the others, repeat the flags that `solve` had."
    )


def _load(flags: Namespace, graph: Graph) -> ShortestPaths:
    suffix = Path(flags.result).suffix.lower()
    if suffix not in (".npy", ".csv"):
        if (flags.sources, flags.targets, flags.limit) != (None, None, None):
            raise InputError("a .npz result knows its sources, targets and limit; leave those flags out")
        return load(flags.result)
    sources, targets = shared.ends_from(flags, graph)
    if suffix == ".csv":
        *ends, distances = read_csv(flags.result)
        sources, targets = ([shared.label_from(text, graph.labels) for text in texts] for texts in ends)
    else:
        with file_errors("read", flags.result), damage_errors(flags.result, "a whole .npy file"):
            distances = np.lib.format.open_memmap(flags.result, "r")
    question = checked_question(graph, sources=sources, targets=targets, limit=flags.limit, job=Job())
    return ShortestPaths(
        graph, question.sources, question.targets, distances, question.limit, Plan("unknown", "unknown", ""), {}
    )


def run(flags: Namespace) -> None:
    graph = shared.graph_from(flags)
    result = _load(flags, graph)
    verify(graph, result)
    print(f"OK: all {result.distances.size:,} distances are the shortest in this graph")
