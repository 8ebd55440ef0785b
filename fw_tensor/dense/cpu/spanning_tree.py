"""Minimax paths in a symmetric matrix, in n² steps.

They run along a minimum spanning tree. In the order in which Prim's algorithm attaches the vertices, the value of a
pair is the heaviest edge that attaches any vertex after the first of the two, up to the second.
"""

from typing import Annotated

import numpy as np

from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Int32s, Matrix, OneOf, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import OWN_PAGE_BYTES, Job, spans

Bits = Annotated[Array, OneOf(np.int32, np.int64)]  # of floats that are not negative, and so have the same order


@kernel
def _attach(matrix: Matrix[Bits], steps: tuple[int, int], order: Out[Int32s], state: Out[Matrix[Bits]]) -> None:
    """`state` has the cheapest edge to each vertex, a mask for those attached, and the edge of each step."""
    cheapest, attached, edges = state[0], state[1], state[2]
    top = matrix.dtype.type(np.iinfo(matrix.dtype).max)
    for step in range(*steps):
        row, least = matrix[order[step - 1]], top
        attached[order[step - 1]] = top
        for vertex in range(len(row)):
            cheapest[vertex] = min(cheapest[vertex], matrix.dtype.type(row[vertex] & top)) | attached[vertex]
            least = min(least, cheapest[vertex])
        for vertex in range(len(row)):
            if cheapest[vertex] == least:
                order[step], edges[step] = vertex, least
                break


@kernel
def _write_rows(order: Int32s, edges: Bits, places: Int32s, out: Out[Matrix[Bits]]) -> None:
    for number, place in enumerate(places):
        row, heaviest = out[number], edges[0]
        for later in range(place + 1, len(order)):
            row[order[later]] = heaviest = max(heaviest, edges[later])
        row[order[place]] = heaviest = edges[0]
        for earlier in range(place - 1, -1, -1):
            row[order[earlier]] = heaviest = max(heaviest, edges[earlier + 1])


def close_by_spanning_tree(matrix: Array, job: Job) -> None:
    """In place, on floats."""
    size, bits = len(matrix), matrix.view(f"i{matrix.itemsize}")
    order, state = np.zeros(size, np.int32), np.zeros((3, size), bits.dtype)
    state[0] = np.iinfo(bits.dtype).max
    shares = spans(0, size, OWN_PAGE_BYTES // bits[0].nbytes + 1)
    for steps in shares:
        job.check()
        _attach(bits, (max(steps.start, 1), steps.stop), order, state)
    places = np.argsort(order).astype(np.int32)
    job.map(lambda rows: _write_rows(order, state[2], places[rows], bits[rows]), shares)
