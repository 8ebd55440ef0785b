"""Square tables of distances: with or without labels, full or triangular, or a count n and then n² cells."""

from typing import NamedTuple

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.options import Options, graph_of_matrix, noted, require_promised
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.tables.cells import NO_EDGE, Cells, is_count, is_list_header, looks_numeric
from fw_tensor.tables.names import is_total, likely_weights
from fw_tensor.tables.rows import SPACES, Rows

MOST_TITLES = 5
EDGE_WIDTH = 3  # a table no wider than this could as well be an edge list
BYTES_PER_CELL = 64


class Layout(NamedTuple):
    rows: Rows
    size: int
    skips: Array | None  # where column 0 lies in each row; None if the cells just follow each other
    labels: Cells | None = None
    order: Array | None = None  # the column of each row's label

    def cells(self) -> Cells:
        if self.skips is None:
            return self.rows.flat()
        rows, columns = np.divmod(np.arange(self.size**2), self.size)
        places = self.skips[rows] + (columns if self.order is None else self.order[columns])
        return self.rows.cells(rows, np.where(places < self.skips.max(), -1, places))

    def has_blank_diagonal(self) -> bool:
        places = np.arange(self.size)
        diagonal = self.rows.cells(places, places if self.skips is None else self.skips + places)
        return bool(diagonal.matching(rf"|0+([.,]0*)?(e\+?0+)?|{NO_EDGE}|(?i:x|nan)").all())


def _spelling(name: str) -> str:
    return " ".join(name.casefold().split())


