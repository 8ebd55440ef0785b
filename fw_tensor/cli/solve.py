"""Solve a graph file, print a summary, and write the distances."""

import os
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fw_tensor.api import along
from fw_tensor.api.arguments import refuse_places
from fw_tensor.api.solve import require_room, solve
from fw_tensor.cli import flags as shared
from fw_tensor.cli import outputs, report
from fw_tensor.cli.terminal import print_json, print_rows, shows_progress
from fw_tensor.errors import InputError
from fw_tensor.graphs.layout import Lines
from fw_tensor.graphs.weights import to_float
from fw_tensor.io.writers import plot
from fw_tensor.io.writers.matrices import pair_records, write_matrices
from fw_tensor.io.writers.omx import require_omx
from fw_tensor.io.writers.records import LAYER_SUFFIXES, Coded, suffix_of
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import is_special
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import fits_easily, require_disk
from fw_tensor.machine.threads import Job
from fw_tensor.planning.planner import make_plan
from fw_tensor.planning.question import Question
from fw_tensor.running.best_paths import paths_in

SAMPLE_SOURCES = 500
SUFFIXES = (".npz", ".npy", ".csv", ".omx", ".parquet", *LAYER_SUFFIXES)


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument(
        "-o",
        "--out",
        "--output",
        metavar="OUT",
        help="a .npz (all that `path` needs), .npy, .csv, .omx, .parquet, .gpkg or .geojson, or - for CSV",
    )
    parser.add_argument("--pairs", action="store_true", help="write CSV as one line for each pair, not as a matrix")
    parser.add_argument("--along", nargs="+", action="extend", metavar="COLUMN", help="also sum these along each path")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="draw a map, or with no coordinates a heat map and a histogram, as .png, .svg or .pdf",
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--plan", action="store_true", help="say what would run and why, without solving")
    shared.add_ends(parser)
    shared.add_scheduler(parser)
    shared.add_semiring(parser)
    shared.add_solving(parser)


def _checked_suffix(flags: Namespace) -> str | None:
    suffix = None if flags.out is None else suffix_of(flags.out, SUFFIXES)
    if flags.pairs and suffix not in (".csv", ".parquet"):
        raise InputError("--pairs is a layout of CSV; add -o FILE.csv or -o -")
    if flags.along and not (suffix in (".omx", ".parquet", *LAYER_SUFFIXES) or flags.pairs):
        raise InputError(
            "--along makes several matrices; add -o FILE.omx, -o FILE.parquet, or --pairs with -o FILE.csv"
        )
    for out in (flags.out, flags.plot):
        if out not in (None, "-"):
            shared.require_other_file(out, flags.file)
    if suffix == ".omx":
        require_omx()
    if flags.plot:
        plot.require_drawable(flags.plot)
    return suffix


@contextmanager
def _place_for_rows(question: Question, out: str | None, suffix: str | None) -> Iterator[str | None]:
    """A result too large for memory goes through a mapped file, which a killed run resumes."""
    needed = question.shape[0] * question.shape[1] * question.dtype.itemsize
    if out is None or suffix == ".npy" or fits_easily(needed):
        yield out if suffix == ".npy" else None
    elif out == "-" or is_special(out):
        with tempfile.TemporaryDirectory() as folder:
            yield os.path.join(folder, "rows.npy")
    else:
        require_disk(needed * (1 if os.path.exists(f"{out}.rows.npy.partial") else 2), Path(out).parent)
        yield f"{out}.rows.npy"
        os.unlink(f"{out}.rows.npy")


def _draw_map(flags: Namespace, question: Question, distances: Array) -> None:
    """Each target by its distance from the nearest source, or where all are sources by its mean from a sample."""
    from fw_tensor.geo.maps import draw_map

    if np.isin(question.targets, question.sources).all():
        sample = np.ma.masked_invalid(to_float(np.asarray(distances[:: len(distances) // SAMPLE_SOURCES + 1])))
        name, values = "mean distance", sample.mean(0).filled(np.inf)
    else:
        name, values = "distance from the nearest source", to_float(np.asarray(distances.min(0)))
    points = Lines.through(question.graph.require_layout("a map").points[question.targets])
    draw_map(flags.plot, Path(flags.file).name, question.graph, points, name, values)


def _solve_and_write(question: Question, flags: Namespace, suffix: str | None, place: str | None) -> dict[str, Any]:
    """The result, and with it any mapped file, is let go on return."""
    question = question._replace(room="memory" if place is None else "file")
    require_room(question, place)
    with progress_bar(shows_progress(flags.progress), "Solving") as question.job.progress:
        result = solve(question, place)
    if suffix == ".npz":
        result.save(flags.out)
    elif suffix not in (None, ".npy"):
        matrices = along.matrices_of(result._table, "distance", flags.along or [], Job(flags.threads))
        if suffix in LAYER_SUFFIXES:
            labels = Coded(question.graph.labels)
            pairs = pair_records(
                labels.at(question.sources), labels.at(question.targets), matrices, question.semiring.no_path
            )
            outputs.write_table(flags, suffix, question.graph, pairs, "distance")
        else:
            write_matrices(
                flags.out,
                str(suffix),
                result.sources,
                result.targets,
                matrices,
                pairs=flags.pairs,
                no_path=question.semiring.no_path,
            )
    if flags.plot and question.graph.layout and not question.semiring.prefers_greatest and result.distances.size:
        _draw_map(flags, question, result.distances)
    elif flags.plot:
        plot.draw(flags.plot, Path(flags.file).name, result.sources, result.targets, result.distances)
    return {**report.of_result(result), "output": flags.out, "plot": flags.plot}


def run(flags: Namespace) -> None:
    suffix, graph = _checked_suffix(flags), shared.graph_from(flags)
    for name in flags.along or []:
        along.finite_values(graph, name)
    question = shared.question_from(flags, graph, *shared.ends_from(flags, graph))
    if suffix == ".npz":
        refuse_places(question, "a saved .npz result")
    if flags.along:
        paths_in(question.semiring, graph).require_sums("--along")
    facts = report.of_graph(flags.file, graph)
    if flags.plan:
        facts.update(
            report.of_plan(make_plan(question._replace(room="file" if suffix == ".npy" else "memory")).explained())
        )
    else:
        with _place_for_rows(question, flags.out, suffix) as place:
            facts.update(_solve_and_write(question, flags, suffix, place))
    stream = sys.stderr if flags.out == "-" else sys.stdout
    if flags.json:
        print_json(facts, stream)
    else:
        print_rows(report.as_rows(facts), stream=stream)
