"""The flows of each origin, kept only for the links that it uses, and what can be read from them."""

from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.trees.rule import NO_EDGE

UNSEEN = -1
SETTLED = 1e-15  # of the largest amount that is spread


class Roads(NamedTuple):
    """The links of a graph's view, in which zones and turns need no rules."""

    tails: Int32s
    heads: Int32s
    entries: Int32s  # past the last for a link that stands for none
    size: int


class Trees(NamedTuple):
    """A shortest-path tree for each origin of a block."""

    starts: Int32s
    edges: Matrix[Int32s]
    link_of_edge: Int32s


class OriginFlows(NamedTuple):
    """For a block of origins, in cars. A *slot* is a position in the last two."""

    bounds: Int64s
    links: Int32s
    flows: Float64s

    @classmethod
    def with_room(cls, origins: int, slots: int) -> "OriginFlows":
        return cls(np.zeros(origins + 1, np.int64), np.empty(slots, np.int32), np.empty(slots))

    @classmethod
    def of(cls, origins: list[tuple[Array, Array]]) -> "OriginFlows":
        links, flows = map(np.concatenate, zip(*origins, strict=True))
        return cls(np.cumsum([0, *(len(used) for used, _ in origins)]), links.astype(np.int32), flows)

    def trimmed(self) -> "OriginFlows":
        return OriginFlows(self.bounds, self.links[: self.bounds[-1]].copy(), self.flows[: self.bounds[-1]].copy())

    def of_origin(self, row: int) -> tuple[Array, Array]:
        slots = slice(*self.bounds[row : row + 2])
        return self.links[slots][self.flows[slots] > 0], self.flows[slots][self.flows[slots] > 0]


@inline
def tree_link(trees: Trees, row: int, vertex: int) -> int:
    edge = trees.edges[row, vertex]
    return NO_EDGE if edge == NO_EDGE else wide(trees.link_of_edge[edge])


@inline
def list_ancestors(roads: Roads, trees: Trees, row: int, vertex: int, depth: Array, listed: Array, count: int) -> int:
    """Append those of a vertex that have no depth yet, and itself, from the root down. Returns the new count."""
    if depth[vertex] != UNSEEN:
        return count
    top = len(listed)
    while depth[vertex] == UNSEEN and trees.edges[row, vertex] != NO_EDGE:
        top -= 1
        listed[top], vertex = vertex, wide(roads.tails[tree_link(trees, row, vertex)])
    level = max(depth[vertex], 0)
    for place in range(top, len(listed)):
        level += 1
        listed[count], depth[listed[place]], count = listed[place], level, count + 1
    return count


@kernel
def _load(
    roads: Roads,
    trees: Trees,
    targets: Int32s,
    demand: Matrix[Float64s],
    scratch: Out[tuple[Int32s, Int32s, Float64s]],
    out: Out[OriginFlows],
) -> None:
    (depth, listed, passing), slot = scratch, 0
    for row in range(len(demand)):
        depth[:], passing[:], count = UNSEEN, 0, 0
        for column, target in enumerate(targets):
            if demand[row, column]:
                passing[target] += demand[row, column]
                count = list_ancestors(roads, trees, row, wide(target), depth, listed, count)
        for place in range(count - 1, -1, -1):
            link = tree_link(trees, row, wide(listed[place]))
            out.links[slot + place], out.flows[slot + place] = link, passing[listed[place]]
            passing[roads.tails[link]] += passing[listed[place]]
        slot += count
        out.bounds[row + 1] = slot


def all_or_nothing(roads: Roads, trees: Trees, targets: Array, demand: Array) -> OriginFlows:
    scratch = np.empty(roads.size, np.int32), np.empty(roads.size, np.int32), np.empty(roads.size)
    _load(roads, trees, targets, demand, scratch, out := OriginFlows.with_room(len(demand), len(demand) * roads.size))
    return out.trimmed()


@kernel
def _spread(
    ends: tuple[Int32s, Int32s],
    shares: Float64s,
    is_pinned: Bools,
    held: Out[Float64s],
    carried: Out[Float64s],
    tiny: float,
) -> None:
    """Each link carries its share of what its first end holds to its second, unless it is pinned to what it carries.

    An origin's flows may have a cycle while they are far from the equilibrium, so this passes to and fro until done.
    """
    change, is_forward = np.inf, True
    while change > tiny:
        change = 0.0
        for step in range(len(shares)):
            slot = step if is_forward else len(shares) - 1 - step
            more = 0.0 if is_pinned[slot] else shares[slot] * held[ends[0][slot]] - carried[slot]
            carried[slot] += more
            held[ends[1][slot]] += more
            change = max(change, abs(more))
        is_forward = not is_forward


class Mixing:
    """One origin's routes, where the trips that meet at a vertex mix evenly, whichever way they came."""

    def __init__(self, roads: Roads, start: int, links: Array, flows: Array) -> None:
        self.links, self.flows, self.tails, self.heads = links, flows, roads.tails[links], roads.heads[links]
        self.passing = np.bincount(self.heads, flows, roads.size).astype(np.float64)
        self.passing[start] = flows[self.tails == start].sum()

    def _per_trip(self, amounts: Array, vertices: Array) -> Array:
        passing = self.passing[vertices]
        return np.minimum(np.divide(amounts, passing, out=np.zeros(len(passing)), where=passing > 0), 1)

    def _carry(self, first: Array, second: Array, is_pinned: Array, held: Array) -> Array:
        carried, shares = self.flows * is_pinned, self._per_trip(self.flows, first)
        held += np.bincount(second, carried, len(held))
        _spread((first, second), shares, is_pinned, held, carried, 8 * SETTLED * max(held.sum(), self.passing.max()))
        return carried

    def loaded_with(self, targets: Array, demand: Array) -> Array:
        """The flows of another demand on the same routes. What ends at a vertex that they do not reach is left out."""
        held = np.zeros(len(self.passing))
        held[targets] = demand
        return self._carry(self.heads, self.tails, np.zeros(len(self.flows), bool), held)

    def through(self, is_selected: Array, targets: Array) -> tuple[Array, Array]:
        """The share of the trips to each target that takes a selected link, and the flows of those trips."""
        have_taken, will_take = np.zeros((2, len(self.passing)))
        before = self._carry(self.tails, self.heads, is_selected, have_taken)
        after = self._carry(self.heads, self.tails, is_selected, will_take)
        return self._per_trip(have_taken[targets], targets), before + after - before * after / self.flows
