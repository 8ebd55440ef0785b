"""Johnson's reweighting: the potentials that remove negative weights, and the one test for negative cycles.

Cycles lie inside strong components, so only those with a negative edge are searched, in exact
arithmetic. A component with a negative cycle is searched again, with each weight that may have
been rounded raised by the allowance for that. If none is left, the cycle was negative only by rounding.
"""

from dataclasses import dataclass

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.components import Components, reachable
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import exact_below, rounding_allowance
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Float64s, Out
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.threads import Job
from fw_tensor.trees import exact

NONE = -1
WORTH_WAITING = 10_000  # edges from which the search runs beside the thread that takes Ctrl-C


@kernel
def _lower_components(
    edges: Adjacency, components: Components, potentials: Out[Float64s], drops: Out[Float64s]
) -> None:
    """Lower each component as a whole, until the edges into it are not negative either."""
    for tail in components.members:
        potentials[tail] += drops[components.of_vertex[tail]]
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head = edges.heads[edge]
            later = components.of_vertex[head]
            if later != components.of_vertex[tail]:
                drops[later] = min(drops[later], potentials[tail] + edges.weights[edge] - potentials[head])


def _raised(network: Network, precision: DType, component_of: Array, chosen: Array) -> Network:
    """With the allowance for rounding added inside the chosen components. Whole numbers are taken as exact."""
    if not chosen.any():
        return network
    _, heads, weights = network.adjacency
    components = component_of[network.adjacency.tails()]
    is_inside = chosen[components] & (components == component_of[heads])
    is_rounded = (np.rint(weights) != weights) | (np.abs(weights) >= exact_below(precision))
    allowance = np.maximum(rounding_allowance(precision) * np.abs(weights), np.finfo(precision).smallest_subnormal)
    return network.with_weights(np.where(is_inside & is_rounded, weights + allowance, weights))


@dataclass(frozen=True)
class Reweighting:
    network: Network
    precision: DType
    component_of: Array
    potentials: Array
    cycles: list[list[int]]  # one for each component that has a negative cycle
    is_rounding: Array  # for each component, whether only rounding makes a cycle in it negative

    @cached_property
    def cycle_starts(self) -> Array:
        return np.array([cycle[0] for cycle in self.cycles], np.int64)

    @cached_property
    def pruned(self) -> Network:
        """Without the edges of components that hold a negative cycle."""
        if not self.cycles:
            return self.network
        edges = self.network.adjacency
        spoilt = np.isin(self.component_of, self.component_of[self.cycle_starts])
        return self.network.only(~(spoilt[edges.tails()] | spoilt[edges.heads]))

    @property
    def is_exact(self) -> bool:
        """Whether floats add these weights, and their potentials, without any rounding."""
        return not self.is_rounding.any() and self.pruned.sums_exactly

    @cached_property
    def raised(self) -> Network:
        """`pruned`, in which now no cycle is negative at all."""
        return _raised(self.pruned, self.precision, self.component_of, self.is_rounding)

    @cached_property
    def reduced(self) -> Network:
        """`pruned` with no negative weights. Each distance grows by potentials[source] - potentials[target]."""
        edges = self.pruned.adjacency
        shifts = self.potentials[edges.tails()] - self.potentials[edges.heads]
        return self.pruned.with_weights(np.maximum(edges.weights + shifts, 0))

    @cached_property
    def reversed(self) -> "Reweighting":
        cycles = [cycle[::-1] for cycle in self.cycles]
        return Reweighting(
            self.network.reversed, self.precision, self.component_of, -self.potentials, cycles, self.is_rounding
        )

    def cycle_reached_from(self, sources: Array) -> list[int]:
        """The vertices of one such cycle in order, or none."""
        if not self.cycles:
            return []
        reached = np.flatnonzero(reachable(self.network.adjacency, sources)[self.cycle_starts])
        return self.cycles[reached[0]] if len(reached) else []

    def unbounded_from(self, source: int) -> Array:
        """A mask of the vertices to which a walk from the source can pass a negative cycle."""
        edges = self.network.adjacency
        return reachable(edges, self.cycle_starts[reachable(edges, source)[self.cycle_starts]])


def _cycle_through(start: int, forest: exact.Forest, tails: Array) -> list[int]:
    """In order, from its lowest vertex."""
    backwards = [start]
    while (before := int(tails[forest.arrival[backwards[-1]]])) != start:
        backwards.append(before)
    cycle = backwards[::-1]
    first = cycle.index(min(cycle))
    return cycle[first:] + cycle[:first]


def _reweight(network: Network, precision: DType, job: Job) -> Reweighting:
    components, edges, tails = network.components, network.adjacency, network.adjacency.tails()
    component_of, count = components.of_vertex, len(components.bounds) - 1
    forest, closing = exact.Forest.of(network), np.full(count, NONE, np.int32)

    def with_cycles(weighted: Network, suspect: Array) -> Array:
        members = components.members[suspect[component_of[components.members]]]
        if len(members):
            closing[suspect] = NONE
            exact.settle_parts(weighted.adjacency, forest, members, component_of, closing, job.stop_flag)
            job.check()
        return closing != NONE

    has_negative_edge = np.zeros(count, bool)
    is_inside = component_of[tails] == component_of[edges.heads]
    has_negative_edge[component_of[tails[is_inside & (edges.weights < 0)]]] = True
    as_given = with_cycles(network, has_negative_edge)
    is_negative = with_cycles(_raised(network, precision, component_of, as_given), as_given)
    cycles = [_cycle_through(start, forest, tails) for start in closing[is_negative].tolist()]

    potentials = np.where(is_negative[component_of], 0, forest.rounded[:-1])
    reweighting = Reweighting(network, precision, component_of, potentials, cycles, as_given & ~is_negative)
    _lower_components(reweighting.pruned.adjacency, components, potentials, np.zeros(count))
    return reweighting


def reweight(network: Network, precision: DType, job: Job) -> Reweighting | None:
    """`precision` is the float type in which the weights were given. None if no weight is negative."""
    if not network.negative:
        return None
    slow = network.edge_count > WORTH_WAITING
    return network.remember("reweighting", lambda: job.call(lambda: _reweight(network, precision, job), slow=slow))
