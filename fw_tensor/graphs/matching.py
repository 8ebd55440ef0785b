"""Finds the vertices that another file or table means, which may have text where the graph has a number."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from fw_tensor.graphs.labels import Labels
from fw_tensor.machine.array_types import Array


def _spellings(name: Any) -> Iterator[Any]:
    yield name
    for number in (int, float) if isinstance(name, str) else ():
        with suppress(ValueError):
            yield number(name)


def place_among(name: Any, labels: Labels) -> int:
    return next((labels.position(label) for label in _spellings(name) if label in labels), -1)


def places_among(names: Iterable[Any], labels: Labels) -> Array:
    """The position of each, or -1."""
    if (
        isinstance(names, np.ndarray)
        and names.dtype.kind == "i"
        and (own := np.asarray(labels)).dtype.kind == "i"
        and len(own)
    ):
        order = np.argsort(own, kind="stable")
        places = order[np.searchsorted(own[order], names).clip(max=len(own) - 1)]
        return np.where(own[places] == names, places, -1).astype(np.int32)
    names = names.tolist() if isinstance(names, np.ndarray) else list(names)
    places = np.array([place_among(name, labels) for name in names], np.int32)
    if (places < 0).any():
        by_text = {str(label): place for place, label in reversed(list(enumerate(labels)))}
        places = np.where(places < 0, [by_text.get(str(name), -1) for name in names], places).astype(np.int32)
    return places
