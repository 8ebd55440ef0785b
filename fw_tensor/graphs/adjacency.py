"""Adjacency arrays, which are edges in compressed rows, and the passes that build and rearrange them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.intrinsics import bits_of, prefetch
from fw_tensor.kernels.signatures import Float64s, Int32s, Matrix, Offsets, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans

LOOK_AHEAD = 12
MAGNITUDE_BITS, INFINITY_BITS = 0x7FFFFFFFFFFFFFFF, 0x7FF0000000000000


class Adjacency(NamedTuple):
    """The edges out of vertex v are those from offsets[v] up to offsets[v + 1]."""

    offsets: Offsets
    heads: Int32s
    weights: Float64s

    @classmethod
    def with_room(cls, size: int, count: int) -> "Adjacency":
        """For so many vertices and at most so many edges, with all offsets at 0."""
        return cls(np.zeros(size + 1, offset_dtype(count)), np.empty(count, np.int32), np.empty(count))

    def trimmed(self) -> "Adjacency":
        """Without the room that is left over."""
        return Adjacency(self.offsets, self.heads[: self.offsets[-1]], self.weights[: self.offsets[-1]])

    def tails(self) -> Array:
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), np.diff(self.offsets))

    def only(self, keep: Array) -> "Adjacency":
        kept = np.flatnonzero(keep)
        offsets = np.searchsorted(kept, self.offsets).astype(self.offsets.dtype)
        return Adjacency(offsets, self.heads[kept], self.weights[kept])

    def in_kernel_types(self) -> "Adjacency":
        offsets = np.ascontiguousarray(self.offsets, offset_dtype(len(self.heads)))
        return Adjacency(
            offsets, np.ascontiguousarray(self.heads, np.int32), np.ascontiguousarray(self.weights, np.float64)
        )


def offset_dtype(count: int) -> type[np.signedinteger]:
    """As SciPy's, so that its matrices serve without a copy."""
    return np.int32 if count < 2**31 else np.int64


def pair_keys(tails: Array, heads: Array) -> Array:
    """One number for each pair of vertices, in the order of tails and then heads."""
    return (tails.astype(np.int64) << 32) | heads


@inline
def _in_order(bits: int) -> int:
    """Turns the bits of floats into integers in the same order, and back. Their extremes are found in vectors."""
    return bits ^ (bits >> 63 & MAGNITUDE_BITS)


@kernel
def weight_range(weights: Float64s) -> tuple[float, float]:
    """The least and the greatest. The least is NaN if any weight is."""
    bits, least, greatest = bits_of(weights), INFINITY_BITS, ~INFINITY_BITS
    for edge in range(len(weights)):
        least, greatest = min(least, _in_order(bits[edge])), max(greatest, _in_order(bits[edge]))
    lightest = np.nan if greatest > INFINITY_BITS else np.int64(_in_order(least)).view(np.float64)
    return lightest, np.int64(_in_order(greatest)).view(np.float64)


@kernel
def _count_tails(tails: Int32s, counts: Out[Offsets]) -> None:
    for edge in range(len(tails)):
        prefetch(counts, tails[min(edge + 2 * LOOK_AHEAD, len(tails) - 1)])
        counts[tails[edge]] += 1


@kernel
def _scatter(tails: Int32s, heads: Int32s, weights: Float64s, ends: Out[Offsets], out: Out[Adjacency]) -> None:
    """The edges of each vertex fill the slots before its end, in their order."""
    for edge in range(len(tails) - 1, -1, -1):
        prefetch(ends, tails[max(edge - 2 * LOOK_AHEAD, 0)])
        coming = ends[tails[max(edge - LOOK_AHEAD, 0)]] - 1
        prefetch(out.heads, coming)
        prefetch(out.weights, coming)
        ends[tails[edge]] -= 1
        slot = ends[tails[edge]]
        out.heads[slot], out.weights[slot] = heads[edge], weights[edge]


