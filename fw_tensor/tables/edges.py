"""From a table to the rows of its edges. A long text comes as several tables, one for each piece of it."""

from collections import defaultdict
from typing import Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.label_codes import unguarded
from fw_tensor.graphs.labels import Labels, number_ends, number_ids
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.tables import directions, roles
from fw_tensor.tables.column_pairs import column_pairs, opening_pair
from fw_tensor.tables.edge_rows import DirectionColumn, EdgeRows, as_entries, needs_direction_column
from fw_tensor.tables.names import is_gmns_links, is_id, is_kept_as_text
from fw_tensor.tables.numbering import Numbering
from fw_tensor.tables.table import Column, Table


def _narrowed(ids: Array) -> Array:
    fits = ids.dtype.kind == "i" and ids.min(initial=0) >= -(2**31) and ids.max(initial=0) < 2**31
    return ids.astype(np.int32) if fits else ids


def _directions(table: Table, places: list[int]) -> dict[str, Array]:
    found = {}
    for place in places:
        if directions.may_give_directions(name := table.name_of(place)):
            values, codes = (column := table[place]).distinct()
            if meanings := directions.directions_of(name, values):
                is_unknown = np.array([meaning is None for meaning in meanings])[codes]
                column.refuse(is_unknown, f"has the {name} {{}}, {directions.unknown_direction(name)}")
                found[name] = np.array(meanings, np.int8)[codes]
    directions.require_agreement(list(found), list(found.values()))
    return found


class EdgeReader:
    """Learns the roles of the columns from the first table, and then takes the edges of each."""

    def __init__(self, table: Table, choices: roles.EdgeChoices) -> None:
        self.first, self.choices = table, choices
        self.ends = roles.choose_ends(table, choices.source, choices.target, roles.asked_weight(table, choices.weight))
        self.weight = roles.choose_weight(table, self.ends, choices)
        self.weight_name = None if self.weight is None else table.name_of(self.weight)
        self.is_gmns = choices.guesses_weight and (choices.is_gmns or is_gmns_links(table.names))
        self.numeric = set(table.numeric) - set(self.ends)
        for pair in column_pairs(table.names):  # one direction may be closed in every row
            both = set(map(table.names.index, pair[:2])) - set(self.ends)
            if both & self.numeric and all(table.sample(place).empty().all() for place in both - self.numeric):
                self.numeric |= both
        self.pair = opening_pair([table.name_of(place) for place in sorted(self.numeric)], self.weight_name)
        self.kept = [place for place in table.others(*self.ends) if self._is_kept(place)]
        self._numbering: Numbering | None = None
        self._parts: dict[Any, list[Array]] = defaultdict(list)
        self._pieces, self._direction_name = 0, ""

    def _is_kept(self, place: int) -> bool:
        if place in self.numeric or place == self.weight:
            return True
        texts = self.first.sample(place).as_texts() if place < len(self.first.names) else None
        return texts is not None and is_kept_as_text(self.first.names[place], texts.tolist())

    def _ends_of(self, table: Table) -> tuple[Array, Array]:
        """Ids as they are, or names by their numbers."""
        tails, heads = Job().for_cells(16 * table.height).map(table.__getitem__, self.ends)
        tails.require_filled("source")
        heads.require_filled("target")
        if not self._numbering and (tail_ids := tails.ids()) is not None and (head_ids := heads.ids()) is not None:
            return _narrowed(tail_ids), _narrowed(head_ids)
        if not self._numbering and self._pieces:
            raise InputError("it has names below ids")
        self._numbering = self._numbering or Numbering()
        return self._numbering.add(tails.as_names(), heads.as_names())  # type: ignore[attr-defined]

    def _values_of(self, column: Column, place: int) -> Array | None:
        name = self.first.name_of(place)
        if self.pair and name in self.pair[:2]:  # a blank cost closes its direction
            return column.numbers(name, takes_nan=self.choices.takes_nan or place != self.weight, blank=np.nan)
        if place == self.weight:
            role = name if self.first.names else "weight"
            if self.is_gmns and self.choices.weight is None:
                column.require_filled(role, roles.GMNS_ADVICE)
            return column.numbers(role, takes_nan=self.choices.takes_nan)
        if place not in self.numeric:
            return column.as_texts()
        if column.empty().all() and len(column):
            return np.full(len(column), np.nan)
        numbers = column.as_column()
        if is_id(name) and (numbers is None or (numbers.dtype.kind == "i" and column.ids() is None)):
            return column.as_texts()  # a code such as 007 must stay as it is
        return numbers

    def take(self, table: Table) -> None:
        table.require_no_total(self.ends, "edge")
        found: dict[Any, Array | None] = dict(zip(("tails", "heads"), self._ends_of(table), strict=True))
        if needs_direction_column(self.pair, self.choices.directed):
            for name, values in list(_directions(table, table.others(*self.ends, self.weight)).items())[:1]:
                self._direction_name, found["directions"] = name, values
        found |= {place: self._values_of(table[place], place) for place in self.kept}
        self.kept = [place for place in self.kept if found[place] is not None]
        for key, part in found.items():
            self._parts[key] += [] if part is None else [part]
        self._pieces += 1

    def _joined(self, key: Any) -> Array:
        parts = self._parts.pop(key)
        kinds = {part.dtype.kind for part in parts}
        if len(parts) != self._pieces or (len(kinds) > 1 and kinds != {"i", "f"}):
            raise InputError("its parts differ in kind")
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def numbered_ends(self) -> tuple[Array, Array, Labels]:
        tails, heads = self._joined("tails"), self._joined("heads")
        if self._numbering:
            names, self._numbering = self._numbering.names(), None
            return tails, heads, Labels(unguarded(names))
        return number_ids(tails, heads) if tails.dtype.kind == heads.dtype.kind == "i" else number_ends(tails, heads)

    def rows(self, tails: Array, heads: Array) -> EdgeRows:
        """An entry for each edge. Where no column gives the directions, the notes have none."""
        table, values = self.first, {place: self._joined(place) for place in self.kept}
        columns = {table.name_of(place): each for place, each in values.items() if table.names or place != self.weight}
        source, target = map(table.name_of, self.ends)
        notes = {"source": source, "target": target, "weight": self.weight_name or "none"}
        rows = EdgeRows(tails, heads, None if self.weight is None else values[self.weight], True, columns, notes)
        given = DirectionColumn(self._direction_name, self._joined("directions")) if self._direction_name else None
        return as_entries(rows, table.names, self.weight_name, self.pair, given)


def edge_rows(table: Table, choices: roles.EdgeChoices) -> tuple[EdgeRows, Labels]:
    reader = EdgeReader(table, choices)
    reader.take(table)
    tails, heads, labels = reader.numbered_ends()
    return reader.rows(tails, heads), labels
