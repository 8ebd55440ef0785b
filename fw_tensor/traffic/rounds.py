"""Each round of the search for the equilibrium finds shortest paths, and levels pairs of segments."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.traffic.curves import Curves, Traffic
from fw_tensor.traffic.loading import Forest, Loading
from fw_tensor.traffic.shifts import Shifts, level

MOST_PASSES, PASSES_WITH_ALL = 100, 8  # in between, only the pairs that can still move take part
LEFT_OF_EXCESS = 0.005  # new paths are worth more than levelling the known ones further
FAR = 0.02  # a gap
EVERY_BLOCK = slice(None)
WORTH_THREADS, VERTICES_PER_GROUP = 1 << 16, 1 << 21  # vertices, counted once for each origin


class Round(NamedTuple):
    gap: float
    times: Array


def _level(curves: Curves, traffic: Traffic, classes: list[Shifts], job: Job) -> None:
    counts, goal = [len(shifts.active) for shifts in classes], 0.0
    for turn in range(MOST_PASSES):
        job.check()
        excess, negligible = 0.0, goal / (sum(counts) + 1)
        for number, shifts in enumerate(classes):
            if turn % PASSES_WITH_ALL == 0:
                counts[number], shifts.active[:] = len(shifts.active), np.arange(len(shifts.active))
            counts[number], saving = level(curves, traffic, shifts, counts[number], negligible)
            excess += saving
        if excess <= goal:
            return
        goal = goal or (LEFT_OF_EXCESS * excess if excess < np.inf else 0)


class Search:
    """Far from the equilibrium, all origins would crowd onto the same empty roads. So groups of them take turns."""

    def __init__(self, graph: Graph, curves: Curves, preload: Array, loadings: Sequence[Loading], job: Job) -> None:
        self.graph, self.curves, self.preload, self.loadings = graph, curves, preload, loadings
        cells = max(len(loading.origins) * loading.roads.size for loading in loadings)
        self.job = job if cells > WORTH_THREADS else job.serial()
        self.most_groups = min(cells // VERTICES_PER_GROUP + 1, max(len(loading.blocks) for loading in loadings) or 1)

    def _traffic(self, loadings: Sequence[Loading | None]) -> Traffic:
        return Traffic.of(self.curves, sum((loading.by_entry() for loading in loadings if loading), self.preload))

    def _forests(self, traffic: Traffic, group: slice) -> tuple[list[Forest], float]:
        found = [loading.search(self.graph, traffic.times[:-1], group, self.job) for loading in self.loadings]
        return [forest for forest, _ in found], float(sum(cost for _, cost in found))

    def _load(self, traffic: Traffic, group: slice, earlier: Sequence[Loading | None]) -> None:
        for loading, forest, old in zip(self.loadings, self._forests(traffic, group)[0], earlier, strict=True):
            loading.load(forest, old, self.job)

    def _improve(self, traffic: Traffic, forests: list[Forest]) -> None:
        found = [loading.find_shifts(forests.pop(0), self.job) for loading in self.loadings]
        _level(self.curves, traffic, [shifts for shifts, _ in found], self.job)
        for loading in self.loadings:
            loading.shift(*found.pop(0), self.job)

    def rounds(self, earlier: Sequence[Loading | None]) -> Iterator[Round]:
        """While a round is looked at, the loadings have its flows."""
        groups = [slice(first, None, self.most_groups) for first in range(self.most_groups)]
        if any(earlier) and not all(map(Loading.take_over, self.loadings, earlier)):
            self._load(self._traffic(earlier), EVERY_BLOCK, earlier)
        for group in [] if any(earlier) else groups:
            self._load(self._traffic(self.loadings), group, earlier)
        while True:
            traffic = self._traffic(self.loadings)
            forests, least = self._forests(traffic, EVERY_BLOCK)
            paid = sum(loading.cost_at(traffic.times) for loading in self.loadings)
            yield Round(gap := max(1 - least / paid, 0) if paid else 0.0, traffic.times[:-1])
            if len(groups) == 1 or not FAR < gap < 1:
                self._improve(traffic, forests)
                continue
            forests.clear()
            for group in groups:
                self._improve(traffic := self._traffic(self.loadings), self._forests(traffic, group)[0])
