"""Negative weights. Potentials take them away before a method runs, and these steps bring them back."""

import threading

import numpy as np

from fw_tensor.api.steps.block import Block, Step
from fw_tensor.graphs.edges import pair_keys
from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.sssp.potentials import Verdict
from fw_tensor.trees.exact import ExactSearch
from fw_tensor.trees.predecessors import best_by_row


def undo_potentials(verdict: Verdict, sources: Array, targets: Array) -> Step:
    """For weights that floats add exactly."""
    of_sources, of_targets = verdict.potentials[sources], verdict.potentials[targets]

    def undo(block: Block) -> None:
        block.distances += of_targets - of_sources[block.rows, None]

    return undo


class Refinement:
    """For all other weights, where a large potential would wipe out a small distance.

    The method's whole rows serve only as hints. Each path is settled, and summed, in exact arithmetic.
    """

    def __init__(self, verdict: Verdict, searched: Network, sources: Array, job: Job) -> None:
        networks = verdict.cleaned, verdict.raised, verdict.reduced
        if searched.edge_count < verdict.reduced.edge_count:
            every, kept = (pair_keys(each.edges.tails(), each.edges.heads) for each in (verdict.cleaned, searched))
            keep = np.isin(every, kept)
            networks = networks[0].only(keep), networks[1].only(keep), networks[2].only(keep)
        self.network, guide, self.reduced = networks
        self.guide = guide if verdict.forgiven.any() else self.network
        self.sources, self.job, self._local = sources, job, threading.local()

    def __call__(self, block: Block) -> None:
        if not hasattr(self._local, "search"):
            self._local.search = ExactSearch(self.network, self.guide, self.job.stop_flag)
        block.trees = best_by_row(self.reduced.edges, block.distances)
        for source, row, tree in zip(self.sources[block.rows].tolist(), block.distances, block.trees, strict=True):
            row[:], tree[:] = self._local.search.grow(source, tree)
            self.job.check()
