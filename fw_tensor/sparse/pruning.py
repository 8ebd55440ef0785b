"""Closes the shortcuts that lie on no shortest path: between a third and a half of those on a mesh.

A vertex's later neighbours are its ancestors in the elimination tree, and are all joined to each other. So on the way
down the tree, the true distances among them are known, and those from and to the vertex itself follow in one step
(*perfect customisation*: Dibbelt, Strasser and Wagner, 2016). They are kept in a matrix by depth, whose rows are
relaxed in vectors. Its other cells hold what earlier branches have left, and no answer reads them.

Single precision is enough, since a shortcut is closed only where it is too long by more than any rounding.
"""

from dataclasses import replace

import numpy as np

from fw_tensor.graphs.semirings import SUM
from fw_tensor.graphs.weights import FLOAT32
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Cube, Float32s, Float64s, Int32s, Matrix, Offsets, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import fits_easily
from fw_tensor.machine.threads import Job
from fw_tensor.sparse.hierarchy import Hierarchy
from fw_tensor.vectors.lanes import aligned_empty, lane_count, lane_table, load, no_paths, relaxed, spread, store

LANES = lane_count(FLOAT32)
EPSILON, TINY = float(np.finfo(np.float32).eps), float(np.finfo(np.float32).tiny)


@kernel
def _find_depths(parent: Int32s, depth: Out[Int32s]) -> None:
    """The ranks of the core have theirs already, and count as one chain."""
    for rank in range(len(parent) - 1, -1, -1):
        depth[rank] = depth[parent[rank]] + 1 if parent[rank] < len(parent) else len(depth) - len(parent)


@inline
def _measure(places: Array, weights: Array, known: Array, width: int, best: Array) -> None:
    """From a vertex to its ancestors, or to it from them, in the blocks of lanes that hold its neighbours."""
    last = -1
    for place in places:
        if place // LANES == last:
            continue
        last, least = place // LANES, no_paths(known)
        for arc in range(len(places)):
            weight = spread(np.float32(weights[arc]), known)
            least = relaxed(SUM, load(known, wide(places[arc]) * width + last), weight, least)
        store(best, last, least)


@kernel
def _prune(
    offsets: Offsets,
    places: Int32s,
    depth: Int32s,
    ranks: Int32s,
    known: Out[Cube[Float32s]],
    best: Out[Matrix[Float32s]],
    weights: Out[Matrix[Float64s]],
) -> None:
    """`places` has the depth of each arc's head. `weights` and `known` have a part for each way, or one for both."""
    width, ways = len(best), len(weights)
    stretch, slack = 1 + 2 * EPSILON * width * LANES, TINY * width * LANES
    for rank in ranks:
        first, stop, own = offsets[rank], offsets[rank + 1], wide(depth[rank])
        for way in range(ways):
            onward, back = known[way], known[ways - 1 - way]
            _measure(places[first:stop], weights[way, first:stop], onward, width, best)
            onward[own * width + own // LANES, own % LANES] = 0
            for arc in range(first, stop):
                block, lane = np.uint32(places[arc]) // LANES, np.uint32(places[arc]) % LANES
                distance = best[block, lane]
                onward[own * width + block, lane] = back[places[arc] * width + own // LANES, own % LANES] = distance
                if distance * stretch + slack < weights[way, arc]:
                    weights[way, arc] = np.inf


def _whole_subtrees(hierarchy: Hierarchy, count: int) -> list[Array]:
    """The ranks from the top down, in so many shares of about equal work."""
    order = hierarchy.top_down
    work = np.diff(hierarchy.up.offsets)[order].cumsum()
    roots = np.flatnonzero(hierarchy.following[order] == hierarchy.core_start)
    cuts = [roots[np.abs(work[roots] - work[-1] * share / count).argmin()] for share in range(1, count)]
    return [share for share in np.split(order, cuts) if len(share)]


def pruned(hierarchy: Hierarchy, into_core: Array, job: Job) -> Hierarchy:
    """Of a chordal hierarchy. Distances stay the same up to rounding."""
    up, down, core = hierarchy.up, hierarchy.down, len(into_core)
    depth = np.arange(-hierarchy.core_start, core, dtype=np.int32)
    _find_depths(hierarchy.following, depth)
    width, places = int(depth.max()) // LANES + 1, depth[up.heads]
    is_symmetric = np.array_equal(up.weights, down.weights) and np.array_equal(into_core, into_core.T)
    weights = np.stack([up.weights] if is_symmetric else [up.weights, down.weights])
    shape = len(weights), width * LANES, width * LANES
    if not len(places) or not fits_easily(4 * job.threads * shape[0] * shape[1] * shape[2]):
        return hierarchy

    def prune(ranks: Array) -> None:
        (known := aligned_empty(shape, FLOAT32)).fill(np.inf)
        known[0, :core, :core], known[-1, :core, :core] = into_core.T, into_core
        _prune(
            up.offsets, places, depth, ranks, known.reshape(len(known), -1, LANES), lane_table(width, FLOAT32), weights
        )

    job.map(prune, _whole_subtrees(hierarchy, job.threads))
    return replace(hierarchy, up=up._replace(weights=weights[0]), down=down._replace(weights=weights[-1]))
