"""The kernel that splits text into rows of cells."""

from typing import NamedTuple

from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Bools, Int64s, Matrix, Offsets, Out, Uint8s
from fw_tensor.machine.array_types import Array

NEWLINE, QUOTE, SPACE, TAB, HASH = b'\n" \t#'
START, WIDTH, FILLED, LINE = range(4)
COMMENT = -1  # in place of a row's width


class Place(NamedTuple):
    """Where a part of the text begins, and where its rows and cells go."""

    byte: int
    line: int
    cell: int


@inline
def _space_at(text: Array, at: int, delimiter: int) -> int:
    """The bytes of padding at this place: a space, a tab or a no-break space."""
    if SPACE < text[at] < 0xC2:
        return 0
    if text[at] == SPACE or (text[at] == TAB and delimiter != TAB):
        return 1
    return 2 if text[at] == 0xC2 and text[at + 1] == 0xA0 else 0


@inline
def _skip_spaces(text: Array, at: int, delimiter: int) -> int:
    while _space_at(text, at, delimiter):
        at += _space_at(text, at, delimiter)
    return at


@inline
def _trim(out: Array, start: int, size: int) -> int:
    while size > start:
        if out[size - 1] == SPACE or out[size - 1] == TAB:
            size -= 1
        elif size - 1 > start and out[size - 1] == 0xA0 and out[size - 2] == 0xC2:
            size -= 2
        else:
            break
    return size


@kernel
def split_part(
    text: Uint8s,
    begin: Place,
    delimiter: int,
    is_comment: Bools,
    out: Out[Uint8s],
    ends: Out[Int64s],
    rows: Out[Matrix[Offsets]],
) -> int:
    """`text` ends in a newline. Returns where its rows end, or minus the line of an open quote."""
    (at, line, cells), second_delimiter = begin, TAB if delimiter == SPACE else delimiter
    size, count, ends[cells] = at, line, at
    while at < len(text):
        line += 1
        first, first_line, filled, at = cells, line, 0, _skip_spaces(text, at, delimiter)
        comment = is_comment[text[at]]
        while True:
            start = size
            if text[at] == QUOTE:
                at = _skip_spaces(text, at + 1, delimiter)
                while text[at] != QUOTE or text[at + 1] == QUOTE:
                    at += text[at] == QUOTE
                    out[size] = text[at]
                    line, size, at = line + (text[at] == NEWLINE), size + 1, at + 1
                    if at == len(text):
                        return -first_line
                at += 1
            while text[at] != NEWLINE and (comment or (text[at] != delimiter and text[at] != second_delimiter)):
                out[size] = text[at]
                size, at = size + 1, at + 1
            ends[cells + 1] = size = _trim(out, start, size)
            cells += 1
            filled = cells - first if size > start else filled
            if text[at] == NEWLINE:
                break
            at = _skip_spaces(text, at + 1, delimiter)
            if delimiter == SPACE and text[at] == HASH and text[at + 1] == SPACE:
                while text[at] != NEWLINE:
                    at += 1
            if delimiter == SPACE and text[at] == NEWLINE:
                break
        at += 1
        rows[START, count], rows[WIDTH, count] = first, COMMENT if comment else cells - first
        rows[FILLED, count], rows[LINE, count] = filled, first_line
        count += filled > 0
    return count
