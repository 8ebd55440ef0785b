"""The flags that several subcommands share, and their way to keyword arguments."""

import ast
import json
import os
import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fw_tensor.api.arguments import checked_question
from fw_tensor.cli.outputs import require_place_on_map
from fw_tensor.dense.registry import BACKENDS
from fw_tensor.errors import InputError, spelling_arguments
from fw_tensor.graphs.edge_table import DUPLICATE_RULES
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.places import Places
from fw_tensor.graphs.semirings import SEMIRINGS
from fw_tensor.graphs.zoning import Zoning
from fw_tensor.io.formats.gmns import links_in
from fw_tensor.io.layers import is_layer
from fw_tensor.io.read import FORMATS, read_graph, read_raster
from fw_tensor.io.vertex_amounts import read_vertices
from fw_tensor.io.writers.plot import require_drawable
from fw_tensor.io.writers.records import LAYER_SUFFIXES, SUFFIXES, suffix_of
from fw_tensor.machine.files import require_writable
from fw_tensor.machine.threads import Job
from fw_tensor.planning.methods import METHODS
from fw_tensor.planning.question import Question
from fw_tensor.tables.cells import Marks
from fw_tensor.tables.files import Spelling, read_table, under_header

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
    "layer",
    "mode",
    "crs",
)


_RASTER, _TURNS = ("connectivity", "spacing"), ("penalties", "scale", "unlisted", "u_turns")
RULES = ("largest_component", "zones", "turns", "u_turns", "cross_zones")
_RANGE = re.compile(r"(-?\d+)(?:-|:|\.\.)(-?\d+)")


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
    add("--layer", help="of a GeoPackage that has several")
    add("--mode", choices=["walk", "bike", "drive"], help="the network of an OpenStreetMap extract")
    add("--crs", help="of the coordinates, such as EPSG:4326, where the file does not say")
    add(
        "--largest-component", action="store_true", default=None, help="drop all that is cut off from most of the graph"
    )
    add("--raster", action="store_true", help="the .npy file is a raster of costs, whose cells are the vertices")
    add("--connectivity", type=int, choices=[4, 8], help="the neighbours of a raster's cell (default: 8)")
    add("--spacing", type=literal, metavar="SIZE", help="of a raster's cells, or ROWS,COLUMNS (default: 1)")
    add = parser.add_argument_group("zones and turns").add_argument
    add(
        "--zones", nargs="+", action="extend", metavar="LABEL", help="labels, ranges such as 1-499, or a file of labels"
    )
    add("--cross-zones", action=BooleanOptionalAction, help="whether a path may pass through a zone")
    add("--turns", metavar="FILE", help="rows of from, via, to and a penalty, or a GMNS movement table")
    add("--penalties", type=literal, metavar="COLUMN", help="of the turns: a column's name, or a number")
    add("--scale", "--turn-scale", type=float, help="converts the penalties to the unit of the weights")
    add("--unlisted", choices=["banned", "free"], help="the other turns from an edge that has listed ones")
    add("--u-turns", action=BooleanOptionalAction, help="whether a path may go straight back (default: it may)")


def add_second_file(parser: ArgumentParser, file: str, *columns: str) -> None:
    """Flags such as --demand-source, since --source is about the graph's file."""
    add = parser.add_argument_group(f"reading {file.upper()}, where its content leaves something open").add_argument
    for end in columns:
        add(f"--{file}-{end}", type=_column, metavar="COLUMN", help=f"the column of each {end}")
    add(
        f"--{file}-decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark (default: --decimal, if in doubt)",
    )
    add(f"--{file}-encoding", metavar="NAME", help="of the text, such as cp1250")


@contextmanager
def second_file(flags: Namespace, file: str) -> Iterator[Spelling]:
    """How to read it. Messages meanwhile name its own flags."""

    def spell(name: str, value: str) -> str | None:
        if name in ("source", "target", "decimal", "encoding"):
            return f"--{file}-{name} {value}".strip() if hasattr(flags, f"{file}_{name}") else None
        return None if name in _READING else f"{name}={value}"

    with spelling_arguments(spell):
        yield Spelling(getattr(flags, f"{file}_encoding"), Marks(getattr(flags, f"{file}_decimal"), flags.decimal))


def add_ends(parser: ArgumentParser, default: str = "all") -> None:
    for name in ("sources", "targets"):
        parser.add_argument(
            f"--{name}",
            nargs="+",
            action="extend",
            metavar="LABEL",
            help=f"labels, ranges, a file of labels or of points, or 'zones' (default: {default})",
        )
    parser.add_argument("--limit", type=float, help="pairs farther apart count as unreachable")
    add_snapping(parser)


