"""Zones that no path may cross. Paths leave such a zone from a copy of it, and so never find it at distance 0."""

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.tasks.block import Block, Step


class OwnCells:
    """The cells whose source and target are the same vertex."""

    def __init__(self, sources: Array, targets: Array) -> None:
        order = np.argsort(targets, kind="stable")
        first = np.searchsorted(targets[order], sources, "left")
        stop = np.searchsorted(targets[order], sources, "right")
        counts = stop - first
        self.bounds = np.concatenate([[0], np.cumsum(counts)])
        self.rows = np.repeat(np.arange(len(sources)), counts)
        within_row = np.arange(len(self.rows)) - self.bounds[self.rows]
        self.columns = order[first[self.rows] + within_row]

    def of(self, rows: slice) -> tuple[Array, Array]:
        """As an index into the block of these rows."""
        cells = slice(self.bounds[rows.start], self.bounds[rows.stop])
        return self.rows[cells] - rows.start, self.columns[cells]


def zero_own_zones(sources: Array, targets: Array) -> Step:
    own = OwnCells(sources, targets)

    def zero(block: Block) -> Block:
        block.distances[own.of(block.rows)] = 0
        return block

    return zero
