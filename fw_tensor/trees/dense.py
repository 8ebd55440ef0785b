"""Shortest-path trees from finished distances, and sums over those trees.

Only an edge that is itself a shortest path can lie in a tree. Those are usually a small share, so
picking each vertex's best such edge, for many sources at once in lanes, costs far less than n³.
"""

import numpy as np

from fw_tensor.graphs.weights import Array, frozen, no_path
from fw_tensor.machine.jit import inline, kernel
from fw_tensor.machine.threads import Job, row_chunks, spans
from fw_tensor.native.lanes import (
    aligned_empty,
    lane_count,
    load,
    minimum,
    plus,
    spread,
    store,
    transpose_rows,
    where_less,
)

Edges = tuple[Array, Array, Array]  # offsets, other ends and weights
UNKNOWN, VISITING, ROOTED, LOST = range(4)


def edge_lists(weights: Array, keep: Array) -> Edges:
    """The kept entries, row by row."""
    cells = np.flatnonzero(keep)
    rows, columns = np.divmod(cells, weights.shape[1])
    return np.searchsorted(rows, np.arange(len(weights) + 1)), columns.astype(np.int32), weights[rows, columns]


@kernel
def _reverse(edges: Edges, reversed_edges: Edges, cursor: Array) -> None:
    offsets, heads, weights = edges
    for tail in range(len(offsets) - 1):
        for edge in range(offsets[tail], offsets[tail + 1]):
            slot = cursor[heads[edge]]
            cursor[heads[edge]] += 1
            reversed_edges[1][slot], reversed_edges[2][slot] = tail, weights[edge]


def by_head(edges: Edges, heads: int) -> Edges:
    offsets = np.concatenate([[0], np.cumsum(np.bincount(edges[1], minlength=heads))])
    incoming = offsets, np.empty_like(edges[1]), np.empty_like(edges[2])
    _reverse(edges, incoming, offsets.copy())
    return incoming


@kernel
def _best_edges(table: Array, incoming: Edges, top: float, best_table: Array, tail_table: Array) -> None:
    offsets, tails, weights = incoming
    for head in range(len(offsets) - 1):
        best, tail = spread(table.dtype.type(top), table), spread(tail_table.dtype.type(-1), table)
        for edge in range(offsets[head], offsets[head + 1]):
            offer = plus(load(table, tails[edge]), spread(weights[edge], table))
            tail = where_less(offer, best, spread(tail_table.dtype.type(tails[edge]), table), tail)
            best = minimum(offer, best)
        store(best_table, head, best)
        store(tail_table, head, tail)


def best_edges(rows: Array, incoming: Edges, tails: Array, job: Job, values: Array | None = None) -> None:
    """For each row and head, the tail of the edge that minimises rows[tail] + weight, and that minimum."""
    lanes, heads = lane_count(rows.dtype), len(incoming[0]) - 1
    everyone = np.arange(heads, dtype=np.int32)

    def solve(block: slice) -> None:
        table, best = aligned_empty((rows.shape[1], lanes), rows.dtype), aligned_empty((heads, lanes), rows.dtype)
        tail_table = aligned_empty((heads, lanes), np.int32)
        members = np.minimum(np.arange(block.start, block.start + lanes, dtype=np.int32), block.stop - 1)
        transpose_rows(rows, members, table)
        _best_edges(table, incoming, no_path(rows.dtype), best, tail_table)
        transpose_rows(tail_table, everyone, tails[block])
        if values is not None:
            transpose_rows(best, everyone, values[block])

    job.map(solve, spans(0, len(rows), lanes))


@inline
def _mark_lost(parents: Array, source: int, state: Array) -> int:
    """Mark each vertex as rooted at the source or not, and count those that have a parent but are not."""
    state[:] = UNKNOWN
    state[source], lost = ROOTED, 0
    for start in range(len(parents)):
        vertex = start
        while state[vertex] == UNKNOWN and parents[vertex] >= 0:
            state[vertex] = VISITING
            vertex = parents[vertex]
        verdict = ROOTED if state[vertex] == ROOTED else LOST
        vertex = start
        while state[vertex] == VISITING:
            state[vertex] = verdict
            lost += verdict == LOST
            vertex = parents[vertex]
    return lost


