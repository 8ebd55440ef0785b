"""Sums over the trees of a matrix of predecessors: along each pair's path, and of the pairs that take each edge."""

from typing import NamedTuple

import numpy as np

from fw_tensor.dense.cpu.batch import shares_of
from fw_tensor.kernels.declare import inline, kernel, subroutine
from fw_tensor.kernels.signatures import Cube, Floats, Int32s, Matrix, Out, Uint32s
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import Job, spans

CYCLES_PER_CELL = 12
TREES = 8  # take turns, since each step in one tree waits for the step before


class Scratch(NamedTuple):
    """A row for each of the trees that take turns."""

    children: Matrix[Uint32s]  # that are not yet listed
    order: Matrix[Uint32s]  # every vertex after all of its children
    counts: Uint32s  # of the listed
    above: Uint32s  # the parent of the vertex whose turn it is
    loads: Matrix[Floats]

    @classmethod
    def of(cls, size: int, dtype: DType) -> "Scratch":
        (children, order), (counts, above) = np.zeros((2, TREES, size + 1), np.uint32), np.empty((2, TREES), np.uint32)
        return cls(children, order, counts, above, np.zeros((TREES, size + 1), dtype))


@inline
def _place_above(parent: int, size: int) -> np.uint32:
    """Vertices with no parent hang below a place of their own, past the last vertex."""
    return min(np.uint32(parent), np.uint32(size))


@inline
def _list_leaves(trees: Array, scratch: Scratch) -> None:
    children, order, size = scratch.children, scratch.order, trees.shape[1]
    for tree in range(len(trees)):
        children[tree, size], count = 1, 0  # so that it never runs out; the others are left at zero
        for vertex in range(size):
            children[tree, _place_above(trees[tree, vertex], size)] += 1
        for vertex in range(size):
            order[tree, count] = vertex
            count += children[tree, vertex] == 0
        scratch.counts[tree] = count


@subroutine
def _load_upward(trees: Array, scratch: Scratch) -> None:
    """Put the vertices in order, and add the load of each to its parent's."""
    (children, order, counts, parents, loads), size = scratch, trees.shape[1]
    _list_leaves(trees, scratch)
    for place in range(size):
        for tree in range(len(trees)):  # apart from the stores, for which some processors would hold these loads up
            parents[tree] = _place_above(trees[tree, order[tree, place]], size)
        for tree in range(len(trees)):
            vertex, above, count = order[tree, place], parents[tree], counts[tree]
            waiting, load = children[tree, above] - np.uint32(1), loads[tree, above] + loads[tree, vertex]
            children[tree, above], loads[tree, above] = waiting, load
            order[tree, count], counts[tree] = above, count + (waiting == 0)
    for tree in range(len(trees)):
        assert counts[tree] == size


@kernel
def _flows(parents: Cube[Int32s], demand: Cube[Floats], scratch: Out[Scratch], out: Out[Cube[Floats]]) -> None:
    size, loads = parents.shape[2], scratch.loads
    for graph in range(len(parents)):
        flows = out[graph]
        for tail in range(size):
            for head in range(size):
                flows[tail, head] = 0
        for first in range(0, parents.shape[1], TREES):
            trees = parents[graph, first : first + TREES]
            for tree in range(len(trees)):
                for vertex in range(size):
                    loads[tree, vertex] = demand[graph, first + tree, vertex]
            _load_upward(trees, scratch)
            for tree in range(len(trees)):
                _add_to_edges(trees[tree], loads[tree], flows)


@inline
def _add_to_edges(parents: Array, loads: Array, flows: Array) -> None:
    for vertex in range(len(parents)):
        if parents[vertex] >= 0:
            flows[parents[vertex], vertex] += loads[vertex]


@kernel
def _along(parents: Cube[Int32s], values: Cube[Floats], scratch: Out[Scratch], out: Out[Cube[Floats]]) -> None:
    for graph in range(len(parents)):
        for first in range(0, parents.shape[1], TREES):
            trees, sums = parents[graph, first : first + TREES], out[graph, first : first + TREES]
            _load_upward(trees, scratch)
            for place in range(parents.shape[2] - 1, -1, -1):
                for tree in range(len(trees)):
                    vertex = scratch.order[tree, place]
                    above = trees[tree, vertex]
                    sums[tree, vertex] = sums[tree, above] + values[graph, above, vertex] if above >= 0 else 0


def sum_along(parents: Array, values: Array, out: Array, job: Job) -> None:
    """All three have the shape (batch, n, n), and are contiguous."""
    size = parents.shape[-1]

    def add_up(graphs: slice, rows: slice = slice(None)) -> None:
        _along(parents[graphs, rows], values[graphs], Scratch.of(size, out.dtype), out[graphs, rows])

    if len(out) > 1:
        job.map(add_up, shares_of(out, CYCLES_PER_CELL * size**2, job))
    else:
        job.for_cells(CYCLES_PER_CELL * out.size).map(lambda rows: add_up(slice(1), rows), spans(0, size, 256))


def load_flows(parents: Array, demand: Array, out: Array, job: Job) -> None:
    size = parents.shape[-1]

    def load(graphs: slice, rows: slice, flows: Array) -> None:
        _flows(parents[graphs, rows], demand[graphs, rows], Scratch.of(size, out.dtype), flows)

    if len(out) > 1 or size < 512:
        job.map(lambda graphs: load(graphs, slice(None), out[graphs]), shares_of(out, CYCLES_PER_CELL * size**2, job))
        return
    # Two halves, however many threads there are, so that the sums round alike and take one more matrix.
    halves = [(slice(size // 2), out), (slice(size // 2, size), other := np.empty_like(out))]
    job.map(lambda half: load(slice(1), *half), halves)
    out += other
