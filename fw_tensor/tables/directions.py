"""Columns that say in which direction each row of a table leads."""

import re
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.names import spelled

Value = TypeVar("Value")

FORWARD, BOTH, BACKWARD = 1, 0, -1

Meanings = dict[str, int]


def _each(words: str, meaning: Value) -> dict[str, Value]:
    return dict.fromkeys(words.split(), meaning)


_MINUS_ONE = r"[-\u2212\u2013] ?1|1-|\(1\)"  # as spreadsheets write it; spelling alone would lose the sign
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


def _normal_form(value: object) -> str:
    text = "" if value is None or value != value else str(value).strip().lower().removesuffix(".0")
    if re.fullmatch(_MINUS_ONE, text):
        return "-1"
    return "" if text in ("nan", "null", "none", "<na>") else spelled(text)


def may_give_directions(name: str) -> bool:
    return spelled(name) in _MEANINGS | _MAY_MEAN


def directions_of(name: str, values: Sequence[object]) -> list[int | None] | None:
    """The direction for each distinct value, or None for an unknown one. None if the column is not about direction."""
    key, spellings = spelled(name), list(map(_normal_form, values))
    if not any(spellings):
        return None
    if key in _MEANINGS:
        return [_MEANINGS[key].get(spelling) for spelling in spellings]
    found = [_MAY_MEAN[key].get(spelling) for spelling in spellings]
    known = [spelling for spelling, meaning in zip(spellings, found, strict=True) if spelling and meaning is not None]
    has_words = any(spelling.isalpha() for spelling in known)
    return found if known and (has_words or None not in found) else None


def unknown_direction(name: str) -> str:
    """The end of a complaint about a value that `directions_of` does not know."""
    examples = "Directed or Undirected" if "type" in name.lower() else "yes or no, 1 or 0"
    return f"not a direction such as {examples}; mend it, or pass directed=True or directed=False"


def require_agreement(names: Sequence[str], directions: Sequence[Array]) -> None:
    if any(not np.array_equal(directions[0], other) for other in directions[1:]):
        shown = " and ".join(map(repr, names))
        raise InputError(
            f"the columns {shown} give different directions; remove one, or pass directed=True or directed=False"
        )
