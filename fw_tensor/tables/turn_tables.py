"""Rules for turns as users hold them: rows, a mapping, a frame or a file, of three vertices or of two links."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, some_of, warn
from fw_tensor.graphs.adjacency import pair_keys
from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import place_among, places_among
from fw_tensor.graphs.turns import Turns, matches
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import naming_errors
from fw_tensor.tables.cells import looks_numeric
from fw_tensor.tables.files import MOST_TITLES, Spelling, coded, positions_in, read_table, under_header
from fw_tensor.tables.frames import Frame, is_frame
from fw_tensor.tables.listed import Listed, table_of_columns, table_of_rows
from fw_tensor.tables.names import edge_id, is_id, spelled, word_set
from fw_tensor.tables.rows import Rows
from fw_tensor.tables.table import Table

_VERTICES = (
    word_set("from fromnode fromnodeid fromvertex fromid fromosmid nodefrom source u a anode"),
    word_set("via vianode vianodeid viavertex viaid viaosmid nodevia through at atnode node nodeid v b bnode"),
    word_set("to tonode tonodeid tovertex toid toosmid nodeto target w c cnode"),
)
_LINKS = word_set("iblinkid fromlink fromlinkid linkfrom"), word_set("oblinkid tolink tolinkid linkto")
_MODES = word_set("mode modes alloweduses")


class _Found(NamedTuple):
    """The turns that the rows of a table cover."""

    rows: Array
    arriving: Array  # ways
    leaving: Array


def _named(names: list[str], roles: tuple[set[str], ...]) -> list[int] | None:
    found = [[place for place, name in enumerate(names) if spelled(name) in role] for role in roles]
    return [places[0] for places in found] if all(found) else None


def _under_header(rows: Rows, labels: Labels) -> Table:
    for number, cells in enumerate(rows.head(MOST_TITLES)):
        if len(cells) > 2 and all(place_among(cell, labels) >= 0 for cell in cells[:3]):
            break
        is_words = len(cells) > 2 and not any(looks_numeric(cell) or cell in labels for cell in cells)
        if is_words or _named(cells, _LINKS) or _named(cells, _VERTICES):
            return under_header(rows, number)
    return under_header(rows, None)


def _table_of(turns: Any, labels: Labels) -> Table:
    if isinstance(turns, str | os.PathLike):
        return read_table(turns, Spelling(), lambda rows: _under_header(rows, labels))
    if is_frame(turns):
        frame = Frame(turns)
        is_unnamed = frame.keys == list(range(len(frame.keys)))
        return table_of_rows(turns.itertuples(index=False)) if is_unnamed else frame.table
    if isinstance(turns, Mapping) and all(isinstance(key, tuple) for key in turns):
        return table_of_rows((*triple, penalty) for triple, penalty in turns.items())
    if isinstance(turns, Mapping):
        return table_of_columns(turns)
    if not hasattr(turns, "__iter__"):
        raise InputTypeError(f"turns must be rows of three labels, a frame, a mapping or a file, not {turns!r}")
    return table_of_rows(turns)


def _require_one_mode(table: Table) -> None:
    for place in _named(table.names, (_MODES,)) or ():
        if len(modes := table[place].distinct()[0]) > 1:
            raise InputError(
                f"the column {table.names[place]!r} has rules for several modes ({some_of(map(repr, modes))}); "
                "keep the rows of one mode, and remove that column"
            )


def _join(keys: Array, arriving: Array, leaving: Array) -> _Found:
    """Pairs of places among the keys, one that has a row's key for arriving and one that has its key for leaving."""
    rows, firsts = matches(keys, arriving)
    which, seconds = matches(keys, leaving[rows])
    return _Found(rows[which], firsts[which], seconds)


def _first_without(table: Table, rows: Array) -> int | None:
    counts = np.bincount(rows, minlength=table.height)
    return None if counts.all() else int(np.argmin(counts))


def _vertex_columns(table: Table) -> list[int]:
    if places := _named(table.names, _VERTICES):
        return places
    places = [place for place in range(table.width) if spelled(table.name_of(place)) != "penalty"][:3]
    if len(places) < 3 or (not table.names and table.width > 5):
        raise InputError("a turn needs three vertices (from, via and to), or two links (ib_link_id and ob_link_id)")
    if table.names:
        shown = some_of(repr(table.names[place]) for place in places)
        warn(f"the header of the turns does not name 'from', 'via' and 'to', so {shown} will serve, in that order")
    return places


