"""The solves of `factors.py` in plain floats, which are several times as fast wherever nothing comes near underflow."""

import numpy as np

from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.soft.scaled import Scaled, power_of_two
from fw_tensor.sparse.hierarchy import DOWN, UP
from fw_tensor.vectors.lanes import lanes_less, load, plus, spread, store, times

LEAST, MOST = 1e-285, 1e6  # a term that underflows is then below the rounding of any sum that it belongs to


@inline
def _make_plain(table: Scaled, is_set: Array) -> None:
    for row in range(len(is_set)):
        for lane in range(table.mantissas.shape[1] if is_set[row] else 0):
            table.mantissas[row, lane] *= power_of_two(table.exponents[row, lane])
            table.exponents[row, lane] = 0


@kernel
def solve_plainly(
    supergraph: Supergraph,
    arcs: Matrix[Float64s],
    returns: Float64s,
    is_transposed: bool,
    table: Out[Scaled],
    is_set: Out[Bools],
) -> None:
    """On a whole table of lanes, whose other rows have the exponent 0 already."""
    offsets, heads, sums, nothing = supergraph.offsets, supergraph.heads, table.mantissas, spread(0.0, table.mantissas)
    rising, falling = (arcs[UP], arcs[DOWN]) if is_transposed else (arcs[DOWN], arcs[UP])
    _make_plain(table, is_set)
    for rank in range(len(is_set)):
        for arc in range(offsets[rank], offsets[rank + 1] if is_set[rank] else 0):
            head, term = wide(heads[arc]), times(load(sums, rank), spread(rising[arc] * returns[rank], sums))
            store(sums, head, plus(load(sums, head), term) if is_set[head] else term)
            is_set[head] = True
    for rank in range(len(is_set) - 1, -1, -1):
        total = load(sums, rank) if is_set[rank] else nothing
        for arc in range(offsets[rank], offsets[rank + 1]):
            total = plus(total, times(load(sums, heads[arc]), spread(falling[arc], sums)))
        store(sums, rank, times(total, spread(returns[rank], sums)))


@kernel
def is_safe(tails: Int32s, heads: Int32s, edges: Float64s, walks: Matrix[Float64s]) -> bool:
    """Whether these sums over the walks to some targets are well within range, and are 0 only where there is none."""
    nothing, doubtful = spread(0.0, walks), np.uint64(0)
    for rank in range(len(walks)):
        row = load(walks, rank)
        doubtful |= lanes_less(nothing, row) & lanes_less(row, spread(LEAST, walks))
        doubtful |= ~lanes_less(row, spread(MOST, walks)) & np.uint64((1 << walks.shape[1]) - 1)
    for edge in range(len(tails)):
        if edges[edge]:
            doubtful |= lanes_less(nothing, load(walks, heads[edge])) & ~lanes_less(nothing, load(walks, tails[edge]))
    return not doubtful
