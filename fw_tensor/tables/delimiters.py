"""Finds the delimiter of a text that does not name its format."""

import re

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.tables.cells import SPREADSHEET_ERROR, looks_numeric
from fw_tensor.tables.rows import SPACES, Rows, split_rows

SAMPLE_BYTES, SAMPLE_LINES = 1 << 16, 300
COMMENTS = "#%"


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


def declared_delimiter(text: bytes, delimiter: str | None) -> tuple[bytes, str]:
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
    rows, comments = split_rows(*declared_delimiter(text, delimiter), COMMENTS)
    refuse_spreadsheet_errors(comments)
    if not rows:
        raise InputError("it is empty: there are no edges and no distances in it")
    while rows.column(0).empty().all():  # a sheet's data may begin in any column
        rows = rows.without_first_column()
    return rows, comments
