"""One edge a row, below any titles, counts and header: CSV, TSV, SNAP, KONECT, Gephi, GMNS and their like."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs import directions
from fw_tensor.graphs.column_pairs import column_pairs, opening_pair
from fw_tensor.graphs.edge_rows import DirectionColumn, EdgeRows, as_entries, needs_direction_column
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels, number_ends, number_ids
from fw_tensor.io.ends import require_no_total
from fw_tensor.io.formats import gmns
from fw_tensor.io.options import Options, graph_with_options, noted, numbered, passed_over, require_promised
from fw_tensor.io.parsing import preamble
from fw_tensor.io.parsing.cells import SPREADSHEET_ERROR, Cells, is_count, unguarded
from fw_tensor.io.parsing.header import Columns, find_columns
from fw_tensor.io.parsing.numbering import Numbering
from fw_tensor.io.parsing.rows import SPACES, Rows
from fw_tensor.machine.array_types import Array

MOST_WIDTH_IN_PIECES = 64  # a wider row may be one of a square table


def _require_no_lost_edge(skipped: Rows, comments: Rows, edges: Rows, columns: Columns, labels: Labels) -> None:
    """What was passed over as a title, a header or a comment must not be an edge."""
    for number in range(len(skipped)):
        cells = skipped.row(number)
        ends = [cells[column] for column in columns[:2] if column < len(cells)]
        if (
            len(ends) == 2
            and len(cells) <= edges.usual_width
            and any(is_count(end) if isinstance(labels[0], int) else end in labels for end in ends)
        ):
            raise InputError(
                f"line {skipped.lines[number]} looks like an edge that lacks a number; mend it, or pass header=True"
            )
    if isinstance(labels[0], str):
        gap = r"[ \t]+" if edges.delimiter == SPACES else re.escape(edges.delimiter)
        cell = r"[^ \t]+" if edges.delimiter == SPACES else f"[^{re.escape(edges.delimiter)}]*"
        shape = [r" *[-+.,\d]+" if column == columns.weight else cell for column in range(1, edges.usual_width)]
        texts = comments[(comments.lines > edges.lines[0]) | (columns.weight is not None)].column(0)
        complaint = "is {}, which may be a comment or an edge; put the name in quotes, or a space after the mark"
        texts.refuse(texts.matching(gap.join([rf"[#%]\w({cell})?", *shape])), complaint)


def _declared_vertices(tails: Array, heads: Array, labels: Labels, size: int) -> tuple[Array, Array, Labels]:
    """A count of vertices brings back those that have no edge."""
    ids = np.asarray(labels)
    if ids.dtype.kind != "i" or not len(ids) or not 0 <= ids[0] <= ids[-1] <= size - (ids[0] == 0):
        require_promised("vertices", size, max(size, len(labels)))
        return tails, heads, labels
    first = int(ids[0] > 0)
    return ids[tails] - first, ids[heads] - first, numbered(first, size, len(tails))


def _narrowed(ids: Array) -> Array:
    fits = ids.dtype.kind == "i" and ids.min(initial=0) >= -(2**31) and ids.max(initial=0) < 2**31
    return ids.astype(np.int32) if fits else ids


class _Reader:
    """Learns the layout from the first rows, and then takes edges one piece after another."""

    def __init__(self, rows: Rows, comments: Rows, options: Options) -> None:
        self.options = options
        self.remarks = "\n".join(comments[: preamble.MOST_PREAMBLE].column(0).tolist())
        length, self.header, self.counts = preamble.find_preamble(rows, options)
        self.skipped, edges = rows[:length], rows[length:]
        if self.header and edges and re.fullmatch("[-=]+", "".join(edges.row(0))):  # a rule under the header
            edges = edges[1:]
        if not edges:
            raise InputError("it has a header and no edges")
        self.first_edges, self.width = edges, max(edges.usual_width, 2)
        self._require_shape(edges)
        self.names = self.header or preamble.commented_header(comments, edges, options)
        preamble.check_remarks(self.remarks, 10**18)
        third_is_weight = bool(re.match(r"% *a?sym\b", self.remarks))
        self.columns = find_columns(edges, self.names, options, third_is_weight=third_is_weight)
        self.weight_name = None if self.columns.weight is None else self.name_of(self.columns.weight)
        self.numeric, self.pieces = list(self.columns.numeric), 0
        for pair in column_pairs(self.names):  # one direction may be closed in every row
            if {*self.numeric} & (both := set(map(self.names.index, pair[:2]))):
                self.numeric = sorted({*self.numeric, *both} - {*self.columns[:2]})
        self.pair = opening_pair([self.name_of(column) for column in self.numeric], self.weight_name)
        self.is_gmns = options.is_gmns or gmns.is_link_table(self.names)
        self.numbering: Numbering | None = None
        self.parts: dict[Any, list[Array]] = {}

    def name_of(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else f"column {column}"

    def _require_shape(self, edges: Rows) -> None:
        if self.header:
            complaint = "has the cell {} beyond its header; put cells that hold the delimiter in quotes"
            if (is_long := edges.filled > len(self.header)).any():
                edges.column(len(self.header)).refuse(is_long, complaint)
        elif edges.delimiter == SPACES and not self.options.names_columns:
            edges.require_width(self.width, f"{self.width} cells like the other edges")

    def _ends(self, edges: Rows) -> tuple[Array, Array]:
        """Ids as they are, or names by their numbers."""
        tails, heads = edges.columns(self.columns[:2])
        tails.require_filled("source")
        heads.require_filled("target")
        if not self.numbering and (tail_ids := tails.ids()) is not None and (head_ids := heads.ids()) is not None:
            return _narrowed(tail_ids), _narrowed(head_ids)
        if not self.numbering and self.pieces:
            raise InputError("it has names below ids")
        for cells in (tails, heads):
            if cells.any_starts_with("#"):
                cells.refuse(
                    cells.matching(SPREADSHEET_ERROR), "has a spreadsheet's error, {}, for a vertex; mend that cell"
                )
        self.numbering = self.numbering or Numbering()
        return self.numbering.add(tails.texts, heads.texts)

    def _directions(self, edges: Rows) -> dict[str, Array]:
        found = {}
        for column, name in enumerate(self.names):
            if column not in self.columns[:3] and directions.may_give_directions(name):
                cells = edges.column(column)
                texts, codes = cells.distinct()
                if meanings := directions.directions_of(name, texts):
                    is_unknown = np.array([meaning is None for meaning in meanings])[codes]
                    cells.refuse(is_unknown, f"has the {name} {{}}, {directions.unknown_direction(name)}")
                    found[name] = np.array(meanings, np.int8)[codes]
        directions.require_agreement(list(found), list(found.values()))
        return found

    def _weights(self, cells: Cells) -> Array:
        role = self.weight_name if self.names and self.weight_name else "weight"
        if self.is_gmns and self.options.weight is None:
            cells.require_filled(role, gmns.ADVICE)
        if not (self.pair and self.weight_name == self.pair.there):
            return self.options.weights(cells, role)
        weights, is_given = np.full(len(cells), np.nan), ~cells.empty()  # a blank cost closes its direction
        weights[is_given] = self.options.weights(cells.only(is_given), role)
        return weights

    def _numbers(self, edges: Rows, *, is_piece: bool) -> dict[int, Array]:
        """Pieces take only plain numbers, whose meaning cannot hang on another piece."""
        weight, decimal = self.columns.weight, self.options.decimal
        numbers = {}
        if weight is not None:
            cells = edges.column(weight)
            if is_piece and not decimal and (cells.delimiter == ";" or cells.any_contains(",")):
                raise InputError("its decimal mark is in doubt")
            numbers[weight] = self._weights(cells)
            decimal = decimal or (cells.decimal_mark() if cells.delimiter == ";" and len(self.numeric) > 1 else None)
        for column in [column for column in self.numeric if column != weight]:
            cells = edges.column(column)
            values = cells.plain_numbers() if is_piece and not decimal else cells.as_column(decimal)
            if values is not None:
                numbers[column] = values
            elif cells.empty().all() or (self.pair and self.name_of(column) in self.pair[:2]):
                numbers[column], is_given = np.full(len(cells), np.nan), ~cells.empty()
                if is_given.any():
                    numbers[column][is_given] = cells.only(is_given).numbers(self.name_of(column), decimal)
            elif is_piece and cells.as_column(decimal) is not None:
                raise InputError("its decimal mark is in doubt")
            else:
                self.numeric.remove(column)
        return numbers

    def take(self, edges: Rows, *, is_piece: bool) -> None:
        self._require_shape(edges)
        require_no_total(edges, self.columns[:2], "edge")
        tails, heads = self._ends(edges)
        found = self._directions(edges) if needs_direction_column(self.pair, self.options.directed) else {}
        for key, values in [("tails", tails), ("heads", heads), *self._numbers(edges, is_piece=is_piece).items()]:
            self.parts.setdefault(key, []).append(values)
        for name, values in list(found.items())[:1]:
            self.parts.setdefault(("directions", name), []).append(values)
        self.pieces += 1

    def _joined(self, key: Any) -> Array:
        parts = self.parts.pop(key)
        if len(parts) != self.pieces or len({part.dtype.kind for part in parts} & {"i", "u"}) > 1:
            raise InputError("its parts differ in kind")
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _numbered_ends(self) -> tuple[Array, Array, Labels]:
        tails, heads = self._joined("tails"), self._joined("heads")
        if self.numbering:
            names, self.numbering = self.numbering.names(), None
            return tails, heads, Labels(unguarded(names))
        return number_ids(tails, heads) if tails.dtype.kind == heads.dtype.kind == "i" else number_ends(tails, heads)

    def _entries(self, rows: EdgeRows) -> EdgeRows:
        keys = [key for key in self.parts if isinstance(key, tuple)]
        given = DirectionColumn(keys[0][1], self._joined(keys[0])) if keys else None
        if self.pair or given:
            return as_entries(rows, self.names, self.weight_name, self.pair, given)
        stated = preamble.stated_direction(self.remarks)
        is_guess = stated is None and self.options.directed is None and not self.is_gmns
        return replace(rows, directed=stated is not False, notes={"direction": "assumed"} if is_guess else {})

    def graph(self, comments: list[Rows]) -> Graph:
        tails, heads, labels = self._numbered_ends()
        preamble.check_remarks(self.remarks, len(tails))
        if len(self.counts) > 1:
            require_promised("edges", self.counts[1], len(tails))
        is_sure = self.counts or self.options.header or preamble.is_header(self.names, self.options)
        for some in comments:
            _require_no_lost_edge(self.skipped[: 0 if is_sure else None], some, self.first_edges, self.columns, labels)
        if self.counts:
            tails, heads, labels = _declared_vertices(tails, heads, labels, self.counts[0])
        weight = self.columns.weight
        numbers = {
            column: self._joined(column) for column in sorted({*self.numeric, *([] if weight is None else [weight])})
        }
        named = {self.name_of(column): values for column, values in numbers.items() if self.names or column != weight}
        rows = self._entries(EdgeRows(tails, heads, None if weight is None else numbers[weight], True, named))
        notes = {
            "format": "gmns" if self.is_gmns else "edgelist",
            "source": self.name_of(self.columns.source),
            "target": self.name_of(self.columns.target),
            "weight": self.weight_name,
            "first_edge_line": int(self.first_edges.lines[0]),
        }
        return noted(
            graph_with_options(rows, labels, self.options),
            **notes,
            passed_over=passed_over(rows, {**rows.notes, **notes}),
        )


def read(rows: Rows, comments: Rows, options: Options) -> Graph:
    reader = _Reader(rows, comments, options)
    reader.take(reader.first_edges, is_piece=False)
    return reader.graph([comments])


def _may_count_the_rest(edges: Rows) -> bool:
    """Whether the first row could say how many vertices and edges follow, which only all of them can show."""
    first, ids = edges.row(0), edges[1:].column(0).integers()
    return all(map(is_count, first)) and ids is not None and int(ids.max(initial=0)) <= int(first[0])


def read_pieces(pieces: Iterator[tuple[Rows, Rows]], options: Options) -> Graph | None:
    """None, or any InputError, says only that the text has to be read whole."""
    rows, comments = next(pieces)
    if not 1 < rows.usual_width <= MOST_WIDTH_IN_PIECES or rows.column(0).empty().all():
        return None
    reader, all_comments = _Reader(rows, comments, options), [comments]
    if reader.counts or (not reader.names and _may_count_the_rest(reader.first_edges)):
        return None
    reader.take(reader.first_edges, is_piece=True)
    for rows, comments in pieces:
        reader.take(rows, is_piece=True)
        if comments:
            all_comments.append(replace(comments, index=comments.index + np.array([[0], [0], [0], [2**30]])))
    return reader.graph(all_comments)
