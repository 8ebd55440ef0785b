"""METIS's .graph: 'VERTICES EDGES [FORMAT [WEIGHTS]]', then a line for each vertex that lists its neighbours."""

import re
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options, graph_of_edges, numbered, require_promised
from fw_tensor.tables.rows import split_rows

_HEADER = re.compile(
    rb"(?:\s*%.*\n)*+\s*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,4}))?)?[ \t]*(?:\n|$)"
)


def has_header(text: bytes) -> bool:
    return bool(_HEADER.match(text))


def recognises(text: bytes) -> bool:
    """Nothing but its structure tells it from an edge list, so that must hold throughout."""
    header = _HEADER.match(text)
    if not header or not 0 <= text.rstrip().count(b"\n") - text.count(b"\n%") <= int(header[1]) + text.count(
        b"\n", 0, header.end()
    ):
        return False
    try:
        return bool(read(text, Options()).num_edges)
    except InputError:
        return False


def read(text: bytes, options: Options) -> Graph:
    options.require_no_columns("a METIS file")
    if not (header := _HEADER.match(text)):
        raise InputError("a METIS file begins with the line 'VERTICES EDGES', and perhaps a format such as 001")
    size, promised, code = int(header[1]), int(header[2]), (header[3] or b"").rjust(3, b"0").decode()
    skipped, step = int(code[0]) + int(code[1]) * int(header[4] or 1), 1 + int(code[2])
    labels = numbered(1, size, len(text))
    rows, comments = split_rows(text, comments="%")
    first_line, rows = rows.lines[0], rows[1:]
    # A blank line is a vertex with no neighbours.
    vertices = rows.lines - first_line - 1 - np.searchsorted(comments.lines[comments.lines > first_line], rows.lines)
    degrees, ragged = np.divmod(rows.filled - skipped, step)
    rows.column(0).refuse(vertices >= size, f"begins with {{}}, but all {size} vertices have had their line")
    rows.column(0).refuse((ragged != 0) | (degrees < 0), f"begins with {{}}, and lacks a number for the format {code}")
    require_promised("edges", promised, int(degrees.sum()) // 2)

    lines = np.repeat(np.arange(len(rows)), degrees)
    places = skipped + step * (np.arange(len(lines)) - (np.cumsum(degrees) - degrees)[lines])
    neighbours = rows.cells(lines, places)
    tails, heads = vertices[lines], neighbours.vertices(1, size)
    weights = options.weights(rows.cells(lines, places + 1)) if step == 2 else np.ones(len(tails))
    there, back = np.lexsort((weights, heads, tails)), np.lexsort((weights, tails, heads))
    is_lone = np.zeros(len(tails), bool)
    is_lone[there] = (tails[there] != heads[back]) | (heads[there] != tails[back]) | (weights[there] != weights[back])
    neighbours.refuse(is_lone | (tails == heads), "lists {}, but METIS lists each edge at both of its ends, alike")
    once = tails < heads
    options = replace(options, directed=False)  # both ways are written out, whatever is asked
    return graph_of_edges(tails[once], heads[once], weights[once] if step == 2 else None, labels, options)


def is_edge_list(text: bytes) -> bool:
    """Whether a file that is named like one of these has the even rows of a list of edges."""
    rows = split_rows(text, comments="%")[0]
    return len(rows) > 1 and rows.usual_width <= 3 and bool((rows.filled[1:] == rows.filled[-1]).all())
