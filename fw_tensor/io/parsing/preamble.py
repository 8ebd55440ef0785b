"""What stands above the first edge of a list: titles, counts, a header, and remarks."""

import re
from typing import NamedTuple

from fw_tensor.errors import InputError
from fw_tensor.io.options import Options, require_promised
from fw_tensor.tables.cells import is_count, is_list_header, looks_numeric
from fw_tensor.tables.names import is_row_number, likely_weights, words_of
from fw_tensor.tables.rows import Rows, split_rows
from fw_tensor.tables.table import SAMPLE_ROWS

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
            f"line {rows.lines[0]} may be an edge, or count the vertices and edges; pass header=False or header=True"
        )
    return True


def is_header(cells: list[str], options: Options) -> bool:
    asked = [words_of(name) for name in (options.source, options.target, options.weight) if isinstance(name, str)]
    return all(name in map(words_of, cells) for name in asked) if asked else is_list_header(cells)


def _holds_numbers(cells: list[str], numeric: list[int]) -> bool:
    """Past the ends and a weight, a column of numbers may have gaps."""
    given = [cells[column] if column < len(cells) else "" for column in numeric]
    return (
        len(cells) > 1
        and all(looks_numeric(cell) or (not cell and place > 2) for place, cell in zip(numeric, given, strict=True))
        and (any(given) or not numeric)
    )


def find_preamble(rows: Rows, options: Options) -> Preamble:
    if options.header is False:
        return Preamble(0, [], [])
    head = rows.head(MOST_PREAMBLE)
    width, sample = rows.usual_width, rows[-SAMPLE_ROWS:]
    numeric = [column for column in sample.as_table([]).numeric if column < sample.usual_width]
    is_data = [_holds_numbers(cells, numeric) for cells in head]
    first = is_data.index(True) if any(is_data) else 0
    headers = [
        number for number, cells in enumerate(head) if is_header(cells, options) and (number <= first or not numeric)
    ]
    if headers and (numeric or all(len(cells) != width for cells in head[: headers[0]])):
        header = headers[-1 if numeric else 0]
        return Preamble(header + 1, head[header], [])
    counted = [cells for cells in head[:first] if all(map(is_count, cells))]
    if counted:
        return Preamble(first, [], [int(cell) for cells in counted for cell in cells][:2])
    if first and len(head[first - 1]) >= width:
        return Preamble(first, head[first - 1], [])
    if all(map(is_count, head[first])) and (options.header or _counts_like_an_edge(rows[first:])):
        return Preamble(first + 1, [], [int(head[first][0]), int(head[first][-1])])
    is_lone_header = len(rows) == 1 and width > 3 and not numeric
    return Preamble(first + 1, head[first], []) if options.header or is_lone_header else Preamble(first, [], [])


def commented_header(comments: Rows, rows: Rows, options: Options) -> list[str]:
    """SNAP and NumPy put the names of the columns in the last comment above the edges."""
    above = comments[comments.lines < rows.lines[0]][-1:].column(0).tolist()
    header = split_rows(above[0].lstrip("#% ").replace('"', "").encode(), rows.delimiter)[0] if above else None
    if not header or header.filled[0] != rows.usual_width:
        return []
    names = header.row(0)
    numbers_rows = len(names) > 3 and names[0] and is_row_number(names[0])
    names_weight = type(options.weight) is int and likely_weights(names[options.weight :][:1])
    return names if is_header(names, options) or (numbers_rows and names_weight) else []


def stated_direction(remarks: str) -> bool | None:
    """Whether SNAP's or KONECT's header says that the edges are directed."""
    if re.search(r"(?im)\A% *sym\b|^# *undirected graph", remarks):
        return False
    return True if re.search(r"(?im)\A% *asym\b|^# *directed graph", remarks) else None


def check_remarks(remarks: str, found: int) -> None:
    if re.match(r"% *bip\b", remarks):
        raise InputError("it is bipartite, so one id names two vertices; give the two sides different ids")
    if re.match(r"% *a?sym +(dynamic|changing)\b", remarks):
        raise InputError(
            "it is a dynamic KONECT network, whose third column adds or removes an edge and is no weight; "
            "keep the edges of one moment, without that header"
        )
    if stated := re.search(r"(?im)^# *Nodes: *\d+\s+Edges: *(\d{1,18})|\A% *a?sym.*\n% *(\d{1,18}) \d+ \d+$", remarks):
        promised = int(stated[1] or stated[2])
        require_promised("edges", promised, min(promised, found))  # some list each edge both ways
