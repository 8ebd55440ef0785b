"""The lines of a graph's entries, measured on the ground."""

import numpy as np

from fw_tensor.geo.ground import Ground
from fw_tensor.graphs.adjacency import pair_keys
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import Lines
from fw_tensor.machine.array_types import Array


class Streets:
    """A *street* is a set of entries with the same ends and the same shape, whichever way they lead."""

    def __init__(self, graph: Graph, purpose: str) -> None:
        self.table, self.lines = graph.edge_table, graph.entry_lines(purpose)
        self.crs = graph.require_layout(purpose).crs
        self.ground = Ground(self.crs, self.lines.points)
        self.in_space = self.ground.in_space(self.lines.points)
        steps = np.nan_to_num(np.linalg.norm(np.diff(self.in_space, axis=0, append=self.in_space[-1:]), axis=1))
        steps[self.lines.bounds[1:] - 1] = 0
        self.steps, self.lengths = steps, np.bincount(self.lines.owners(), steps, len(self.table))
        self.is_drawn = (
            np.bincount(self.lines.owners(), np.isnan(self.in_space[:, 0] + self.in_space[:, 1]), len(self.table)) == 0
        )
        self.leaders, self.is_against = self._leaders()

    @staticmethod
    def of(graph: Graph, purpose: str) -> "Streets":
        streets: Streets = vars(graph).get("_streets") or vars(graph).setdefault("_streets", Streets(graph, purpose))
        return streets

    def _leaders(self) -> tuple[Array, Array]:
        """The first entry of each one's street, and whether the two run in opposite directions."""
        (bounds, points), tails, heads = self.lines, self.table.tails, self.table.heads
        second, last_but_one = points[bounds[:-1] + 1] @ [1, 1j], points[bounds[1:] - 2] @ [1, 1j]
        is_turned = np.where(tails == heads, second > last_but_one, tails > heads)
        digests = np.zeros(len(tails), np.uint64)
        if len(points) > 2 * len(tails):
            bits = points.view(np.uint64)
            digests = np.add.reduceat(bits[:, 0] * np.uint64(0x9E3779B97F4A7C15) ^ bits[:, 1], bounds[:-1])
        keys = pair_keys(np.minimum(tails, heads), np.maximum(tails, heads))
        order = np.lexsort((digests, keys)) if digests.any() else np.argsort(keys, kind="stable")
        is_first, leaders = np.ones(len(order), bool), np.empty_like(order)
        is_first[1:] = (np.diff(keys[order]) != 0) | (np.diff(digests[order]) != 0)
        leaders[order] = order[is_first][np.cumsum(is_first) - 1]
        return leaders, is_turned != is_turned[leaders]

    def before(self, points: Array, entries: Array) -> Array:
        """How long each entry is up to one of its points."""
        walked = np.append(0, np.cumsum(self.steps))
        return np.asarray(walked[points] - walked[self.lines.bounds[entries]])

    def pieces(self, entries: Array, begins: Array, ends: Array) -> Lines:
        """Each entry from one fraction to another, which may be the lower."""
        lines, count = self.lines.take(entries), len(entries)
        owners = lines.owners()
        points = np.arange(len(owners)) + (self.lines.bounds[entries] - lines.bounds[:-1])[owners]
        fractions = np.nan_to_num(self.before(points, entries[owners]) / self.lengths[entries[owners]])
        fractions[lines.bounds[1:] - 1] = 1
        low, high = np.minimum(begins, ends), np.maximum(begins, ends)

        def point_at(wanted: Array) -> Array:
            passed = np.bincount(owners, fractions <= wanted[owners], count).astype(np.int64)
            first = lines.bounds[:-1] + np.clip(passed - 1, 0, lines.sizes - 2)
            share = np.nan_to_num((wanted - fractions[first]) / (fractions[first + 1] - fractions[first]), nan=1)[
                :, None
            ]
            return np.asarray(lines.points[first] * (1 - share) + lines.points[first + 1] * share)

        is_inside = (fractions > low[owners]) & (fractions < high[owners])
        owners = np.concatenate([np.arange(count), owners[is_inside], np.arange(count)])
        kept = np.concatenate([point_at(low), lines.points[is_inside], point_at(high)])[
            np.argsort(owners, kind="stable")
        ]
        return Lines.of(np.bincount(owners, minlength=count), kept).take(np.arange(count), begins > ends)
