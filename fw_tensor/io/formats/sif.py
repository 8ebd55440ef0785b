"""Cytoscape's simple interaction format: a vertex, a relation, and the vertices to which that leads."""

import numpy as np

from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options, graph_with_options
from fw_tensor.tables.edge_rows import EdgeRows
from fw_tensor.tables.rows import SPACES, Rows, split_rows


def _rows(text: bytes) -> Rows:
    """Names may hold spaces where the file has tabs."""
    return split_rows(text, "\t" if b"\t" in text else SPACES, "#")[0]


def has_relations(text: bytes) -> bool:
    rows = _rows(text)
    return (
        rows.filled.max(initial=0) > 2
        and not rows.column(1).is_numeric()
        and not rows.column(2).matching(r"\d*\.\d+").any()
    )


def read(text: bytes, options: Options) -> Graph:
    options.require_no_columns("a SIF file")
    rows = _rows(text)
    rows.column(1).refuse(rows.filled == 2, "has the relation {} and no vertex to which it leads")
    lines = np.repeat(np.arange(len(rows)), rows.filled)
    places = np.arange(len(lines)) - (np.cumsum(rows.filled) - rows.filled)[lines]
    lines, places = lines[places != 1], places[places != 1]
    names, vertices = rows.cells(lines, places).distinct_cells()
    tails, heads = vertices[places == 0][lines[places > 0]], vertices[places > 0]
    columns = {"interaction": rows.cells(lines[places > 0], 1).as_texts()}
    notes = {"direction": "assumed"} if options.directed is None else {}
    return graph_with_options(EdgeRows(tails, heads, None, True, columns, notes), names.labels(), options)
