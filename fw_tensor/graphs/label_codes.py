"""Labels as files store them, so that each comes back as it was: in arrays that need no pickle, and in CSV."""

import datetime
import json
import re
import sys
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.labels import Labels
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.optional import import_extra

# What JSON has no form for is {"tag": text}.
_FROM_TEXT: dict[str, Callable[[Any], Any]] = {
    "bytes": bytes.fromhex,
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
    "time": datetime.time.fromisoformat,
    "datetime64": np.datetime64,
    "Decimal": Decimal,
    "Fraction": Fraction,
    "UUID": UUID,
    "Timestamp": lambda text: import_extra("pandas", "pandas", "a label that is a Timestamp").Timestamp(text),
    "frozenset": lambda members: frozenset(map(_from_json, members)),
}

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def is_formula(text: str) -> bool:
    """Whether a spreadsheet might run it. An apostrophe in front keeps it text, and the readers take that off."""
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def unguarded(names: list[str]) -> list[str]:
    return [name[1:] if name[:1] == "'" and is_formula(name) else name for name in names]


def plain(value: Any) -> Any:
    """What JSON can hold in place of a value that it cannot."""
    kind = type(value).__name__
    if kind == "bytes":
        return {kind: value.hex()}
    if kind == "frozenset":
        return {kind: list(value)}
    if kind in _FROM_TEXT and type(value).__module__.partition(".")[0] in sys.modules:
        return {kind: value.isoformat() if hasattr(value, "isoformat") else str(value)}
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"cannot save the label {value!r}; labels must be numbers, strings, dates or tuples of them")


def _from_json(value: Any) -> Any:
    if isinstance(value, dict):
        ((kind, text),) = value.items()
        return _FROM_TEXT[kind](text)
    return tuple(map(_from_json, value)) if isinstance(value, list) else value


def encode_labels(labels: Labels) -> tuple[Array, str]:
    values = np.asarray(labels)
    if values.dtype.kind in "iuU":
        return values, "plain"
    return np.array([json.dumps(label, default=plain) for label in labels], str), "json"


def decode_labels(values: Array, encoding: str) -> Labels:
    if values.ndim != 1:
        raise ValueError("its labels are no list")
    if encoding == "json":
        return Labels([_from_json(json.loads(text)) for text in values.tolist()])
    if values.dtype.kind not in "iu":
        return Labels(values.tolist())
    is_range = values.dtype.kind == "i" and len(values) and (np.diff(values) == 1).all()
    return Labels(range(int(values[0]), int(values[-1]) + 1) if is_range else values)
