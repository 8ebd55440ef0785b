"""Opens the tables that go with a graph, such as demand, pairs and amounts, from text, a workbook or Parquet."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fw_tensor.errors import InputError, LabelError
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import places_among
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import read_bytes, to_utf8
from fw_tensor.machine.files import PathLike
from fw_tensor.tables.arrow_files import arrow_table, is_arrow_file
from fw_tensor.tables.cells import Cells, Marks, is_list_header, looks_numeric
from fw_tensor.tables.delimiters import rows_of
from fw_tensor.tables.frames import Frame
from fw_tensor.tables.names import Choice, spelled
from fw_tensor.tables.rows import Rows
from fw_tensor.tables.sheets import is_workbook, only_sheet
from fw_tensor.tables.table import Column, Table

MOST_TITLES = 5
_UNITS = "k?m|mi|ft|s|sec|min|h|hr|miles|met(er|re)s|minutes|seconds|hours|veh|pcu|trips|persons|id|eur|usd|mph"
_UNIT = rf"(?i)[-#%]?|[(\[].*[)\]]|({_UNITS})(/\w+)?"


class Spelling(NamedTuple):
    """What the caller has settled about a text."""

    encoding: str | None = None
    marks: Marks = Marks()

    def text_of(self, data: bytes) -> bytes | None:
        return None if is_arrow_file(data) or is_workbook(data) else to_utf8(data, self.encoding)[0]


def open_table(data: bytes, text: bytes | None, spelling: Spelling) -> Table | Rows:
    """A table where the format names the columns, and else rows, among which the header is yet to be found."""
    if is_arrow_file(data):
        return Frame(arrow_table(data)).table
    rows, _ = rows_of(only_sheet(data), ",") if text is None else rows_of(text, None)
    return replace(rows, marks=spelling.marks)


def require_no_units(names: list[str], rows: Rows) -> None:
    """A row such as `-,-,km` under a header."""
    if names and len(rows) > 1 and all(re.fullmatch(_UNIT, cell) for cell in rows.row(0)):
        units, below = rows.row(0), rows.row(1)
        if any(
            re.search("[a-zA-Z]", unit) and looks_numeric(cell)
            for unit, cell in zip(units[2:], below[2:], strict=False)
        ):
            raise InputError(f"line {rows.lines[0]} is {' '.join(units).strip()!r}, a row of units; remove it")


def under_header(rows: Rows, header: int | None) -> Table:
    if header is None:
        return rows.as_table([])
    require_no_units(rows.row(header), rows[header + 1 :])
    return rows[header + 1 :].as_table(rows.row(header))


def read_table(path: PathLike, spelling: Spelling, table_in: Callable[[Rows], Table]) -> Table:
    data, _ = read_bytes(path)
    found = open_table(data, spelling.text_of(data), spelling)
    return found if isinstance(found, Table) else table_in(found)


def find_header(rows: Rows, *asked: Choice) -> int | None:
    """The row, below any titles, that has the columns that were asked for by name, or else names both ends."""
    wanted, head = {spelled(name) for name in asked if isinstance(name, str)}, rows.head(MOST_TITLES)
    by_name = (number for number, cells in enumerate(head) if wanted and wanted <= set(map(spelled, cells)))
    return next(by_name, next((number for number, cells in enumerate(head) if is_list_header(cells)), None))


def coded(column: Column, role: str) -> tuple[Labels, Array]:
    """The different names in a column, and which of them each row has."""
    column.require_filled(role)
    if isinstance(column, Cells):
        distinct, codes = column.distinct_cells()
        return distinct.labels(), codes
    names, codes = column.distinct()
    return Labels(names), codes


def positions_in(column: Column, labels: Labels, role: str) -> Array:
    names, codes = coded(column, role)
    positions = places_among(names, labels)[codes]
    if (is_unknown := positions < 0).any():
        try:
            labels.position(names[int(codes[np.argmax(is_unknown)])], role if role == "zone" else "vertex")
        except LabelError as error:
            raise LabelError(f"{column.row_name(int(np.argmax(is_unknown)))}: {error}") from None
    return np.asarray(positions)
