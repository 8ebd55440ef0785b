"""Rules for going from one edge onto the next. They name *ways*: 2 × entry, plus 1 for the way back along it."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import pair_keys
from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.machine.array_types import Array


class Turns(NamedTuple):
    arriving: Array  # ways, as int64
    leaving: Array
    penalties: Array  # inf bans the turn
    bans_unlisted: bool = False  # of the turns from a way that has listed ones
    has_u_turns: bool = True

    def is_listed(self, ways: int) -> Array:
        """A mask of the ways from which some turn is listed."""
        return np.bincount(self.arriving, minlength=ways) > 0

    def penalties_of(self, arriving: Array, leaving: Array, is_u_turn: Array) -> Array:
        """Of any turns, listed or not."""
        is_listed = self.is_listed(int(arriving.max(initial=0)) + 1)[arriving]
        penalties = np.where(is_listed & self.bans_unlisted, np.inf, 0.0)
        found, rules = matches(self.arriving << 32 | self.leaving & 0xFFFFFFFF, arriving << 32 | leaving)
        penalties[found] = self.penalties[rules]
        return np.where(is_u_turn & (not self.has_u_turns), np.inf, penalties)

    def of_every_turn(self, table: EdgeTable) -> Array:
        tails, heads, ways = table.ways()
        arriving, leaving = matches(tails, heads)
        return self.penalties_of(ways[arriving], ways[leaving], heads[leaving] == tails[arriving])

    def renumbered(self, new_way: Array) -> "Turns":
        """`new_way` is -1 for a way that is gone."""
        arriving, leaving = new_way[self.arriving], new_way[self.leaving]
        penalties, is_kept = np.where(leaving < 0, np.inf, self.penalties), arriving >= 0
        # A way whose listed turns are all gone must still count as listed.
        is_kept &= (leaving >= 0) | self.bans_unlisted
        return self._replace(arriving=arriving[is_kept], leaving=leaving[is_kept], penalties=penalties[is_kept])


def matches(keys: Array, wanted: Array) -> tuple[Array, Array]:
    """All (i, j) for which wanted[i] equals keys[j], in the order of i and then j."""
    order = np.argsort(keys, kind="stable")
    top = max(keys.max(initial=0), wanted.max(initial=0))
    if top <= 2 * len(keys) and min(keys.min(initial=0), wanted.min(initial=0)) == 0:  # counting beats searching
        bounds = np.append(0, np.bincount(keys, minlength=top + 1).cumsum())
        first, stop = bounds[wanted], bounds[wanted + 1]
    else:
        first, stop = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    asking = np.repeat(np.arange(len(wanted)), stop - first)
    return asking, order[np.arange(len(asking)) + (stop - np.cumsum(stop - first))[asking]]


def possible_turns(tails: Array, heads: Array) -> tuple[Array, Array]:
    """Pairs of places among these edges, of which the second begins where the first ends. Parallel ones count once."""
    firsts = np.sort(np.unique(pair_keys(tails, heads), return_index=True)[1])
    arriving, leaving = matches(tails[firsts], heads[firsts])
    return firsts[arriving], firsts[leaving]
