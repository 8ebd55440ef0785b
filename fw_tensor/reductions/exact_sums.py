"""Brings negative weights back into rows, where floats could not take the potentials off exactly."""

import threading

import numpy as np

from fw_tensor.graphs.adjacency import pair_keys
from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.sssp.potentials import Reweighting
from fw_tensor.tasks.block import Block, Trees
from fw_tensor.trees.exact import ExactSearch
from fw_tensor.trees.reader import TreeReader


def _networks(reweighting: Reweighting, searched: Network) -> list[Network]:
    """The edges that were searched: with their own weights, with those that choose the paths, and reduced."""
    networks = [reweighting.pruned, reweighting.raised, reweighting.reduced]
    if searched.edge_count < reweighting.reduced.edge_count:
        every, kept = (pair_keys(each.adjacency.tails(), each.adjacency.heads) for each in (networks[0], searched))
        keep = np.isin(every, kept)
        networks = [network.only(keep) for network in networks]
    return networks if reweighting.is_rounding.any() else [networks[0], networks[0], networks[2]]


class ExactSums:
    """A large potential would wipe out a small distance.

    The method's whole rows serve only as hints. Each path is settled, and summed, in exact arithmetic.
    """

    def __init__(self, reweighting: Reweighting, searched: Network, sources: Array, job: Job) -> None:
        self.network, self.guide, self.reduced = _networks(reweighting, searched)
        self.sources, self.job, self._local = sources, job, threading.local()

    def __call__(self, block: Block) -> Block:
        if not hasattr(self._local, "search"):
            self._local.search = ExactSearch(self.network, self.guide, self.job.stop_flag)
        trees = TreeReader.of(self.reduced).trees(self.sources[block.rows], block.distances)
        for source, row, tree in zip(self.sources[block.rows].tolist(), block.distances, trees, strict=True):
            row[:], tree[:] = self._local.search.grow(source, tree)
            self.job.check()
        return block._replace(trees=Trees(trees, self.network))
