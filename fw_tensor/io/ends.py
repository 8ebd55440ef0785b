"""The ends in a list of edges, trips or pairs: which columns hold them, and which vertices they name."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fw_tensor.errors import LabelError
from fw_tensor.graphs.columns import Column, spelled
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.parsing.cells import Cells, unguarded
from fw_tensor.io.parsing.header import names_ends
from fw_tensor.io.parsing.rows import Rows
from fw_tensor.machine.array_types import Array

MOST_TITLES = 5


def find_header(rows: Rows, *asked: Column) -> int | None:
    """The row, below any titles, that has the columns that were asked for by name, or else names both ends."""
    wanted = {spelled(name) for name in asked if isinstance(name, str)}
    head = [rows.row(number) for number in range(min(len(rows), MOST_TITLES))]
    by_name = (number for number, cells in enumerate(head) if wanted and wanted <= set(map(spelled, cells)))
    return next(by_name, next((number for number, cells in enumerate(head) if names_ends(cells)), None))


def require_no_total(rows: Rows, ends: Sequence[int | None], kind: str) -> None:
    """A spreadsheet's last row may add up the ids too, and then looks like any other."""
    if len(rows) > 1 and 0 not in ends:
        cells = rows[-2:].column(0)
        is_total = cells.matching(r"(?i:(grand )?(total|sum)s?:?)")
        cells.refuse(is_total & ~is_total[0], f"begins with {{}}, so it is a sum and no {kind}; remove it")


def _spellings(name: Any) -> Iterator[Any]:
    yield name
    for number in (int, float) if isinstance(name, str) else ():
        with suppress(ValueError):
            yield number(name)


def place_among(name: Any, labels: Labels) -> int:
    return next((labels.position(label) for label in _spellings(name) if label in labels), -1)


def places_among(names: Iterable[Any], labels: Labels) -> Array:
    """The position of each, or -1. A file may have text where the graph has a number or a tuple, or the reverse."""
    names = list(names)
    places = np.array([place_among(name, labels) for name in names], np.int32)
    if (places < 0).any():
        by_text = {str(label): place for place, label in reversed(list(enumerate(labels)))}
        places = np.where(places < 0, [by_text.get(str(name), -1) for name in names], places).astype(np.int32)
    return places


def positions_of(cells: Cells, labels: Labels, role: str) -> Array:
    cells.require_filled(role)
    texts, codes = cells.distinct()
    positions = places_among(unguarded(texts), labels)
    if (is_unknown := positions[codes] < 0).any():
        row = int(np.argmax(is_unknown))
        try:
            labels.position(texts[codes[row]])
        except LabelError as error:
            raise LabelError(f"line {cells.lines[row]}: {error}") from None
    return np.asarray(positions[codes])
