"""The names of vertices, and the way from a name to a position."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, LabelError, did_you_mean, warn
from fw_tensor.graphs.weights import exact_below, is_masked, rectangular
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.threads import CHUNK_CELLS, Job, spans

WORTH_HASHING = 1 << 20


class Labels(Sequence[Any]):
    """A read-only sequence of labels. Ranges and integer arrays stay compact however long they are."""

    def __init__(self, values: range | Array | Sequence[Hashable]) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return Labels(self._values[position])
        label = self._values[position]
        return label.item() if isinstance(self._values, np.ndarray) else label

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values.tolist() if isinstance(self._values, np.ndarray) else self._values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence | np.ndarray) or isinstance(other, str):
            return NotImplemented
        return len(self) == len(other) and all(mine == theirs for mine, theirs in zip(self, other, strict=True))

    def __contains__(self, label: object) -> bool:
        return self._find(label) is not None

    def __repr__(self) -> str:
        return repr(list(self)) if len(self) <= 20 else f"[{self[0]!r}, {self[1]!r}, ..., {self[-1]!r}]"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        values = self._values
        if isinstance(values, range):
            return np.arange(values.start, values.stop, values.step, dtype=dtype)
        if isinstance(values, np.ndarray):
            return np.array(values, dtype)
        kinds = set(map(type, values))
        if kinds == {str} and not any(str(name).endswith("\0") for name in values):  # NumPy would cut those
            return np.array(values, dtype)
        objects = np.fromiter(values, object, len(values))
        return np.asarray(_as_integers(objects) if kinds == {int} else objects, dtype)

    def tolist(self) -> list[Any]:
        return list(self)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return dict(zip(reversed(list(self)), reversed(range(len(self))), strict=True))

    def _find(self, label: Any) -> int | None:
        if isinstance(self._values, range):
            is_whole = isinstance(label, int | np.integer) or (isinstance(label, float) and label.is_integer())
            return self._values.index(int(label)) if is_whole and int(label) in self._values else None
        try:
            return self._positions.get(label)
        except TypeError:  # it cannot be hashed
            return None

    def position(self, label: Any, role: str = "vertex") -> int:
        if (found := self._find(label)) is not None:
            return found
        label = label.item() if isinstance(label, np.number | np.str_) else label
        hint = did_you_mean(label, self[:50_000]) or f"; the labels are {self!r}"
        raise LabelError(f"there is no {role} {label!r}{hint}")

    def _in_range(self, labels: Any) -> Array | None:
        """The positions of many integers at once, if the labels are a range that holds them all."""
        values = self._values
        if not (isinstance(values, range) and isinstance(labels, np.ndarray) and labels.dtype.kind in "iu"):
            return None
        if labels.ndim != 1 or not len(labels) or values.step != 1:
            return None
        if int(labels.min()) not in values or int(labels.max()) not in values:
            return None
        return (labels.astype(np.int64) - values.start).astype(np.int32)

    def positions(self, labels: Any, argument: str) -> Array:
        """The positions of several labels, or of one. A tuple that is a label stands for that vertex."""
        if (found := self._in_range(labels)) is not None:
            return found
        if hasattr(labels, "to_pylist"):
            labels = labels.to_pylist()
        elif isinstance(labels, np.ndarray) and labels.dtype.kind in "mM":
            labels = list(labels.ravel())
        elif hasattr(labels, "tolist") and not isinstance(labels, np.datetime64):
            labels = labels.tolist()
        is_one = isinstance(labels, str | bytes) or not isinstance(labels, Iterable)
        if is_one or (isinstance(labels, tuple | frozenset) and labels in self):
            labels = [labels]
        labels = list(labels)
        if bool in map(type, labels) and bool not in map(type, self):
            raise InputTypeError(f"{argument} takes labels, not a mask of True and False")
        try:
            return np.array([self.position(label) for label in labels], np.int32)
        except LabelError as error:
            raise LabelError(f"{argument}: {error}") from None

    def at(self, positions: list[int]) -> list[Any]:
        values = self._values
        return values[positions].tolist() if isinstance(values, np.ndarray) else [values[place] for place in positions]

    def take(self, positions: Array) -> "Labels":
        values = self._values
        if isinstance(values, range):
            return Labels(values.start + values.step * positions.astype(np.int64))
        return Labels(values[positions] if isinstance(values, np.ndarray) else [values[p] for p in positions.tolist()])


def _as_integers(objects: Array) -> Array:
    """Python's integers in a type that holds them all. Left to itself, NumPy would make floats of some."""
    for dtype in (np.int64, np.uint64):
        with suppress(OverflowError):
            return np.array([int(value) for value in objects], dtype)
    return objects


