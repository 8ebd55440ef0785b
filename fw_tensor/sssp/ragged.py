"""All pairs of many small graphs of mixed size, by one search from each vertex, into padded arrays."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.junctions import Links
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Bools, Cube, Float64s, Floats, Int32s, Int64s, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.sssp.lazy_heap import LazyHeap, pop, push
from fw_tensor.sssp.pair_batches import ALONG, DISTANCES, FLOWS

WORTH_THREADS_CELLS, CELLS_PER_CALL = 1 << 15, 1 << 22


class Ragged(NamedTuple):
    links: Links  # whose entries are columns of `edge_index`
    bounds: Int64s  # graph g has the vertices from bounds[g] up to bounds[g + 1]
    weights: Floats  # empty where each edge weighs 1


class _Tree(NamedTuple):
    """By a vertex's number within its graph."""

    order: Int32s  # nearest first
    parent: Int32s
    entry: Int32s
    hops: Int32s
    distance: Float64s
    sums: Float64s
    heap: LazyHeap


@inline
def _is_sound(graphs: Ragged, first: int, stop: int) -> bool:
    links, is_sound = graphs.links, True
    for link in range(links.offsets[first], links.offsets[stop]):
        is_sound &= first <= links.heads[link] < stop
        is_sound &= not len(graphs.weights) or graphs.weights[links.entries[link]] >= 0
    return is_sound


@inline
def _breadth_first(links: Links, first: int, source: int, tree: _Tree) -> int:
    done, count, tree.order[0] = 0, 1, source
    while done < count:
        tail, done = np.uint32(tree.order[done]), done + 1
        for link in range(np.uint64(links.offsets[first + tail]), np.uint64(links.offsets[first + tail + 1])):
            head = np.uint32(links.heads[link] - first)
            if tree.distance[head] == np.inf:
                tree.distance[head], tree.parent[head] = tree.distance[tail] + 1, tail
                tree.order[count], tree.entry[head] = head, links.entries[link]
                count += 1
    return count


@inline
def _nearest_first(graphs: Ragged, first: int, source: int, tree: _Tree) -> int:
    links, count, size = graphs.links, 0, push(tree.heap, 0, 0.0, source)
    while size:
        base, tail = tree.heap.keys[0], wide(tree.heap.items[0])
        size = pop(tree.heap, size)
        if base > tree.distance[tail]:
            continue
        tree.order[count], count = tail, count + 1
        for link in range(links.offsets[first + tail], links.offsets[first + tail + 1]):
            head, offer = links.heads[link] - first, base + graphs.weights[links.entries[link]]
            if offer < tree.distance[head]:
                tree.distance[head], tree.parent[head], tree.entry[head] = offer, tail, links.entries[link]
                size = push(tree.heap, size, offer, head)
    return count


@inline
def _write_first_edges(tree: _Tree, count: int, most: int, row: Array) -> None:
    """A path begins as its parent's does."""
    tree.hops[tree.order[0]] = 0
    for vertex in tree.order[1:count]:
        parent = tree.parent[vertex]
        hops, own, before = tree.hops[parent], np.uint64(vertex * most), np.uint64(parent * most)
        for hop in range(np.uint64(most)):
            row[own + hop] = row[before + hop]
        if hops < most:
            row[own + np.uint64(hops)] = tree.entry[vertex]
        tree.hops[vertex] = hops + 1


@inline
def _sum_or_load(tree: _Tree, count: int, operation: int, by_entry: Array, row: Array) -> None:
    tree.sums[tree.order[0]] = 0
    for vertex in tree.order[1:count]:
        if operation == ALONG:
            row[vertex] = tree.sums[vertex] = tree.sums[tree.parent[vertex]] + by_entry[tree.entry[vertex]]
        else:
            tree.sums[vertex] = row[vertex]
    for place in range(count - 1 if operation == FLOWS else 0, 0, -1):
        vertex = tree.order[place]
        by_entry[tree.entry[vertex]] += tree.sums[vertex]
        tree.sums[tree.parent[vertex]] += tree.sums[vertex]


@kernel
def _solve(
    graphs: Ragged,
    some: tuple[int, int],
    operation: int,
    by_entry: Out[Floats],
    by_pair: Out[Cube[Floats]],
    edges: Out[Cube[Int32s]],
    is_bad: Out[Bools],
    tree: Out[_Tree],
) -> None:
    """The last axis of `edges` has the first hops to one vertex after another."""
    width = by_pair.shape[1]
    for graph in range(some[0], some[1]):
        first, size = graphs.bounds[graph], graphs.bounds[graph + 1] - graphs.bounds[graph]
        is_bad[graph] = not (size <= width and _is_sound(graphs, first, first + size))
        for source in range(width):
            row, hops = by_pair[graph, source], edges[graph, source]
            for place in range(len(hops)):
                hops[place] = -1
            for vertex in range(width if operation != FLOWS else 0):
                row[vertex] = 0 if operation == ALONG else np.nan if is_bad[graph] else np.inf
            if is_bad[graph] or source >= size:
                continue
            tree.distance[:size] = np.inf
            tree.distance[source] = 0
            if len(graphs.weights):
                count = _nearest_first(graphs, first, source, tree)
            else:
                count = _breadth_first(graphs.links, first, source, tree)
            if operation != DISTANCES:
                _sum_or_load(tree, count, operation, by_entry, row)
                continue
            for vertex in range(size):
                row[vertex] = tree.distance[vertex]
            if len(hops):
                _write_first_edges(tree, count, len(hops) // width, hops)


def solve_ragged(graphs: Ragged, operation: int, by_entry: Array, by_pair: Array, edges: Array) -> Array:
    """Returns the graphs that are too large, have an edge that leaves them, or have a weight that is not 0 or more."""
    (count, width, _), job = by_pair.shape, Job()
    is_bad, edges = np.zeros(count, bool), edges.reshape(count, width, width * edges.shape[-1])

    def solve(part: slice) -> None:
        heap = LazyHeap.with_room(len(graphs.weights) + 1, np.int32)
        tree = _Tree(*np.empty((4, width), np.int32), *np.empty((2, width)), heap)  # type: ignore[call-arg]
        _solve(graphs, (part.start, part.stop), operation, by_entry, by_pair, edges, is_bad, tree)

    share = count if by_pair.size < WORTH_THREADS_CELLS else min(-(-count // job.threads), CELLS_PER_CALL // width**2)
    job.map(solve, spans(0, count, max(share, 1)))
    return np.flatnonzero(is_bad)
