"""What algorithms see of a graph: numbered vertices, edges, and facts that are worked out once."""

import math
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fw_tensor.graphs.components import Components, strong_components
from fw_tensor.graphs.edges import (
    Edges,
    compress_rows,
    expand_rows,
    group_by_tail,
    tidy_in_place,
    with_mirrors,
)
from fw_tensor.graphs.weights import exact_below, frozen
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import CHUNK_CELLS, row_chunks, spans

if TYPE_CHECKING:
    from fw_tensor.graphs.skeleton import Skeleton

Value = TypeVar("Value")

EXACT_SUMS_BELOW = exact_below(np.float64) / 4  # leaves room to add and take off potentials
HUGE = 2_000_000  # vertices and edges


class Network:
    """A *tidy* network has no closed edge and no harmless loop. Only the plainest search takes any other."""

    def __init__(self, edges: Edges, skeleton: "Skeleton | None" = None, *, is_tidy: bool = True) -> None:
        self.edges = edges.sealed()
        self.size, self.edge_count = len(edges.offsets) - 1, len(edges.heads)
        self.skeleton, self.is_tidy = skeleton, is_tidy
        self._memory: dict[Hashable, Any] = {}

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Networks never change, so what is derived from one can be kept with it."""
        if key not in self._memory:
            self._memory[key] = compute()
        value: Value = self._memory[key]
        return value

    # Facts.

    def _any_weight(self, test: Callable[[Array], Array]) -> bool:
        weights = self.edges.weights
        return any(test(weights[part]).any() for part in spans(0, len(weights), CHUNK_CELLS))

    @property
    def is_huge(self) -> bool:
        """Whether one pass over it may delay Ctrl-C."""
        return self.size + self.edge_count > HUGE

    @cached_property
    def lightest(self) -> float:
        return float(self.edges.weights.min()) if self.edge_count else 1.0

    @cached_property
    def heaviest(self) -> float:
        return float(self.edges.weights.max()) if self.edge_count else 1.0

    @property
    def negative(self) -> bool:
        return self.lightest < 0

    @cached_property
    def whole(self) -> bool:
        return not self._any_weight(lambda weights: np.rint(weights) != weights)

    @property
    def rough_bound(self) -> float:
        """No simple path is longer, or more negative."""
        return self.size * max(self.heaviest, -self.lightest)

    @cached_property
    def path_bound(self) -> float:
        """The same, from each vertex's own largest edge."""
        offsets, _, weights = self.edges
        starts = offsets[:-1][offsets[1:] > offsets[:-1]]
        sizes = np.abs(weights) if self.negative else weights
        return float(np.maximum.reduceat(sizes, starts).sum()) if len(starts) else 0.0

    def paths_stay_below(self, bound: float) -> bool:
        return self.rough_bound < bound or (self.lightest < bound and self.path_bound < bound)

    @cached_property
    def sums_exactly(self) -> bool:
        """Whether float64 adds up every simple path without rounding."""
        if self.whole:
            return self.paths_stay_below(EXACT_SUMS_BELOW)
        grain = math.ldexp(1, math.frexp(self.path_bound)[1]) / EXACT_SUMS_BELOW
        return grain > 0 and not self._any_weight(lambda weights: np.rint(weights / grain) * grain != weights)

    @cached_property
    def ascending(self) -> bool:
        """Whether every edge leads to a higher vertex, so that there is no cycle."""
        offsets, heads, _ = self.edges
        if self.edge_count and offsets[heads[-1]] < self.edge_count:  # the last edge alone nearly always says no
            return False
        tails = np.flatnonzero(offsets[1:] > offsets[:-1])
        return not len(tails) or bool((np.minimum.reduceat(heads, offsets[tails]) > tails).all())

    @cached_property
    def components(self) -> Components:
        return strong_components(self.edges)

    # Other forms of it.

    @cached_property
    def _tidied(self) -> "Network":
        return Network(tidy_in_place(Edges(*map(np.array, self.edges)))[0], self.skeleton)

    @property
    def tidied(self) -> "Network":
        return self if self.is_tidy else self._tidied

    @cached_property
    def reversed(self) -> "Network":
        edges = group_by_tail(self.edges.heads, self.edges.tails(), self.edges.weights, self.size)
        return self._with_same_range(edges, self.skeleton, is_tidy=self.is_tidy)

    def both_ways(self) -> "Network":
        """Each edge together with its mirror."""
        return self._with_same_range(with_mirrors(self.edges), None, is_tidy=False)

    def _with_same_range(self, edges: Edges, skeleton: "Skeleton | None", *, is_tidy: bool) -> "Network":
        network = Network(edges, skeleton, is_tidy=is_tidy)
        network.lightest, network.heaviest = self.lightest, self.heaviest
        return network

    def with_weights(self, weights: Array) -> "Network":
        return Network(self.edges._replace(weights=weights), self.skeleton)

    def only(self, keep: Array) -> "Network":
        return Network(self.edges.only(keep), self.skeleton)

    def rows(self, rows: slice) -> Array:
        """Those rows of the weight matrix, not to be written to."""
        return expand_rows(self.edges, rows)

    def weight(self, tail: int, head: int) -> float:
        span = slice(*self.edges.offsets[tail : tail + 2])
        return float(self.edges.weights[span].min(initial=np.inf, where=self.edges.heads[span] == head))


class DenseNetwork(Network):
    """Keeps a float matrix, with inf for no edge and for harmless loops. It is compressed only on demand."""

    def __init__(self, matrix: Array, edge_count: int, lightest: float, heaviest: float, whole: bool) -> None:
        self.matrix, self.size, self.edge_count = frozen(matrix), len(matrix), edge_count
        self.lightest, self.heaviest = (
            (float(lightest), float(heaviest)) if edge_count or lightest != lightest else (1.0, 1.0)
        )
        self.whole, self.skeleton, self.is_tidy, self._memory = whole, None, True, {}

    def _any_weight(self, test: Callable[[Array], Array]) -> bool:
        return any(test(self.matrix[rows]).any() for rows in row_chunks(self.size, self.size))

    @cached_property
    def path_bound(self) -> float:
        sizes = (np.abs(self.matrix[rows], dtype=np.float64) for rows in row_chunks(self.size, self.size))
        return float(sum(np.where(part < np.inf, part, 0).max(1).sum() for part in sizes))

    @cached_property
    def ascending(self) -> bool:
        return not any((self.matrix[row, : row + 1] < np.inf).any() for row in reversed(range(self.size)))

    @cached_property
    def edges(self) -> Edges:  # type: ignore[override]
        edges = Edges.with_room(self.size, self.edge_count)
        for rows in row_chunks(self.size, self.size):
            compress_rows(self.matrix[rows], self.matrix[rows] != np.inf, rows.start, edges)
        return edges.sealed()

    def rows(self, rows: slice) -> Array:
        return self.matrix[rows]

    def weight(self, tail: int, head: int) -> float:
        return float(self.matrix[tail, head])
