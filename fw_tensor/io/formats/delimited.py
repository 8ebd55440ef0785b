"""Text that does not name its format: finds the delimiter, and whether the rows are edges or a table."""

import re
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.formats import distance_table, edge_list, pmedian
from fw_tensor.io.options import Options, noted
from fw_tensor.io.parsing.cells import looks_numeric
from fw_tensor.io.parsing.rows import SPACES, Rows, split_rows

SAMPLE_BYTES = 1 << 16
COMMENTS = "#%"
FORMATS = ("edgelist", "matrix", "pmed")


def _sample(text: bytes, delimiter: str) -> Rows | None:
    head = text[: text.find(b"\n", SAMPLE_BYTES) + 1 or None]
    for ending in (b"", b'"'):  # the sample may end inside a quote
        try:
            return split_rows(head + ending, delimiter, COMMENTS)[0][:200]
        except InputError:
            continue
    return None


def _find_delimiter(text: bytes) -> str:
    samples = {mark: rows for mark in f"\t;|,{SPACES}" if (rows := _sample(text, mark))}
    # A line with one word, such as a title or a count, says nothing.
    shares = {
        mark: np.mean(rows.filled > 1) + np.mean(rows.widths > 1) for mark, rows in samples.items() if mark != SPACES
    }
    best = max(shares, key=shares.__getitem__, default=SPACES)
    if best == SPACES or SPACES not in samples:
        return best
    spaced, split = samples[SPACES][-20:], samples[best][-20:]
    if np.mean(split.widths > 1) < (0.5 if len(split) > 4 else 0.3):
        return SPACES
    words = spaced.flat().tolist()
    if (
        best == ","
        and spaced.usual_width >= 3
        and all(looks_numeric(word) and word[-1] != "," for word in words if "," in word)
    ):
        return SPACES  # the commas are inside numbers
    if best == "\t" and all(map(looks_numeric, words)) and np.mean(spaced.filled > split.filled) > 0.9:
        return SPACES  # tabs and spaces are mixed
    return best


def _plain_weights(text: bytes, options: Options) -> bytes:
    """NetworkX ends each edge with a dict of attributes. One without the weight weighs 1."""
    if not re.search(rb"(?m)\{('.*)?\}[ \t]*$", text[:SAMPLE_BYTES]):
        return text
    key = re.escape(options.weight if isinstance(options.weight, str) else "weight").encode()
    text, found = re.subn(rb"(?m)\{(?:.*, )?'%b': (?:np\.\w+\()?([^,})]+).*\}[ \t]*$" % key, rb"\1", text)
    if not found and options.weight is not False and (other := re.search(rb"\{'.*\}", text)):
        raise InputError(
            f"its edges have attributes such as {other[0].decode()[:60]}; choose one with weight, or weight=False"
        )
    return re.sub(rb"(?m)\{('.*)?\}[ \t]*$", b"1", text)


def read(text: bytes, options: Options, format: str | None = None, delimiter: str | None = None) -> Graph:
    if declared := re.match(rb'(?i)"?sep=([ -~\t])"?[ \t]*(?=\n)', text):
        text, delimiter = text[declared.end() :], declared[1].decode()
    plain = _plain_weights(text, options)
    if plain is not text and isinstance(options.weight, str):
        options = replace(options, weight=None)
    rows, comments = split_rows(plain, delimiter or _find_delimiter(plain), COMMENTS)
    if not rows:
        raise InputError("it is empty: there are no edges and no distances in it")
    while rows.column(0).empty().all():  # a sheet's data may begin in any column
        rows = rows.without_first_column()
    if format is None and options.names_columns:
        format = "edgelist"
    if format == "pmed" or (format is None and options.header is None and pmedian.recognises(rows)):
        return noted(pmedian.read(rows, options), format="pmed")
    if format != "edgelist" and (layout := distance_table.find_layout(rows, options, insist=format == "matrix")):
        return noted(distance_table.read(layout, options), format="matrix")
    return noted(edge_list.read(rows, comments, options), format="edgelist")
