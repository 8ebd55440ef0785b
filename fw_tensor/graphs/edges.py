"""Edges in compressed rows, and the passes that build and rearrange them."""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.weights import Array, frozen
from fw_tensor.machine.intrinsics import prefetch
from fw_tensor.machine.jit import kernel

DUPLICATE_RULES = ("min", "max", "first", "last", "sum", "error", "keep")
_MIN, _MAX, _FIRST, _LAST, _SUM, _ERROR, _KEEP = range(len(DUPLICATE_RULES))
LOOK_AHEAD = 12


class Edges(NamedTuple):
    """The edges out of vertex v are those from offsets[v] up to offsets[v + 1]."""

    offsets: Array  # int64
    heads: Array  # int32
    weights: Array  # float64

    def tails(self) -> Array:
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), np.diff(self.offsets))

    def only(self, keep: Array) -> "Edges":
        kept = np.flatnonzero(keep)
        return Edges(np.searchsorted(kept, self.offsets), self.heads[kept], self.weights[kept])


@kernel
def _group_by_tail(tails: Array, heads: Array, weights: Array, out: Edges) -> None:
    """A stable counting sort. The offsets start as zeros and double as its cursors."""
    offsets = out.offsets
    for tail in tails:
        offsets[tail] += 1
    for vertex in range(1, len(offsets)):
        offsets[vertex] += offsets[vertex - 1]
    for edge in range(len(tails) - 1, -1, -1):
        prefetch(offsets, tails[max(edge - 2 * LOOK_AHEAD, 0)])
        prefetch(out.heads, offsets[tails[max(edge - LOOK_AHEAD, 0)]] - 1)
        prefetch(out.weights, offsets[tails[max(edge - LOOK_AHEAD, 0)]] - 1)
        offsets[tails[edge]] -= 1
        out.heads[offsets[tails[edge]]], out.weights[offsets[tails[edge]]] = heads[edge], weights[edge]


def group_by_tail(tails: Array, heads: Array, weights: Array, size: int) -> Edges:
    edges = Edges(np.zeros(size + 1, np.int64), np.empty(len(tails), np.int32), np.empty(len(tails)))
    columns = (tails, np.int32), (heads, np.int32), (weights, np.float64)
    tails, heads, weights = (frozen(np.ascontiguousarray(column, dtype)) for column, dtype in columns)
    _group_by_tail(tails, heads, weights, edges)
    return edges


@kernel
def _merge(edges: Edges, rule: int, slot_of: Array) -> tuple[int, int, int]:
    offsets, heads, weights = edges
    count = merged = start = 0
    for tail in range(len(offsets) - 1):
        first, stop = count, offsets[tail + 1]
        for edge in range(start, stop):
            head, weight = heads[edge], weights[edge]
            slot = slot_of[head]
            if head == tail and weight >= 0:
                continue
            if slot < first or rule == _KEEP:
                slot_of[head], heads[count], weights[count] = count, head, weight
                count += 1
                continue
            merged += 1
            if rule == _ERROR:
                return merged, tail, head
            if rule == _SUM:
                weights[slot] += weight
            elif (
                rule == _LAST or (rule == _MIN and weight < weights[slot]) or (rule == _MAX and weight > weights[slot])
            ):
                weights[slot] = weight
        start, offsets[tail + 1] = stop, count
    return merged, -1, -1


class Merged(NamedTuple):
    edges: Edges
    duplicates: int
    refused: tuple[int, int] | None  # the first parallel edge, under the rule "error"


def merge_parallel(edges: Edges, rule: str) -> Merged:
    """Merge parallel edges in place, and drop those that no shortest path uses: infinite ones and harmless loops."""
    duplicates, tail, head = _merge(edges, DUPLICATE_RULES.index(rule), np.full(len(edges.offsets), -1, np.int64))
    if tail >= 0:
        return Merged(edges, duplicates, (tail, head))
    count = edges.offsets[-1]
    edges = Edges(edges.offsets, edges.heads[:count], edges.weights[:count])
    if edges.weights.max(initial=0) == np.inf:
        edges = edges.only(edges.weights < np.inf)
    return Merged(edges, duplicates, None)


@kernel
def _compress(matrix: Array, first: int, out: Edges) -> None:
    count = out.offsets[first]
    for row in range(len(matrix)):
        for head in range(matrix.shape[1]):
            weight = matrix[row, head]
            out.heads[count], out.weights[count] = head, weight
            count += (weight != np.inf) & ((head != first + row) | (not weight >= 0))
        out.offsets[first + row + 1] = count


def compress_rows(matrix: Array, first: int, out: Edges) -> None:
    """Append the rows of a float matrix, from vertex `first` on. `out` needs one spare slot."""
    _compress(frozen(np.ascontiguousarray(matrix)), first, out)


@kernel
def expand_rows(edges: Edges, first: int, out: Array) -> None:
    """The weight matrix from row `first` on."""
    for row in range(len(out)):
        out[row] = np.inf
        for edge in range(edges.offsets[first + row], edges.offsets[first + row + 1]):
            out[row, edges.heads[edge]] = min(out[row, edges.heads[edge]], edges.weights[edge])
