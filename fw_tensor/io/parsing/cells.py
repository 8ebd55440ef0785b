"""Cells of text as numbers or labels, however people spell them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow
from pyarrow import compute

from fw_tensor.errors import InputError
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import exact_below
from fw_tensor.io.parsing.numbering import buffers_of
from fw_tensor.io.writers.csv_text import is_formula
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import CHUNK_CELLS, Job, spans

NO_EDGE = r"(?i:[-–—∞]|\+?inf(inity)?)"  # noqa: RUF001
SAMPLE_CELLS = 100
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


def _with_gaps(values: Array, is_empty: Array) -> Array:
    if not is_empty.any():
        return values
    filled = np.full(len(is_empty), np.nan)
    filled[~is_empty] = values
    return filled


@dataclass(frozen=True)
class Cells:
    texts: Any
    lines: Array
    delimiter: str = ""
    place: str = "line"  # what `lines` counts

    @classmethod
    def of(cls, texts: Sequence[str], lines: Sequence[int], place: str = "line") -> "Cells":
        return cls(pyarrow.array(texts, pyarrow.large_string()), np.array(lines, np.int64), place=place)

    def __len__(self) -> int:
        return len(self.texts)

    def tolist(self) -> list[str]:
        return list(self.texts.to_pylist())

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

    def refuse(self, wrong: Array, complaint: str) -> None:
        """Raise for the first wrong cell. `complaint` has {} where its text goes."""
        if wrong.any():
            place = int(np.argmax(wrong))
            text = repr(self.texts[place].as_py()[:60])
            raise InputError(f"{self.place} {self.lines[place]} {complaint.replace('{}', text, 1)}")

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

    def numbers(self, role: str, decimal: str | None = None, *, takes_nan: bool = False) -> Array:
        """float64 values, with inf for the marks of a missing edge."""
        self.require_filled(role)
        values = None
        if decimal == "." or (decimal is None and self.delimiter != ";"):
            with suppress(pyarrow.ArrowInvalid):
                values = _to_numpy(self.texts, "float64")
        if values is None:
            values = self._spelled_numbers(role, decimal)
        self.refuse(values == -np.inf, f"has the {role} {{}}, which is not a number that can be added")
        if not takes_nan:
            self.refuse(np.isnan(values), f"has the {role} {{}}; if that means no edge, pass no_edge=nan")
        return values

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

    def as_column(self, decimal: str | None = None) -> Array | None:
        """Numbers, with NaN for a blank. None if any cell is something else, or if all are blank."""
        is_empty = self.empty()
        if is_empty.all():
            return None
        values = self.plain_numbers()
        if values is not None and (
            values.dtype.kind == "i" or decimal == "." or (not decimal and self.delimiter != ";")
        ):
            return values
        given = self.only(~is_empty)
        with suppress(InputError):
            if looks_numeric(given.texts[0].as_py()):
                return _with_gaps(given.numbers("number", decimal, takes_nan=True), is_empty)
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
        texts = compute.replace_substring(self.texts, "−", "-")
        missing, undefined = _matching(texts, NO_EDGE), _matching(texts, "(?i:nan|n/?a|null)")
        fits = {mark: _matching(texts, pattern) | missing | undefined for mark, pattern in _SPELLINGS.items()}
        self.refuse(~(fits["."] | fits[","]), f"has the {role} {{}}, which is not a number")
        if decimal is None and fits["."].all() and fits[","].all():
            # Only a file with semicolons comes from a place where 1.234 may be a thousand and more.
            doubtful = _matching(texts, ".*[.,].*" if self.delimiter == ";" else ".*,.*")
            self.refuse(
                doubtful,
                "has {}, which may hold a decimal mark or a thousands separator; pass decimal='.' or decimal=','",
            )
        mark = decimal or ("." if fits["."].sum() >= fits[","].sum() else ",")
        self.refuse(~fits[mark], f"has the {role} {{}}, which does not fit decimal={mark!r} as the other numbers do")
        plain = texts.take(arrow_integers(np.flatnonzero(~(missing | undefined))))
        plain = compute.replace_substring_regex(plain, rf"^\+|{GROUPING}|" + ("," if mark == "." else r"\."), "")
        values = np.where(missing, np.inf, np.nan)
        values[~(missing | undefined)] = _to_numpy(compute.replace_substring(plain, ",", "."), "float64")
        return values

    def labels(self) -> Labels:
        values = self.ids()
        return Labels(unguarded(self.tolist()) if values is None else values)


def unguarded(names: list[str]) -> list[str]:
    """Without the apostrophe that keeps a spreadsheet from running a name."""
    return [name[1:] if name[:1] == "'" and is_formula(name) else name for name in names]
