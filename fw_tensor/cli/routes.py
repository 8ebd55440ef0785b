"""The distance, and on request the path, for each row of a file of pairs."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator

import numpy as np

from fw_tensor.api.routes import Routes, routes
from fw_tensor.cli import flags as shared
from fw_tensor.cli import outputs
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.errors import InputError
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.layout import Lines
from fw_tensor.io.pairs import read_pairs
from fw_tensor.io.writers.records import Batch, Coded, LabelColumn
from fw_tensor.machine.threads import spans

PATHS_PER_BATCH = 1000


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument("pairs", metavar="PAIRS", help="a table with a source and a target in each row, or -")
    shared.add_second_file(parser, "pairs", "source", "target")
    parser.add_argument("--paths", "--path", action="store_true", help="add each path, as labels joined by ' > '")
    shared.add_table_output(parser)
    shared.add_semiring(parser)
    shared.add_running(parser)


def path_texts(found: Routes, numbers: range) -> LabelColumn:
    texts = [" > ".join(map(str, found.path(i))) if found.distances[i] != found._no_path else "" for i in numbers]
    return Coded(Labels(texts)).at(np.arange(len(texts)))


def _batches(found: Routes, sources: np.ndarray, targets: np.ndarray, *, with_paths: bool) -> Iterator[Batch]:
    labels = Coded(found.graph.labels)
    for part in spans(0, len(found), PATHS_PER_BATCH if with_paths else len(found) + 1) or [slice(0, 0)]:
        batch = {
            "source": labels.at(sources[part]),
            "target": labels.at(targets[part]),
            "distance": found.distances[part],
        }
        if with_paths:
            batch["path"] = path_texts(found, range(part.start, part.stop))
        yield batch  # type: ignore[misc]


def write_routes(flags: Namespace, suffix: str, found: Routes, batches: Iterable[Batch]) -> None:
    def lines() -> Lines:
        from fw_tensor.geo.frames import lines_of_routes

        return lines_of_routes(found.graph, found._all_legs())

    outputs.write_table(flags, suffix, found.graph, batches, "distance", lines)


def run(flags: Namespace) -> None:
    if flags.file == flags.pairs == "-":
        raise InputError("only one of FILE and PAIRS can be standard input")
    suffix, graph = shared.table_suffix(flags, flags.pairs), shared.graph_from(flags)
    with shared.second_file(flags, "pairs") as spelling:
        sources, targets = read_pairs(flags.pairs, graph.labels, flags.pairs_source, flags.pairs_target, spelling)
    ends = np.asarray(graph.labels)[sources], np.asarray(graph.labels)[targets]
    found = routes(
        graph,
        *ends,
        semiring=flags.semiring or "min-plus",
        threads=flags.threads,
        progress=shows_progress(flags.progress),
    )
    write_routes(flags, suffix, found, _batches(found, sources, targets, with_paths=flags.paths))
