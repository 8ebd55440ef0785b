"""Rows of a table that say for themselves which way they lead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.columns import words_of
from fw_tensor.machine.array_types import Array

Value = TypeVar("Value")

FORWARD, BOTH, BACKWARD = 1, 0, -1

Meanings = dict[str, int]


def _each(words: str, meaning: Value) -> dict[str, Value]:
    return dict.fromkeys(words.split(), meaning)


_YES, _NO = "1 true t yes y", "0 false f no n"
_WORDS = _each("directed oneway forward forwards ft ab", FORWARD)
_WORDS |= _each("undirected mutual both bothways twoway bidirectional reversible alternating", BOTH)
_WORDS |= _each("reverse reversed backward backwards tf ba", BACKWARD)
_IS_ONE_WAY = _WORDS | _each(_YES, FORWARD) | _each(f"{_NO} b", BOTH) | {"-1": BACKWARD}
_IS_TWO_WAY = _each(_YES, BOTH) | _each(_NO, FORWARD) | {"": FORWARD}
# A blank denies what the column's name claims, as in OpenStreetMap. Only GMNS's `directed` has it the other way.
_MEANINGS: dict[str, Meanings] = {
    **_each("directed isdirected", _IS_ONE_WAY | {"": FORWARD}),
    **_each("oneway isoneway onewaystreet unidirectional", _IS_ONE_WAY | {"": BOTH}),
    **_each("undirected isundirected twoway istwoway bidirectional isbidirectional bidir bothways", _IS_TWO_WAY),
}
# Columns of these names may hold anything, so their values must show that they are about direction.
_MAY_MEAN: dict[str, Meanings] = {
    **_each("type edgetype", {"directed": FORWARD, "undirected": BOTH, "mutual": BOTH, "": FORWARD}),
    **_each("direction dir", _WORDS | {"1": FORWARD, "0": BOTH, "-1": BACKWARD, "": FORWARD}),
}


def _spelled(value: object) -> str:
    text = "" if value is None or value != value else str(value).strip().lower().removesuffix(".0")
    return text if text == "-1" else "".join(words_of(text)) if text not in ("nan", "null", "none", "<na>") else ""


def may_give_ways(name: str) -> bool:
    return "".join(words_of(name)) in _MEANINGS | _MAY_MEAN


def ways_of(name: str, values: Sequence[object]) -> list[int | None] | None:
    """The way for each distinct value, or None for an unknown one. None if the column is not about direction."""
    key, spellings = "".join(words_of(name)), list(map(_spelled, values))
    if not any(spellings):
        return None
    if key in _MEANINGS:
        return [_MEANINGS[key].get(spelling) for spelling in spellings]
    ways = [_MAY_MEAN[key].get(spelling) for spelling in spellings]
    known = [spelling for spelling, way in zip(spellings, ways, strict=True) if spelling and way is not None]
    has_words = any(spelling.isalpha() for spelling in known)
    return ways if known and (has_words or None not in ways) else None


def unknown_way(name: str) -> str:
    """The end of a complaint about a value that `ways_of` does not know."""
    examples = "Directed or Undirected" if "type" in name.lower() else "yes or no, 1 or 0"
    return f"not a direction such as {examples}; mend it, or pass directed=True or directed=False"


def require_one_way_column(names: Sequence[str], ways: Sequence[Array]) -> None:
    if any(not np.array_equal(ways[0], other) for other in ways[1:]):
        shown = " and ".join(map(repr, names))
        raise InputError(
            f"the columns {shown} give different directions; remove one, or pass directed=True or directed=False"
        )


@dataclass(frozen=True)
class EdgeRows:
    """A table on its way to becoming a graph."""

    tails: Array
    heads: Array
    weights: Array | None
    directed: bool | Array = True
    columns: Mapping[str, Array] = field(default_factory=dict)

    def leading(self, ways: Array) -> "EdgeRows":
        """A row that leads only backwards has its ends swapped."""
        is_backward = ways == BACKWARD
        tails, heads = np.where(is_backward, self.heads, self.tails), np.where(is_backward, self.tails, self.heads)
        return replace(self, tails=tails, heads=heads, directed=ways != BOTH)

    def with_cost_each_way(self, there: str, back: str, *, is_weight: bool) -> "EdgeRows":
        """An entry for each way whose cost is given and not negative, in which that cost is under the name `there`."""
        costs = np.stack([self.columns[there], self.columns[back]], 1)
        rows, is_back = np.nonzero(costs >= 0)
        ends = np.stack([self.tails, self.heads], 1)
        columns = {name: values[rows] for name, values in self.columns.items()}
        columns[there], columns[back] = costs[rows, is_back], costs[rows, 1 - is_back]
        weights = columns[there] if is_weight else None if self.weights is None else self.weights[rows]
        return EdgeRows(ends[rows, is_back], ends[rows, 1 - is_back], weights, True, columns)
