"""Amounts in a table, and which column of a list of trips holds them, if any does."""

from collections.abc import Sequence

import numpy as np

from fw_tensor.errors import InputError, some_of
from fw_tensor.graphs.columns import WEIGHT_WORDS, Column, find_column, spelled, word_set, words_of
from fw_tensor.io.parsing.cells import Cells
from fw_tensor.machine.array_types import Array

DASHES = "-–—"  # noqa: RUF001
_AMOUNTS = word_set("amount demand trips total flow volume vol count value weight vehicles trexpfac expfac expansion")
IDS = word_set("id idx index no nr num number key unnamed fid")
_OTHER_THINGS = IDS | (WEIGHT_WORDS - _AMOUNTS) | word_set("mode purpose period hour depart logsum speed toll fare")
_OF_A_RECORD = word_set("tripid tourid personid householdid hhid hhno agentid vehicleid tripnum")


def _only_one(names: Sequence[str], candidates: list[int]) -> int:
    if len(candidates) > 1:
        shown = some_of(
            (repr(names[place]) if place < len(names) else f"column {place}" for place in candidates), " or ", 8
        )
        raise InputError(f"the amount could be {shown}; choose one with amount, or amount=False to count the rows")
    return candidates[0]


def amount_column(names: Sequence[str], others: list[int], numeric: list[int], wanted: Column) -> int | None:
    """None where each row is one trip. `others` are the columns that are no ends, and `numeric` is among them."""
    if wanted is not None:
        return None if wanted is False else find_column("amount", wanted, names, len(others) + 2)
    if not names:
        return _only_one(names, others) if others else None
    words = {place: set(words_of(names[place])) for place in others}
    lists_records = bool(_OF_A_RECORD & set(map(spelled, names)))
    # In a list of single trips, trip_count and the like describe the tour.
    not_amounts = _OTHER_THINGS | ({"count", "total", "value"} if lists_records else set())
    possible = [place for place in others if words[place] and not words[place] & not_amounts]
    if named := [place for place in possible if words[place] & _AMOUNTS]:
        return _only_one(names, named)
    measures = [place for place in numeric if words[place] and not words[place] & IDS]
    if lists_records or not measures:
        return None
    if unknown := [place for place in possible if place in numeric]:
        return _only_one(names, unknown)
    shown = some_of(repr(names[place]) for place in measures)
    raise InputError(f"none of {shown} looks like an amount; choose one with amount, or amount=False to count the rows")


def amounts_in(cells: Cells) -> Array:
    """A blank or a dash is nothing."""
    if not (is_blank := cells.empty()).any() and not any(map(cells.any_starts_with, DASHES)):
        return cells.numbers("amount", takes_nan=True)
    is_given, amounts = ~(is_blank | cells.matching(f"[{DASHES}]")), np.zeros(len(cells))
    amounts[is_given] = cells.only(is_given).numbers("amount", takes_nan=True)
    return amounts
