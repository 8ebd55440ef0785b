"""Opens the vertices that have a rule, so that plain paths obey it. None of this depends on the weights.

An opened vertex keeps its own number, but only as the place at which paths end. Paths start from a new vertex, its
*departure*, which has all its edges out. What arrives at a zone that may not be crossed goes no farther.
What arrives at a junction with rules for turns comes to a *state*: a new vertex with the edges that may follow, each
dearer by its penalty, and with an edge of no weight to the junction itself. The departure is the state of the ways
that have no rule.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import group_by_tail, pair_keys
from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.graphs.turns import Turns, matches
from fw_tensor.kernels.signatures import Float64s, Int32s, Offsets
from fw_tensor.machine.array_types import Array

NO_ENTRY = -1
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Links(NamedTuple):
    """Every edge that some weights could open, in compressed rows. It weighs what its entry does, plus its penalty."""

    offsets: Offsets
    heads: Int32s
    entries: Int32s
    penalties: Float64s  # empty where there are none

    @classmethod
    def of(cls, size: int, tails: Array, heads: Array, entries: Array, penalties: Array | None = None) -> "Links":
        offsets, heads, places = group_by_tail(tails, heads, np.arange(len(tails)), size)
        order = places.astype(np.intp)
        return cls(
            offsets, heads, entries[order].astype(np.int32), np.empty(0) if penalties is None else penalties[order]
        )

    def tails(self) -> Array:
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), np.diff(self.offsets))

    def weights(self, by_entry: Array) -> Array:
        if not len(self.penalties):
            return by_entry[self.entries].astype(np.float64, copy=False)
        return np.asarray(np.append(by_entry, 0)[self.entries] + self.penalties)


class Junctions(NamedTuple):
    links: Links
    departures: Array  # of each vertex of the graph
    originals: Array  # the vertex of the graph that each vertex is a part of


def _digests(turns: Turns, count: int) -> Array:
    """Equal for two ways that have the same rules."""
    mixed = (turns.leaving.astype(np.uint64) * _MIXER ^ turns.penalties.view(np.uint64)) * _MIXER
    digests = np.zeros(count, np.uint64)
    np.add.at(digests, turns.arriving, (mixed ^ mixed >> np.uint64(29)) * _MIXER | np.uint64(1))
    return digests


def _states(tails: Array, heads: Array, digests: Array) -> tuple[Array, Array]:
    """Parallel ways with the same rules share a state. Gives the first way of each state, and the state of each way."""
    order = np.lexsort((digests, tails, heads))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(pair_keys(heads, tails)[order]) != 0) | (np.diff(digests[order]) != 0)
    state_of = np.empty(len(order), np.int32)
    state_of[order] = np.cumsum(is_first) - 1
    return order[is_first], state_of


def open_junctions(
    size: int, table: EdgeTable, closed: Array, turns: Turns | None, *, opens_all: bool = False
) -> Junctions:
    """With `opens_all` each edge has its own state, so a path that repeats no vertex here repeats no edge there."""
    tails, heads, ways = table.ways()
    is_closed, way_count = np.zeros(size, bool), 2 * len(table)
    is_closed[closed], has_rule = True, np.full(len(ways), opens_all)
    if turns:
        has_rule |= np.bincount(turns.arriving, (turns.penalties > 0) | turns.bans_unlisted, way_count)[ways] > 0
        if not turns.has_u_turns:
            has_rule |= np.isin(pair_keys(heads, tails), pair_keys(tails, heads))
    ruled = np.flatnonzero(has_rule & ~is_closed[heads])
    junctions = np.unique(heads[ruled])
    originals = np.concatenate([np.arange(size), closed, junctions]).astype(np.int32)
    departures = np.arange(size, dtype=np.int32)
    departures[originals[size:]] = np.arange(size, len(originals))
    leads_to = np.where(is_closed[heads], heads, departures[heads])
    if not turns:
        return Junctions(Links.of(len(originals), departures[tails], leads_to, ways >> 1), departures, originals)

    firsts, state_of = _states(tails[ruled], heads[ruled], _digests(turns, way_count)[ways[ruled]])
    leads_to[ruled], firsts = len(originals) + state_of, ruled[firsts]
    states, onward = matches(tails, heads[firsts])
    penalties = turns.penalties_of(ways[firsts][states], ways[onward], heads[onward] == tails[firsts][states])
    states, onward, penalties = (values[penalties < np.inf] for values in (states, onward, penalties))
    first_state, originals = len(originals), np.append(originals, heads[firsts])
    ending = np.arange(size + len(closed), len(originals))
    parts: tuple[tuple[Array, ...], ...] = (
        (departures[tails], leads_to, ways >> 1, np.zeros(len(ways))),
        (first_state + states, leads_to[onward], ways[onward] >> 1, penalties),
        (ending, originals[ending], np.full(len(ending), NO_ENTRY), np.zeros(len(ending))),
    )
    return Junctions(Links.of(len(originals), *map(np.concatenate, zip(*parts, strict=True))), departures, originals)
