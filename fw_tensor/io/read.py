"""`read_graph`: the content of a file decides which reader gets it."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from fw_tensor.errors import InputError, InputTypeError, require_choice
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import warn_of_spellings
from fw_tensor.graphs.layout import crs_text
from fw_tensor.io.coordinates import with_gmns_coordinates, with_tntp_coordinates
from fw_tensor.io.foreign import refuse_foreign
from fw_tensor.io.formats import (
    delimited,
    dimacs,
    gexf,
    gml,
    gmns,
    gmns_zones,
    graphml,
    matrix_market,
    metis,
    node_link,
    numpy_files,
    open_matrix,
    pajek,
    parquet,
    sif,
    tntp,
    tsplib,
    workbook,
)
from fw_tensor.io.layers import LayerOptions, can_read_shapes, header_of_lines, is_extract, is_layer
from fw_tensor.io.options import Options, graph_of_matrix, noted
from fw_tensor.machine.content import naming_errors, read_bytes, to_utf8
from fw_tensor.machine.files import PathLike
from fw_tensor.machine.optional import geography
from fw_tensor.machine.process import guarded
from fw_tensor.tables.arrow_files import is_arrow_file
from fw_tensor.tables.cells import Marks
from fw_tensor.tables.files import Spelling
from fw_tensor.tables.names import Choice, names_ends
from fw_tensor.tables.sheets import is_workbook


class Format(NamedTuple):
    recognises: Callable[[bytes], bool]
    read: Callable[[bytes, Options], Graph]


_BINARY = {
    "npy": Format(numpy_files.recognises_npy, numpy_files.read_npy),
    "xlsx": Format(is_workbook, workbook.read),
    "npz": Format(numpy_files.recognises_npz, numpy_files.read_npz),
    "parquet": Format(is_arrow_file, parquet.read),
    "omx": Format(open_matrix.recognises, open_matrix.read),
}
_TEXT = {
    "gexf": Format(gexf.recognises, gexf.read),
    "graphml": Format(graphml.recognises, graphml.read),
    "json": Format(node_link.recognises, node_link.read),
    "mtx": Format(matrix_market.recognises, matrix_market.read),
    "dimacs": Format(dimacs.recognises, dimacs.read),
    "tntp": Format(tntp.recognises, tntp.read),
    "tsplib": Format(tsplib.recognises, tsplib.read),
    "gml": Format(gml.recognises, gml.read),
    "pajek": Format(pajek.recognises, pajek.read),
    "metis": Format(metis.recognises, metis.read),
    "sif": Format(lambda text: False, sif.read),  # only its name tells it from a list of edges
}
FORMATS = (*delimited.FORMATS, *_TEXT, *_BINARY)
_SUFFIXES = {
    ".gr": "dimacs",
    ".mtx": "mtx",
    ".tntp": "tntp",
    ".tsp": "tsplib",
    ".atsp": "tsplib",
    ".net": "pajek",
    ".graph": "metis",
    ".metis": "metis",
    ".sif": "sif",
}


def _choose(formats: dict[str, Format], data: bytes, asked: str | None) -> str | None:
    return next((name for name, known in formats.items() if (name == asked if asked else known.recognises(data))), None)


def _read_text(text: bytes, asked: str | None, suggested: str | None, options: Options) -> Graph:
    if not asked:
        refuse_foreign(text, is_text=True)
    if (table := tntp.plain_table(text)) is not text:
        return delimited.read(table, options, "edgelist")
    if name := _choose(_TEXT, text, asked):
        return noted(_TEXT[name].read(text, options), format=name)
    if not asked and suggested == "metis" and metis.has_header(text) and not metis.is_edge_list(text):
        return noted(metis.read(text, options), format="metis")
    if not asked and suggested == "sif" and not options.names_columns and sif.has_relations(text):
        return noted(sif.read(text, options), format="sif")
    try:
        return delimited.read(text, options, asked)
    except InputError:
        if asked or not suggested or not text.strip():
            raise
        return _TEXT[suggested].read(text, options)  # the reader that the name suggests says best what is wrong


def _read(path: PathLike, asked: str | None, encoding: str | None, options: Options, of_layer: LayerOptions) -> Graph:
    if not asked and (is_layer(path) or is_extract(path)):
        return geography("reading").read_layer(path, of_layer, options)
    of_layer.require_only("crs")
    if asked in (None, "npy") and path != "-" and (matrix := numpy_files.mapped_npy(path)) is not None:
        return noted(graph_of_matrix(matrix, None, options), format="npy")
    if os.path.isdir(path):
        path, options = gmns.links_in(path), replace(options, is_gmns=True)
    data, compression = read_bytes(path)
    refuse_foreign(data, is_text=False)
    header, spelling = [] if asked else header_of_lines(data), Spelling(encoding, Marks(options.decimal))
    if header and not names_ends(header) and options.source is None:
        return geography("reading").read_lines(data, spelling, of_layer.crs, options)
    graph = noted(_read_content(path, data, asked, encoding, options), compression=compression)
    return geography("reading").with_shapes_of_file(graph, data, spelling) if header and can_read_shapes() else graph


def _read_content(path: PathLike, data: bytes, asked: str | None, encoding: str | None, options: Options) -> Graph:
    if asked in delimited.FORMATS and is_workbook(data):
        return workbook.read(data, options, asked)
    if name := _choose(_BINARY, data, asked):
        return noted(_BINARY[name].read(data, options), format=name)
    data, encoding = to_utf8(data, encoding)
    suffix = os.path.splitext(os.fspath(path).lower().removesuffix(".gz").removesuffix(".bz2"))[1]
    graph = _read_text(data, asked, _SUFFIXES.get(suffix), options)
    if graph.reading.get("format") in ("edgelist", "gmns"):
        warn_of_spellings(graph.labels)
    return noted(graph, encoding=encoding)


def _with_gmns_tables(graph: Graph, path: PathLike, encoding: str | None) -> Graph:
    if nodes := gmns.table_beside(path, gmns.NODES):
        graph = with_gmns_coordinates(gmns_zones.with_zones(graph, nodes, encoding), path, nodes, encoding)
    if gmns.table_beside(path, gmns.MOVEMENTS):
        graph = noted(
            graph, movements=f"{gmns.MOVEMENTS} is there, and is not obeyed; give it to with_turns or --turns"
        )
    return graph


def _with_crossing(graph: Graph, may_cross: bool) -> Graph:
    """An order of elimination holds for one rule only, so a prepared graph whose rule changes loses it."""
    closed_count = 0 if may_cross else max(graph.zone_count, graph.closed_count)
    if not (may_cross or closed_count):
        raise graph.without_zones_error("cross_zones=False")
    return graph if closed_count == graph.closed_count else replace(graph, closed_count=closed_count, supergraph=None)


@guarded
def read_graph(
    path: PathLike,
    *,
    format: str | None = None,
    directed: bool | None = None,
    source: Choice = None,
    target: Choice = None,
    weight: Choice = None,
    no_edge: float | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    cross_zones: bool | None = None,
    layer: str | int | None = None,
    mode: str | None = None,
    crs: Any = None,
) -> Graph:
    """Read a graph from a file, whose content decides the format.

    Each option settles something that a file may leave open. The graph's `reading` says what was understood.

    Parameters
    ----------
    path : str or path
        A file, which may be packed, a GMNS folder, or "-" for standard input.
    format : str, optional
        Such as "edgelist", "matrix", "dimacs" or "tntp".
    directed : bool, optional
        Whether each edge leads one way. It wins over what the file says.
    source : str or int, optional
        The column with each edge's start, by name or by number from 0.
    target : str or int, optional
        The column with each edge's end, by name or by number from 0.
    weight : str, int or False, optional
        The column with the weights. With False every edge weighs 1.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.
    duplicates : {"min", "max", "first", "last", "sum", "error", "keep"}, optional
        How to merge parallel edges. By default they stay as entries, and the cheapest counts.
    decimal : {".", ","}, optional
        The decimal mark, where a number such as 1.234 leaves it open.
    header : bool, optional
        Whether the first row names the columns.
    encoding : str, optional
        The code page of a text that is not UTF-8.
    cross_zones : bool, optional
        Whether a path may pass through a zone. By default TNTP's header decides, and in GMNS it may.
    layer : str or int, optional
        The layer of lines, in a GeoPackage that has several.
    mode : {"walk", "bike", "drive"}, optional
        Which network to take from an OpenStreetMap extract.
    crs : str or int, optional
        The system of the coordinates, such as "EPSG:4326", where the file does not say.

    Returns
    -------
    Graph

    Raises
    ------
    FileError
        If the file cannot be read.
    InputError
        If it is damaged, or could mean two things. The message names the line, and the option that settles it.

    Examples
    --------
    >>> read_graph("examples/town.tntp", weight="length")
    Graph(6 vertices, 12 edges)
    """
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file's path, not {type(path).__name__}")
    require_choice("format", format, [None, *FORMATS])
    require_choice("cross_zones", cross_zones, [None, True, False])
    options = Options(directed, source, target, weight, no_edge, duplicates=duplicates, decimal=decimal, header=header)
    with naming_errors(path):
        graph = _read(path, format, encoding, options, LayerOptions(layer, mode, crs))
        if graph.reading.get("format") == "gmns":
            graph = _with_gmns_tables(graph, path, encoding)
        if graph.reading.get("format") == "tntp":
            graph = with_tntp_coordinates(graph, path)
        if crs is not None:
            graph = replace(graph, layout=graph.require_layout("a CRS")._replace(crs=crs_text(crs)))
        return graph if cross_zones is None else _with_crossing(graph, cross_zones)


def read_raster(path: PathLike, **how: Any) -> Graph:
    """From a .npy file. `how` goes to `Graph.from_raster`."""
    with naming_errors(path):
        data, compression = read_bytes(path)
        if not numpy_files.recognises_npy(data):
            raise InputError("a raster must be a .npy file, as numpy.save writes it")
        graph = Graph.from_raster(numpy_files.array_of(data), **how)
    return noted(graph, format="npy", layout="raster", weight="the cells' costs", compression=compression)
