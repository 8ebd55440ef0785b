"""A file with a source and a target in each row."""

import numpy as np

from fw_tensor.errors import LabelError
from fw_tensor.graphs.frames import Frame
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.content import naming_errors, read_bytes, to_utf8
from fw_tensor.io.formats import delimited, parquet, workbook
from fw_tensor.io.options import Options
from fw_tensor.io.parsing.cells import Cells, unguarded
from fw_tensor.io.parsing.header import choose_ends, names_ends
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike

MOST_TITLES = 5


def _find(text: str, labels: Labels) -> int:
    """-1 if no label is written so."""
    spellings: list[object] = [text]
    for number in (int, float):
        try:
            spellings.append(number(text))
        except ValueError:
            continue
    return next((labels.position(label) for label in spellings if label in labels), -1)


def _positions(cells: Cells, labels: Labels, role: str) -> Array:
    cells.require_filled(role)
    texts, codes = cells.distinct()
    positions = np.array([_find(text, labels) for text in unguarded(texts)], np.int32)
    if (positions < 0).any():  # labels such as tuples are found only by their text
        by_text = {str(label): place for place, label in enumerate(labels)}
        positions = np.where(positions < 0, [by_text.get(text, -1) for text in texts], positions).astype(np.int32)
    if (is_unknown := positions[codes] < 0).any():
        row = int(np.argmax(is_unknown))
        try:
            labels.position(texts[codes[row]])
        except LabelError as error:
            raise LabelError(f"line {cells.lines[row]}: {error}") from None
    return np.asarray(positions[codes])


def read_pairs(path: PathLike, labels: Labels) -> tuple[Array, Array]:
    """Their positions among the labels. A header is optional, and other columns are ignored."""
    with naming_errors(path):
        data, _ = read_bytes(path)
        if parquet.recognises(data):
            frame = Frame(parquet.read_table(data))
            first, second = choose_ends(frame.names, len(frame.names), Options())
            return labels.positions(frame.vertices(first), "source"), labels.positions(frame.vertices(second), "target")
        text, delimiter = (
            (workbook.only_sheet(data), ",") if workbook.recognises(data) else (to_utf8(data, None)[0], None)
        )
        rows, _ = delimited.rows_of(text, delimiter)
        head = [rows.row(number) for number in range(min(len(rows), MOST_TITLES))]
        is_pair = [len(cells) > 1 and any(_find(cell, labels) >= 0 for cell in cells[:2]) for cells in head]
        above = head[: is_pair.index(True)] if any(is_pair) else head
        header = next((number for number, cells in enumerate(above) if names_ends(cells)), None)
        if header is None and above and not any(letter.isdigit() for letter in "".join(above[0][:2])) and any(is_pair):
            header = 0 if len(above) == 1 and not isinstance(labels[0], str) else None
        names = [] if header is None else head[header]
        ends = choose_ends(names, max(len(names), 2), Options())
        sources, targets = rows[0 if header is None else header + 1 :].columns(ends)
        return _positions(sources, labels, "source"), _positions(targets, labels, "target")
