"""Johnson's potentials take the negative weights away before a method runs, and bring them back into its answer."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fw_tensor.errors import NegativeCycleError, shown_cycle
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.reductions.exact_sums import ExactSums
from fw_tensor.sssp.potentials import Reweighting, reweight
from fw_tensor.tasks.block import Block, Step
from fw_tensor.trees.rule import NO_EDGE


def _cycle_error(graph: Graph, cycle: list[int], advice: str) -> NegativeCycleError:
    weight = sum(map(graph.view.network.weight, cycle, cycle[1:] + cycle[:1]))
    labels = graph.labels.at(graph.view.originals(np.array(cycle)).tolist())
    message = (
        f"the cycle {shown_cycle(labels)} has the negative weight {weight:g}, so some distances have no lower bound"
    )
    return NegativeCycleError(message + advice, labels)


class Potentials(NamedTuple):
    reweighting: Reweighting
    has_marks: bool  # some source reaches a negative cycle

    @classmethod
    def of(cls, graph: Graph, departures: Array, job: Job, marks_cycles: bool | None) -> "Potentials | None":
        """None where no weight is negative. `marks_cycles` is None for a caller that has no way to ask for marks."""
        if not graph.network.negative or (reweighting := reweight(graph.view.network, graph.dtype, job)) is None:
            return None
        if (cycle := reweighting.cycle_reached_from(departures)) and not marks_cycles:
            raise _cycle_error(
                graph, cycle, "; negative_cycles='mark' gives those pairs -inf" * (marks_cycles is False)
            )
        return cls(reweighting, bool(cycle))

    # The plainer question.

    @property
    def network(self) -> Network:
        return self.reweighting.reduced

    @property
    def signed_network(self) -> Network:
        """For a method that takes negative weights. It lacks only the negative cycles."""
        return self.reweighting.pruned

    @property
    def needs_exact_sums(self) -> bool:
        """Floats would lose small distances among the potentials."""
        return not self.reweighting.is_exact

    @property
    def is_shuffled_dag(self) -> bool:
        is_acyclic = len(self.reweighting.is_rounding) == self.signed_network.size
        return is_acyclic and not (self.needs_exact_sums or self.signed_network.ascending)

    def reversed(self) -> "Potentials":
        return self._replace(reweighting=self.reweighting.reversed)

    # The way back.

    def shifts(self, sources: Array, targets: Array) -> Array:
        """What the distances of these pairs lack. The two broadcast."""
        return np.asarray(self.reweighting.potentials[targets] - self.reweighting.potentials[sources])

    def shifting_back(self, sources: Array, targets: Array) -> Step:
        of_sources, of_targets = self.reweighting.potentials[sources], self.reweighting.potentials[targets]

        def shift(block: Block) -> Block:
            np.add(block.distances, of_targets - of_sources[block.rows, None], out=block.distances)
            return block

        return shift

    def summing_exactly(self, searched: Network, sources: Array, job: Job) -> Step:
        """In place of `shifting_back`, on whole rows."""
        return ExactSums(self.reweighting, searched, sources, job)

    def marking(self, sources: Array, targets: Array) -> Step:
        """Gives -inf to each pair that can pass a negative cycle."""
        of_vertex, members, bounds = self.reweighting.network.components
        leaders = members[bounds[of_vertex[sources]]]  # one component, one set of marks
        unbounded_from = lru_cache(maxsize=16)(self.reweighting.unbounded_from)

        def mark(block: Block) -> Block:
            for row, leader in enumerate(leaders[block.rows].tolist()):
                unbounded = unbounded_from(leader)
                block.distances[row, unbounded[targets]] = -np.inf
                if block.trees:
                    block.trees.edges[row, unbounded] = NO_EDGE
            return block

        return mark
