"""Text that does not name its format: finds the delimiter, and whether the rows are edges or a table."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.formats import distance_table, edge_list, pmedian
from fw_tensor.io.options import Options, noted
from fw_tensor.io.parsing.cells import SPREADSHEET_ERROR, looks_numeric
from fw_tensor.io.parsing.rows import SPACES, Rows, split_rows
from fw_tensor.io.parsing.splitting import QUOTE

SAMPLE_BYTES, SAMPLE_LINES = 1 << 16, 300
COMMENTS = "#%"
FORMATS = ("edgelist", "matrix", "pmed", "gmns")
PIECE_BYTES = 1 << 21


def _sample(text: bytes, delimiter: str) -> Rows | None:
    lines = text[: text.find(b"\n", SAMPLE_BYTES) + 1 or None].splitlines(keepends=True)
    head = b"".join([line for line in lines if line.strip() and line[:1] not in b"#%"][:SAMPLE_LINES])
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


def _declared_delimiter(text: bytes, delimiter: str | None) -> tuple[bytes, str]:
    if declared := re.match(rb'(?i)"?sep=([ -~\t])"?[ \t]*(?=\n)', text):
        return text[declared.end() :], declared[1].decode()
    return text, delimiter or _find_delimiter(text)


def refuse_spreadsheet_errors(comments: Rows) -> None:
    """They begin with the mark of a comment."""
    lines = comments.column(0)
    is_error = lines.matching(rf"({SPREADSHEET_ERROR}|#{{3,}}[,;\t|] *[^\s#])(.*[,;\t| ].*|[,;\t| ].*|\d*)")
    lines.refuse(is_error, "is {}, which begins with a spreadsheet's error; mend that cell")


def rows_of(text: bytes, delimiter: str | None) -> tuple[Rows, Rows]:
    """The rows of any such text, and its comments."""
    rows, comments = split_rows(*_declared_delimiter(text, delimiter), COMMENTS)
    refuse_spreadsheet_errors(comments)
    if not rows:
        raise InputError("it is empty: there are no edges and no distances in it")
    while rows.column(0).empty().all():  # a sheet's data may begin in any column
        rows = rows.without_first_column()
    return rows, comments


def _pieces(text: bytes, delimiter: str) -> Iterator[tuple[Rows, Rows]]:
    """Cut at line ends that lie outside quotes."""
    start, codes = 0, np.frombuffer(text, np.uint8)
    while start < len(text):
        stop = text.find(b"\n", start + PIECE_BYTES) + 1 or len(text)
        while np.count_nonzero(codes[start:stop] == QUOTE) % 2 and stop < len(text):
            stop = text.find(b"\n", stop + PIECE_BYTES // 64) + 1 or len(text)
        rows, comments = split_rows(text[start:stop], delimiter, COMMENTS)
        refuse_spreadsheet_errors(comments)
        yield rows, comments
        start = stop


def _read_in_pieces(text: bytes, options: Options, delimiter: str | None) -> Graph | None:
    """A long list of edges, in little more memory than its graph. Anything in doubt is left to be read whole."""
    with suppress(InputError):
        text, delimiter = _declared_delimiter(text, delimiter)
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
