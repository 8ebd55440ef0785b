"""Matrix Market files, in the coordinate and the array layout."""

import re
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options, graph_of_edges, graph_of_matrix, numbered, require_promised
from fw_tensor.tables.cells import is_count
from fw_tensor.tables.rows import Rows, split_rows

_BANNER = {
    "object": ("matrix",),
    "layout": ("coordinate", "array"),
    "field": ("real", "double", "integer", "unsigned-integer", "pattern"),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}


def recognises(text: bytes) -> bool:
    return bool(re.match(rb"(?i)(\s*[%#].*\n)*?\s*%+ *MatrixMarket\s", text[:4096]))


def _banner(comments: list[list[str]]) -> list[str]:
    words = next((words[1:5] for words in comments if words[:1] == ["matrixmarket"]), [])
    if len(words) != len(_BANNER):
        raise InputError("a Matrix Market file begins with '%%MatrixMarket matrix LAYOUT FIELD SYMMETRY'")
    for word, (name, known) in zip(words, _BANNER.items(), strict=True):
        if word not in known:
            raise InputError(f"its {name} is {word!r}, and a graph needs {' or '.join(known)}")
    return words[1:]


def _sizes(rows: Rows, comments: list[list[str]], count: int, entry_width: int) -> tuple[list[int], Rows]:
    """Network Repository puts the line of sizes in a comment."""
    first = rows.row(0) if rows else []
    remarks = [words for words in comments if len(words) == count == 3 and all(map(is_count, words))]
    if remarks and (len(first) == entry_width == 2 or int(remarks[-1][2]) == len(rows)):
        return list(map(int, remarks[-1])), rows
    if len(first) != count or not all(map(is_count, first)):
        raise InputError(f"the line of sizes is {' '.join(first)!r}, not 'ROWS COLUMNS{' ENTRIES' * (count == 3)}'")
    return list(map(int, first)), rows[1:]


def _read_array(rows: Rows, size: int, symmetry: str, options: Options) -> Graph:
    skew, cells = symmetry == "skew-symmetric", rows.flat()
    require_promised(
        "entries", size * size if symmetry == "general" else size * (size + 1) // 2 - size * skew, len(cells)
    )
    values, labels = options.weights(cells), numbered(1, size, len(cells))
    if symmetry == "general":
        return graph_of_matrix(values.reshape(size, size).T, labels, options)
    matrix, (columns, lines) = np.zeros((size, size)), np.triu_indices(size, int(skew))
    matrix[columns, lines] = (
        np.where(np.isfinite(values) & (values != options.no_edge), -values, values) if skew else values
    )
    matrix[lines, columns] = values
    return graph_of_matrix(matrix, labels, options, symmetric=not skew)


def read(text: bytes, options: Options) -> Graph:
    options.require_no_columns("a Matrix Market file")
    rows, remarks = split_rows(text, comments="%#")
    comments = [line.lstrip("%").lower().split() for line in remarks.column(0).tolist()]
    layout, field, symmetry = _banner(comments)
    width = 2 if field == "pattern" else 3
    (size, columns, *entries), rows = _sizes(rows, comments, 3 if layout == "coordinate" else 2, width)
    if size != columns:
        raise InputError(f"the matrix is {size} by {columns}, which is not square")
    if layout == "array":
        return _read_array(rows, size, symmetry, options)
    rows.require_width(width, "'ROW COLUMN'" if width == 2 else "'ROW COLUMN VALUE'")
    require_promised("entries", entries[0], len(rows))
    labels = numbered(1, size, len(rows))
    tails, heads = (rows.column(column).vertices(1, size) for column in (0, 1))
    weights = None if width == 2 else options.weights(rows.column(2))
    if symmetry == "skew-symmetric" and weights is not None:
        mirrored = np.where(np.isfinite(weights) & (weights != options.no_edge), -weights, weights)
        tails, heads, weights = (np.concatenate(pair) for pair in ((tails, heads), (heads, tails), (weights, mirrored)))
    elif symmetry != "general":
        options = replace(options, directed=False)  # the other triangle is part of the matrix, whatever is asked
    return graph_of_edges(tails, heads, weights, labels, options)
