"""Text that does not name its format: finds whether the rows are edges or a table."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.formats import distance_table, edge_list, pmedian
from fw_tensor.io.options import Options, noted
from fw_tensor.tables.cells import Marks, NeedsWholeText
from fw_tensor.tables.delimiters import COMMENTS, SAMPLE_BYTES, declared_delimiter, refuse_spreadsheet_errors, rows_of
from fw_tensor.tables.rows import Rows, split_rows
from fw_tensor.tables.splitting import QUOTE

FORMATS = ("edgelist", "matrix", "pmed", "gmns")
PIECE_BYTES = 1 << 21


def _plain_weights(text: bytes, options: Options) -> bytes:
    """NetworkX ends each edge with a dict of attributes. One without the weight weighs 1."""
    if not re.search(rb"(?m)\{('.*)?\}[ \t]*$", text[:SAMPLE_BYTES]):
        return text
    key = re.escape(options.weight if isinstance(options.weight, str) else "weight").encode()
    text, found = re.subn(rb"(?m)\{(?:.*, )?'%b': (?:np\.\w+\()?([^,})]+).*\}[ \t]*$" % key, rb"\1", text)
    if not found and options.weight is not False and (other := re.search(rb"\{'.*\}", text)):
        raise InputError(
            f"its edges have attributes such as {other[0].decode()[:60]}; choose one with weight=, or weight=False"
        )
    return re.sub(rb"(?m)\{('.*)?\}[ \t]*$", b"1", text)


def _pieces(text: bytes, delimiter: str) -> Iterator[tuple[Rows, Rows]]:
    """Cut at line ends that lie outside quotes."""
    start, codes = 0, np.frombuffer(text, np.uint8)
    while start < len(text):
        stop = text.find(b"\n", start + PIECE_BYTES) + 1 or len(text)
        while np.count_nonzero(codes[start:stop] == QUOTE) % 2 and stop < len(text):
            stop = text.find(b"\n", stop + PIECE_BYTES // 64) + 1 or len(text)
        rows, comments = split_rows(text[start:stop], delimiter, COMMENTS)
        refuse_spreadsheet_errors(comments)
        yield replace(rows, marks=Marks(is_piece=True)), comments
        start = stop


def _read_in_pieces(text: bytes, options: Options, delimiter: str | None) -> Graph | None:
    """A long list of edges, in little more memory than its graph. Anything in doubt is left to be read whole."""
    with suppress(InputError, NeedsWholeText):
        text, delimiter = declared_delimiter(text, delimiter)
        return edge_list.read_pieces(_pieces(text, delimiter), options)
    return None


def read(text: bytes, options: Options, format: str | None = None, delimiter: str | None = None) -> Graph:
    plain = _plain_weights(text, options)
    if plain is not text and isinstance(options.weight, str):
        options = replace(options, weight=None)
    options = replace(options, is_gmns=True) if format == "gmns" else options
    if options.is_gmns or (format is None and options.names_columns):
        format = "edgelist"
    if (
        len(plain) > 2 * PIECE_BYTES
        and format in (None, "edgelist")
        and (graph := _read_in_pieces(plain, options, delimiter))
    ):
        return graph
    rows, comments = rows_of(plain, delimiter)
    if format == "pmed" or (format is None and options.header is None and pmedian.recognises(rows)):
        return noted(pmedian.read(rows, options), format="pmed")
    if format != "edgelist" and (layout := distance_table.find_layout(rows, options, insist=format == "matrix")):
        return noted(distance_table.read(layout, options), format="matrix")
    return edge_list.read(rows, comments, options)
