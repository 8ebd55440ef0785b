"""Solve a graph file, print a summary, and write the distances."""

import os
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from fw_tensor.api.engine import Query, Run
from fw_tensor.api.result import ShortestPaths
from fw_tensor.api.solve import require_room, solve
from fw_tensor.cli import flags as shared
from fw_tensor.cli import summary
from fw_tensor.cli.terminal import print_json, print_rows, shows_progress
from fw_tensor.errors import InputError
from fw_tensor.io.writers import csv_text, plot
from fw_tensor.machine.files import require_writable
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.resources import fits_easily, require_disk

SUFFIXES = (".npz", ".npy", ".csv")


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument(
        "-o", "--out", "--output", metavar="OUT", help="a .npz (all that `path` needs), .npy or .csv file, or - for CSV"
    )
    parser.add_argument("--pairs", action="store_true", help="write CSV as one line for each pair, not as a matrix")
    parser.add_argument("--plot", metavar="FILE", help="draw a heat map and a histogram, as .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument("--plan", action="store_true", help="say what would run and why, without solving")
    shared.add_ends(parser)
    shared.add_solving(parser)


def require_other_file(out: str, file: str) -> None:
    require_writable(out)
    if os.path.exists(out) and os.path.exists(file) and os.path.samefile(out, file):
        raise InputError(f"{out} is the graph itself; write to another file")


def _checked_suffix(flags: Namespace) -> str | None:
    suffix = None if flags.out is None else ".csv" if flags.out == "-" else Path(flags.out).suffix.lower()
    if suffix not in (None, *SUFFIXES):
        raise InputError(
            f"cannot tell the format of {flags.out}; end its name with {' or '.join(SUFFIXES)}, or give - for CSV"
        )
    if flags.pairs and suffix != ".csv":
        raise InputError("--pairs is a layout of CSV; add -o FILE.csv or -o -")
    for out in (flags.out, flags.plot):
        if out not in (None, "-"):
            require_other_file(out, flags.file)
    if flags.plot:
        plot.require_drawable(flags.plot)
    return suffix


@contextmanager
def _place_for_rows(query: Query, out: str | None, suffix: str | None) -> Iterator[str | None]:
    """A result too large for memory goes through a mapped file, which a killed run resumes."""
    needed = query.shape[0] * query.shape[1] * query.dtype.itemsize
    if out is None or suffix == ".npy" or fits_easily(needed):
        yield out if suffix == ".npy" else None
    elif out == "-":
        with tempfile.TemporaryDirectory() as folder:
            yield os.path.join(folder, "rows.npy")
    else:
        require_disk(needed * (1 if os.path.exists(f"{out}.rows.npy.partial") else 2), Path(out).parent)
        yield f"{out}.rows.npy"
        os.unlink(f"{out}.rows.npy")


def _write(result: ShortestPaths, flags: Namespace, suffix: str | None) -> None:
    if flags.out == "-":
        csv_text.write_csv(sys.stdout.buffer, result.sources, result.targets, result.distances, pairs=flags.pairs)
    elif suffix == ".csv":
        result.to_csv(flags.out, pairs=flags.pairs)
    elif suffix == ".npz":
        result.save(flags.out)
    if flags.plot:
        plot.draw(flags.plot, Path(flags.file).name, result.sources, result.targets, result.distances)


def run(flags: Namespace) -> None:
    suffix, graph = _checked_suffix(flags), shared.graph_from(flags)
    query = shared.query_from(flags, graph, *shared.ends_from(flags, graph))
    facts = summary.of_graph(flags.file, graph)
    if flags.plan:
        facts.update(summary.of_plan(Run(replace(query, to_file=suffix == ".npy")).plan))
    else:
        with _place_for_rows(query, flags.out, suffix) as place:
            query = replace(query, to_file=place is not None)
            require_room(query, place)
            with progress_bar(shows_progress(flags.progress), "Solving") as query.job.progress:
                result = solve(query, place)
            _write(result, flags, suffix)
            facts.update(summary.of_result(result), output=flags.out, plot=flags.plot)
    stream = sys.stderr if flags.out == "-" else sys.stdout
    if flags.json:
        print_json(facts, stream)
    else:
        print_rows(summary.as_rows(facts), stream=stream)
