"""The one judge of negative cycles, which also finds the potentials that remove negative weights.

Cycles lie inside strong components, so only those with a negative edge need Bellman-Ford. Tarjan's
subtree disassembly keeps the tree of parents exact, and so sees a cycle the moment that it closes.
Sums are kept in two floats, so the verdict on a cycle does not depend on large distances around it.
A component with a cycle gets a second trial with each weight raised by the allowance for rounding.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.components import Components, reachable
from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import Array, DType, exact_below, rounding_allowance
from fw_tensor.machine.intrinsics import is_set
from fw_tensor.machine.jit import inline, kernel
from fw_tensor.machine.threads import Job

NONE = -1
WORTH_WAITING = 10_000  # edges from which the judge runs beside the thread that takes Ctrl-C


class Forest(NamedTuple):
    """Trees in one circular list in preorder, headed by an extra node. Depth 0 is in no tree."""

    high: Array
    low: Array
    parent: Array
    following: Array
    previous: Array
    depth: Array


@inline
def _add(high: float, low: float, weight: float) -> tuple[float, float]:
    total = high + weight
    part = total - high
    error = (high - (total - part)) + (weight - part) + low
    return total + error, error - ((total + error) - total)


@inline
def _attach(forest: Forest, vertex: int, parent: int) -> None:
    after = forest.following[parent]
    forest.following[vertex], forest.previous[vertex], forest.parent[vertex] = after, parent, parent
    forest.following[parent] = forest.previous[after] = vertex
    forest.depth[vertex] = forest.depth[parent] + 1


@inline
def _disassemble(forest: Forest, root: int, tail: int) -> bool:
    """Take a subtree apart. Returns whether `tail` was in it."""
    if not forest.depth[root]:
        return False
    found, vertex = root == tail, forest.following[root]
    while forest.depth[vertex] > forest.depth[root]:
        found |= vertex == tail
        forest.depth[vertex], vertex = 0, forest.following[vertex]
    forest.following[forest.previous[root]], forest.previous[vertex] = vertex, forest.previous[root]
    return found


@kernel
def _settle(
    edges: Edges,
    of_vertex: Array,
    members: Array,
    allowance: float,
    forest: Forest,
    queued: Array,
    ring: Array,
    closing: Array,
    stop: Array,
) -> None:
    """Bellman-Ford from zero inside the components of `members`. `closing` gets an edge of each cycle found."""
    top, front, waiting = len(of_vertex), 0, len(members)
    forest.following[top] = forest.previous[top] = top
    for slot, vertex in enumerate(members):
        forest.high[vertex] = forest.low[vertex] = 0
        ring[slot], queued[vertex], closing[of_vertex[vertex]] = vertex, True, NONE
        _attach(forest, vertex, top)
    while waiting and not is_set(stop):
        tail, front, waiting = ring[front], (front + 1) % len(members), waiting - 1
        queued[tail], component = False, of_vertex[tail]
        if not forest.depth[tail] or closing[component] != NONE:
            continue
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, weight = edges.heads[edge], edges.weights[edge]
            high, low = _add(forest.high[tail], forest.low[tail], weight + allowance * abs(weight))
            if high > forest.high[head] or of_vertex[head] != component:
                continue
            # A tie brings back a vertex that left its tree for a gain too small to arrive.
            if high == forest.high[head] and (
                low > forest.low[head] or (low == forest.low[head] and forest.depth[head])
            ):
                continue
            if _disassemble(forest, head, tail):
                forest.parent[head], closing[component] = tail, head
                break
            forest.high[head], forest.low[head] = high, low
            _attach(forest, head, tail)
            if not queued[head]:
                ring[(front + waiting) % len(members)], queued[head] = head, True
                waiting += 1


@kernel
def _find_negative_inside(edges: Edges, of_vertex: Array, suspect: Array) -> None:
    for tail in range(len(of_vertex)):
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            if edges.weights[edge] < 0 and of_vertex[edges.heads[edge]] == of_vertex[tail]:
                suspect[of_vertex[tail]] = True


@kernel
def _lower_components(edges: Edges, components: Components, potentials: Array, drops: Array) -> None:
    """Lower each component as a whole, until the edges into it are not negative either."""
    for tail in components.members:
        potentials[tail] += drops[components.of_vertex[tail]]
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head = edges.heads[edge]
            later = components.of_vertex[head]
            if later != components.of_vertex[tail]:
                drops[later] = min(drops[later], potentials[tail] + edges.weights[edge] - potentials[head])


@dataclass(frozen=True)
class Verdict:
    network: Network
    inner_potentials: Array
    parents: Array
    cycle_starts: Array  # a vertex on a negative cycle of each component that has one
    cycles_are_exact: bool  # no rounding can make a cycle look negative to a method that takes raw weights

    @cached_property
    def cleaned(self) -> Network:
        """Without the edges out of components that hold a negative cycle."""
        if not len(self.cycle_starts):
            return self.network
        edges, of_vertex = self.network.edges, self.network.components.of_vertex
        spoilt = np.isin(of_vertex, of_vertex[self.cycle_starts])
        return Network(edges.only(~(spoilt[edges.tails()] | spoilt[edges.heads])))

    @cached_property
    def potentials(self) -> Array:
        components, potentials = self.network.components, self.inner_potentials.copy()
        _lower_components(self.cleaned.edges, components, potentials, np.zeros(len(components.bounds)))
        return potentials

    @cached_property
    def reduced(self) -> Network:
        """No negative weights; each distance grows by potentials[source] - potentials[target]."""
        edges = self.cleaned.edges
        return self.cleaned.with_weights(
            np.maximum(edges.weights + (self.potentials[edges.tails()] - self.potentials[edges.heads]), 0)
        )

    def cycle_reached_from(self, sources: Array) -> list[int]:
        """The vertices of one such cycle in order, or none."""
        if not len(self.cycle_starts):
            return []
        cycle = self.cycle_starts[reachable(self.network.edges, sources)[self.cycle_starts]][:1].tolist()
        while cycle and self.parents[cycle[-1]] != cycle[0]:
            cycle.append(int(self.parents[cycle[-1]]))
        cycle.reverse()
        first = cycle.index(min(cycle)) if cycle else 0
        return cycle[first:] + cycle[:first]

    def unbounded_from(self, source: int) -> Array:
        """A mask of the vertices to which a walk from the source can pass a negative cycle."""
        edges = self.network.edges
        return reachable(edges, self.cycle_starts[reachable(edges, source)[self.cycle_starts]])


def _judge(network: Network, precision: DType, job: Job) -> Verdict:
    size, components, facts = network.size, network.components, network.facts
    suspect = np.zeros(len(components.bounds) - 1, bool)
    _find_negative_inside(network.edges, components.of_vertex, suspect)
    exact = not suspect.any() or (facts.whole and facts.path_bound < exact_below(np.float64))
    forest = Forest(np.zeros(size), np.zeros(size), *(np.zeros(size + 1, np.int32) for _ in range(4)))
    closing = np.full(len(suspect), NONE, np.int32)
    for allowance in (0.0,) if exact else (0.0, rounding_allowance(precision)):
        if suspect.any():
            members = components.members[suspect[components.of_vertex[components.members]]]
            scratch = np.empty(size, bool), np.empty_like(members)
            _settle(network.edges, components.of_vertex, members, allowance, forest, *scratch, closing, job.stop_flag)
            suspect = closing != NONE
    job.check()
    return Verdict(network, forest.high, forest.parent, closing[suspect], exact)


def judge(network: Network, precision: DType, job: Job) -> Verdict:
    """`precision` is the float type in which the weights were given."""
    slow = network.edge_count > WORTH_WAITING
    return network.remember("verdict", lambda: job.call(lambda: _judge(network, precision, job), slow=slow))
