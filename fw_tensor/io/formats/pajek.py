"""Pajek's .net: numbered vertices with labels, then sections of arcs, edges, lists of either, or a matrix."""

import re

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.options import Options, graph_of_edges, numbered, require_promised
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.cells import Cells, is_count, looks_numeric
from fw_tensor.tables.rows import Rows, split_rows

Part = tuple[Array, Array, Array]


def recognises(text: bytes) -> bool:
    return bool(re.match(rb"(?i)(\s*(%|#|\*network|\*description).*\n)*+\s*\*vertices\s", text[: 1 << 16]))


def _with_plain_quotes(text: bytes) -> bytes:
    """NetworkX puts a backslash before a quote or a backslash in a name, and igraph writes a quote as &#34;."""

    def doubled(found: re.Match[bytes]) -> bytes:
        name = re.sub(rb'\\(["\\])', rb"\1", found[2]).replace(b"&#34;", b'"')
        return found[1] + b'"' + name.replace(b'"', b'""') + b'"'

    if b"\\" not in text and b"&#34;" not in text:
        return text
    return re.sub(rb'(?m)^([ \t]*\d+[ \t]+)"((?:[^"\\\n]|\\["\\])*+)"(?!\S)', doubled, text)


def _labels(rows: Rows, size: int, edge_count: int) -> Labels:
    """Those of the file where each vertex has its own, and else the numbers."""
    numbers = numbered(1, size, edge_count)
    places, names = rows.column(0).vertices(1, size), rows.column(1).tolist()
    if len(set(places.tolist())) < len(places):
        raise InputError("a vertex is listed twice under *Vertices")
    if len(rows) < size or not all(names) or len(set(names)) < size:
        return numbers
    return Cells.of([names[place] for place in np.argsort(places)], []).labels()


def _without_relations(rows: Rows) -> Rows:
    """A line may begin with the number of its relation, as in `1: 1 2 4`."""
    return rows.without_first_column(rows.column(0).matching(r"\d+:"))


def _pairs(rows: Rows, size: int, options: Options) -> Part:
    """Drawing options may follow the ends, with or without a weight before them."""
    tails, heads = (rows.column(column).vertices(1, size) for column in (0, 1))
    third, weights = rows.column(2), np.ones(len(rows))
    is_given = ~(third.empty() | third.matching("(?i:[a-z][a-z0-9]?|ap|lp|lr|lphi|lc|la|fos|font)"))
    weights[is_given] = options.weights(third.only(is_given))
    return tails, heads, weights


def _lists(rows: Rows, size: int, options: Options) -> Part:
    heads = rows.without_first_column().flat().vertices(1, size)
    return rows.column(0).vertices(1, size).repeat(rows.filled - 1), heads, np.ones(len(heads))


def _matrix(rows: Rows, size: int, options: Options) -> Part:
    """A zero is no arc."""
    cells = rows.flat()
    require_promised("cells", size * size, len(cells))
    values = options.weights(cells)
    return *np.divmod(np.flatnonzero(values), size), values[values != 0]


_SECTIONS = {
    "*arcs": (_pairs, True),
    "*edges": (_pairs, False),
    "*arcslist": (_lists, True),
    "*edgeslist": (_lists, False),
    "*matrix": (_matrix, True),
}


def read(text: bytes, options: Options) -> Graph:
    options.require_no_columns("a Pajek file")
    rows, _ = split_rows(re.sub(rb"(?im)^[ \t]*\*description\b.*", b"", _with_plain_quotes(text)), comments="%#")
    starts = np.flatnonzero(rows.column(0).matching(r"\*.*")).tolist()
    size, vertices, parts = None, rows[:0], []
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        (title, *words), body = rows.row(start), rows[start + 1 : stop]
        title = title.lower().rstrip(":")
        if title == "*vertices" and size is None and words and is_count(words[0]):
            size, vertices = int(words[0]), body
            numbered(1, size, len(rows))
            is_two_mode = len(words) > 1 and looks_numeric(words[1])
        elif title in _SECTIONS and size is not None and not (is_two_mode and title == "*matrix"):
            section, is_directed = _SECTIONS[title]
            part = section(_without_relations(body), size, options)
            parts.append((*part, np.full(len(part[0]), is_directed)))
        elif title in ("*partition", "*vector", "*permutation", "*cluster") and parts:
            break  # a project file goes on with data about the vertices
        elif title != "*network" or size is not None:
            raise InputError(
                f"line {rows.lines[start]} has {' '.join([title, *words])[:60]!r}, which does not fit one Pajek network"
            )
    if size is None or not parts:
        raise InputError("a Pajek file needs '*Vertices COUNT' and then '*Arcs' or '*Edges'; it may be cut off")
    tails, heads, weights, directed = map(np.concatenate, zip(*parts, strict=True))
    return graph_of_edges(tails, heads, weights, _labels(vertices, size, len(tails)), options, directed=directed)
