"""TNTP networks of transport models. No path crosses a vertex below <FIRST THRU NODE>."""

import re
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError, warn
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels, number_ids
from fw_tensor.io.options import Options, graph_with_options, numbered, require_promised
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.cells import is_count
from fw_tensor.tables.edge_rows import EdgeRows
from fw_tensor.tables.names import find_column
from fw_tensor.tables.rows import SPACES, Rows, split_rows

TOTAL_TOLERANCE = 1e-3
COLUMNS = ["init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type"]


def recognises(text: bytes) -> bool:
    return bool(re.search(rb"(?im)^\s*<NUMBER OF (ZONES|NODES|LINKS)>", text[:4096]))


def plain_table(text: bytes) -> bytes:
    """Link flows have the metadata of a network above an ordinary header. Any other text comes back as it is."""
    above = re.match(rb"(?i)(\s*<.*\n)++\s*(?=(tail|from|init)\w*\s)", text)
    if not (above and re.search(rb"(?i)<NUMBER OF LINKS>\s*-1\b", above[0])):
        return text
    return b"\n" * above[0].count(b"\n") + re.sub(rb"(?m)^[ \t]+|;", b"", text[above.end() :])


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


def _names(remarks: list[str]) -> list[str]:
    header = next((line[1:] for line in reversed(remarks) if re.match(r"(?i)~\W*(init|from|tail)", line)), "")
    return [name.strip() for name in header.strip().split("\t" if "\t" in header.strip() else None)]


def _weight_column(remarks: list[str], width: int, options: Options) -> tuple[int, str]:
    wanted = "free_flow_time" if options.weight is None else options.weight
    try:
        column = find_column("weight", wanted, _names(remarks), width)
    except InputError:
        column = find_column("weight", wanted, COLUMNS, width)
    return column, wanted if isinstance(wanted, str) else (COLUMNS[column:] or [f"column {column}"])[0]


def _columns(rows: Rows, remarks: list[str], options: Options) -> dict[str, Array]:
    """Under the file's own names. Where those are free text, as in older files, under the standard ones."""
    own = _names(remarks)
    are_plain = len(own) >= rows.usual_width and all(name.isidentifier() for name in own)
    names = [name.lower() for name in own] if are_plain else [*COLUMNS, *own[len(COLUMNS) :]]
    numbers = {
        name: rows.column(column).with_decimal(options.decimal).as_column()
        for column, name in enumerate(names)
        if column > 1
    }
    return {name: values.astype(np.float64) for name, values in numbers.items() if values is not None}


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
            "the links of a TNTP file run from its first column to its second; leave out source= and target="
        )
    if re.search(rb"(?im)^\s*origin\s+\d", text[:4096]):
        raise InputError(
            "it is a TNTP trip table and no network; read it with read_demand, or give it to flows as DEMAND"
        )
    rows, remarks = _links(text)
    require_promised("links", _count(remarks, "NUMBER OF LINKS"), len(rows))
    tails, heads, labels = _ends(rows, _count(remarks, "NUMBER OF NODES"))
    weights, name = None, None
    if options.weight is not False:
        column, name = _weight_column(remarks, max(rows.usual_width, 5), options)
        rows.column(column).require_filled(name, "; mend it, or choose another column with weight=")
        if rows.delimiter == SPACES:
            rows.require_width(rows.usual_width, f"{rows.usual_width} cells like the other links")
        weights = options.weights(rows.column(column), name)
    closed = int(np.searchsorted(np.asarray(labels), _count(remarks, "FIRST THRU NODE", 0)))
    zones = min(_count(remarks, "NUMBER OF ZONES", 0), len(labels))
    links = EdgeRows(tails, heads, weights, True, _columns(rows, remarks, options), {"weight": name or "none"})
    return replace(graph_with_options(links, labels, options), zone_count=zones, closed_count=closed)


def read_trips(text: bytes) -> tuple[Labels, Labels, Array]:
    """A trip table: after each 'Origin ZONE' come entries 'DESTINATION : AMOUNT;'."""
    if text.count(b":") > text.count(b";"):
        text = re.sub(rb"(?i)(:[ \t]*+[^\s;:]++|\borigin[ \t]++\w++)(?=[ \t]++\w++[ \t]*:)", rb"\1;", text)
    rows, remarks = split_rows(
        re.sub(rb"(?m)^[ \t]*[~#].*", lambda line: line[0].replace(b";", b"\n~"), text)
        .replace(b";", b"\n")
        .replace(b":", b" : "),
        SPACES,
        "<~#",
    )
    rows = _with_true_lines(rows, text)
    is_origin = rows.column(0).matching("(?i:origin)")
    origins, entries = rows[np.flatnonzero(is_origin)], rows[np.flatnonzero(~is_origin)]
    if not origins or not is_origin[0]:
        raise InputError("it is no TNTP trip table, which has lines 'Origin ZONE' with their destinations below")
    origins.require_width(2, "'Origin ZONE'")
    entries.require_width(3, "'DESTINATION : AMOUNT;'")
    amounts = entries.column(2).numbers("amount", takes_nan=True)
    for line in remarks.column(0).tolist():
        stated = re.match(r"(?i)<TOTAL OD FLOW>\s*(\d+\.?\d*(e[-+]?\d+)?)\s*$", line)
        if stated and np.nansum(amounts) < (1 - TOTAL_TOLERANCE) * float(stated[1]) and not np.isnan(amounts).any():
            warn(f"the trips add up to {amounts.sum():,.10g}, and the header says {stated[1]}; the file may be cut off")
    of_entry = np.cumsum(is_origin)[~is_origin] - 1
    return origins.column(1).labels().take(of_entry), entries.column(0).labels(), amounts


def _with_true_lines(rows: Rows, text: bytes) -> Rows:
    """Each semicolon was made a line end."""
    marks = np.frombuffer(text, np.uint8)
    breaks = marks[(marks == ord(";")) | (marks == ord("\n"))]
    true_lines = np.concatenate([[0, 1], 1 + np.cumsum(breaks == ord("\n"))])
    return replace(rows, index=np.vstack([rows.index[:-1], true_lines[rows.lines]]))
