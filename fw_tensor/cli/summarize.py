"""A line for each source, and the figures of the whole."""

import sys
from argparse import ArgumentParser, Namespace
from itertools import pairwise
from typing import Any

from fw_tensor.api.summary import Summary, checked_bins, summary_of
from fw_tensor.cli import flags as shared
from fw_tensor.cli import outputs
from fw_tensor.cli.terminal import number, print_json, print_rows, shows_progress
from fw_tensor.io.writers.records import Batch, Coded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.planning.question import Question

BY_SOURCE = ("reached", "total", "harmonic", "eccentricity", "closeness")


def add_bins(parser: ArgumentParser) -> None:
    parser.add_argument("--bins", type=shared.literal, nargs="+", help="a histogram with so many bins, or these edges")


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    add_bins(parser)
    parser.add_argument("--json", action="store_true", help="print the figures of the whole as JSON")
    shared.add_table_output(parser)
    shared.add_ends(parser)
    shared.add_scheduler(parser)
    shared.add_running(parser)
    parser.epilog = "The figures of the whole go to standard error while the table takes standard output."


def bins_from(flags: Namespace) -> Any:
    return checked_bins(flags.bins[0] if flags.bins and len(flags.bins) == 1 else flags.bins)


def records_of(question: Question, summary: Summary) -> list[Batch]:
    sources = Coded(question.graph.labels).at(question.sources)
    return [{"source": sources, **{name: getattr(summary, name) for name in BY_SOURCE}}]


def figures_of(summary: Summary, *, with_histogram: bool) -> dict[str, Any]:
    figures = {
        "sources": len(summary.sources),
        "pairs": int(summary.reached.sum()),
        "diameter": summary.diameter,
        "mean": summary.mean,
    }
    if with_histogram:
        counts, edges = summary.histogram
        return {**figures, "histogram": {"counts": counts.tolist(), "edges": edges.tolist()}}
    return figures


def print_figures(figures: dict[str, Any], stream: Any, *, as_json: bool) -> None:
    if as_json:
        print_json(figures, stream)
        return
    shown: dict[str, Any] = {
        name: number(value) if isinstance(value, float) else value for name, value in figures.items()
    }
    histogram = shown.pop("histogram", {"counts": [], "edges": []})
    bars = [
        (f"{low:g} to {high:g}", count)
        for (low, high), count in zip(pairwise(histogram["edges"]), histogram["counts"], strict=True)
    ]
    print_rows([*((name.replace("_", " ").capitalize(), value) for name, value in shown.items()), *bars], stream=stream)


def run(flags: Namespace) -> None:
    bins, suffix, graph = bins_from(flags), shared.table_suffix(flags), shared.graph_from(flags)
    question = shared.question_from(flags, graph, *shared.ends_from(flags, graph), dtype="float64")
    with progress_bar(shows_progress(flags.progress), "Summarizing") as question.job.progress:
        summary = summary_of(question, bins)
    outputs.write_table(flags, suffix, question.graph, records_of(question, summary), "closeness")
    sys.stdout.flush()
    figures = figures_of(summary, with_histogram=bins is not None)
    print_figures(figures, sys.stderr if flags.out == "-" else sys.stdout, as_json=flags.json)
