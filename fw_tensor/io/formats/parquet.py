"""Parquet and Arrow files: a table of edges, or a square table."""

from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import warn_of_spellings
from fw_tensor.io.options import Options, graph_of_matrix, graph_with_options, noted
from fw_tensor.tables import frames
from fw_tensor.tables.arrow_files import arrow_table
from fw_tensor.tables.edges import edge_rows
from fw_tensor.tables.names import names_ends


def _as_square(table: Any, options: Options) -> Graph | None:
    if options.names_columns or names_ends(table.column_names):
        return None
    if "__index_level_0__" in table.column_names:  # pandas stores its index last
        table = table.select([len(table.columns) - 1, *range(len(table.columns) - 1)])
    is_named = len(table.columns) == len(table) + 1 or (len(table.columns) == len(table) and len(table) > 3)
    try:
        matrix, labels = frames.square_table(table) if is_named else (None, None)
    except InputError:
        return None
    return None if matrix is None else graph_of_matrix(matrix, labels, options)


def read(data: bytes, options: Options) -> Graph:
    table = arrow_table(data)
    if square := _as_square(table, options):
        return square
    if len(table.columns) < 2:
        raise InputError("it has fewer than two columns, so it holds no edges")
    rows, labels = edge_rows(frames.Frame(table).table, options)
    warn_of_spellings(labels)
    is_guess = options.directed is None and "direction" not in rows.notes
    return noted(graph_with_options(rows, labels, options), direction="assumed" if is_guess else None)