def vertex_column(name: str, values: Any, *, floats_are_labels: bool = False) -> Array:
    """Vertices as integers where they all are, and as objects otherwise."""
    if is_masked(values) and np.ma.is_masked(values):
        raise InputError(f"{name}[{np.argmax(values.mask)}] is masked; mask the weight of an edge to leave it out")
    if not hasattr(values, "__array__"):
        if isinstance(values, str) or not hasattr(values, "__iter__"):
            raise InputTypeError(f"{name} must be a sequence of vertices, not {type(values).__name__}")
        values = np.fromiter(values, object)
    column = np.asarray(rectangular(name, values))
    if column.ndim != 1:
        raise InputError(f"{name} has shape {column.shape}; it needs one axis")
    if column.dtype.kind == "O":
        kinds = set(map(type, column))
        if all(issubclass(kind, int | np.integer) and kind is not bool for kind in kinds):
            return _as_integers(column)
        if not floats_are_labels and all(issubclass(kind, int | float | np.number) for kind in kinds):
            column = np.array(column.tolist())
    if column.dtype.kind == "f" and not floats_are_labels:
        if (broken := ~(np.abs(column) < exact_below(np.float64)) | (np.floor(column) != column)).any():
            raise InputError(f"{name}[{np.argmax(broken)}] is {column[np.argmax(broken)]}, which is not a vertex")
        return column.astype(np.int64)
    if column.dtype.kind in "mM":
        return np.fromiter(column, object, len(column))  # `astype` would turn nanoseconds into integers
    return column if column.dtype.kind in "iuf" else column.astype(object)


def number_ends(tails: Array, heads: Array) -> tuple[Array, Array, Labels]:
    """Positions and labels for two columns of vertices: numbers in rising order, names in order of appearance."""
    kinds = {tails.dtype.kind, heads.dtype.kind}
    if kinds <= {"i", "u"}:
        largest = max(int(tails.max(initial=0)), int(heads.max(initial=0)))
        if largest < 2**63:
            return number_ids(tails.astype(np.int64), heads.astype(np.int64))
        if min(int(tails.min()), int(heads.min())) >= 0:
            return _number_by_sorting(tails.astype(np.uint64), heads.astype(np.uint64))
    if kinds == {"f"}:
        return _number_by_sorting(tails, heads)
    if kinds <= {"i", "u", "f"} and "f" in kinds:
        with suppress(InputError):  # whole floats beside integers are those integers
            return number_ends(vertex_column("", tails), vertex_column("", heads))
    return number_names(tails.tolist(), heads.tolist())


def _folded(labels: Labels) -> Iterator[Hashable]:
    return (" ".join(name.casefold().split()) if isinstance(name, str) else name for name in labels)


def warn_of_spellings(labels: Labels) -> None:
    """Names that differ only in case or spacing are two vertices, but were most likely meant as one."""
    if not len(labels) or not isinstance(labels[0], str):
        return
    digests = np.fromiter(map(hash, _folded(labels)), np.int64, len(labels))
    if np.diff(np.sort(digests)).all():  # a set of a million names would take far longer, and more memory
        return
    folded = list(_folded(labels))
    if clashes := len(folded) - len(set(folded)):
        seen: dict[Hashable, Any] = {}
        first, second = next(
            (seen[key], name) for key, name in zip(folded, labels, strict=True) if seen.setdefault(key, name) != name
        )
        more = f", as are {clashes - 1:,} more such pairs" * (clashes > 1)
        warn(f"{first!r} and {second!r} are taken as two vertices{more}; spell them alike if they are one")


def _number_by_sorting(tails: Array, heads: Array) -> tuple[Array, Array, Labels]:
    ids, ends = np.unique(np.concatenate([tails, heads]), return_inverse=True)
    return ends[: len(tails)], ends[len(tails) :], Labels(ids)


def number_names(tails: Iterable[Hashable], heads: Iterable[Hashable]) -> tuple[Array, Array, Labels]:
    """Give each name a position, in order of first appearance."""
    positions: dict[Hashable, int] = {}
    try:
        ends = [positions.setdefault(name, len(positions)) for pair in zip(tails, heads, strict=True) for name in pair]
    except TypeError as error:
        raise InputTypeError(f"a label must be hashable, such as a number, a string or a tuple ({error})") from None
    numbered = np.array(ends, np.int32)
    return numbered[::2], numbered[1::2], Labels(list(positions))


def _number_by_hashing(tails: Array, heads: Array) -> tuple[Array, Array, Labels]:
    """Hashing first leaves only the distinct ids to sort."""
    import pyarrow

    coded = pyarrow.array(np.concatenate([tails, heads])).dictionary_encode()
    ids, rank = np.unique(coded.dictionary.to_numpy(), return_inverse=True)
    ends = rank.astype(np.int32)[coded.indices.to_numpy()]
    return ends[: len(tails)], ends[len(tails) :], Labels(ids.astype(np.int64))


def number_ids(tails: Array, heads: Array) -> tuple[Array, Array, Labels]:
    """Give each signed integer id a position, in rising order and without gaps."""
    if not len(tails):
        return tails, heads, Labels(range(0))
    low, high = int(min(tails.min(), heads.min())), int(max(tails.max(), heads.max()))
    if high - low > 8 * len(tails):
        return (_number_by_hashing if len(tails) > WORTH_HASHING else _number_by_sorting)(tails, heads)
    parts, present = spans(0, len(tails), CHUNK_CELLS), np.zeros(high - low + 1, bool)
    for part in parts:
        present[tails[part].astype(np.int64) - low] = present[heads[part].astype(np.int64) - low] = True
    places, ends = np.cumsum(present, dtype=np.int32) - 1, np.empty((2, len(tails)), np.int32)

    def number(part: slice) -> None:
        for ids, positions in zip((tails, heads), ends, strict=True):
            positions[part] = places.take(ids[part].astype(np.int64) - low)

    Job().map(number, parts)
    return ends[0], ends[1], Labels(range(low, high + 1) if present.all() else np.flatnonzero(present) + low)
