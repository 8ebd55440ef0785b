"""A mark on each pair that can pass a negative cycle."""

from functools import lru_cache

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.running.block import Block, Step
from fw_tensor.sssp.potentials import Reweighting
from fw_tensor.trees.rule import NO_EDGE


def mark_unbounded(reweighting: Reweighting, sources: Array, targets: Array) -> Step:
    _, members, bounds = reweighting.network.components
    leaders = members[bounds[reweighting.network.components.of_vertex[sources]]]  # one component, one set of marks
    unbounded_from = lru_cache(maxsize=16)(reweighting.unbounded_from)

    def mark(block: Block) -> Block:
        for row, leader in enumerate(leaders[block.rows].tolist()):
            unbounded = unbounded_from(leader)
            block.distances[row, unbounded[targets]] = -np.inf
            if block.trees:
                block.trees.edges[row, unbounded] = NO_EDGE
        return block

    return mark
