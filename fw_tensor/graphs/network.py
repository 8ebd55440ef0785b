"""What algorithms see of a graph: numbered vertices, edges, and facts that are worked out once."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.adjacency import (
    Adjacency,
    compress_rows,
    expand_rows,
    group_by_tail,
    simplify_in_place,
    weight_range,
    with_mirrors,
)
from fw_tensor.graphs.components import Components, strong_components
from fw_tensor.graphs.semirings import COMPOUND, SUM
from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.graphs.weights import exact_below, frozen
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import CHUNK_CELLS, row_chunks, spans

Value = TypeVar("Value")

EXACT_SUMS_BELOW = exact_below(np.float64) / 4  # leaves room to add and take off potentials
MAX_VERTICES = 2**31 - 2
BYTES_PER_VERTEX = 32
HUGE = 2_000_000  # vertices and edges


class Network:
    """A *simple* network has no closed edge and no loop but a negative one. Few methods take any other."""

    extension = SUM  # how a path's weights add up

    def __init__(
        self,
        edges: Adjacency,
        supergraph: Supergraph | None = None,
        *,
        is_simple: bool = True,
        weights_between: tuple[float, float] | None = None,
        extension: int = SUM,
    ) -> None:
        self.adjacency, self.extension = edges.in_kernel_types(), extension
        self.size, self.edge_count = len(edges.offsets) - 1, len(edges.heads)
        self.supergraph, self.is_simple = supergraph, is_simple
        self._memory: dict[Hashable, Any] = {}
        self._note_range(*weights_between or weight_range(self.adjacency.weights))

    def _note_range(self, lightest: float, heaviest: float) -> None:
        """`lightest` is NaN if any weight is. No simple path is longer than `rough_bound`, or more negative."""
        self.lightest, self.heaviest = (lightest, heaviest) if self.edge_count else (1.0, 1.0)
        self.negative = lightest < 0
        self.rough_bound = self.size * max(self.heaviest, -self.lightest)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Network, is_simple=self.is_simple, extension=self.extension), (self.adjacency,)

    def remembers(self, key: Hashable) -> bool:
        return key in self._memory

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Networks never change, so what is derived from one can be kept with it."""
        if key not in self._memory:
            self._memory.setdefault(key, compute())
        value: Value = self._memory[key]
        return value

    # Facts.

    def _any_weight(self, test: Callable[[Array], Array]) -> bool:
        weights = self.adjacency.weights
        return any(test(weights[part]).any() for part in spans(0, len(weights), CHUNK_CELLS))

    @property
    def is_huge(self) -> bool:
        """Whether one pass over it may delay Ctrl-C."""
        return self.size + self.edge_count > HUGE

    @cached_property
    def whole(self) -> bool:
        """Whether the weights are whole numbers, and so are the sums that they make."""
        return self.extension != COMPOUND and not self._any_weight(lambda weights: np.rint(weights) != weights)

    @cached_property
    def fits_float32(self) -> bool:
        return not self._any_weight(lambda weights: weights.astype(np.float32) != weights)

    @cached_property
    def path_bound(self) -> float:
        """The same, from each vertex's own largest edge."""
        offsets, _, weights = self.adjacency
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
        offsets, heads, _ = self.adjacency
        if self.edge_count and offsets[heads[-1]] < self.edge_count:  # the last edge alone nearly always says no
            return False
        tails = np.flatnonzero(offsets[1:] > offsets[:-1])
        return not len(tails) or bool((np.minimum.reduceat(heads, offsets[tails]) > tails).all())

    def tails_or(self, none: int) -> Array:
        """The tail of each edge, and after them the value that the -1 of "no edge" indexes."""
        return self.remember(("tails", none), lambda: frozen(np.append(self.adjacency.tails(), np.int32(none))))

    @cached_property
    def components(self) -> Components:
        return strong_components(self.adjacency)

    def known_order(self) -> Array | None:
        """An order of nested dissection, where the network's shape gives one away."""
        return None

    # Other forms of it.

    @cached_property
    def _simplified(self) -> "Network":
        edges, _ = simplify_in_place(Adjacency(*map(np.array, self.adjacency)))
        return Network(edges, self.supergraph, extension=self.extension)

    @property
    def simplified(self) -> "Network":
        return self if self.is_simple else self._simplified

    @cached_property
    def reversed(self) -> "Network":
        edges = group_by_tail(self.adjacency.heads, self.adjacency.tails(), self.adjacency.weights, self.size)
        return self._with_same_range(edges, self.supergraph, is_simple=self.is_simple)

    def both_ways(self) -> "Network":
        """Each edge together with its mirror."""
        return self._with_same_range(with_mirrors(self.adjacency), None, is_simple=False)

    def _with_same_range(self, edges: Adjacency, supergraph: Supergraph | None, *, is_simple: bool) -> "Network":
        between = self.lightest, self.heaviest
        return Network(edges, supergraph, is_simple=is_simple, weights_between=between, extension=self.extension)

    def with_extension(self, extension: int) -> "Network":
        return Network(self.adjacency, self.supergraph, is_simple=self.is_simple, extension=extension)

    def with_supergraph(self, supergraph: Supergraph) -> "Network":
        return self._with_same_range(self.adjacency, supergraph, is_simple=self.is_simple)

    def with_weights(self, weights: Array) -> "Network":
        return Network(self.adjacency._replace(weights=weights), self.supergraph)

    def only(self, keep: Array) -> "Network":
        return Network(self.adjacency.only(keep), self.supergraph)

    def rows(self, rows: slice) -> Array:
        """Those rows of the weight matrix, not to be written to."""
        self.write_rows(rows.start, out := np.empty((rows.stop - rows.start, self.size)))
        return out

    def write_rows(self, first: int, out: Array) -> None:
        expand_rows(self.adjacency, first, out)

    def weight(self, tail: int, head: int) -> float:
        span = slice(*self.adjacency.offsets[tail : tail + 2])
        return float(self.adjacency.weights[span].min(initial=np.inf, where=self.adjacency.heads[span] == head))