def _is_numeric(rows: Rows, skip: int) -> bool:
    cells = [cell for number in {0, len(rows) // 2, len(rows) - 1} for cell in rows.row(number)[skip:][:200] if cell]
    return 3 * sum(map(looks_numeric, cells)) > 2 * len(cells)


def _skips(rows: Rows, skip: int) -> Array | None:
    """None unless the rows have the lengths of a square or a triangle."""
    size = len(rows)
    if rows.widths.max() - skip < size - 1 or rows.filled.max() - skip > size:
        return None
    lengths, steps = rows.widths - skip, np.arange(size)
    if size > 1 and (lengths == size - steps).all():
        return skip - steps
    is_lower = (lengths >= steps).all() and (rows.filled - skip <= steps + 1).all()
    return np.full(size, skip) if is_lower or (lengths >= size).all() else None


def _under_header(rows: Rows, is_sure: bool) -> Layout | None:
    header, body = rows.row(0), rows[1:]
    size, corner = len(body), len(header) - len(body)
    if size < 2 or not 0 <= corner <= 2 or not _is_numeric(body, max(corner, 1)):
        return None
    names = list(map(_spelling, header[corner:]))
    is_numbered = names in ([str(first + place) for place in range(size)] for first in (0, 1))
    # A symmetric table with no labels also repeats its first row in its first column.
    if corner and not is_sure and all(map(looks_numeric, names)):
        if looks_numeric(header[0]):
            return None
        if not (any(header[:corner]) or is_numbered or body.row(0)[corner : corner + 1] not in ([], [""])):
            raise InputError(f"line {rows.lines[0]} may hold labels or distances; pass header=True or header=False")
    for column in range(max(corner, 1)):
        labels = body.column(column)
        own = list(map(_spelling, labels.tolist()))
        is_table = corner or body.filled.max() > size or not looks_numeric(own[-1])
        if is_table and sorted(own) == sorted(names) and (skips := _skips(body, max(corner, 1))) is not None:
            if own == names:
                return Layout(body, size, skips, labels)
            places = {name: place for place, name in enumerate(names)}
            return Layout(body, size, skips, labels, np.array([places[name] for name in own]))
    skips = _skips(body, corner)
    if skips is None or (size <= 10 and is_list_header(header)):
        return None
    layout = Layout(body, size, skips, body.column(0) if corner else rows.cells(np.zeros(size, int), np.arange(size)))
    if corner or all(map(looks_numeric, names)):
        is_labelled = corner or is_numbered or is_sure
        return layout if is_labelled and len(header) > EDGE_WIDTH and layout.has_blank_diagonal() else None
    return layout if _is_numeric(body, 0) and (size > 2 * EDGE_WIDTH or layout.has_blank_diagonal()) else None


def _bare(rows: Rows, insist: bool) -> Layout | None:
    skip = int(not any(map(looks_numeric, filter(None, rows[:200].column(0).tolist()))))
    skips = _skips(rows, skip)
    if skips is None or not _is_numeric(rows, skip) or not all(map(looks_numeric, filter(None, rows.row(0)[skip:]))):
        return None
    layout = Layout(rows, len(rows), skips, rows.column(0) if skip else None)
    has_fractions = not skip and len(rows) > 1 and rows.column(0).matching(r".*[.,]\d*[1-9].*").any()
    if insist or has_fractions or len(rows) > 2 * EDGE_WIDTH:
        return layout
    if len(rows) > 1 and layout.has_blank_diagonal():
        return layout
    if len(rows) + skip > EDGE_WIDTH:
        raise InputError(
            f"its {len(rows)} rows may be edges or a table of distances; pass format='edgelist' or format='matrix'"
        )
    return None


def _counted(rows: Rows, insist: bool) -> Layout | None:
    size, body = int(rows.row(0)[0]), rows[1:]
    if len(body) == size and (layout := _bare(body, insist or size > EDGE_WIDTH)):
        return layout
    is_edge_list = (
        body.filled[-1:].max(initial=0) > 1 and body.usual_width <= EDGE_WIDTH and body.widths.max() <= EDGE_WIDTH
    )
    if is_edge_list and not insist and not (body.usual_width == size and len(body) < size):
        return None
    require_promised("cells", size * size, int((body.filled if body.delimiter == SPACES else body.widths).sum()))
    return Layout(body, size, None)


def _explain_near_miss(rows: Rows) -> None:
    """A table that is cut off or lacks a cell must not be taken for a list of edges."""
    header, body = rows.row(0), rows[1:]
    if (
        len(header) > 2
        and len(body) - len(header) in (0, 1)
        and is_total(body.row(len(body) - 1)[0])
        and not is_list_header(header)
    ):
        raise InputError(f"line {body.lines[-1]} is a row of totals, so the table is not square; remove it")
    names = set(map(_spelling, header[1:]))
    if (
        len(names) >= EDGE_WIDTH
        and body
        and {*map(_spelling, body[:50].column(0).tolist())} <= names
        and not looks_numeric(header[0])
    ):
        if len(body) not in (len(header), len(header) - 1):
            columns = len(header) - (header[0] not in body.column(0).tolist())
            raise InputError(f"the table has {columns} columns and {len(body)} rows, so it is not square")
        body.require_width(len(body) + 1, f"a label and {len(body)} distances")
    is_wide = len(header) > 4 * EDGE_WIDTH and abs(len(header) - len(body)) <= 2 and _is_numeric(body, 0)
    if is_wide and not (any(map(looks_numeric, header)) or is_list_header(header) or likely_weights(header)):
        raise InputError(
            f"the table has {len(header)} columns and {len(body)} rows of numbers, so it is not square; "
            "if its rows are edges, pass format='edgelist'"
        )


def _under_numeric_labels(rows: Rows) -> Layout | None:
    """A row of numbers above a square with a blank diagonal can only be its labels."""
    header, body = rows.row(0), rows[1:]
    if not len(header) == len(body) > EDGE_WIDTH or (body.filled != len(body)).any() or not _is_numeric(body, 0):
        return None
    size = len(body)
    layout = Layout(body, size, np.zeros(size, int), rows.cells(np.zeros(size, int), np.arange(size)))
    return layout if layout.has_blank_diagonal() else None


def find_layout(rows: Rows, options: Options, *, insist: bool) -> Layout | None:
    """How the rows form a table, or None if they do not."""
    for titles in range(min(MOST_TITLES + 1, len(rows))):
        rest = rows[titles:]
        first = rest.row(0)
        if (
            len(first) == 1
            and is_count(first[0])
            and not (len(rest) > 1 and rest.filled[1] == 2 and _skips(rest, 0) is not None)
        ):
            return _counted(rest, insist)
        layout = None if options.header is False else _under_header(rest, bool(options.header))
        if layout := layout or (None if options.header else _bare(rest, insist)):
            return layout
        if options.header is not False and (layout := _under_numeric_labels(rest)):
            return layout
        _explain_near_miss(rest)
        if len(first) > 1 and (
            rows.delimiter != SPACES or 2 * sum(map(looks_numeric, first)) >= len(first) or looks_numeric(first[-1])
        ):
            break
    if insist:
        raise InputError(f"its {len(rows)} rows, most of {rows.usual_width} cells, form no square or triangular table")
    return None


def _mirror_triangle(matrix: Array, blank: Array, options: Options) -> bool:
    """Fill a triangle that was left empty from the other one."""
    lower = np.tri(len(matrix), k=-1, dtype=bool)
    for empty, given in ((lower, lower.T), (lower.T, lower)):
        if options.directed is not True and blank[empty].all() and not blank[given].all():
            if blank[given].any() and options.directed is None:
                raise InputError(
                    "one triangle is empty and the other has gaps; pass directed=False to mirror it, or directed=True"
                )
            np.copyto(matrix, matrix.T.copy(), where=empty)
            return True
    return False


def read(layout: Layout, options: Options) -> Graph:
    size = layout.size
    require_memory(BYTES_PER_CELL * size * size, f"a table of {size:,} rows", "save it as .npy")
    cells, values = layout.cells(), np.full(size * size, np.inf)
    blank = cells.empty()
    blank[:: size + 1] |= cells.only(np.eye(size, dtype=bool).ravel()).matching("(?i:x|nan)")
    values[~blank] = options.weights(cells.only(~blank), "distance")
    matrix = values.reshape(size, size)
    mirrored = _mirror_triangle(matrix, blank.reshape(size, size), options)
    labels: Labels | None = None
    if layout.labels is not None:
        layout.labels.require_filled("label")
        if is_total(layout.labels.tolist()[-1]) and np.allclose(matrix[-1, :-1], matrix[:-1, :-1].sum(0)):
            raise InputError(f"line {layout.labels.lines[-1]} is a row of totals; remove it, and their column")
        labels = layout.labels.labels()
        repeats = np.array([labels.position(label) != place for place, label in enumerate(labels)])
        layout.labels.refuse(repeats, "has the label {} a second time; give each vertex its own, or remove the labels")
    graph = graph_of_matrix(matrix, labels, options, symmetric=mirrored)
    return noted(graph, layout="one triangle, mirrored" if mirrored else None)
