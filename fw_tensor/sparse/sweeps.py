"""The sweeps of a block of sources over a hierarchy: up the order, across the core, and down (as in PHAST).

They have no queue, and each edge serves a whole vector of sources. They skip what no source reaches within the limit,
and what no target needs. The way down follows the elimination tree, so the rows that it reads are those of a vertex's
ancestors, which stay in the cache.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.semirings import COMPOUND, LARGEST, SUM
from fw_tensor.kernels.declare import inline, kernel, subroutine, wide
from fw_tensor.kernels.intrinsics import prefetch_address
from fw_tensor.kernels.signatures import Bools, Floats, Int32s, Int64s, Matrix, Offsets, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.sparse.hierarchy import Hierarchy
from fw_tensor.vectors.lanes import ROW_BYTES, any_less, load, relaxed, spread, store

ROWS_AHEAD = 6  # the rows that a sweep writes have left the cache since the last


class Route(NamedTuple):
    """What the sweeps for one set of targets follow, all by rank."""

    up: Adjacency
    into_core: Matrix[Floats]
    needed_core: Int64s  # the vertices of the core that the targets depend on
    falling: Int32s  # the same below the core, each after those that it depends on
    offsets: Offsets  # of the open edges into each of those
    tails: Int32s
    weights: Floats
    extension: int


@kernel
def _mark_needed(down: Adjacency, needed: Out[Bools]) -> None:
    for head in range(len(down.offsets) - 1):
        for edge in range(down.offsets[head], down.offsets[head + 1] if needed[head] else 0):
            needed[down.heads[edge]] |= down.weights[edge] < np.inf


@kernel
def _list_open(down: Adjacency, falling: Int32s, kept: Out[tuple[Offsets, Int32s, Floats]]) -> int:
    (offsets, tails, weights), used = kept, 0
    for row, head in enumerate(falling):
        for edge in range(down.offsets[head], down.offsets[head + 1]):
            tails[used], weights[used] = down.heads[edge], down.weights[edge]
            used += down.weights[edge] < np.inf
        offsets[row + 1] = used
    return used


def route_to(targets: Array, hierarchy: Hierarchy, into_core: Array) -> Route:
    down, needed = hierarchy.down, np.zeros(len(hierarchy.rank), bool)
    needed[targets] = True
    _mark_needed(down, needed)
    falling = hierarchy.top_down[needed[hierarchy.top_down]]
    offsets, room = np.zeros(len(falling) + 1, down.offsets.dtype), len(down.heads) + 1
    tails, weights = np.empty(room, np.int32), np.empty(room, into_core.dtype)
    used = _list_open(down, falling, (offsets, tails, weights))
    needed_core, kept = np.flatnonzero(needed[hierarchy.core_start :]), (offsets, tails[:used], weights[:used])
    return Route(hierarchy.up, into_core, needed_core, falling, *kept, hierarchy.core.extension)


@inline
def prefetch_row(table: Array, row: int) -> None:
    for byte in range(0, ROW_BYTES, 64):
        prefetch_address(wide(table.ctypes.data) + row * ROW_BYTES + byte)


@inline
def _touch(table: Array, reached: Array, vertex: int, ceiling: float) -> None:
    if not reached[vertex]:
        reached[vertex] = True
        store(table, vertex, spread(ceiling, table))


@inline
def _sweep_up(up: Adjacency, extension: int, ceiling: float, table: Array, reached: Array) -> None:
    far = spread(ceiling, table)
    for tail in range(len(up.offsets) - 1):
        if not (reached[tail] and any_less(load(table, tail), far)):
            continue
        for edge in range(up.offsets[tail], up.offsets[tail + 1]):
            if up.weights[edge] < ceiling:
                head, weight = wide(up.heads[edge]), spread(table.dtype.type(up.weights[edge]), table)
                _touch(table, reached, head, ceiling)
                store(table, head, relaxed(extension, load(table, tail), weight, load(table, head)))


@inline
def _cross_core(
    route: Route, extension: int, ceiling: float, table: Array, reached: Array, entries: Array, places: Array
) -> int:
    far, core_start, count = spread(ceiling, table), len(table) - len(route.into_core), 0
    for place in range(len(route.into_core)):
        if reached[core_start + place]:
            store(entries, count, load(table, core_start + place))
            places[count] = place
            count += 1
    for place in route.needed_core:
        best, weights = far, route.into_core[place]
        for entry in range(count):
            weight = weights[places[entry]]
            if weight < ceiling:
                best = relaxed(extension, load(entries, entry), spread(weight, table), best)
        store(table, core_start + place, best)
        reached[core_start + place] = any_less(best, far)
    return count


@inline
def _sweep_down(route: Route, extension: int, ceiling: float, table: Array, reached: Array) -> None:
    far = spread(ceiling, table)
    for row, head in enumerate(route.falling):
        prefetch_row(table, wide(route.falling[min(row + ROWS_AHEAD, len(route.falling) - 1)]))
        best, found = far, reached[head]
        if found:
            best = load(table, head)
        for edge in range(np.uint64(route.offsets[row]), np.uint64(route.offsets[row + 1])):
            tail = np.uint32(route.tails[edge])
            if reached[tail]:
                best, found = relaxed(extension, load(table, tail), spread(route.weights[edge], table), best), True
        store(table, head, best)
        reached[head] = found and (ceiling == np.inf or any_less(best, far))


@inline
def _cross_and_descend(
    route: Route, extension: int, ceiling: float, table: Array, reached: Array, entries: Array, places: Array
) -> int:
    count = _cross_core(route, extension, ceiling, table, reached, entries, places)
    _sweep_down(route, extension, ceiling, table, reached)
    return count


@subroutine
def sweep_from(route: Route, sources: Array, ceiling: float, table: Array, reached: Array) -> None:
    """The sweep up alone."""
    reached[:], far = False, table.dtype.type(ceiling)
    for lane, source in enumerate(sources):
        _touch(table, reached, wide(source), far)
        table[source, lane] = 0
    _sweep_up(route.up, route.extension, far, table, reached)


@inline
def sweep(
    route: Route, sources: Array, ceiling: float, table: Array, reached: Array, entries: Array, places: Array
) -> int:
    """Gives the number of `entries`: the vertices of the core that the sweep up reached."""
    far = table.dtype.type(ceiling)
    sweep_from(route, sources, ceiling, table, reached)
    if route.extension == SUM:  # as a constant, it takes its tests out of the loops
        return _cross_and_descend(route, SUM, far, table, reached, entries, places)
    if route.extension == LARGEST:
        return _cross_and_descend(route, LARGEST, far, table, reached, entries, places)
    return _cross_and_descend(route, COMPOUND, far, table, reached, entries, places)


@kernel
def sweep_block(
    route: Route,
    sources: Int32s,
    ceiling: float,
    table: Out[Matrix[Floats]],
    reached: Out[Bools],
    entries: Out[Matrix[Floats]],
    places: Out[Int32s],
) -> None:
    sweep(route, sources, ceiling, table, reached, entries, places)
