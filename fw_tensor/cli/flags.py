"""The flags that several subcommands share, and their way to keyword arguments."""

import ast
import json
import os
import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fw_tensor.api.arguments import checked_question
from fw_tensor.dense.registry import BACKENDS
from fw_tensor.errors import InputError
from fw_tensor.graphs.edge_table import DUPLICATE_RULES
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.formats.gmns import links_in
from fw_tensor.io.read import FORMATS, read_graph
from fw_tensor.io.writers.records import suffix_of
from fw_tensor.machine.files import require_writable
from fw_tensor.machine.threads import Job
from fw_tensor.planning.methods import METHODS
from fw_tensor.planning.question import Question

_READING = (
    "format",
    "directed",
    "source",
    "target",
    "weight",
    "no_edge",
    "duplicates",
    "decimal",
    "header",
    "encoding",
    "cross_zones",
)


def _column(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?[0-9]{1,9}", text) else text


def literal(text: str) -> Any:
    """A number, a tuple such as 1,100, or else the text itself."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text.split(",") if "," in text else text


def _option(text: str) -> dict[str, Any]:
    if text.startswith("{"):
        return dict(json.loads(text))
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as kappa=8")
    return {name.replace("-", "_"): literal(value)}


def add_reading(parser: ArgumentParser, about_file: str = "a graph file, or - for standard input") -> None:
    parser.add_argument("file", metavar="FILE", help=about_file)
    add = parser.add_argument_group("reading the file, where its content leaves something open").add_argument
    add("--format", choices=FORMATS, metavar="FORMAT", help=", ".join(FORMATS))
    add("--directed", action="store_const", const=True, help="each edge leads one way")
    add(
        "--undirected",
        "--no-directed",
        dest="directed",
        action="store_const",
        const=False,
        help="each edge leads both ways",
    )
    for name in ("source", "target", "weight"):
        add(
            f"--{name}",
            type=_column,
            metavar="COLUMN",
            help=f"the column of each edge's {name}, by name or number from 0",
        )
    add("--unweighted", dest="weight", action="store_const", const=False, help="every edge weighs 1")
    add("--no-edge", type=float, metavar="NUMBER", help="the weight that marks a missing edge")
    add("--duplicates", choices=DUPLICATE_RULES, help="how to merge parallel edges (default: min)")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--header", action=BooleanOptionalAction, help="whether the first row is a header")
    add("--encoding", help="of the text, such as cp1250")
    add("--cross-zones", action=BooleanOptionalAction, help="whether a path may pass through a zone")


def add_end_columns(parser: ArgumentParser, file: str) -> None:
    """For a second file, since --source and --target are about the graph's."""
    for end in ("source", "target"):
        parser.add_argument(
            f"--{file}-{end}", type=_column, metavar="COLUMN", help=f"the column of each {end} in {file.upper()}"
        )


@contextmanager
def naming_flags(file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if re.search(r"with (source|target)\b", str(error)):
            error.args = (f"{error} (--{file}-source, --{file}-target)",)
        raise


def add_ends(parser: ArgumentParser, default: str = "all") -> None:
    for name in ("sources", "targets"):
        parser.add_argument(
            f"--{name}", nargs="+", action="extend", metavar="LABEL", help=f"labels, or 'zones' (default: {default})"
        )
    parser.add_argument("--limit", type=float, help="pairs farther apart count as unreachable")


def add_solving(parser: ArgumentParser, *, chooses_method: bool = True) -> None:
    add = parser.add_argument_group("solving").add_argument
    if chooses_method:
        add("--method", default="auto", metavar="METHOD", help=f"auto (the default), {', '.join(METHODS)}")
        add(
            "--options", "--option", type=_option, action="append", metavar="NAME=VALUE", help="a setting of the method"
        )
        add("--block-size", type=int, metavar="R", help="short for --options block_size=R")
        add("--kappa", type=int, help="short for --options kappa=KAPPA")
    add("--backend", default="auto", choices=["auto", *BACKENDS])
    add("--dtype", help="of the distances, such as float32 or uint16 (default: float64)")
    add("--negative-cycles", default="raise", choices=["raise", "mark"], help="mark gives -inf instead of an error")
    add_running(parser)


def add_running(parser: ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, help="default: all that this process may use")
    parser.add_argument("--progress", action=BooleanOptionalAction, help="show a progress bar (default: on a terminal)")


def add_table_output(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--out", "--output", default="-", help="a .csv or .parquet file (default: standard output)"
    )


def require_other_file(out: str, *inputs: str) -> None:
    require_writable(out)
    for file in [links_in(file) if os.path.isdir(file) else file for file in inputs]:
        if os.path.isfile(out) and os.path.exists(file) and os.path.samefile(out, file):
            raise InputError(
                f"{out} is {'the graph itself' if file == inputs[0] else 'an input'}; write to another file"
            )


def table_suffix(flags: Namespace, *other_inputs: str) -> str:
    if flags.out != "-":
        require_other_file(flags.out, flags.file, *other_inputs)
    return suffix_of(flags.out)


def graph_from(flags: Namespace) -> Graph:
    return read_graph(flags.file, **{name: getattr(flags, name) for name in _READING})


def label_from(text: str, labels: Labels) -> Any:
    """The label that is written so. An unknown one stays as it is, for the library to refuse."""
    spellings = [text, text.strip(), literal(text.strip())]
    return next((label for label in spellings if label in labels), _column(text))


def _labels_from(words: list[str] | None, graph: Graph) -> Any:
    if words is None or words == ["zones"]:
        return words and words[0]
    parts = [part for word in words for part in ([word] if word in graph.labels else word.split(","))]
    return [label_from(part, graph.labels) for part in parts]


def ends_from(flags: Namespace, graph: Graph) -> tuple[Any, Any]:
    return _labels_from(flags.sources, graph), _labels_from(flags.targets, graph)


def question_from(flags: Namespace, graph: Graph, sources: Any, targets: Any, **fixed: Any) -> Question:
    given = {**vars(flags), **fixed}
    options = {name: value for option in given.get("options") or [] for name, value in option.items()}
    options.update({name: given[name] for name in ("block_size", "kappa") if given.get(name) is not None})
    return checked_question(
        graph,
        sources=sources,
        targets=targets,
        method=given.get("method", "auto"),
        backend=given.get("backend", "auto"),
        dtype=given.get("dtype"),
        limit=given.get("limit"),
        negative_cycles=given.get("negative_cycles"),
        options=options,
        job=Job(flags.threads),
        room=given.get("room", "memory"),
    )
