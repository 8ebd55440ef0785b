"""A file with a source and a target in each row."""

from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import place_among
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import naming_errors
from fw_tensor.machine.files import PathLike
from fw_tensor.tables.cells import looks_numeric
from fw_tensor.tables.files import MOST_TITLES, Spelling, find_header, positions_in, read_table, under_header
from fw_tensor.tables.names import Choice
from fw_tensor.tables.roles import choose_ends
from fw_tensor.tables.rows import Rows
from fw_tensor.tables.table import Table


def _header_of(rows: Rows, labels: Labels, source: Choice, target: Choice) -> int | None:
    """A first row that names no vertex is a header, unless it may be a pair with a slip of the pen."""
    head = rows.head(MOST_TITLES)
    is_pair = [len(cells) > 1 and any(place_among(cell, labels) >= 0 for cell in cells) for cells in head]
    above = is_pair.index(True) if any(is_pair) else len(head)
    if (header := find_header(rows[:above], source, target)) is not None:
        return header
    has_words = above == 1 and any(is_pair) and not any(map(looks_numeric, head[0][:2]))
    return 0 if has_words and (len(head[0]) > 2 or not isinstance(labels[0], str)) else None


def read_pairs(
    path: PathLike, labels: Labels, source: Choice, target: Choice, spelling: Spelling
) -> tuple[Array, Array]:
    """Their positions among the labels. A header is optional, and other columns are ignored."""

    def table_in(rows: Rows) -> Table:
        header = _header_of(rows, labels, source, target)
        if header is not None and rows.filled[header] < rows.filled.max():  # remarks beyond the header do no harm
            return rows[header + 1 :].as_table(rows.row(header) + [""] * int(rows.filled.max() - rows.filled[header]))
        return under_header(rows, header)

    with naming_errors(path):
        table = read_table(path, spelling, table_in)
        ends = choose_ends(table, source, target, None)
        table.require_no_total(ends, "pair")
        return positions_in(table[ends[0]], labels, "source"), positions_in(table[ends[1]], labels, "target")
