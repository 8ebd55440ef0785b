"""A file with a source and a target in each row."""

from fw_tensor.graphs.columns import Column, choose_ends
from fw_tensor.graphs.frames import Frame
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.content import naming_errors, read_bytes, to_utf8
from fw_tensor.io.ends import MOST_TITLES, find_header, place_among, positions_of, require_no_total
from fw_tensor.io.formats import delimited, parquet, workbook
from fw_tensor.io.parsing.cells import looks_numeric
from fw_tensor.io.parsing.rows import Rows
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike


def _header_of(rows: Rows, labels: Labels, source: Column, target: Column) -> int | None:
    """A first row that names no vertex is a header, unless it may be a pair with a slip of the pen."""
    head = [rows.row(number) for number in range(min(len(rows), MOST_TITLES))]
    is_pair = [len(cells) > 1 and any(place_among(cell, labels) >= 0 for cell in cells) for cells in head]
    above = is_pair.index(True) if any(is_pair) else len(head)
    if (header := find_header(rows[:above], source, target)) is not None:
        return header
    has_words = above == 1 and any(is_pair) and not any(map(looks_numeric, head[0]))
    return 0 if has_words and (len(head[0]) > 2 or not isinstance(labels[0], str)) else None


def _ends(names: list[str], source: Column, target: Column, width: int) -> tuple[int, int]:
    return choose_ends(names, max(len(names), width), source, target, is_lenient=True)


def read_pairs(path: PathLike, labels: Labels, source: Column = None, target: Column = None) -> tuple[Array, Array]:
    """Their positions among the labels. A header is optional, and other columns are ignored."""
    with naming_errors(path):
        data, _ = read_bytes(path)
        if parquet.recognises(data):
            frame = Frame(parquet.read_table(data))
            first, second = _ends(frame.names, source, target, 2)
            return labels.positions(frame.vertices(first), "source"), labels.positions(frame.vertices(second), "target")
        text, delimiter = (
            (workbook.only_sheet(data), ",") if workbook.recognises(data) else (to_utf8(data, None)[0], None)
        )
        rows, _ = delimited.rows_of(text, delimiter)
        header = _header_of(rows, labels, source, target)
        ends = _ends([] if header is None else rows.row(header), source, target, max(rows.usual_width, 2))
        require_no_total(rows := rows[0 if header is None else header + 1 :], ends, "pair")
        sources, targets = rows.columns(ends)
        return positions_of(sources, labels, "source"), positions_of(targets, labels, "target")
