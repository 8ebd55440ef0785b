"""Applies the rule of `rule.py` to rows of distances, or to a method's own table of lanes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import spans
from fw_tensor.trees.rule import (
    NO_EDGE,
    Distances,
    Reading,
    Rounds,
    Structure,
    Weights,
    choose_all,
    flat_share,
    margins_for,
)
from fw_tensor.vectors.lanes import HALVES, aligned_empty, half_of, lane_count, lane_table, transpose_rows

LANES_FROM_ROWS, LANES_FROM_REACH = 8, 1 / 8  # lanes pass over every edge that any of their rows reaches
LARGE_CLUSTER = 1 / 4  # of the vertices


@kernel
def _read_lanes(
    structure: Structure,
    weights: Weights,
    margins: Distances,
    sources: Int32s,
    lanes: tuple[Matrix[Distances], Int32s],
    scratch: Out[tuple[Matrix[Distances], Matrix[Distances], Rounds]],
    trees: Out[Matrix[Int32s]],
) -> None:
    (table, row_of), (offers, pending, rounds) = lanes, scratch
    for half in range(HALVES):
        part = half_of(table, half)
        if len(sources[part]):
            reading = Reading(
                table[:, part], row_of, margins, offers[:, part], pending[:, part], rounds, trees[:, part]
            )
            choose_all(structure, weights, sources[part], reading)


@kernel
def _read_rows(
    structure: Structure,
    weights: tuple[Float64s, Float64s],
    margins: Float64s,
    sources: Int32s,
    rows: tuple[Matrix[Float64s], Int32s],
    scratch: Out[tuple[Float64s, Float64s, Rounds]],
    trees: Out[Matrix[Int32s]],
) -> None:
    for row in range(len(sources)):
        reading = Reading(rows[0][row], rows[1], margins, scratch[0], scratch[1], scratch[2], trees[row])
        choose_all(structure, Weights(weights[0], weights[1]), sources[row : row + 1], reading)


def lightest_sure_weight(network: Network, dtype: DType) -> float:
    """No cycle with a heavier edge is lost in sums of this dtype."""
    return flat_share(dtype, network.size) * network.rough_bound


def _light_edges(network: Network) -> Array:
    weights, dtype = network.adjacency.weights, network.adjacency.weights.dtype
    if network.lightest > lightest_sure_weight(network, dtype):
        return np.zeros(0, bool)
    heaviest = 0 if network.sums_exactly else flat_share(dtype, network.size) * network.path_bound
    is_light: Array = (weights >= 0) & (weights <= heaviest)
    return is_light


def has_flat_cycle(network: Network) -> bool:
    return bool(_light_edges(network).any()) and len(TreeReader.of(network).structure.clusters.members) > 0


class TreeReader:
    """`is_whole` says that all sums are exact whole numbers. Only then may a light edge be negative."""

    def __init__(self, edges: Adjacency, is_light: Array, *, is_whole: bool = False) -> None:
        self.edges, self.size, self.is_whole = edges, len(edges.offsets) - 1, is_whole
        self.structure, self.vertices = Structure.of(edges, is_light), np.arange(self.size, dtype=np.int32)
        self._weights: dict[DType, Weights] = {}

    @staticmethod
    def of(network: Network) -> "TreeReader":
        """For a network with no closed edge and no loop."""
        return network.remember("trees", lambda: TreeReader(network.adjacency, _light_edges(network)))

    @property
    def prefers_rows(self) -> bool:
        """Each lane crosses a cluster in rounds of its own, so in a large one the others idle."""
        return self.structure.clusters.largest > max(self.size * LARGE_CLUSTER, 1000)

    def weights(self, dtype: DType) -> Weights:
        if dtype not in self._weights:
            self._weights[dtype] = Weights.of(self.structure, self.edges.weights, dtype)
        return self._weights[dtype]

    def margins(self, dtype: DType, ceiling: float = np.inf) -> Array:
        return margins_for(dtype, self.size, is_whole=self.is_whole, ceiling=ceiling)

    def scratch(self, make_table: Callable[[int], Array]) -> tuple[Array, Array, Rounds]:
        rounds = Rounds.of(self.structure.clusters)
        return (
            make_table(self.size if len(self.structure.clusters.members) else 0),
            make_table(len(rounds.changed)),
            rounds,
        )

    def from_rows(self, sources: Array, distances: Array, out: Array, ceiling: float = np.inf) -> None:
        """A tree for each source into `out`. A distance of `ceiling` or more stands for no path."""
        dtype = distances.dtype
        is_few = len(sources) < LANES_FROM_ROWS or (distances[::LANES_FROM_ROWS] < ceiling).mean() < LANES_FROM_REACH
        if (is_few or self.prefers_rows) and dtype == np.float64:
            rows, scratch = (distances, self.vertices), self.scratch(np.empty)
            _read_rows(self.structure, self.weights(dtype), self.margins(dtype, ceiling), sources, rows, scratch, out)
            return
        table, count = lane_table(self.size, dtype), lane_count(dtype)
        lanes = LaneReader(self, table, self.vertices, ceiling)
        for part in spans(0, len(sources), count):
            members = np.minimum(np.arange(part.start, part.start + count, dtype=np.int32), part.stop - 1)
            transpose_rows(distances, members, table)
            lanes.read(sources[part], out[part])

    def trees(self, sources: Array, distances: Array, ceiling: float = np.inf) -> Array:
        self.from_rows(sources, distances, trees := np.empty(distances.shape, np.int32), ceiling)
        return trees


class LaneReader:
    """One thread's means to read trees off table[row_of[vertex], lane], as that holds one block after another."""

    def __init__(self, reader: TreeReader, table: Array, row_of: Array, ceiling: float) -> None:
        self.rule = reader.structure, reader.weights(table.dtype), reader.margins(table.dtype, ceiling)
        self.lanes, self.vertices = (table, row_of), reader.vertices
        self.scratch, self.chosen = (
            reader.scratch(partial(lane_table, dtype=table.dtype)),
            aligned_empty(table.shape, np.int32),
        )

    def read(self, sources: Array, out: Array) -> None:
        _read_lanes(*self.rule, sources, self.lanes, self.scratch, self.chosen)
        transpose_rows(self.chosen, self.vertices, out)


@kernel
def _note_all(trees: Matrix[Int32s], tails: Int32s, out: Out[Matrix[Int32s]]) -> None:
    last = np.uint32(len(tails) - 1)
    for row in range(len(out)):
        for vertex in range(out.shape[1]):
            out[row, vertex] = tails[min(np.uint32(trees[row, vertex]), last)]  # NO_EDGE is the largest without a sign


@kernel
def _note_paths(trees: Matrix[Int32s], tails: Int32s, is_wanted: Matrix[Bools], out: Out[Matrix[Int32s]]) -> None:
    none = tails[len(tails) - 1]
    for row in range(len(out)):
        tree, parents = trees[row], out[row]
        parents[:] = none
        for end in range(len(parents)):
            vertex = end
            while is_wanted[row, end] and tree[vertex] != NO_EDGE and parents[vertex] == none:
                parents[vertex] = tails[tree[vertex]]
                vertex = parents[vertex]


def write_parents(trees: Array, tails: Array, out: Array, is_wanted: Array | None = None) -> None:
    """The last of `tails` is the mark for no parent. With `is_wanted`, only the paths to those vertices are kept.

    Such a path may pass others: with negative weights, one that ends within a limit can lead beyond it and back.
    """
    if is_wanted is None:
        _note_all(trees, tails, out)
    else:
        _note_paths(trees, tails, is_wanted, out)
