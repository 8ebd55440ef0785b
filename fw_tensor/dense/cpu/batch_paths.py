"""Predecessors and witnesses for a batch of small float matrices, in one native call.

As in `paths.py`, each vertex picks its best arriving edge for many sources at once. Here the kernel lists those edges
itself, and spreads offers over all flat edges in the same rounds, as `Backend.read_trees` does.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.dense.cpu.batch import shares_of
from fw_tensor.graphs.weights import exact_below
from fw_tensor.kernels.declare import inline, kernel, subroutine
from fw_tensor.kernels.intrinsics import lowest_bit
from fw_tensor.kernels.signatures import Cube, Floats, Int32s, Matrix, Out, Uint64s
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import Job
from fw_tensor.trees.rule import NO_EDGE, Arrivals, best_arrival, flat_share
from fw_tensor.vectors.lanes import (
    HALVES,
    aligned_empty,
    any_less,
    half_of,
    lane_count,
    lane_table,
    lanes_less,
    load,
    load_beside,
    no_paths,
    spread,
    store,
    store_lane,
    transpose_lanes,
    where_less,
)

CYCLES_PER_CELL = 8


class Edges(NamedTuple):
    """Grouped by their head, in the order of their tails."""

    offsets: Int32s
    tails: Int32s
    weights: Floats

    @classmethod
    def with_room(cls, tails: int, heads: int, dtype: DType) -> "Edges":
        room = tails * heads + 1
        return cls(np.zeros(heads + 1, np.int32), np.empty(room, np.int32), np.empty(room, dtype))


class Lanes(NamedTuple):
    """A row of a matrix in each lane."""

    given: Matrix[Floats]
    offers: Matrix[Floats]
    pending: Matrix[Floats]
    chosen: Matrix[Int32s]
    kept: Matrix[Uint64s]  # for each head, a bit for each tail
    identity: Int32s

    @classmethod
    def with_room(cls, size: int, dtype: DType) -> "Lanes":
        count, (given, offers, pending) = lane_count(dtype), (lane_table(size, dtype) for _ in range(3))
        given.fill(np.inf)
        chosen, identity = aligned_empty((size, count), np.int32), np.arange(size, dtype=np.int32)
        return cls(given, offers, pending, chosen, np.empty((size, size // count + 1), np.uint64), identity)


@inline
def _take_rows(matrix: Array, first: int, lanes: Lanes, table: Array) -> int:
    """Into the first lanes of the table. What the others hold is never used."""
    count = min(table.shape[1], len(matrix) - first)
    transpose_lanes(matrix, lanes.identity[first : first + count], 0, table[: matrix.shape[1]])
    return count


@subroutine
def _list_edges(weights: Array, bounds: Array, drops_loops: bool, lanes: Lanes, edges: Edges) -> None:
    """Those that weigh no more than their bound. Few may, so lanes pick them out first."""
    (tails, heads), width = weights.shape, lanes.given.shape[1]
    for first in range(0, tails, width):
        _take_rows(weights, first, lanes, lanes.offers)
        in_use = ~np.uint64(0) >> np.uint64(64 - _take_rows(bounds, first, lanes, lanes.given))
        for head in range(heads):
            weight, bound = load(lanes.offers, head), load(lanes.given, head)
            is_edge = lanes_less(weight, no_paths(lanes.given))
            lanes.kept[head, first // width] = in_use & is_edge & ~lanes_less(bound, weight)
    count = 0
    for head in range(heads):
        for first in range(0, tails, width):
            bits = lanes.kept[head, first // width]
            if drops_loops and first <= head < first + width:
                bits &= ~(np.uint64(1) << np.uint64(head - first))
            while bits:
                tail = first + lowest_bit(bits)
                edges.tails[count], edges.weights[count] = tail, weights[tail, head]
                count, bits = count + 1, bits & (bits - np.uint64(1))
        edges.offsets[head + 1] = count


@inline
def _heaviest_flat(edges: Edges, size: int, share: float, exact_below: float) -> float:
    heaviest, is_whole = edges.weights.dtype.type(0), True
    for weight in edges.weights[: edges.offsets[size]]:
        heaviest, is_whole = max(heaviest, abs(weight)), is_whole & (np.floor(weight) == weight)
    return 0.0 if is_whole and size * heaviest < exact_below else share * size * heaviest


@inline
def _count_light(edges: Edges, size: int, heaviest: float) -> int:
    count, bound = 0, edges.weights.dtype.type(heaviest)
    for weight in edges.weights[: edges.offsets[size]]:
        count += weight <= bound
    return count


@inline
def _set_flat_apart(edges: Edges, distances: Array, heaviest: float, flat: Edges) -> None:
    first = kept = moved = 0
    for head in range(len(distances)):
        for place in range(first, edges.offsets[head + 1]):
            tail, weight = edges.tails[place], edges.weights[place]
            edges.tails[kept] = flat.tails[moved] = tail
            edges.weights[kept] = flat.weights[moved] = weight
            is_flat = weight + distances[head, tail] <= heaviest
            kept += not is_flat
            moved += is_flat
        first, edges.offsets[head + 1], flat.offsets[head + 1] = edges.offsets[head + 1], kept, moved


@inline
def _half_of(lanes: Lanes, half: int) -> Lanes:
    part = half_of(lanes.given, half)
    given, offers, pending, chosen, kept, identity = lanes
    return Lanes(given[:, part], offers[:, part], pending[:, part], chosen[:, part], kept, identity)


@inline
def _choose(edges: Edges, lanes: Lanes) -> None:
    given, arrivals = lanes.given, Arrivals(edges.offsets, edges.tails, edges.tails)
    for head in range(len(edges.offsets) - 1):
        none = spread(np.int32(NO_EDGE), given)
        best, chosen = best_arrival(arrivals, edges.weights, head, given, lanes.identity, no_paths(given), none)
        store(lanes.offers, head, best)
        store(lanes.chosen, head, chosen)


@inline
def _take_round(flat: Edges, lanes: Lanes) -> bool:
    offers, pending, trees = lanes.offers, lanes.pending, lanes.chosen
    arrivals, has_changed = Arrivals(flat.offsets, flat.tails, flat.tails), False
    for head in range(len(offers)):
        taken, chosen = load(offers, head), load_beside(trees, head, offers)
        best, chosen = best_arrival(arrivals, flat.weights, head, offers, lanes.identity, taken, chosen)
        store(pending, head, best)
        store(trees, head, chosen)
        has_changed |= any_less(best, taken)
    for head in range(len(offers)):
        store(offers, head, load(pending, head))
    return has_changed


@inline
def _read_trees(edges: Edges, flat: Edges, sources: Array, lanes: Lanes) -> None:
    given, trees = lanes.given, lanes.chosen
    _choose(edges, lanes)
    for lane, source in enumerate(sources):
        store_lane(lanes.offers, source, lane, 0)
        store_lane(trees, source, lane, NO_EDGE)
    while flat.offsets[len(trees)] and _take_round(flat, lanes):
        pass
    for head in range(len(trees)):
        none = spread(np.int32(NO_EDGE), given)
        store(trees, head, where_less(load(given, head), no_paths(given), load_beside(trees, head, given), none))


@kernel
def _predecessors(
    weights: Cube[Floats],
    distances: Cube[Floats],
    rounding: tuple[float, float],
    scratch: Out[tuple[Edges, Edges, Lanes]],
    out: Out[Cube[Int32s]],
) -> None:
    (edges, flat, lanes), size, width = scratch, out.shape[1], scratch[2].given.shape[1]
    for graph in range(len(out)):
        _list_edges(weights[graph], distances[graph], True, lanes, edges)
        heaviest, flat.offsets[size] = _heaviest_flat(edges, size, rounding[0], rounding[1]), 0
        if _count_light(edges, size, heaviest):
            _set_flat_apart(edges, distances[graph], heaviest, flat)
        for first in range(0, size, width):
            count = size if size <= width else _take_rows(distances[graph], first, lanes, lanes.given)
            for half, sources in enumerate(range(first, first + count, width // HALVES)):
                _read_trees(edges, flat, lanes.identity[sources:][: width // HALVES], _half_of(lanes, half))
            transpose_lanes(lanes.chosen, lanes.identity, 0, out[graph, first : first + count])


@kernel
def _witnesses(
    a: Cube[Floats],
    b: Cube[Floats],
    scratch: Out[tuple[Edges, Lanes]],
    values: Out[Cube[Floats]],
    out: Out[Cube[Int32s]],
) -> None:
    (edges, lanes), width = scratch, scratch[1].given.shape[1]
    for graph in range(len(out)):
        _list_edges(b[graph], b[graph], False, lanes, edges)
        for first in range(0, out.shape[1], width):
            count = _take_rows(a[graph], first, lanes, lanes.given)
            for half in range(1 + (count > width // HALVES)):
                _choose(edges, _half_of(lanes, half))
            transpose_lanes(lanes.offers, lanes.identity, 0, values[graph, first : first + count])
            transpose_lanes(lanes.chosen, lanes.identity, 0, out[graph, first : first + count])


def find_predecessors(weights: Array, distances: Array, out: Array, job: Job) -> None:
    """With negative weights all sums must be exact, and a pair past a negative cycle must have no path."""
    size, dtype = out.shape[-1], weights.dtype
    rounding = flat_share(dtype, size), float(exact_below(dtype))

    def find(graphs: slice) -> None:
        scratch = *(Edges.with_room(size, size, dtype) for _ in range(2)), Lanes.with_room(size, dtype)
        _predecessors(weights[graphs], distances[graphs], rounding, scratch, out[graphs])

    job.map(find, shares_of(out, CYCLES_PER_CELL * size**2, job))


def find_witnesses(a: Array, b: Array, values: Array, pivots: Array, job: Job) -> None:
    _, depth, width = b.shape

    def find(graphs: slice) -> None:
        scratch = Edges.with_room(depth, width, a.dtype), Lanes.with_room(max(a.shape[1], depth, width), a.dtype)
        _witnesses(a[graphs], b[graphs], scratch, values[graphs], pivots[graphs])

    job.map(find, shares_of(values, a[0].size * width // 4, job))