class DenseNetwork(Network):
    """Keeps a float matrix, with inf for no edge and for harmless loops. It is compressed only on demand."""

    def __init__(self, matrix: Array, edge_count: int, lightest: float, heaviest: float, whole: bool) -> None:
        self.matrix, self.size, self.edge_count = frozen(matrix), len(matrix), edge_count
        self._note_range(float(lightest), float(heaviest))
        self.whole, self.supergraph, self.is_simple, self._memory = whole, None, True, {}

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseNetwork, (self.matrix, self.edge_count, self.lightest, self.heaviest, self.whole)

    def with_extension(self, extension: int) -> Network:
        is_whole = self.whole and extension != COMPOUND
        network = DenseNetwork(self.matrix, self.edge_count, self.lightest, self.heaviest, is_whole)
        network.extension = extension
        return network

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
    def adjacency(self) -> Adjacency:  # type: ignore[override]
        edges = Adjacency.with_room(self.size, self.edge_count)
        for rows in row_chunks(self.size, self.size):
            compress_rows(self.matrix[rows], self.matrix[rows] != np.inf, rows.start, edges)
        return edges

    def rows(self, rows: slice) -> Array:
        return self.matrix[rows]

    def write_rows(self, first: int, out: Array) -> None:
        out[...] = self.matrix[first : first + len(out)]

    def weight(self, tail: int, head: int) -> float:
        return float(self.matrix[tail, head])


def require_vertices(count: int) -> None:
    if count > MAX_VERTICES:
        raise InputError(f"{count:,} vertices are more than the {MAX_VERTICES:,} that a graph can hold")
    require_memory(count * BYTES_PER_VERTEX, f"a graph of {count:,} vertices", "number the vertices without gaps")
