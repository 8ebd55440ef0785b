"""Soft distances for the bridges to JAX and PyTorch. The temperature rides at the end of each member's weights."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.api.operands import Tensor, dtype_name, in_library_of, is_at_hand, library_of, namespace_of, on_host
from fw_tensor.dense.host_paths import Shape
from fw_tensor.errors import InputError, InputTypeError, LabelError, shown_cycle
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.components import reachable
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.soft.dense import DenseWalks
from fw_tensor.soft.plain import walks_of
from fw_tensor.soft.scaled import usable_temperature
from fw_tensor.soft.sparse import SparseWalks, Structure
from fw_tensor.sssp.potentials import reweight

CELLS_AT_ONCE = 1 << 16
NEARLY_NOTHING = 1e-12  # of a weight


def with_temperature(weights: Tensor, temperature: Any) -> Tensor:
    if not dtype_name(weights).startswith("float"):
        raise InputTypeError(f"weights has dtype {dtype_name(weights)}, and a temperature needs floats")
    if not (isinstance(temperature, Real) or getattr(temperature, "shape", None) == ()):
        raise InputTypeError(f"temperature must be one number, not {temperature!r}")
    if is_at_hand(temperature) and not 0 < float(on_host(temperature)) < math.inf:
        raise InputError(f"temperature must be a number above 0, not {temperature!r}")
    if library_of(weights) == "numpy":
        weights = in_library_of(temperature, weights)
    xp = namespace_of(weights)
    if library_of(temperature) == "numpy":
        temperature = max(float(temperature), float(np.finfo(dtype_name(weights)).tiny))
    last = xp.ones_like(weights.sum(-1)[..., None]) * temperature
    return xp.concatenate(
        [weights, last.to(weights.dtype) if library_of(last) == "torch" else last.astype(weights.dtype)], -1
    )


def _require_sound(weights: Array, temperature: float) -> None:
    if not 0 < temperature < math.inf:
        raise InputError(f"temperature must be a number above 0, not {temperature!r}")
    if not (is_sound := weights > -np.inf).all():
        place = np.argwhere(~is_sound)[0].tolist()
        raise InputError(
            f"weights{place} is {weights[tuple(place)]}, which is not a weight; mark a missing edge with inf"
        )


def _divergence(
    graph: Graph, temperature: float, converges: Callable[[float], bool], labels_of: Callable[[list[int]], list[Any]]
) -> InputError:
    """The graph has the plain edges that count."""
    weights = graph.edges["weight"]
    margin = NEARLY_NOTHING * np.abs(weights).max(initial=0, where=weights < np.inf) or 1.0
    reweighting = reweight(graph.with_weights(weights - margin).view.network, FLOAT64, Job())
    if reweighting and reweighting.cycles:
        cycle = shown_cycle(labels_of(reweighting.cycles[0]))
        return InputError(
            f"the cycle {cycle} weighs nothing or less, so the sum over all walks diverges at any temperature"
        )
    lower = (float(f"{temperature / 2**halvings:.2g}") for halvings in range(1, 1100))
    working = next(filter(converges, lower), 0)
    return InputError(
        f"at the temperature {temperature:g} the sum over all walks diverges; it converges at {working:g}"
    )


def _with_warmth(operation: str, walks: Any, costs: Array, values: Array | None, temperature: Array) -> Array:
    """Members by cells. A distance is τ f(w / τ), so its derivative by τ follows from those by the weights."""
    if operation == "distances":
        return np.asarray(temperature * walks.distances())
    assert values is not None
    finite = np.where(costs < np.inf, costs, 0)
    if operation == "along":
        by_warmth = values[:, -1:] * np.nan_to_num(walks.distances(), posinf=0) if values[:, -1].any() else 0
        return np.asarray(walks.along(values[:, :-1] - values[:, -1:] * finite) + by_warmth)
    flows, distances = walks.flows(values), walks.distances()
    by_warmth = np.einsum("ij,ij->i", values, np.where(distances < np.inf, distances, 0)) - (flows * finite).sum(1)
    return np.column_stack([flows, by_warmth])


class _Flat:
    """Walks whose arguments and results are members by cells."""

    def __init__(self, walks: Any, members: int, shape: Shape) -> None:
        self.walks, self.members, self.shape, self._distances = walks, members, shape, list[Array]()

    def distances(self) -> Array:
        self._distances = self._distances or [self.walks.distances().reshape(self.members, -1)]
        return self._distances[0]

    def along(self, values: Array) -> Array:
        return np.asarray(self.walks.along(values.reshape(self.shape)).reshape(self.members, -1))

    def flows(self, demand: Array) -> Array:
        return np.asarray(self.walks.flows(demand.reshape(self.shape)).reshape(self.members, -1))


class SoftMatrices:
    """The `HostPaths` of dense matrices, which come flattened. It needs no ends."""

    is_smooth = True

    def pair_shape(self, weights: Shape, first: Shape, second: Shape, width: int) -> Shape:
        return (*weights[:-1], width, width)

    def _fault(self, matrix: Array, temperature: float) -> InputError:
        _require_sound(matrix, temperature)
        graph = Graph.from_matrix(np.where(np.eye(len(matrix)), np.inf, matrix))
        return _divergence(graph, temperature, lambda lower: not DenseWalks(matrix[None] / lower).diverges[0], list)

    def fill(self, operation: str, out: Array, *operands: Array, raises: bool) -> None:
        size, count = math.isqrt(operands[0].shape[-1] - 1), math.prod(operands[0].shape[:-1])
        if not (size and count):
            out[...] = 0
            return
        rows, (weights, *values) = out.reshape(count, -1), (array.reshape(count, -1) for array in operands[:-2])

        def solve(part: slice) -> None:
            own, given = weights[part, :-1].astype(np.float64), weights[part, -1].tolist()
            temperatures = usable_temperature(np.array(given), own, size)[:, None]
            walks = walks_of((costs := own / temperatures).reshape(-1, size, size))
            flat, demand = (
                _Flat(walks, len(own), (-1, size, size)),
                values[0][part].astype(np.float64) if values else None,
            )
            rows[part] = _with_warmth(operation, flat, costs, demand, temperatures)
            is_sound = (own > -np.inf).all(1) & np.greater(given, 0) & np.isfinite(given) & ~walks.diverges
            for member in np.flatnonzero(~is_sound):
                if raises:
                    raise self._fault(own[member].reshape(size, size), given[member])
                rows[part][member] = np.nan if operation == "distances" else 0

        Job().map(solve, spans(0, count, CELLS_AT_ONCE // size**2 + 1))


SOFT_MATRICES = SoftMatrices()


class SoftBatches:
    """The `HostPaths` of a graph at a temperature, for tables or for pairs."""

    is_smooth = True

    def __init__(self, graph: Graph, *, is_table: bool) -> None:
        self.graph, self.is_table, self.links, self.structure = graph, is_table, graph.view.links, Structure(graph)
        self._last: tuple[list[Array], tuple[_Flat, Array, float]] | None = None

    @staticmethod
    def of(graph: Graph, *, is_table: bool) -> "SoftBatches":
        key = "_soft_tables" if is_table else "_soft_pairs"
        solver: SoftBatches = vars(graph).get(key) or vars(graph).setdefault(key, SoftBatches(graph, is_table=is_table))
        return solver

    def pair_shape(self, weights: Shape, first: Shape, second: Shape, width: int) -> Shape:
        return (*first, second[-1]) if self.is_table else tuple(first)

    def _within_reach(self, weights: Array, sources: Array) -> Array:
        """By link. What no source reaches is closed, so that it cannot diverge."""
        by_link = np.where(self.structure.counts, self.links.weights(weights), np.inf)
        edges = Adjacency(self.links.offsets, self.links.heads, by_link).only(by_link < np.inf)
        return np.where(reachable(edges, self.graph.view.departures(sources))[self.links.tails()], by_link, np.inf)

    def _walks(self, *member: Array) -> tuple[_Flat, Array, float]:
        """A gradient asks for the same as the value before it."""
        if (last := self._last) and all(map(np.array_equal, last[0], member)):
            return last[1]
        (weights, sources, targets), given = member, float(member[0][-1])
        _require_sound(weights[:-1], given)
        if min(sources.min(), targets.min()) < 0:
            raise LabelError("a source or a target is no vertex of the graph")
        by_link = self._within_reach(weights[:-1], sources)

        def walks_at(temperature: float) -> SparseWalks:
            return SparseWalks(self.structure, by_link / temperature, sources, targets, is_table=self.is_table)

        if (walks := walks_at(temperature := usable_temperature(given, by_link, self.structure.size))).factors is None:
            plain, view = Graph.from_edges(self.links.tails(), self.links.heads, by_link), self.graph.view
            raise _divergence(
                plain,
                given,
                lambda lower: bool(walks_at(lower).factors),
                lambda cycle: self.graph.labels.at(view.originals(np.array(cycle)).tolist()),
            )
        found = _Flat(walks, 1, (-1,)), by_link[None] / temperature, temperature
        self._last = list(map(np.array, member)), found
        return found

    def _of_member(self, operation: str, weights: Array, *others: Array) -> Array:
        (walks, costs, temperature), entries = self._walks(weights, *others[-2:]), self.links.entries
        values = others[0].astype(np.float64, copy=False).reshape(1, -1) if operation != "distances" else None
        if operation == "along" and values is not None:
            values = values[:, np.append(entries, -1)]
        found = _with_warmth(operation, walks, costs, values, np.array(temperature))[0]
        return (
            np.append(np.bincount(entries + 1, found[:-1], len(weights))[1:], found[-1])
            if operation == "flows"
            else found
        )

    def fill(self, operation: str, out: Array, *operands: Array, raises: bool) -> None:
        for index in np.ndindex(operands[0].shape[:-1]):
            try:
                is_asked = operands[-2].size and operands[-1].size
                out[index] = (
                    self._of_member(operation, *(array[index] for array in operands)).reshape(out[index].shape)
                    if is_asked
                    else 0
                )
            except InputError:
                if raises:
                    raise
                out[index] = np.nan if operation == "distances" else 0
