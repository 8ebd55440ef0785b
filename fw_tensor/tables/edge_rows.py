"""A table on its way to becoming a graph: how its rows turn into entries, for files and data frames alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import pair_keys
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.column_pairs import ColumnPair, column_pairs
from fw_tensor.tables.directions import BACKWARD, BOTH, FORWARD
from fw_tensor.tables.names import spelled


@dataclass(frozen=True)
class EdgeRows:
    tails: Array
    heads: Array
    weights: Any  # None where every edge weighs 1
    directed: bool | Array = True
    columns: Mapping[str, Array] = field(default_factory=dict)
    notes: Mapping[str, Any] = field(default_factory=dict)  # how the table was understood, for `graph.reading`


class DirectionColumn(NamedTuple):
    name: str
    directions: Array


def own_values(columns: Mapping[str, Array], is_back: Array) -> dict[str, Array]:
    """In an entry that leads back along its row, the two columns of each pair change places."""
    own = dict(columns)
    for there, back, _ in column_pairs(list(columns)):
        if (columns[there].dtype == object) != (columns[back].dtype == object):
            continue
        own[there], own[back] = (
            np.where(is_back, columns[back], columns[there]),
            np.where(is_back, columns[there], columns[back]),
        )
    return own


def _entry_for_each_direction(
    rows: EdgeRows, pair: ColumnPair, weight: str | None, given: DirectionColumn | None
) -> EdgeRows:
    """A direction is open if its value is given and not negative, unless the table's own column closes it."""
    columns = rows.columns
    is_allowed = (
        np.ones((len(rows.tails), 2), bool) if given is None else given.directions[:, None] != [BACKWARD, FORWARD]
    )
    picked, is_back = np.nonzero(is_allowed & (np.stack([columns[pair.there], columns[pair.back]], 1) >= 0))
    own, pairs = (
        own_values({name: values[picked] for name, values in columns.items()}, is_back),
        column_pairs(list(columns)),
    )
    own = own | {each.quantity: own[each.there] for each in pairs if each.quantity not in own}
    weights = own[weight] if weight in own else None if rows.weights is None else rows.weights[picked]
    notes = {
        "direction": "by " + " and ".join([*([given.name] if given else []), pair.there, pair.back]),
        "column_pairs": [[each.there, each.back] for each in pairs],
        "closed_directions": int(np.count_nonzero(is_allowed)) - len(picked),
    }
    ends = np.stack([rows.tails, rows.heads], 1)
    return EdgeRows(ends[picked, is_back], ends[picked, 1 - is_back], weights, True, own, {**rows.notes, **notes})


def _has_own_row_back(rows: EdgeRows, is_two_way: Array, names: list[str]) -> Array:
    """The two-way rows of a table that lists both directions of a street, as OSMnx does.

    Where most have no row back, the table lists each street once, and the few that do have one are parallel streets.
    """
    is_street = is_two_way & (rows.tails != rows.heads)
    tails, heads = rows.tails[is_street], rows.heads[is_street]
    keys, wanted = np.sort(pair_keys(tails, heads)), pair_keys(heads, tails)
    order, is_listed = np.argsort(wanted), np.empty(len(wanted), bool)  # searches in order stay in the cache
    is_listed[order] = keys.take(np.searchsorted(keys, wanted[order]), mode="clip") == wanted[order]
    has_row_back = np.zeros(len(is_two_way), bool)
    if "reversed" in map(spelled, names) or 2 * np.count_nonzero(is_listed) >= len(is_listed):
        has_row_back[is_street] = is_listed
    return has_row_back


def _led_by(rows: EdgeRows, given: DirectionColumn, names: list[str]) -> EdgeRows:
    if (is_back := given.directions == BACKWARD).any():
        tails, heads = np.where(is_back, rows.heads, rows.tails), np.where(is_back, rows.tails, rows.heads)
        rows = replace(rows, tails=tails, heads=heads, columns=own_values(rows.columns, is_back))
    says_both = given.directions == BOTH
    has_row_back = _has_own_row_back(rows, says_both, names) if says_both.any() else says_both
    is_two_way = says_both & ~has_row_back
    counts = {
        "two_way_rows": int(np.count_nonzero(is_two_way)),
        "rows_with_a_row_back": int(np.count_nonzero(has_row_back)),
    }
    return replace(rows, directed=~is_two_way, notes={**rows.notes, "direction": f"by {given.name}", **counts})


def needs_direction_column(pair: ColumnPair | None, directed: bool | None) -> bool:
    return pair.obeys_direction if pair else directed is None


def as_entries(
    rows: EdgeRows, names: list[str], weight: str | None, pair: ColumnPair | None, given: DirectionColumn | None
) -> EdgeRows:
    """By the pair of columns that opens each direction, else by a column of directions, else as they are."""
    if pair:
        return _entry_for_each_direction(rows, pair, weight, given)
    return _led_by(rows, given, names) if given else rows