@kernel
def _untangle(distances: Array, parents: Array, sources: Array, edges: Edges, epsilon: float, scratch: Array) -> None:
    """Where ties on a zero-weight cycle closed a loop, grow the tree again over the tightest edges."""
    offsets, heads, weights = edges
    state, queue = scratch[0], scratch[1]
    for row in range(len(parents)):
        distance, parent = distances[row], parents[row]
        parent[sources[row]] = -1
        lost, tolerance = _mark_lost(parent, sources[row], state), 0.0
        while lost and tolerance < np.inf:
            count = position = 0
            for vertex in range(len(parent)):
                queue[count] = vertex
                count += state[vertex] == ROOTED
            while position < count and lost:
                tail = queue[position]
                position += 1
                for edge in range(offsets[tail], offsets[tail + 1]):
                    head, offer = heads[edge], distance[tail] + weights[edge]
                    if state[head] == LOST and (
                        offer == distance[head]
                        or (epsilon and offer - distance[head] <= tolerance * (abs(offer) + abs(weights[edge])))
                    ):
                        parent[head], state[head], queue[count] = tail, ROOTED, head
                        count += 1
                        lost -= 1
            tolerance = max(4 * tolerance, epsilon) if epsilon else np.inf


def untangle(distances: Array, parents: Array, sources: Array, edges: Edges, epsilon: float) -> None:
    scratch = np.empty((2, parents.shape[1] + 1), np.int32)
    _untangle(frozen(distances), parents, frozen(sources), edges, epsilon, scratch)


def find_predecessors(weights: Array, distances: Array, out: Array, job: Job, *, negative: bool) -> None:
    """`distances` marks pairs past a negative cycle as having no path."""
    size, top = len(weights), no_path(weights.dtype)
    epsilon = float(np.finfo(weights.dtype).eps) if weights.dtype.kind == "f" else 0.0
    # With mixed signs, rounding can put a distance just below the edge that attains it.
    margin = np.sqrt(epsilon) * np.abs(distances).max(initial=0, where=distances != top) if negative and epsilon else 0
    keep = np.empty(weights.shape, bool)

    def mark(rows: slice) -> None:
        bound = distances[rows] + margin if margin else distances[rows]
        np.logical_and(weights[rows] <= bound, weights[rows] != top, out=keep[rows])

    job.map(mark, row_chunks(size, size))
    np.fill_diagonal(keep, False)
    edges = edge_lists(weights, keep)
    best_edges(distances, by_head(edges, size), out, job)

    def finish(rows: slice) -> None:
        if negative:
            out[rows][distances[rows] == top] = -1
        untangle(distances[rows], out[rows], np.arange(rows.start, rows.stop, dtype=np.int32), edges, epsilon)

    job.map(finish, row_chunks(size, size))


@kernel
def _sum_over_trees(parents: Array, sums: Array, upward: bool, scratch: Array) -> None:
    children, order = scratch[0], scratch[1]
    for row in range(len(parents)):
        parent, total = parents[row], sums[row]
        children[:] = 0
        for vertex in range(len(parent)):
            if parent[vertex] >= 0:
                children[parent[vertex]] += 1
        count = position = 0
        for vertex in range(len(parent)):
            order[count] = vertex
            count += children[vertex] == 0
        while position < count:  # leaves first, and each parent after all of its children
            above = parent[order[position]]
            if above >= 0:
                if upward:
                    total[above] += total[order[position]]
                children[above] -= 1
                order[count] = above
                count += children[above] == 0
            position += 1
        for position in range(0 if upward else count):
            vertex = order[count - 1 - position]
            if parent[vertex] >= 0:
                total[vertex] += total[parent[vertex]]


def sum_over_trees(parents: Array, values: Array, job: Job, *, upward: bool) -> Array:
    size = parents.shape[-1]
    sums = np.array(values, order="C")
    if sums.size:
        trees, totals = frozen(np.ascontiguousarray(parents).reshape(-1, size)), sums.reshape(-1, size)
        job.map(
            lambda rows: _sum_over_trees(trees[rows], totals[rows], upward, np.empty((2, size + 1), np.int32)),
            row_chunks(len(trees), size),
        )
    return sums
