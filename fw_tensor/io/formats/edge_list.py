"""One edge a row, below any titles, counts and header: CSV, TSV, SNAP, KONECT, Gephi and their like."""

import re
from typing import NamedTuple

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import Array
from fw_tensor.io.options import Options, graph_of_edges, noted, numbered, require_promised, words_of
from fw_tensor.io.parsing.cells import is_count, looks_numeric, number_cells
from fw_tensor.io.parsing.header import Columns, find_columns, names_ends, numeric_columns
from fw_tensor.io.parsing.rows import SPACES, Rows, split_rows

MOST_PREAMBLE = 20
CUT_OFF_FROM = 10  # in a shorter file, a first edge may look like a count by chance


class Preamble(NamedTuple):
    length: int  # rows before the first edge
    names: list[str]
    counts: list[int]  # of vertices, and then perhaps of edges


def _counts_like_an_edge(rows: Rows) -> bool:
    """Whether a first row as wide as the others is 'VERTICES EDGES', or 'VERTICES VERTICES EDGES'."""
    first, edges = rows.row(0), rows[1:]
    if not (edges and all(map(is_count, first)) and (len(first) == 2 or (len(first) == 3 and first[0] == first[1]))):
        return False
    size, promised = int(first[0]), int(first[-1])
    if promised != len(edges) and not CUT_OFF_FROM <= len(edges) < promised > size:
        return False
    ends = [edges.column(column).integers() for column in (0, 1)]
    if ends[0] is None or ends[1] is None:
        return False
    low, high = min(ends[0].min(), ends[1].min()), max(ends[0].max(), ends[1].max())
    if low < 0 or high > size - (low == 0):
        return False
    if len(first) == 2 and low > 0 and promised <= size:
        raise InputError(
            f"line {rows.lines[0]} may be an edge, or count the vertices and edges; pass header=False or True"
        )
    return True


def _is_header(cells: list[str], options: Options) -> bool:
    asked = [words_of(name) for name in (options.source, options.target, options.weight) if isinstance(name, str)]
    return all(name in map(words_of, cells) for name in asked) if asked else names_ends(cells)


def _find_preamble(rows: Rows, options: Options) -> Preamble:
    if options.header is False:
        return Preamble(0, [], [])
    head = [rows.row(number) for number in range(min(len(rows), MOST_PREAMBLE))]
    width, numeric = rows.usual_width, numeric_columns(rows)
    is_data = [len(cells) > max(numeric, default=1) and all(looks_numeric(cells[c]) for c in numeric) for cells in head]
    first = is_data.index(True) if any(is_data) else 0
    headers = [
        number for number, cells in enumerate(head) if _is_header(cells, options) and (number <= first or not numeric)
    ]
    if headers and (numeric or all(len(cells) != width for cells in head[: headers[0]])):
        return Preamble(headers[-1 if numeric else 0] + 1, head[headers[-1 if numeric else 0]], [])
    counted = [cells for cells in head[:first] if all(map(is_count, cells))]
    if counted:
        return Preamble(first, [], [int(cell) for cells in counted for cell in cells][:2])
    if first and len(head[first - 1]) >= width:
        return Preamble(first, head[first - 1], [])
    if all(map(is_count, head[first])) and (options.header or _counts_like_an_edge(rows[first:])):
        return Preamble(first + 1, [], [int(head[first][0]), int(head[first][-1])])
    return Preamble(first + 1, head[first], []) if options.header else Preamble(first, [], [])


def _commented_header(comments: Rows, rows: Rows, options: Options) -> list[str]:
    """SNAP and NumPy put the names of the columns in the last comment above the edges."""
    above = comments[comments.lines < rows.lines[0]][-1:].column(0).tolist()
    header = split_rows(above[0].lstrip("#% ").replace('"', "").encode(), rows.delimiter)[0] if above else None
    return (
        header.row(0) if header and header.filled[0] == rows.usual_width and _is_header(header.row(0), options) else []
    )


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


def _direction(edges: Rows, columns: Columns, remarks: str) -> bool | Array:
    if columns.direction is None:
        return not re.search(r"(?im)\A% *sym\b|^# *undirected graph", remarks)
    kinds = edges.column(columns.direction)
    kinds.refuse(~kinds.matching("(?i:((un)?directed)?)"), "has the Type {}, not Directed or Undirected")
    return ~kinds.matching("(?i:undirected)")


def _check_remarks(remarks: str, found: int) -> None:
    if re.match(r"% *bip\b", remarks):
        raise InputError("it is bipartite, so one id names two vertices; give the two sides different ids")
    if stated := re.search(r"(?im)^# *Nodes: *\d+\s+Edges: *(\d{1,18})|\A% *a?sym.*\n% *(\d{1,18}) \d+ \d+$", remarks):
        promised = int(stated[1] or stated[2])
        require_promised("edges", promised, min(promised, found))  # some list each edge both ways


def read(rows: Rows, comments: Rows, options: Options) -> Graph:
    length, names, counts = _find_preamble(rows, options)
    edges, remarks = rows[length:], "\n".join(comments[:MOST_PREAMBLE].column(0).tolist())
    if names and edges and re.fullmatch("[-=]+", "".join(edges.row(0))):  # a rule under the header
        edges = edges[1:]
    if not edges:
        raise InputError("it has a header and no edges")
    if names:
        edges.column(len(names)).refuse(
            edges.filled > len(names), "has the cell {} beyond its header; put cells that hold the delimiter in quotes"
        )
    elif edges.delimiter == SPACES and not options.names_columns:
        edges.require_width(max(edges.usual_width, 2), f"{max(edges.usual_width, 2)} cells like the other edges")
    names = names or _commented_header(comments, edges, options)
    _check_remarks(remarks, len(edges))
    if len(counts) > 1:
        require_promised("edges", counts[1], len(edges))
    columns = find_columns(edges, names, options, third_is_weight=bool(re.match(r"% *a?sym\b", remarks)))
    ends = edges.columns(columns[:2])
    ends[0].require_filled("source")
    ends[1].require_filled("target")
    tails, heads, labels = number_cells(ends[0], ends[1])
    is_sure = counts or options.header or _is_header(names, options)
    _require_no_lost_edge(rows[: 0 if is_sure else length], comments, edges, columns, labels)
    if counts:
        tails, heads, labels = _declared_vertices(tails, heads, labels, counts[0])
    weights, title = None, None
    if columns.weight is not None:
        title = names[columns.weight] if columns.weight < len(names) else None
        weights = options.weights(edges.column(columns.weight), title or "weight")
        title = title or f"column {columns.weight}"
    graph = graph_of_edges(tails, heads, weights, labels, options, directed=_direction(edges, columns, remarks))
    source, target = (names[column] if column < len(names) else f"column {column}" for column in columns[:2])
    return noted(graph, source=source, target=target, weight=title, first_edge_line=int(edges.lines[0]))
