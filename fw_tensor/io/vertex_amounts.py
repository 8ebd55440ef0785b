"""A table with a vertex in each row, alone or with its amounts, such as jobs."""

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import place_among
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import naming_errors
from fw_tensor.machine.files import PathLike
from fw_tensor.tables import roles
from fw_tensor.tables.cells import looks_numeric
from fw_tensor.tables.files import MOST_TITLES, Spelling, positions_in, read_table, under_header
from fw_tensor.tables.listed import table_of_columns
from fw_tensor.tables.names import NAMES_NO_VERTEX, names_zones, vertex_doubt
from fw_tensor.tables.rows import Rows
from fw_tensor.tables.table import Table


def _table_in(rows: Rows, labels: Labels, vertex: str | None) -> Table:
    """The header names the column of the vertices, or is the last row above the first with a vertex or numbers."""
    head = rows.head(MOST_TITLES + 1)
    for number, cells in enumerate(head):
        words = [cell for cell in cells if place_among(cell, labels) < 0 and not any(map(str.isdigit, cell))]
        names_vertices = vertex in cells or any(vertex_doubt(word) < NAMES_NO_VERTEX for word in words)
        if names_vertices and len(cells) >= rows.usual_width > 1 and not looks_numeric(cells[0]):
            return under_header(rows, number)
        has_vertex = any(place_among(cell, labels) >= 0 for cell in cells)
        if len(cells) > 1 and (has_vertex or looks_numeric(cells[-1])) and any(map(looks_numeric, cells)):
            if number and len(head[number - 1]) > 1:
                return under_header(rows, number - 1)
            body = rows[number:]
            body.column(body.usual_width).refuse(body.filled > body.usual_width, "has the cell {} beyond the others")
            return body.as_table([])
    raise InputError("it has no row with a vertex and an amount")


def read_amounts(
    path: PathLike, graph: Graph, vertex: str | None, wanted: list[str] | None, spelling: Spelling
) -> tuple[list[str], Array]:
    """The amounts' names, and an array of vertices by amounts. Rows of one vertex add up."""
    with naming_errors(path):
        table = read_table(path, spelling, lambda rows: _table_in(rows, graph.labels, vertex))
        first_row = [table.cells_of(place, slice(1)).distinct()[0] for place in range(table.width)]
        fitting = [place for place, cell in enumerate(first_row) if cell and place_among(cell[0], graph.labels) >= 0]
        key = table.place_of("vertex", vertex) if vertex else roles.choose_vertex(table, fitting)
        table.require_no_total((key,), "vertex")
        columns = [table.place_of("amount", name) for name in wanted or ()] or roles.choose_amounts(table, key)
        if graph.zoning and names_zones(table.name_of(key)):
            positions = graph.zoning.positions[positions_in(table[key], graph.zone_ids, "zone")]
        else:
            positions = positions_in(table[key], graph.labels, "vertex")
        sums = [np.bincount(positions, table[place].amounts(), graph.num_vertices) for place in columns]
    return [table.names[place] if table.names else f"amount_{place}" for place in columns], np.stack(sums, 1)


def read_vertices(path: PathLike, labels: Labels) -> Array:
    """The positions of the vertices in one column, or in one row. A header is optional."""

    def table_in(rows: Rows) -> Table:
        first = rows.row(0)
        if len(rows) == 1:
            return table_of_columns({"vertex": first})
        has_header = not any(place_among(cell, labels) >= 0 or looks_numeric(cell) for cell in first)
        return under_header(rows, 0 if has_header else None)

    with naming_errors(path):
        table = read_table(path, Spelling(), table_in)
        return positions_in(table[roles.choose_vertex(table, []) if table.width > 1 else 0], labels, "vertex")