def _by_vertices(table: Table, places: list[int], edges: EdgeTable, labels: Labels) -> _Found:
    tails, heads, ways = edges.ways()
    start, via, end = (positions_in(table[place], labels, "vertex") for place in places)
    found = _join(pair_keys(tails, heads), pair_keys(start, via), pair_keys(via, end))
    if (row := _first_without(table, found.rows)) is not None:
        names = labels.at([start[row], via[row], end[row]])
        missing = names[1:] if ((tails == start[row]) & (heads == via[row])).any() else names[:2]
        raise InputError(
            f"{table[places[0]].row_name(row)} has the turn {' -> '.join(map(repr, names))}, "
            f"but there is no edge {missing[0]!r} -> {missing[1]!r}"
        )
    return _Found(found.rows, ways[found.arriving], ways[found.leaving])


def _by_links(table: Table, places: list[int], edges: EdgeTable, labels: Labels) -> _Found:
    if (id_name := edge_id(list(edges.columns))) is None:
        raise InputError("the turns name links, but the graph's edges have no column link_id")
    ids, id_of_entry = Listed(edges.columns[id_name]).distinct()
    tails, heads, ways = edges.ways()

    def links_in(place: int) -> Array:
        names, codes = coded(table[place], "link")
        links = places_among(names, Labels(ids))[codes]
        table[place].refuse(links < 0, f"has the link {{}}, which is not in the graph's {id_name}")
        return np.asarray(links)

    inbound, outbound = map(links_in, places)
    found = _join(id_of_entry[ways >> 1], inbound, outbound)
    meets = heads[found.arriving] == tails[found.leaving]
    for place in _named(table.names, (_VERTICES[1],)) or ():
        meets &= heads[found.arriving] == positions_in(table[place], labels, "vertex")[found.rows]
    if (row := _first_without(table, found.rows[meets])) is not None:
        raise InputError(
            f"{table[places[0]].row_name(row)} turns from the link {ids[inbound[row]]!r} onto the link "
            f"{ids[outbound[row]]!r}, which do not meet that way at its junction; mend or remove that row"
        )
    return _Found(found.rows[meets], ways[found.arriving[meets]], ways[found.leaving[meets]])


def _penalty_column(table: Table, taken: list[int], *, bans: bool) -> int | None:
    if not table.names:
        return 3 if table.width > 3 else None
    if places := _named(table.names, ({"penalty", "penalties", "turnpenalty"},)):
        return places[0]
    unused = [table.names[place] for place in table.numeric if place not in taken and not is_id(table.names[place])]
    if bans and unused:
        warn(
            f"every turn listed is banned, which leaves {some_of(map(repr, unused))} unused; choose one with penalties="
        )
    return None


def _penalties(table: Table, taken: list[int], given: Any, blank: float) -> Array:
    """One for each row."""
    if given is None or isinstance(given, str):
        place = _penalty_column(table, taken, bans=blank > 0) if given is None else table.place_of("penalties", given)
        values = blank if place is None else table[place].numbers("penalty", takes_nan=True, blank=np.nan)
        given = np.where(np.isnan(values), blank, values)
    elif np.ndim(given) and np.shape(given) != (table.height,):
        raise InputError(f"penalties has shape {np.shape(given)}, and there are {table.height} turns")
    penalties = Listed(np.broadcast_to(given, table.height)).numbers("penalty", blank=np.nan)
    if not (is_valid := penalties >= 0).all():
        row = int(np.argmin(is_valid))
        raise InputError(f"{table[taken[0]].row_name(row)} has the penalty {penalties[row]:g}; it must be 0 or more")
    return penalties


def _once_each(found: _Found, penalties: Array, *, may_differ: bool) -> tuple[Array, Array, Array]:
    """GMNS lists a movement once for each lane. The cheapest counts."""
    keys = found.arriving << 32 | found.leaving
    order = np.lexsort((penalties, keys))
    is_first = np.diff(keys[order], prepend=-1) != 0
    if not may_differ and (~is_first[1:] & (penalties[order[1:]] != penalties[order[:-1]])).any():
        warn("a turn is listed twice with different penalties, and the lowest counts")
    return found.arriving[order[is_first]], found.leaving[order[is_first]], penalties[order[is_first]]


def read_turns(turns: Any, penalties: Any, edges: EdgeTable, labels: Labels) -> Turns:
    """With the table's own unit, and its own rule for the turns that it does not list."""
    with naming_errors(turns) if isinstance(turns, str | os.PathLike) else nullcontext():
        table = _table_of(turns, labels)
        links = _named(table.names, _LINKS)
        if not table.height:
            return Turns(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        _require_one_mode(table)
        places = links or _vertex_columns(table)
        is_gmns = bool(links) and spelled(table.names[places[0]]) == "iblinkid"
        found = (_by_links if links else _by_vertices)(table, places, edges, labels)
        by_row = _penalties(table, places, penalties, 0.0 if is_gmns else np.inf)
        return Turns(*_once_each(found, by_row[found.rows], may_differ=is_gmns), bans_unlisted=is_gmns)
