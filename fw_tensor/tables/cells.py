"""Cells of text as numbers or labels, however people spell them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow
from pyarrow import compute

from fw_tensor.errors import InputError
from fw_tensor.graphs.label_codes import unguarded
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import exact_below
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import CHUNK_CELLS, Job, spans
from fw_tensor.tables.names import names_ends
from fw_tensor.tables.numbering import buffers_of

NO_EDGE = r"(?i:[-–—∞]|\+?inf(inity)?)"  # noqa: RUF001
SAMPLE_CELLS = 200
DASHES = "-–—"  # noqa: RUF001
SPREADSHEET_ERROR = r"#(N/A|N/D|NV|[A-ZÀ-Ý¡¿/0-9]{3,}[!?])"
GROUPING = "[ '’_\u00a0\u2009\u202f]"  # noqa: RUF001
_NUMBER_LIKE = re.compile(rf"{NO_EDGE}|(?i:nan)|[-+−]?[.,]?\d([\d.,]|{GROUPING}(?=\d{{3}}))*([eE][-+]?\d+)?")
_NUMBER = (
    r"[-+]?((\d+|[1-9]\d{{0,2}}(({group}|{spaces})\d{{2,3}})*({group}|{spaces})\d{{3}})"
    r"({point}\d*)?|{point}\d+)([eE][-+]?\d+)?"
)
_SPELLINGS = {
    ".": _NUMBER.format(point=r"\.", group=",", spaces=GROUPING),
    ",": _NUMBER.format(point=",", group=r"\.", spaces=GROUPING),
}


def looks_numeric(text: str) -> bool:
    """Whether a cell could be a weight or a mark for no edge."""
    return bool(_NUMBER_LIKE.fullmatch(text))


def is_list_header(cells: Sequence[str]) -> bool:
    return names_ends(cells) and not any(map(looks_numeric, cells))


def is_count(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 100


# Arrow's own conversions import pandas where it is installed, which would double a small run's time.
def arrow_integers(values: Array) -> Any:
    buffer = pyarrow.py_buffer(np.ascontiguousarray(values, np.int64))
    return pyarrow.Array.from_buffers(pyarrow.int64(), len(values), [None, buffer])


def _to_numpy(array: Any, dtype: str) -> Array:
    """In parts, on threads. Arrow also takes very long to fail on a large array."""
    values = np.empty(len(array), dtype)

    def convert(part: slice) -> None:
        cast = array[part].cast(dtype)
        values[part] = np.frombuffer(cast.buffers()[1], dtype, len(cast), cast.offset * values.itemsize)

    Job().map(convert, spans(0, len(array), CHUNK_CELLS))
    return values


def _matching(texts: Any, pattern: str) -> Array:
    return _to_numpy(compute.match_substring_regex(texts, f"^({pattern})$"), "uint8").view(bool)


def _with_gaps(values: Array, is_empty: Array, blank: float = np.nan) -> Array:
    if not is_empty.any():
        return values
    filled = np.full(len(is_empty), blank)
    filled[~is_empty] = values
    return filled


class Marks(NamedTuple):
    """What is known of a file's decimal mark."""

    given: str | None = None
    if_in_doubt: str | None = None
    is_piece: bool = False  # the rest of the file is not at hand to settle it


class NeedsWholeText(Exception):
    """What a piece of a text means may hang on another piece."""