def _group_by_counting(tails: Array, heads: Array, weights: Array, out: Adjacency) -> None:
    """A stable counting sort. A long one waits for memory, so threads share it, each with counts of its own."""
    size, job = len(out.offsets) - 1, Job().for_cells(len(tails) // 4)
    shares = min(job.threads, len(tails) // (2 * size) or 1)
    parts = spans(0, len(tails), len(tails) // shares + 1)
    counts = np.zeros((len(parts), size), out.offsets.dtype)
    job.map(lambda share: _count_tails(tails[parts[share]], counts[share]), range(len(parts)))
    for earlier, later in pairwise(counts):
        later += earlier
    np.cumsum(counts[-1], dtype=counts.dtype, out=out.offsets[1:])
    counts += out.offsets[:-1]  # now where each share's edges of each vertex end

    def scatter(share: int) -> None:
        part = parts[share]
        _scatter(tails[part], heads[part], weights[part], counts[share], out)

    job.map(scatter, range(len(parts)))


def group_by_tail(tails: Array, heads: Array, weights: Array, size: int) -> Adjacency:
    count = len(tails)
    edges = Adjacency.with_room(size, count)
    columns = (tails, np.int32), (heads, np.int32), (weights, np.float64)
    tails, heads, weights = (np.ascontiguousarray(column, dtype) for column, dtype in columns)
    if count:
        _group_by_counting(tails, heads, weights, edges)
    return edges


@inline
def _is_idle(tail: int, head: int, weight: float) -> bool:
    return weight == np.inf or (head == tail and weight >= 0)


@kernel
def _simplify(edges: Out[Adjacency], merges: bool, slot_of: Out[Offsets]) -> int:
    offsets, heads, weights = edges
    count = merged = start = 0
    for tail in range(len(offsets) - 1):
        first, stop = count, offsets[tail + 1]
        for edge in range(start, stop):
            head, weight = heads[edge], weights[edge]
            if _is_idle(tail, head, weight):
                continue
            slot = slot_of[head]
            if merges and slot >= first:
                weights[slot] = min(weights[slot], weight)
                merged += 1
            else:
                slot_of[head], heads[count], weights[count] = count, head, weight
                count += 1
        start, offsets[tail + 1] = stop, count
    return merged


def simplify_in_place(edges: Adjacency, *, merges: bool = True) -> tuple[Adjacency, int]:
    """Keep the cheapest of parallel edges, and drop closed edges and harmless loops. Counts the merged ones."""
    slot_of = np.full(len(edges.offsets), -1, edges.offsets.dtype)
    merged = _simplify(edges, merges, slot_of)
    return edges.trimmed(), merged


@kernel
def _find_cheapest(edges: Adjacency, merges: bool, slot_of: Out[Offsets], kept: Out[Offsets]) -> int:
    offsets, heads, weights = edges
    count = 0
    for tail in range(len(offsets) - 1):
        first = count
        for edge in range(offsets[tail], offsets[tail + 1]):
            head, slot = heads[edge], slot_of[heads[edge]]
            if _is_idle(tail, head, weights[edge]):
                continue
            if not merges or slot < first:
                slot_of[head], kept[count] = count, edge
                count += 1
            elif weights[edge] < weights[kept[slot]]:
                kept[slot] = edge
    return count


def cheapest_edges(edges: Adjacency, *, merges: bool = True) -> Array:
    """For each edge that `simplify_in_place` would leave, the first of these that has its weight."""
    slot_of, kept = (
        np.full(len(edges.offsets), -1, edges.offsets.dtype),
        np.empty(len(edges.heads), edges.offsets.dtype),
    )
    return kept[: _find_cheapest(edges, merges, slot_of, kept)]


@kernel
def _add_mirrors(edges: Adjacency, cursors: Out[Offsets], out: Out[Adjacency]) -> None:
    """Each vertex gets its own edges, and after them the mirrors of those that arrive. `cursors` starts as zeros."""
    offsets, heads, weights = edges
    for head in heads:
        cursors[np.uint32(head)] += 1
    for vertex in range(len(cursors)):
        own_end = out.offsets[vertex] + offsets[vertex + 1] - offsets[vertex]
        out.offsets[vertex + 1], cursors[vertex] = own_end + cursors[vertex], own_end
    for tail in range(len(cursors)):
        own = np.uint64(out.offsets[tail])
        for edge in range(np.uint64(offsets[tail]), np.uint64(offsets[tail + 1])):
            head, weight = np.uint32(heads[edge]), weights[edge]
            mirror = np.uint64(cursors[head])
            out.heads[own], out.weights[own] = head, weight
            out.heads[mirror], out.weights[mirror] = tail, weight
            own, cursors[head] = own + np.uint64(1), mirror + np.uint64(1)


def with_mirrors(edges: Adjacency) -> Adjacency:
    size, count = len(edges.offsets) - 1, 2 * len(edges.heads)
    out = Adjacency.with_room(size, count)
    _add_mirrors(edges, np.zeros(size, out.offsets.dtype), out)
    return out


def compress_rows(matrix: Array, keep: Array, first: int, out: Adjacency) -> None:
    """Append the kept cells of some rows of a matrix, as the edges of the vertices from `first` on."""
    cells = np.flatnonzero(keep)
    row_starts = np.arange(len(matrix) + 1) * matrix.shape[1]
    offsets = np.searchsorted(cells, row_starts)
    start = out.offsets[first]
    out.offsets[first : first + len(offsets)] = start + offsets
    out.heads[start : start + len(cells)] = cells - np.repeat(row_starts[:-1], np.diff(offsets))
    out.weights[start : start + len(cells)] = matrix.take(cells)


@kernel
def expand_rows(edges: Adjacency, first: int, out: Out[Matrix[Float64s]]) -> None:
    """The rows of the weight matrix from `first` on."""
    for row in range(len(out)):
        out[row] = np.inf
        for edge in range(edges.offsets[first + row], edges.offsets[first + row + 1]):
            head = edges.heads[edge]
            out[row, head] = min(out[row, head], edges.weights[edge])
