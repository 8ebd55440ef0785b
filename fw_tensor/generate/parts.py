"""Collects the edges of a generated graph."""

from typing import Any

import numpy as np

from fw_tensor.errors import InputError, require_choice, require_count
from fw_tensor.graphs.components import reachable
from fw_tensor.graphs.graph import Graph, build_graph, require_vertices
from fw_tensor.graphs.labels import Labels
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory

Range = tuple[int, int]
BYTES_PER_EDGE = 64


def require_share(name: str, value: Any) -> None:
    if not isinstance(value, int | float) or not 0 <= value <= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}")


def gap_power(scale: str | None) -> int:
    require_choice("scale", scale, [None, "linear", "square"])
    return [None, "linear", "square"].index(scale)


class Parts:
    def __init__(self, size: int, edges: int, seed: int | None) -> None:
        require_vertices(size)
        require_memory(edges * BYTES_PER_EDGE, f"generating {edges:,} edges", "ask for a smaller graph")
        self.size, self.rng = size, np.random.default_rng(None if seed is None else require_count("seed", seed, 0))
        self._parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))]

    def draw(self, weights: Range, count: int) -> Array:
        if np.shape(weights) != (2,) or weights[0] > weights[1]:
            raise InputError(f"a range of weights is a pair (least, most), not {weights!r}")
        return self.rng.integers(weights[0], weights[1], count, endpoint=True).astype(np.float64)

    def others(self, vertices: Array, among: int) -> Array:
        """For each of these vertices, a different one at random."""
        return (vertices + self.rng.integers(1, max(among, 2), vertices.shape)) % among

    def add(self, tails: Any, heads: Any, weights: Range | Array, factor: Any = 1) -> None:
        tails, heads = (ends.astype(np.int32).ravel() for ends in np.broadcast_arrays(tails, heads))
        drawn = weights if isinstance(weights, np.ndarray) else self.draw(weights, len(tails))
        self._parts.append((tails, heads, drawn * factor))

    def graph(self) -> Graph:
        """Parallel edges stay, because the published families count them."""
        tails, heads, weights = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        self._parts = [(tails, heads, weights)]
        return build_graph(tails, heads, weights, Labels(range(self.size)), duplicates="keep")

    def reach_all(self, weights: Range) -> None:
        """Add as few edges as let the source reach every vertex."""
        network = self.graph().network
        of_vertex, members, bounds = network.components
        tails, heads = of_vertex[network.adjacency.tails()], of_vertex[network.adjacency.heads]
        entered = np.zeros(len(bounds) - 1, bool)
        entered[heads[tails != heads]] = entered[of_vertex[0]] = True
        roots = members[bounds[:-1][~entered]]
        self.add(self.rng.choice(np.flatnonzero(reachable(network.adjacency, 0)), len(roots)), roots, weights)
