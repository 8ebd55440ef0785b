"""TSPLIB instances whose weights are written out."""

import re

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options, graph_of_matrix, numbered, require_promised
from fw_tensor.tables.cells import is_count
from fw_tensor.tables.rows import split_rows


def recognises(text: bytes) -> bool:
    return all(re.search(rb"(?im)^\s*%b\s*:" % key, text[:4096]) for key in (b"DIMENSION", b"EDGE_WEIGHT_TYPE"))


def _field(text: bytes, key: str) -> str:
    found = re.search(rf"(?im)^\s*{key}\s*:\s*(\S+)".encode(), text)
    if not found:
        raise InputError(f"a TSPLIB file needs the line '{key}: ...'")
    return found[1].decode().upper()


def _section(text: bytes) -> bytes:
    """The weights, after as many empty lines as keep their line numbers."""
    start = re.search(rb"(?im)^\s*EDGE_WEIGHT_SECTION[ \t]*:?", text)
    if not start:
        raise InputError("the file has no EDGE_WEIGHT_SECTION")
    stop = re.compile(rb"(?i)EOF|\n[ \t]*[A-Z_]+_SECTION").search(text, start.end())
    return b"\n" * text.count(b"\n", 0, start.end()) + text[start.end() : stop.start() if stop else None]


def read(text: bytes, options: Options) -> Graph:
    if (kind := _field(text, "EDGE_WEIGHT_TYPE")) != "EXPLICIT":
        raise InputError(f"its EDGE_WEIGHT_TYPE is {kind}, which gives coordinates; only EXPLICIT weights make a graph")
    layout, dimension = _field(text, "EDGE_WEIGHT_FORMAT"), _field(text, "DIMENSION")
    triangle = re.fullmatch("(UPPER|LOWER)(_DIAG)?_(ROW|COL)", layout)
    if not is_count(dimension) or not (triangle or layout == "FULL_MATRIX"):
        raise InputError(f"DIMENSION {dimension} with EDGE_WEIGHT_FORMAT {layout} is not a matrix")
    size, cells = int(dimension), split_rows(_section(text), comments="#")[0].flat()
    require_promised(
        "weights", size * (size + (1 if triangle[2] else -1)) // 2 if triangle else size * size, len(cells)
    )
    values = options.weights(cells)
    if triangle:
        skip, is_upper = int(not triangle[2]), (triangle[1] == "UPPER") == (triangle[3] == "ROW")
        rows, columns = np.triu_indices(size, skip) if is_upper else np.tril_indices(size, -skip)
        matrix = np.empty((size, size))
        matrix[rows, columns] = matrix[columns, rows] = values
    else:
        matrix = values.reshape(size, size).copy()
    np.fill_diagonal(matrix, 0)  # instances fill it with any large number
    return graph_of_matrix(matrix, numbered(1, size, len(cells)), options, symmetric=bool(triangle), warn=False)
