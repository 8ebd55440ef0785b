"""The .gr format of the 9th DIMACS Implementation Challenge."""

import re

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options, graph_of_edges, numbered, require_promised
from fw_tensor.tables.cells import is_count
from fw_tensor.tables.rows import split_rows


def recognises(text: bytes) -> bool:
    return bool(re.match(rb"(?i)(\s*[c#].*\n)*+\s*p[ \t]+[a-z]+[ \t]+-?\d+[ \t]+-?\d+\s*?(\n|$)", text))


def read(text: bytes, options: Options) -> Graph:
    options.require_no_columns("a DIMACS file")
    rows, _ = split_rows(text, comments="cC#")
    problem = rows.row(0) if rows else []
    if len(problem) != 4 or problem[0].lower() != "p" or not all(map(is_count, problem[2:])):
        raise InputError("a DIMACS file begins with the line 'p sp VERTICES ARCS'")
    if problem[1].lower() != "sp":
        raise InputError(f"line {rows.lines[0]} states a {problem[1]!r} problem, and only 'p sp' holds shortest paths")
    arcs = rows[1:]
    if not (is_arc := arcs.column(0).matching("[aA]")).all():
        kinds = arcs.column(0)
        kinds.refuse(
            ~(is_arc | kinds.matching("[ntNT]")), "begins with {}, not with 'a'"
        )  # n and t name a source or a title
        arcs = arcs[np.flatnonzero(is_arc)]
    arcs.require_width(4, "'a TAIL HEAD WEIGHT'")
    require_promised("arcs", int(problem[3]), len(arcs))
    labels = numbered(1, int(problem[2]), len(arcs))
    tails, heads = (arcs.column(column).vertices(1, len(labels)) for column in (1, 2))
    return graph_of_edges(tails, heads, options.weights(arcs.column(3)), labels, options)
