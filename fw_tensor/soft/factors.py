"""The factors of I - A along a supergraph, and solves with them for several targets at once, one in each lane.

Unlike those of min-plus, these loops may repeat no work: each walk must be counted once.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.soft.scaled import DIVERGES_FROM, OF_ZERO, Scaled, add_row, normalised, power_of_two, scale_row, sum_of
from fw_tensor.sparse.customising import arc_between
from fw_tensor.sparse.hierarchy import DOWN, UP

LANES = 32


class Factors(NamedTuple):
    arcs: Scaled  # by way and arc: the walks between its ends that pass only earlier ranks
    returns: Float64s  # by rank: the sum over any number of its loops through earlier ranks


@inline
def _add_to(numbers: Scaled, row: int, column: int, mantissa: float, exponent: int) -> None:
    total = sum_of(numbers.mantissas[row, column], numbers.exponents[row, column], mantissa, exponent)
    numbers.mantissas[row, column], numbers.exponents[row, column] = total


@kernel
def _place_edges(supergraph: Supergraph, tails: Int32s, heads: Int32s, edges: Scaled, arcs: Out[Scaled]) -> None:
    for edge in range(len(tails)):
        tail, head = wide(tails[edge]), wide(heads[edge])
        if tail != head:
            arc = arc_between(supergraph, min(tail, head), max(tail, head))
            _add_to(arcs, UP if tail < head else DOWN, arc, edges.mantissas[0, edge], edges.exponents[0, edge])


@kernel
def _eliminate(supergraph: Supergraph, factors: Out[Factors], arc_to: Out[Int64s]) -> bool:
    """Each rank takes the walks through its earlier neighbours. Returns whether all sums converge."""
    offsets, heads, arcs = supergraph.offsets, supergraph.heads, factors.arcs
    for rank in range(len(factors.returns)):
        loops = 0.0
        for arc in range(offsets[rank], offsets[rank + 1]):
            arc_to[heads[arc]] = arc
        for place in range(supergraph.arrivals[rank], supergraph.arrivals[rank + 1]):
            link, lower = wide(supergraph.arriving[place]), supergraph.tails[place]
            there, back = (
                arcs.mantissas[DOWN, link] * factors.returns[lower],
                arcs.mantissas[UP, link] * factors.returns[lower],
            )
            there_exponent, back_exponent = arcs.exponents[DOWN, link], arcs.exponents[UP, link]
            loops += there * arcs.mantissas[UP, link] * power_of_two(there_exponent + back_exponent)
            for arc in range(link + 1, offsets[lower + 1]):
                own = arc_to[heads[arc]]
                _add_to(arcs, UP, own, there * arcs.mantissas[UP, arc], there_exponent + arcs.exponents[UP, arc])
                _add_to(arcs, DOWN, own, back * arcs.mantissas[DOWN, arc], back_exponent + arcs.exponents[DOWN, arc])
        if not loops < DIVERGES_FROM:
            return False
        factors.returns[rank] = 1 / (1 - loops)
        for way in range(2):
            for arc in range(offsets[rank], offsets[rank + 1]):
                arcs.mantissas[way, arc], arcs.exponents[way, arc] = normalised(
                    arcs.mantissas[way, arc], arcs.exponents[way, arc]
                )
    return True


def factorise(supergraph: Supergraph, tails: Array, heads: Array, edges: Scaled) -> Factors | None:
    """The supergraph has no core, and the ends are ranks. None where the sum over all walks diverges."""
    factors = Factors(Scaled.zeros(2, len(supergraph.heads)), np.empty(size := len(supergraph.rank)))
    _place_edges(supergraph, tails, heads, edges, factors.arcs)
    return factors if _eliminate(supergraph, factors, np.empty(size, np.int64)) else None


@kernel
def solve(
    supergraph: Supergraph, factors: Factors, is_transposed: bool, table: Out[Scaled], is_set: Out[Bools]
) -> None:
    """In place: one sweep up and one down. Rows that are not set count as 0, whatever they hold."""
    offsets, heads, (mantissas, exponents) = supergraph.offsets, supergraph.heads, factors.arcs
    rising, falling = (UP, DOWN) if is_transposed else (DOWN, UP)
    for rank in range(len(is_set)):
        if not is_set[rank]:
            continue
        scale_row(table, rank, 1.0)
        for arc in range(offsets[rank], offsets[rank + 1]):
            if mantissas[rising, arc]:
                head = wide(heads[arc])
                if not is_set[head]:
                    table.mantissas[head], table.exponents[head], is_set[head] = 0, OF_ZERO, True
                add_row(
                    table, head, mantissas[rising, arc] * factors.returns[rank], exponents[rising, arc], table, rank
                )
    for rank in range(len(is_set) - 1, -1, -1):
        if not is_set[rank]:
            table.mantissas[rank], table.exponents[rank] = 0, OF_ZERO
        for arc in range(offsets[rank], offsets[rank + 1]):
            if mantissas[falling, arc]:
                add_row(table, rank, mantissas[falling, arc], exponents[falling, arc], table, wide(heads[arc]))
        scale_row(table, rank, factors.returns[rank])


class Cells(NamedTuple):
    """Some runs of cells in a table of lanes."""

    rows: Int64s
    first_lanes: Int64s


@kernel
def take_cells(table: Scaled, cells: Cells, out: Out[Scaled]) -> None:
    for run, row in enumerate(cells.rows):
        for step in range(out.mantissas.shape[1]):
            lane = cells.first_lanes[run] + step
            out.mantissas[run, step], out.exponents[run, step] = table.mantissas[row, lane], table.exponents[row, lane]


@kernel
def add_cells(
    cells: Cells, amounts: Matrix[Float64s], divisors: Scaled, table: Out[Scaled], is_set: Out[Bools]
) -> None:
    """Adds their quotients, but for those whose divisor is 0."""
    for run, row in enumerate(cells.rows):
        if not is_set[row]:
            table.mantissas[row], table.exponents[row], is_set[row] = 0, OF_ZERO, True
        for step in range(amounts.shape[1]):
            if divisors.mantissas[run, step]:
                quotient = normalised(
                    amounts[run, step] / divisors.mantissas[run, step], -divisors.exponents[run, step]
                )
                _add_to(table, row, cells.first_lanes[run] + step, quotient[0], quotient[1])


@kernel
def step_back(tails: Int32s, heads: Int32s, edges: Scaled, onward: Scaled, out: Out[Scaled]) -> None:
    """Adds A × onward."""
    for edge in range(len(tails)):
        if edges.mantissas[0, edge]:
            add_row(
                out, wide(tails[edge]), edges.mantissas[0, edge], edges.exponents[0, edge], onward, wide(heads[edge])
            )


@kernel
def add_uses(
    tails: Int32s, heads: Int32s, edges: Scaled, before: Scaled, after: Scaled, uses: Out[Matrix[Float64s]]
) -> None:
    """Of each edge in each lane: the walks to it, times the edge, times the walks from it."""
    for edge in range(len(tails)):
        mantissa, exponent, row = edges.mantissas[0, edge], edges.exponents[0, edge], uses[edge]
        first, first_powers = before.mantissas[tails[edge]], before.exponents[tails[edge]]
        second, second_powers = after.mantissas[heads[edge]], after.exponents[heads[edge]]
        for lane in range(len(first)):
            row[lane] += (
                mantissa
                * first[lane]
                * second[lane]
                * power_of_two(exponent + first_powers[lane] + second_powers[lane])
            )
