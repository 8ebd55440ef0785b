"""Sums and flows through the shortcuts of a prepared graph, for the sources whose paths do not tie.

That needs no tree. Such paths are the only shortest ones, so they are those that the trees would give.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import fits_easily
from fw_tensor.machine.threads import Job
from fw_tensor.running.paths import Paths
from fw_tensor.sparse.table_paths import LANES, TablePaths, TracedBlock
from fw_tensor.trees.reader import has_flat_cycle
from fw_tensor.vectors.lanes import ROW_BYTES

WORTH_SHORTCUTS = 4 * LANES  # sources
SAMPLE_SOURCES = 8
TIES_ABOUND_BELOW = 100_000  # with whole weights that are lighter, nearly every source has a tie


class UniquePaths:
    """`is_left` marks the sources that still need their trees."""

    def __init__(self, paths: Paths, sources: Array, targets: Array, job: Job) -> None:
        assert paths.hierarchy
        self.view, self.sources, self.targets = paths.graph.view, sources, targets
        self.table = TablePaths(
            self.view.network, paths.hierarchy, self.view.departures(sources), sources, targets, job, finds_ties=True
        )
        self.is_left = np.ones(len(sources), bool)

    @classmethod
    def of(cls, paths: Paths, sources: Array, targets: Array, job: Job) -> "UniquePaths | None":
        """None where trees are needed, or are cheaper."""
        graph = paths.graph
        has_few_targets = 0 < 2 * len(targets) <= graph.num_vertices
        if not (graph.supergraph and len(sources) >= WORTH_SHORTCUTS and has_few_targets and paths.limit == np.inf):
            return None
        network = graph.view.network
        if network.negative or not fits_easily(4 * ROW_BYTES * network.size * job.threads):
            return None
        if (network.whole and network.heaviest < TIES_ABOUND_BELOW) or has_flat_cycle(network):
            return None
        sample = cls(paths, sources[:: len(sources) // SAMPLE_SOURCES], targets, job).table
        ties = np.concatenate(sample.on_threads(lambda blocks: np.concatenate([*map(sample.has_ties, blocks)])))
        return cls(paths, sources, targets, job) if ties.mean() < 0.75 else None

    def _distances(self, block: TracedBlock) -> Array:
        self.is_left[block.rows] = self.table.has_ties(block)
        return np.where(self.sources[block.rows, None] == self.targets, 0, self.table.at_targets(block))

    def write_sums(self, columns: Sequence[Array | None], no_path_value: float, outs: Sequence[Array]) -> None:
        """None stands for the distances themselves."""
        shortcuts, network = self.table.shortcuts, self.view.network
        by_link = [None if values is None else shortcuts.sums(self.view.by_edge(network, values)) for values in columns]

        def add_up(blocks: Iterator[TracedBlock]) -> None:
            for block in blocks:
                distances = self._distances(block)
                for values, out in zip(by_link, outs, strict=True):
                    sums = distances if values is None else self.table.sums_of(block, values)
                    out[block.rows] = np.where(distances < np.inf, sums, no_path_value)

        self.table.on_threads(add_up)

    def flows(self, demand_of: Callable[[Array, Array], Array]) -> Array:
        """For each edge of the view. `demand_of` gets some rows, and which of their pairs have a path."""

        def amounts_of(block: TracedBlock) -> Array:
            amounts = demand_of(block.rows, self._distances(block) < np.inf)
            amounts[self.is_left[block.rows]] = 0
            return amounts

        return self.table.flows(amounts_of)
