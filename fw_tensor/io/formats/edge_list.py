"""One edge a row, below any titles, counts and header: CSV, TSV, SNAP, KONECT, Gephi, GMNS and their like."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.options import Options, graph_with_options, noted, numbered, require_promised
from fw_tensor.io.parsing import preamble
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.cells import is_count
from fw_tensor.tables.edges import EdgeReader
from fw_tensor.tables.files import require_no_units
from fw_tensor.tables.rows import SPACES, Rows
from fw_tensor.tables.table import Table

MOST_WIDTH_IN_PIECES = 64  # a wider row may be one of a square table


def _require_no_lost_edge(skipped: Rows, comments: Rows, edges: Rows, reader: EdgeReader, labels: Labels) -> None:
    """What was passed over as a title, a header or a comment must not be an edge."""
    for number in range(len(skipped)):
        cells = skipped.row(number)
        ends = [cells[column] for column in reader.ends if column < len(cells)]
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
        shape = [r" *[-+.,\d]+" if column == reader.weight else cell for column in range(1, edges.usual_width)]
        texts = comments[(comments.lines > edges.lines[0]) | (reader.weight is not None)].column(0)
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


class _Text:
    """What only text has around its table of edges: titles, counts and remarks."""

    def __init__(self, rows: Rows, comments: Rows, options: Options) -> None:
        self.remarks = "\n".join(comments[: preamble.MOST_PREAMBLE].column(0).tolist())
        length, header, self.counts = preamble.find_preamble(rows, options)
        self.skipped, edges = rows[:length], rows[length:]
        if header and edges and re.fullmatch("[-=]+", "".join(edges.row(0))):  # a rule under the header
            edges = edges[1:]
        if not edges:
            raise InputError("it has a header and no edges")
        require_no_units(header, edges)
        preamble.check_remarks(self.remarks, 10**18)
        self.first_edges, self.options, self.has_header = edges, options, bool(header)
        self.names = header or preamble.commented_header(comments, edges, options)
        if not header and edges.filled.max() > len(self.names):
            self.names = []
        table = self.table_of(edges)
        is_konect = re.match(r"% *a?sym\b", self.remarks) and not self.names and 2 in table.numeric
        self.reader = EdgeReader(table, replace(options, weight=2) if is_konect and options.weight is None else options)

    def table_of(self, edges: Rows, decimal: str | None = None) -> Table:
        if not self.has_header and edges.delimiter == SPACES and not self.options.names_columns:
            width = max(self.first_edges.usual_width, 2)
            edges.require_width(width, f"{width} cells like the other edges")
        marks = edges.marks._replace(given=self.options.decimal or decimal)
        return replace(edges, marks=marks).as_table(self.names)

    def take(self, edges: Rows) -> None:
        """In a file with semicolons, the weights may settle the decimal mark of the other columns."""
        weight = self.reader.weight
        may_settle = edges.delimiter == ";" and weight is not None and not edges.marks.is_piece
        self.reader.take(self.table_of(edges, edges.column(weight or 0).decimal_mark() if may_settle else None))

    def graph(self, comments: list[Rows]) -> Graph:
        tails, heads, labels = self.reader.numbered_ends()
        preamble.check_remarks(self.remarks, len(tails))
        if len(self.counts) > 1:
            require_promised("edges", self.counts[1], len(tails))
        is_sure = self.counts or self.options.header or preamble.is_header(self.names, self.options)
        for some in comments:
            _require_no_lost_edge(self.skipped[: 0 if is_sure else None], some, self.first_edges, self.reader, labels)
        if self.counts:
            tails, heads, labels = _declared_vertices(tails, heads, labels, self.counts[0])
        rows, stated = self.reader.rows(tails, heads), preamble.stated_direction(self.remarks)
        has_columns = "direction" in rows.notes
        is_guess = not (has_columns or self.reader.is_gmns) and stated is None and self.options.directed is None
        return noted(
            graph_with_options(
                rows if has_columns else replace(rows, directed=stated is not False), labels, self.options
            ),
            format="gmns" if self.reader.is_gmns else "edgelist",
            direction="assumed" if is_guess else None,
            first_edge_line=int(self.first_edges.lines[0]),
        )


def read(rows: Rows, comments: Rows, options: Options) -> Graph:
    text = _Text(rows, comments, options)
    text.take(text.first_edges)
    return text.graph([comments])


def _may_count_the_rest(edges: Rows) -> bool:
    """Whether the first row could say how many vertices and edges follow, which only all of them can show."""
    first, ids = edges.row(0), edges[1:].column(0).integers()
    return all(map(is_count, first)) and ids is not None and int(ids.max(initial=0)) <= int(first[0])


def read_pieces(pieces: Iterator[tuple[Rows, Rows]], options: Options) -> Graph | None:
    """None, or any InputError, says only that the text has to be read whole."""
    rows, comments = next(pieces)
    if not 1 < rows.usual_width <= MOST_WIDTH_IN_PIECES or rows.column(0).empty().all():
        return None
    text, all_comments = _Text(rows, comments, options), [comments]
    if text.counts or (not text.names and _may_count_the_rest(text.first_edges)):
        return None
    text.take(text.first_edges)
    for rows, comments in pieces:
        text.take(rows)
        if comments:
            all_comments.append(replace(comments, index=comments.index + np.array([[0], [0], [0], [2**30]])))
    return text.graph(all_comments)
