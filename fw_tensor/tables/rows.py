"""Text as rows of cells, for every format that is made of lines.

One pass handles quotes, comments, stray spaces and rows of any length, and remembers each row's line
for messages; the CSV readers of Python and Arrow each lack some of that, or the speed. The cells
land in Arrow's layout, so its kernels convert whole columns.
"""

import statistics
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow

from fw_tensor.errors import InputError
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.threads import Job
from fw_tensor.tables.cells import Cells, Marks, arrow_integers
from fw_tensor.tables.splitting import COMMENT, FILLED, LINE, NEWLINE, TAB, WIDTH, Place, split_part
from fw_tensor.tables.table import Table

SPACES = " "  # the delimiter that stands for any run of spaces and tabs
BYTES_PER_PART = 1 << 22


@dataclass(frozen=True)
class Rows:
    """Rows that hold something. `filled` counts a row's cells up to the last that is not empty."""

    texts: Any
    index: Array
    delimiter: str
    marks: Marks = Marks()  # noqa: RUF009

    def __len__(self) -> int:
        return int(self.index.shape[1])

    def __getitem__(self, which: slice | Array) -> "Rows":
        return replace(self, index=self.index[:, which])

    @property
    def widths(self) -> Array:
        return np.asarray(self.index[WIDTH])

    @property
    def filled(self) -> Array:
        return np.asarray(self.index[FILLED])

    @property
    def lines(self) -> Array:
        return np.asarray(self.index[LINE])

    @cached_property
    def usual_width(self) -> int:
        """The commonest number of filled cells; on a tie, the one that comes last."""
        return statistics.mode(self.filled[:1000][::-1].tolist() or [0])

    def row(self, number: int) -> list[str]:
        start, _, filled, _ = self.index[:, number].tolist()
        return list(self.texts[start : start + filled].to_pylist())

    def cells(self, rows: Array | slice, columns: Array | int) -> Cells:
        """A cell outside its row is empty."""
        start, _, filled, lines = self.index[:, rows]
        places = np.add(start, columns, dtype=np.int64)
        places[(filled <= columns) | (np.asarray(columns) < 0)] = 0
        return Cells(self.texts.take(arrow_integers(places)), lines, self.delimiter, marks=self.marks)

    def column(self, number: int) -> Cells:
        return self.cells(slice(None), number)

    def as_table(self, names: list[str]) -> Table:
        """`names` are those of a header above these rows."""
        if names and (is_long := self.filled > len(names)).any():
            complaint = "has the cell {} beyond its header; put cells that hold the delimiter in quotes"
            self.column(len(names)).refuse(is_long, complaint)
        width = len(names) or int(self.filled.max(initial=0))
        return Table(names, width, len(self), lambda place, rows: self.cells(rows, place))

    def head(self, count: int) -> list[list[str]]:
        return [self.row(number) for number in range(min(len(self), count))]

    def flat(self) -> Cells:
        counts = self.filled if self.delimiter == SPACES else self.widths
        rows = np.repeat(np.arange(len(self), dtype=np.int32), counts)
        return self.cells(rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows])

    def without_first_column(self, where: Array | bool = True) -> "Rows":
        return replace(self, index=self.index + np.array([[1], [-1], [-1], [0]]) * where)

    def require_width(self, width: int, shape: str) -> None:
        if len(wrong := np.flatnonzero(self.filled != width)):
            raise InputError(f"line {self.lines[wrong[0]]} is {' '.join(self.row(wrong[0]))[:80]!r}, not {shape}")


def _parts(text: bytes, padded: Array, delimiter: int) -> list[Place]:
    """Cuts at line ends, with room for all cells between them. Quotes may hold line ends, so they forbid cuts."""
    places = [Place(0, 0, 1)]  # cell 0 stays empty
    step = len(text) if b'"' in text else BYTES_PER_PART
    while (start := places[-1].byte) < len(padded):
        stop = text.find(b"\n", start + step) + 1 or len(padded)
        lines, *gaps = (int(np.count_nonzero(padded[start:stop] == mark)) for mark in (NEWLINE, delimiter, TAB))
        places.append(Place(stop, places[-1].line + lines, places[-1].cell + lines + sum(gaps) + 1))
    return places


def split_rows(text: bytes, delimiter: str = SPACES, comments: str = "") -> tuple[Rows, Rows]:
    """The rows, and apart from them the lines that begin with one of `comments`, each as one cell."""
    padded = np.frombuffer(text if text.endswith(b"\n") else text + b"\n", np.uint8)
    is_comment = np.zeros(256, bool)
    is_comment[list(comments.encode())] = True
    places = _parts(text, padded, ord(delimiter))
    _, lines, cells = places[-1]
    out, ends = np.empty(len(padded), np.uint8), np.zeros(cells + 1, np.int64)
    index = np.empty((4, lines), np.int32 if cells < 2**30 else np.int64)

    def split(part: tuple[Place, Place]) -> slice:
        stop = split_part(padded[: part[1].byte], part[0], ord(delimiter), is_comment, out, ends, index)
        if stop < 0:
            raise InputError(f"line {-stop} opens a quote that is never closed")
        return slice(part[0].line, stop)

    count = 0
    for written in Job().map(split, list(pairwise(places))):
        if written.start > count:  # blank lines left a gap
            index[:, count : count + written.stop - written.start] = index[:, written]
        count += written.stop - written.start
    ends[cells] = len(out)
    texts = pyarrow.LargeStringArray.from_buffers(cells, pyarrow.py_buffer(ends), pyarrow.py_buffer(out))
    rows = Rows(texts, index[:, :count], delimiter)
    remarks = np.flatnonzero(rows.widths == COMMENT)
    all_lead = not len(remarks) or remarks[-1] == len(remarks) - 1
    return rows[slice(len(remarks), None) if all_lead else rows.widths != COMMENT], rows[remarks]
