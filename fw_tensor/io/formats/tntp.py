"""TNTP networks of transport models. No path crosses a vertex below <FIRST THRU NODE>."""

import re
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels, number_ids
from fw_tensor.graphs.weights import Array
from fw_tensor.io.options import Options, find_column, graph_of_edges, noted, numbered, require_promised
from fw_tensor.io.parsing.cells import is_count
from fw_tensor.io.parsing.rows import SPACES, Rows, split_rows

COLUMNS = ["init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type"]


def recognises(text: bytes) -> bool:
    return bool(re.search(rb"(?im)^\s*<NUMBER OF (ZONES|NODES|LINKS)>", text[:4096]))


def _count(remarks: list[str], key: str, default: int | None = None) -> int:
    words = next((line[len(key) + 2 :].split() for line in remarks if line.upper().startswith(f"<{key}>")), None)
    if words is None and default is not None:
        return default
    if not words or not (is_count(words[0]) or (words[0] == "-1" and default is not None)):
        raise InputError(f"a TNTP network needs the line '<{key}> COUNT'")
    return max(int(words[0]), 0)


def _links(text: bytes) -> tuple[Rows, list[str]]:
    """Tabs are kept apart where there are any, because only they show an empty cell."""
    text = re.sub(rb"(?m)^[ \t]+|;", b"", text)
    rows, remarks = split_rows(text, "\t", "<~#")
    if rows.usual_width < 3 or rows.column(0).matching(".* .*").any():
        rows, remarks = split_rows(text, SPACES, "<~#")
    return rows, remarks.column(0).tolist()


def _weight_column(remarks: list[str], width: int, options: Options) -> tuple[int, str]:
    header = next((line[1:] for line in reversed(remarks) if re.match(r"(?i)~\W*(init|from|tail)", line)), "")
    names = [name.strip() for name in header.strip().split("\t" if "\t" in header.strip() else None)]
    wanted = "free_flow_time" if options.weight is None else options.weight
    try:
        column = find_column("weight", wanted, names, width)
    except InputError:
        column = find_column("weight", wanted, COLUMNS, width)
    return column, wanted if isinstance(wanted, str) else (COLUMNS[column:] or [f"column {column}"])[0]


def _ends(rows: Rows, size: int) -> tuple[Array, Array, Labels]:
    tails, heads = (rows.column(column).vertices(0, 2**62, np.int64) for column in (0, 1))
    if all(((ends >= 1) & (ends <= size)).all() for ends in (tails, heads)):
        return tails - 1, heads - 1, numbered(1, size, len(rows))
    tails, heads, labels = number_ids(tails, heads)
    require_promised("nodes", size, max(len(labels), size))
    return tails, heads, labels


def read(text: bytes, options: Options) -> Graph:
    if (options.source, options.target) != (None, None):
        raise InputError(
            "the links of a TNTP file run from its first column to its second; leave out source and target"
        )
    rows, remarks = _links(text)
    require_promised("links", _count(remarks, "NUMBER OF LINKS"), len(rows))
    tails, heads, labels = _ends(rows, _count(remarks, "NUMBER OF NODES"))
    weights, name = None, None
    if options.weight is not False:
        column, name = _weight_column(remarks, max(rows.usual_width, 5), options)
        rows.column(column).require_filled(name, "; mend it, or choose another column with weight")
        if rows.delimiter == SPACES:
            rows.require_width(rows.usual_width, f"{rows.usual_width} cells like the other links")
        weights = options.weights(rows.column(column), name)
    closed = int(np.searchsorted(np.asarray(labels), _count(remarks, "FIRST THRU NODE", 0)))
    zones = min(_count(remarks, "NUMBER OF ZONES", 0), len(labels))
    return noted(
        replace(graph_of_edges(tails, heads, weights, labels, options), zone_count=zones, closed_count=closed),
        weight=name,
    )
