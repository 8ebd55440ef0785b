"""A table with a vertex and its amounts, such as jobs, in each row."""

import numpy as np

from fw_tensor.errors import InputError, some_of
from fw_tensor.graphs.columns import find_column, word_set, words_of
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.amounts import IDS, amounts_in
from fw_tensor.io.content import naming_errors, read_bytes, to_utf8
from fw_tensor.io.ends import MOST_TITLES, place_among, positions_of, require_no_total
from fw_tensor.io.formats import delimited, parquet, workbook
from fw_tensor.io.parsing.cells import looks_numeric
from fw_tensor.io.parsing.header import numeric_columns
from fw_tensor.io.parsing.rows import Rows
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike

# The surest names come first.
_VERTEX_WORDS = word_set("node vertex osmid target label"), word_set("zone taz"), word_set("id"), word_set("name place")
_NO_AMOUNTS = IDS | word_set("x y lat lon lng latitude longitude coord node zone taz")


def _rows_of(data: bytes) -> Rows:
    if parquet.recognises(data):
        return delimited.rows_of(parquet.as_csv(data), ",")[0]
    if workbook.recognises(data):
        return delimited.rows_of(workbook.only_sheet(data), ",")[0]
    return delimited.rows_of(to_utf8(data, None)[0], None)[0]


def _header_and_body(rows: Rows, labels: Labels) -> tuple[list[str], Rows]:
    """The header is the last row above the first that has a vertex, or numbers."""
    head = [rows.row(number) for number in range(min(len(rows), MOST_TITLES + 1))]
    for number, cells in enumerate(head):
        has_vertex = any(place_among(cell, labels) >= 0 for cell in cells)
        if len(cells) > 1 and (has_vertex or looks_numeric(cells[-1])) and any(map(looks_numeric, cells)):
            return head[number - 1] if number and len(head[number - 1]) > 1 else [], rows[number:]
    raise InputError("it has no row with a vertex and an amount")


def _vertex_column(names: list[str], body: Rows, labels: Labels) -> int:
    for words in _VERTEX_WORDS:
        if len(named := [place for place, name in enumerate(names) if words & set(words_of(name))]) == 1:
            return named[0]
    fitting = [place for place, cell in enumerate(body.row(0)) if place_among(cell, labels) >= 0]
    if not names or (len(fitting) == 1 and not looks_numeric(body.row(0)[fitting[0]])):
        return fitting[0] if names else 0
    raise InputError(f"its header does not name the vertices among {some_of(map(repr, names))}; choose with --vertex")


def read_amounts(path: PathLike, graph: Graph, vertex: str | None, wanted: list[str] | None) -> tuple[list[str], Array]:
    """The amounts' names, and an array of vertices by amounts. Rows of one vertex add up."""
    with naming_errors(path):
        names, body = _header_and_body(_rows_of(read_bytes(path)[0]), graph.labels)
        width = len(names) or body.usual_width
        body.column(width).refuse(body.filled > width, "has the cell {} beyond the other rows' ends")
        key = find_column("vertex", vertex, names, width) if vertex else _vertex_column(names, body, graph.labels)
        require_no_total(body, [key], "vertex")
        words = [set(words_of(name)) for name in names] or [{"amount"}] * width
        columns = [find_column("amount", name, names, width) for name in wanted or ()] or [
            place
            for place in numeric_columns(body, width)
            if place != key and words[place] and not words[place] & _NO_AMOUNTS
        ]
        if not columns:
            raise InputError("it has no column of amounts; choose one with --amount")
        if graph.zoning and words[key] & _VERTEX_WORDS[1]:
            positions = graph.zoning.positions[positions_of(body.column(key), graph.zone_ids, "zone")]
        else:
            positions = positions_of(body.column(key), graph.labels, "vertex")
        sums = [np.bincount(positions, amounts_in(body.column(place)), graph.num_vertices) for place in columns]
    return [names[place] if names else f"amount_{place}" for place in columns], np.stack(sums, 1)
