"""`read_graph`: the content of a file decides which reader gets it."""

import os
from collections.abc import Callable
from typing import NamedTuple

from fw_tensor.errors import InputError, InputTypeError, require_choice
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.content import read_bytes, to_utf8
from fw_tensor.io.formats import delimited, dimacs, gml, graphml, matrix_market, numpy_files, tntp, tsplib, workbook
from fw_tensor.io.options import Column, Options, graph_of_matrix, noted
from fw_tensor.machine.files import PathLike, file_errors


class Format(NamedTuple):
    recognises: Callable[[bytes], bool]
    read: Callable[[bytes, Options], Graph]


_BINARY = {
    "npy": Format(numpy_files.recognises_npy, numpy_files.read_npy),
    "xlsx": Format(workbook.recognises, workbook.read),
    "npz": Format(numpy_files.recognises_npz, numpy_files.read_npz),
}
_TEXT = {
    "graphml": Format(graphml.recognises, graphml.read),
    "mtx": Format(matrix_market.recognises, matrix_market.read),
    "dimacs": Format(dimacs.recognises, dimacs.read),
    "tntp": Format(tntp.recognises, tntp.read),
    "tsplib": Format(tsplib.recognises, tsplib.read),
    "gml": Format(gml.recognises, gml.read),
}
FORMATS = (*delimited.FORMATS, *_TEXT, *_BINARY)
_SUFFIXES = {".gr": "dimacs", ".mtx": "mtx", ".tntp": "tntp", ".tsp": "tsplib", ".atsp": "tsplib"}


def _choose(formats: dict[str, Format], data: bytes, asked: str | None) -> str | None:
    return next((name for name, known in formats.items() if (name == asked if asked else known.recognises(data))), None)


def _read(data: bytes, asked: str | None, suffix: str, encoding: str | None, options: Options) -> Graph:
    if asked in delimited.FORMATS and workbook.recognises(data):
        return workbook.read(data, options, asked)
    if name := _choose(_BINARY, data, asked):
        return noted(_BINARY[name].read(data, options), format=name)
    text, encoding = to_utf8(data, encoding)
    if name := _choose(_TEXT, text, asked):
        return noted(_TEXT[name].read(text, options), format=name, encoding=encoding)
    try:
        return noted(delimited.read(text, options, asked), encoding=encoding)
    except InputError:
        if asked or suffix not in _SUFFIXES or not text.strip():
            raise
        return _TEXT[_SUFFIXES[suffix]].read(text, options)  # the reader that the name suggests says best what is wrong


def read_graph(
    path: PathLike,
    *,
    format: str | None = None,
    directed: bool | None = None,
    source: Column = None,
    target: Column = None,
    weight: Column = None,
    no_edge: float | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
) -> Graph:
    """Read a graph from a file, or from standard input for "-". The graph's `reading` says what was understood.

    Every option settles something that the file leaves open. `source`, `target` and `weight` are
    columns, by name or by number from 0, and `weight=False` makes every edge weigh 1. `no_edge` is the
    number that marks a missing edge. `duplicates` is "min", "max", "first", "last", "sum", "error" or "keep".
    """
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file's path, not {type(path).__name__}")
    require_choice("format", format, [None, *FORMATS])
    options = Options(directed, source, target, weight, no_edge, duplicates, decimal, header)
    try:
        with file_errors("read", path):
            if format in (None, "npy") and path != "-" and (matrix := numpy_files.mapped_npy(path)) is not None:
                return noted(graph_of_matrix(matrix, None, options), format="npy")
            data, compression = read_bytes(path)
        return noted(_read(data, format, os.path.splitext(path)[1].lower(), encoding, options), compression=compression)
    except InputError as error:
        error.args = (f"{'standard input' if path == '-' else os.fspath(path)}: {error}",)
        raise
