"""A raster of costs as a network. Its edges follow from its cells, so they are listed only for a method that asks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, require_choice
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.network import Network, require_vertices
from fw_tensor.graphs.weights import float_weights, frozen, rectangular
from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Float64s, Floats, Int64s, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.resources import require_memory

_NEIGHBOURS = [(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)]


class Raster(NamedTuple):
    """The cells lie row by row within a frame of barriers, so every one has all its neighbours."""

    costs: Floats  # inf for a barrier
    width: int  # with the frame
    steps: Int64s  # to each neighbour
    half_lengths: Float64s


@inline
def step_weight(raster: Raster, cell: int, way: int) -> float:
    """Rounded as the costs are."""
    mean = raster.half_lengths[way] * (np.float64(raster.costs[cell]) + raster.costs[cell + raster.steps[way]])
    return np.float64(raster.costs.dtype.type(mean))


@kernel
def _list_edges(raster: Raster, vertex_steps: Int64s, edges: Out[Adjacency]) -> None:
    count = vertex = 0
    for row in range(1, len(raster.costs) // raster.width - 1):
        for cell in range(row * raster.width + 1, (row + 1) * raster.width - 1):
            for way in range(len(vertex_steps)):
                edges.heads[count], edges.weights[count] = vertex + vertex_steps[way], step_weight(raster, cell, way)
                count += edges.weights[count] < np.inf
            vertex += 1
            edges.offsets[vertex] = count


def _halvings(length: int) -> Iterator[Array]:
    """For one cut after another, whether each place lies before it (0), after it (1) or on it (2)."""
    places, first, stop = np.arange(length), np.zeros(length, np.int64), np.full(length, length)
    while True:
        middle = (first + stop) // 2
        yield (places > middle) + 2 * (places == middle)
        first, stop = np.where(places > middle, middle + 1, first), np.where(places < middle, middle, stop)


class RasterNetwork(Network):
    """Its `lightest` and `heaviest` are only bounds."""

    def __init__(self, framed: Array, moves: Array, spacing: Array) -> None:
        self.framed, self.moves, self.spacing = frozen(framed), moves, spacing
        lengths = np.hypot(*(moves * spacing).T)
        self.raster = Raster(self.framed.reshape(-1), framed.shape[1], moves @ [framed.shape[1], 1], lengths / 2)
        is_open = self.raster.costs < np.inf
        self.size = (framed.shape[0] - 2) * (framed.shape[1] - 2)
        self.edge_count = 2 * sum(
            int(np.count_nonzero(is_open[step:] & is_open[:-step])) for step in self.raster.steps if step > 0
        )
        bounds = lengths.min() * framed.min(), lengths.max() * self.raster.costs.max(initial=0, where=is_open)
        self._note_range(*(float(framed.dtype.type(bound)) for bound in bounds))
        self.supergraph, self.is_simple, self._memory = None, True, {}

    def __reduce__(self) -> tuple[Any, ...]:
        return RasterNetwork, (self.framed, self.moves, self.spacing)

    @property
    def reversed(self) -> "RasterNetwork":
        return self

    def known_order(self) -> Array:
        """Each box is cut in half across its longer side, and the cut comes after both halves."""
        sides = [length - 2 for length in self.framed.shape]
        keys, cuts = [np.zeros(side, np.int64) for side in sides], [_halvings(side) for side in sides]
        while max(sides) > 1:
            axis = int(sides[1] > sides[0])
            keys, sides[axis] = [3 * key for key in keys], sides[axis] // 2
            keys[axis] += next(cuts[axis])
        return np.argsort(np.add.outer(*keys).ravel()).astype(np.int32)

    @cached_property
    def adjacency(self) -> Adjacency:  # type: ignore[override]
        require_memory(12 * self.edge_count, f"the {self.edge_count:,} edges of the raster", "use connectivity=4")
        edges = Adjacency.with_room(self.size, self.edge_count + 1)
        _list_edges(self.raster, self.moves @ [self.raster.width - 2, 1], edges)
        return edges.trimmed()


def _checked_spacing(spacing: Any) -> Array:
    both = rectangular("spacing", spacing)
    if both.shape not in ((), (1,), (2,)) or both.dtype.kind not in "fiu" or not ((both > 0) & (both < np.inf)).all():
        raise InputError(f"spacing must be one or two positive numbers, not {spacing!r}")
    return np.resize(both, 2).astype(np.float64)


def raster_network(cost: Any, connectivity: int, spacing: Any) -> RasterNetwork:
    require_choice("connectivity", int(connectivity) if isinstance(connectivity, np.integer) else connectivity, [4, 8])
    costs = float_weights(cost if hasattr(cost, "detach") else rectangular("cost", cost), copy=False)
    if costs.ndim != 2:
        raise InputError(f"cost has shape {costs.shape}, and a raster needs two axes")
    require_vertices((costs.shape[0] + 2) * (costs.shape[1] + 2))
    framed = np.full((costs.shape[0] + 2, costs.shape[1] + 2), np.inf, costs.dtype)
    np.fmin(costs, np.inf, out=framed[1:-1, 1:-1])
    if framed.min() < 0:
        cell = tuple(np.argwhere(costs < 0)[0].tolist())
        raise InputError(f"the cell {cell} costs {costs[cell]}, which is negative; mask a barrier, or give it NaN")
    moves = np.array([move for move in _NEIGHBOURS if connectivity == 8 or 0 in move])
    network = RasterNetwork(framed, moves, _checked_spacing(spacing))
    if network.heaviest == np.inf:
        raise InputError(f"the costs are so large that an edge overflows {costs.dtype}; mask a barrier, or give it NaN")
    return network