@dataclass(frozen=True)
class Cells:
    """A `Column` of texts."""

    texts: Any
    lines: Array
    delimiter: str = ""
    place: str = "line"  # what `lines` counts
    marks: Marks = Marks()  # noqa: RUF009

    @classmethod
    def of(cls, texts: Sequence[str], lines: Sequence[int], place: str = "line") -> "Cells":
        return cls(pyarrow.array(texts, pyarrow.large_string()), np.array(lines, np.int64), place=place)

    def __len__(self) -> int:
        return len(self.texts)

    def tolist(self) -> list[str]:
        """Splitting one string is many times quicker than Arrow's way."""
        starts, data = buffers_of(self.texts)
        texts = np.insert(data[starts[0] : starts[-1]], starts[1:-1] - starts[0], 0).tobytes().decode().split("\0")
        return texts if len(texts) == len(self) else list(self.texts.to_pylist())

    def is_numeric(self) -> bool:
        texts = self.only(~self.empty()).texts[:SAMPLE_CELLS].to_pylist()
        return bool(texts) and 2 * sum(map(looks_numeric, texts)) >= len(texts)

    def as_texts(self) -> Array:
        if len(self) > SAMPLE_CELLS and len(self.texts[:SAMPLE_CELLS].unique()) == SAMPLE_CELLS:
            return np.array(self.tolist(), object)
        texts, codes = self.distinct()  # equal texts then share their memory
        return np.array(texts, object)[codes]

    def as_names(self) -> Any:
        """The texts, which are to name vertices."""
        if self.any_starts_with("#"):
            self.refuse(self.matching(SPREADSHEET_ERROR), "has a spreadsheet's error, {}, for a vertex; mend that cell")
        return self.texts

    def only(self, keep: Array) -> "Cells":
        return replace(self, texts=self.texts.take(arrow_integers(np.flatnonzero(keep))), lines=self.lines[keep])

    def matching(self, pattern: str) -> Array:
        return _matching(self.texts, pattern)

    def any_starts_with(self, text: str) -> bool:
        return bool(_to_numpy(compute.starts_with(self.texts, text), "uint8").any())

    def any_contains(self, letter: str) -> bool:
        starts, data = buffers_of(self.texts)
        return bool((data[starts[0] : starts[-1]] == ord(letter)).any())

    def empty(self) -> Array:
        starts = buffers_of(self.texts)[0]
        return np.asarray(starts[1:] == starts[:-1])

    def row_name(self, place: int) -> str:
        return f"{self.place} {self.lines[place]}"

    def refuse(self, wrong: Array, complaint: str) -> None:
        """Raise for the first wrong cell. `complaint` has {} where its text goes."""
        if wrong.any():
            place = int(np.argmax(wrong))
            text = repr(self.texts[place].as_py()[:60])
            raise InputError(f"{self.row_name(place)} {complaint.replace('{}', text, 1)}")

    def require_filled(self, role: str, advice: str = "") -> None:
        self.refuse(self.empty(), f"has an empty {role} cell{advice}")

    def integers(self) -> Array | None:
        """The cells as whole numbers, unless one is not, or is a code such as 007."""
        with suppress(pyarrow.ArrowInvalid):
            values = _to_numpy(self.texts, "int64")
            has_zero = _to_numpy(compute.starts_with(self.texts, "0"), "uint8").view(bool)
            return None if (has_zero & (values != 0)).any() else values
        with suppress(pyarrow.ArrowInvalid):
            values = _to_numpy(self.texts, "float64")
            if ((np.floor(values) == values) & (np.abs(values) < exact_below(np.float64))).all():
                # Beside plain whole numbers, 3.000 may be three thousand.
                spellings = r"-?\d+(\.0?0?)?|.*\..*e[-+]\d+", r"-?\d+\.0+"
                return values.astype(np.int64) if any(self.matching(each).all() for each in spellings) else None
        return None

    def ids(self) -> Array | None:
        """As `integers`, but they may also reach 2⁶⁴."""
        if (values := self.integers()) is not None or not len(self) or not is_count(self.texts[0].as_py()):
            return values
        with suppress(pyarrow.ArrowInvalid):
            return _to_numpy(self.texts, "uint64") if self.matching("0|[1-9][0-9]*").all() else None
        return None

    def vertices(self, first: int, count: int, dtype: Any = np.int32) -> Array:
        """Positions, for vertices that must be numbered from `first` on."""
        if (values := self.integers()) is None:
            values = self.numbers("vertex")
        wrong = (values < first) | (values >= first + count) | (np.floor(values) != values)
        self.refuse(wrong, f"has the vertex {{}}, but vertices run from {first} to {first + count - 1}")
        return (values - first).astype(dtype)

    def with_decimal(self, decimal: str | None) -> "Cells":
        return replace(self, marks=self.marks._replace(given=decimal or self.marks.given))

    def numbers(self, role: str, *, takes_nan: bool = False, blank: float | None = None) -> Array:
        """float64 values, with inf for the marks of a missing edge."""
        if blank is not None and (is_empty := self.empty()).any():
            return _with_gaps(self.only(~is_empty).numbers(role, takes_nan=takes_nan), is_empty, blank)
        self.require_filled(role)
        values, decimal = None, self.marks.given
        if decimal == "." or (decimal is None and self.delimiter != ";"):
            with suppress(pyarrow.ArrowInvalid):
                values = _to_numpy(self.texts, "float64")
        if values is None:
            values = self._spelled_numbers(role, decimal)
        self.refuse(values == -np.inf, f"has the {role} {{}}, which is not a number that can be added")
        if not takes_nan:
            self.refuse(np.isnan(values), f"has the {role} {{}}; if that means no edge, pass no_edge=nan")
        return values

    def amounts(self) -> Array:
        """A dash is nothing too."""
        if len(self) and self.texts[0].as_py().lower() in ("true", "false", ""):
            is_true = self.matching("(?i:true)")
            if (is_true | self.matching("(?i:false|)")).all():
                return is_true.astype(np.float64)
        if any(map(self.any_starts_with, DASHES)):
            is_dash = self.matching(f"[{DASHES}]")
            return _with_gaps(self.only(~is_dash).numbers("amount", takes_nan=True, blank=0), is_dash, 0)
        return self.numbers("amount", takes_nan=True, blank=0)

    def plain_numbers(self) -> Array | None:
        """Integers or floats, with NaN for a blank, if every cell is spelled as a program would."""
        is_empty = self.empty()
        given = self.only(~is_empty).texts if is_empty.any() else self.texts
        for dtype in ("float64",) if is_empty.any() else ("int64", "float64"):
            with suppress(pyarrow.ArrowInvalid):
                given[:SAMPLE_CELLS].cast(dtype)
                values = _to_numpy(given, dtype)
                return _with_gaps(values, is_empty)
        return None

    def as_column(self) -> Array | None:
        """Numbers, with NaN for a blank. None if any cell is something else, or if all are blank."""
        is_empty = self.empty()
        if is_empty.all():
            return None
        values, decimal = self.plain_numbers(), self.marks.given
        if values is not None and (
            values.dtype.kind == "i" or decimal == "." or (not decimal and self.delimiter != ";")
        ):
            return values
        given = self.only(~is_empty)
        with suppress(InputError):
            if looks_numeric(given.texts[0].as_py()):
                return _with_gaps(given.numbers("number", takes_nan=True), is_empty)
        return None

    def decimal_mark(self) -> str | None:
        """The one that these numbers leave no doubt about."""
        fitting = [mark for mark, pattern in _SPELLINGS.items() if (self.matching(pattern) | self.empty()).all()]
        return fitting[0] if len(fitting) == 1 else None

    def distinct_cells(self) -> tuple["Cells", Array]:
        """The different texts, and which of them each cell has."""
        coded = self.texts.dictionary_encode()
        return Cells(coded.dictionary, np.zeros(len(coded.dictionary), int)), _to_numpy(coded.indices, "int32")

    def distinct(self) -> tuple[list[str], Array]:
        cells, codes = self.distinct_cells()
        return cells.tolist(), codes

    def _spelled_numbers(self, role: str, decimal: str | None) -> Array:
        if self.marks.is_piece and not decimal and (self.delimiter == ";" or self.any_contains(",")):
            raise NeedsWholeText
        texts = compute.replace_substring(self.texts, "−", "-")
        missing, undefined = _matching(texts, NO_EDGE), _matching(texts, "(?i:nan|n/?a|null)")
        fits = {mark: _matching(texts, pattern) | missing | undefined for mark, pattern in _SPELLINGS.items()}
        self.refuse(~(fits["."] | fits[","]), f"has the {role} {{}}, which is not a number")
        if decimal is None and fits["."].all() and fits[","].all():
            # Only a file with semicolons comes from a place where 1.234 may be a thousand and more.
            doubtful = _matching(texts, ".*[.,].*" if self.delimiter == ";" else ".*,.*")
            decimal = self.marks.if_in_doubt if doubtful.any() else None
            self.refuse(
                doubtful & (not decimal),
                "has {}, which may hold a decimal mark or a thousands separator; pass decimal='.' or decimal=','",
            )
        mark = decimal or ("." if fits["."].sum() >= fits[","].sum() else ",")
        self.refuse(~fits[mark], f"has the {role} {{}}, which does not fit the decimal mark {mark!r}")
        plain = texts.take(arrow_integers(np.flatnonzero(~(missing | undefined))))
        plain = compute.replace_substring_regex(plain, rf"^\+|{GROUPING}|" + ("," if mark == "." else r"\."), "")
        values = np.where(missing, np.inf, np.nan)
        values[~(missing | undefined)] = _to_numpy(compute.replace_substring(plain, ",", "."), "float64")
        return values

    def labels(self) -> Labels:
        values = self.ids()
        return Labels(unguarded(self.tolist()) if values is None else values)
