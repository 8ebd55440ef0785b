"""The names of vertices, and the way from a name to a position."""

import difflib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fw_tensor.errors import InputTypeError, LabelError
from fw_tensor.graphs.weights import Array
from fw_tensor.machine.threads import Job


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
        return label.item() if isinstance(label, np.generic) else label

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
        if isinstance(values, np.ndarray) or {type(label) for label in values} in ({int}, {str}):
            return np.array(values, dtype)
        return np.fromiter(values, object, len(values))

    def tolist(self) -> list[Any]:
        return list(self)

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return dict(zip(reversed(list(self)), reversed(range(len(self))), strict=True))

    def _find(self, label: Any) -> int | None:
        if isinstance(self._values, range):
            is_whole = isinstance(label, int | np.integer) or (isinstance(label, float) and label.is_integer())
            return self._values.index(int(label)) if is_whole and int(label) in self._values else None
        return self._positions.get(label) if isinstance(label, Hashable) else None

    def position(self, label: Any, role: str = "vertex") -> int:
        if (found := self._find(label)) is not None:
            return found
        label = label.item() if isinstance(label, np.generic) else label
        names = [name for name in self[:50_000] if isinstance(name, str)]
        if close := difflib.get_close_matches(str(label), names, 3):
            raise LabelError(f"there is no {role} {label!r}; did you mean {' or '.join(map(repr, close))}?")
        raise LabelError(f"there is no {role} {label!r}; the labels are {self!r}")

    def positions(self, labels: Any, argument: str) -> Array:
        """The positions of several labels, or of one."""
        if hasattr(labels, "tolist"):
            labels = labels.tolist()
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            labels = [labels]
        labels = list(labels)
        if any(isinstance(label, bool) for label in labels):
            raise InputTypeError(f"{argument} takes labels, not a mask of True and False")
        try:
            return np.array([self.position(label) for label in labels], np.int32)
        except LabelError as error:
            raise LabelError(f"{argument}: {error}") from None

    def take(self, positions: Array) -> "Labels":
        values = self._values
        if isinstance(values, range):
            return Labels(values.start + values.step * positions.astype(np.int64))
        return Labels(values[positions] if isinstance(values, np.ndarray) else [values[p] for p in positions.tolist()])


def number_names(tails: Iterable[Hashable], heads: Iterable[Hashable]) -> tuple[Array, Array, Labels]:
    """Give each name a position, in order of first appearance."""
    positions: dict[Hashable, int] = {}
    ends = [positions.setdefault(name, len(positions)) for pair in zip(tails, heads, strict=True) for name in pair]
    numbered = np.array(ends, np.int32)
    return numbered[::2], numbered[1::2], Labels(list(positions))


def number_ids(tails: Array, heads: Array) -> tuple[Array, Array, Labels]:
    """Give each integer id a position, in rising order and without gaps."""
    if not len(tails):
        return tails, heads, Labels(range(0))
    low, high = int(min(tails.min(), heads.min())), int(max(tails.max(), heads.max()))
    if high - low > 8 * len(tails):
        import pyarrow

        # Hashing first leaves only the distinct ids to sort.
        coded = pyarrow.array(np.concatenate([tails, heads])).dictionary_encode()
        ids, rank = np.unique(coded.dictionary.to_numpy(), return_inverse=True)
        ends = rank.astype(np.int32)[coded.indices.to_numpy()]
        return ends[: len(tails)], ends[len(tails) :], Labels(ids)
    tails, heads, present = tails - low, heads - low, np.zeros(high - low + 1, bool)
    present[tails] = present[heads] = True
    if present.all():
        return tails, heads, Labels(range(low, high + 1))
    places = np.cumsum(present, dtype=np.int32) - 1
    tails, heads = Job().map(places.take, [tails, heads])
    return tails, heads, Labels(np.flatnonzero(present) + low)