def add_snapping(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("files of points").add_argument
    add("--offset-cost", type=float, default=0, help="the cost of each metre between a point and its street")
    add("--max-distance", type=float, metavar="METRES", help="a point farther from every street is an error")
    add("--points-crs", metavar="CRS", help="of columns x and y (default: the graph's)")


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


def add_semiring(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--semiring",
        choices=list(SEMIRINGS),
        help="min-max, max-min and max-times give minimax, widest and most reliable paths",
    )


def add_running(parser: ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, help="default: all that this process may use")
    parser.add_argument("--progress", action=BooleanOptionalAction, help="show a progress bar (default: on a terminal)")


def add_scheduler(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="share the sources among the workers of this Dask scheduler"
    )


def add_table_output(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--out",
        "--output",
        default="-",
        help="a .csv, .parquet, .gpkg or .geojson file (default: standard output)",
    )
    parser.add_argument("--plot", dest="map", metavar="FILE", help="draw a map, as .png, .svg or .pdf")


def require_other_file(out: str, *inputs: str) -> None:
    require_writable(out)
    for file in [links_in(file) if os.path.isdir(file) else file for file in inputs]:
        if os.path.isfile(out) and os.path.exists(file) and os.path.samefile(out, file):
            raise InputError(
                f"{out} is {'the graph itself' if file == inputs[0] else 'an input'}; write to another file"
            )


def table_suffix(flags: Namespace, *other_inputs: str) -> str:
    if flags.out != "-":
        require_other_file(flags.out, flags.file, *other_inputs, *filter(None, [flags.turns]))
    if flags.map:
        require_other_file(flags.map, flags.file, *other_inputs)
        require_drawable(flags.map)
    return suffix_of(flags.out, (*SUFFIXES, *LAYER_SUFFIXES))


def _given(flags: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}


def _refuse(given: dict[str, Any], why: str) -> None:
    for name in given:
        raise InputError(f"--{name.replace('_', '-')} {why}")


def graph_from(flags: Namespace) -> Graph:
    return with_rules(graph_without_rules(flags), flags)


def graph_without_rules(flags: Namespace) -> Graph:
    reading, raster = _given(flags, _READING), _given(flags, _RASTER)
    if flags.zones:
        reading.pop("cross_zones", None)
    if flags.raster:
        _refuse(reading, "does not apply to a raster")
        return read_raster(flags.file, **raster)
    _refuse(raster, "needs --raster")
    return read_graph(flags.file, **reading)


def with_rules(graph: Graph, flags: Namespace) -> Graph:
    require_place_on_map(flags, graph)
    graph = _with_turns(graph, flags)  # before any of their edges are dropped
    graph = graph.largest_component() if flags.largest_component else graph
    return _with_zones(graph, flags) if flags.zones else graph


def _with_zones(graph: Graph, flags: Namespace) -> Graph:
    """A point stands for the nearer end of its edge, and gives that zone its id."""
    zones, cross = (
        graph.zones if flags.zones == ["zones"] else ends_named(flags.zones, graph, flags, prefers_labels=True),
        bool(flags.cross_zones),
    )
    if not isinstance(zones, Places):
        return graph.with_zones(zones, cross=cross)
    positions = np.where(
        zones.fractions < 0.5, graph.edge_table.tails[zones.edges], graph.edge_table.heads[zones.edges]
    )
    return replace(graph.with_zones(graph.labels.take(positions), cross=cross), zoning=Zoning(positions, zones.labels))


def _with_turns(graph: Graph, flags: Namespace) -> Graph:
    how = _given(flags, _TURNS)
    if flags.turns:
        return graph.with_turns(flags.turns, **how)
    u_turns = how.pop("u_turns", None)
    _refuse(how, "needs --turns")
    if u_turns is None:
        return graph
    if graph.turns:
        return replace(graph, turns=graph.turns._replace(has_u_turns=u_turns), supergraph=None)
    return graph.with_turns(None, u_turns=u_turns)


def label_from(text: str, labels: Labels) -> Any:
    """The label that is written so. An unknown one stays as it is, for the library to refuse."""
    spellings = [text, text.strip(), literal(text.strip())]
    return next((label for label in spellings if label in labels), _column(text))


def _labels_meant(word: str, labels: Labels) -> list[Any]:
    """One label, those in a file, or the ids that lie within a range."""
    if (label := label_from(word, labels)) in labels:
        return [label]
    if os.path.isfile(word):
        return labels.at(read_vertices(word, labels).tolist())
    if not (ends := _RANGE.fullmatch(word.strip())):
        return [label]
    ids = {int(each): each for each in labels if re.fullmatch(r"-?\d+", str(each))}
    if not (within := sorted(number for number in ids if int(ends[1]) <= number <= int(ends[2]))):
        raise InputError(f"no vertex has an id in the range {word}; the labels are {labels!r}")
    return [ids[number] for number in within]


def _labels_from(words: list[str] | None, graph: Graph) -> Any:
    if words is None or words == ["zones"]:
        return words and words[0]
    is_whole = [word in graph.labels or os.path.isfile(word) for word in words]
    parts = [
        part for word, whole in zip(words, is_whole, strict=True) for part in ([word] if whole else word.split(","))
    ]
    return [label for part in parts for label in _labels_meant(part, graph.labels)]


def _holds_points(path: str) -> bool:
    from fw_tensor.geo.points import has_points

    with suppress(InputError):
        return is_layer(path) or has_points(read_table(path, Spelling(), lambda rows: under_header(rows, 0)).names)
    return False


def ends_named(words: list[str] | None, graph: Graph, flags: Namespace, *, prefers_labels: bool = False) -> Any:
    """Labels, or places for a file of points."""
    if not (words and len(words) == 1 and graph.layout and os.path.isfile(words[0]) and _holds_points(words[0])):
        return _labels_from(words, graph)
    with suppress(InputError):
        if prefers_labels and not is_layer(words[0]):
            return _labels_from(words, graph)
    from fw_tensor.geo.snapping import snap

    how = {name: value for name in ("offset_cost", "max_distance") if (value := getattr(flags, name, None)) is not None}
    with spelling_arguments(lambda name, value: f"--points-crs {value}".strip() if name == "crs" else None):
        return snap(graph, words[0], crs=getattr(flags, "points_crs", None), **how)


def ends_from(flags: Namespace, graph: Graph) -> tuple[Any, Any]:
    sources = ends_named(flags.sources, graph, flags)
    return sources, sources if flags.targets == flags.sources else ends_named(flags.targets, graph, flags)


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
        job=Job(flags.threads, executor=given.get("executor")),
        semiring=given.get("semiring") or "min-plus",
        room=given.get("room", "memory"),
    )
