"""The factors of I - A along a supergraph, and solves with them for several targets at once, one in each lane.

Unlike those of min-plus, these loops may repeat no work: each walk must be counted once.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Int64s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.soft.scaled import DIVERGES_FROM, OF_ZERO, Scaled, normalised, power_of_two, sum_of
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


@inline
def _add_lanes(to: Scaled, row: int, mantissa: float, exponent: int, table: Scaled, other: int) -> None:
    mantissas, exponents, terms, powers = (
        to.mantissas[row],
        to.exponents[row],
        table.mantissas[other],
        table.exponents[other],
    )
    for lane in range(len(mantissas)):
        mantissas[lane], exponents[lane] = sum_of(
            mantissas[lane], exponents[lane], mantissa * terms[lane], exponent + powers[lane]
        )


@inline
def _scale_lanes(table: Scaled, row: int, factor: float) -> None:
    mantissas, exponents = table.mantissas[row], table.exponents[row]
    for lane in range(len(mantissas)):
        mantissas[lane], exponents[lane] = normalised(mantissas[lane] * factor, exponents[lane])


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
        _scale_lanes(table, rank, 1.0)
        for arc in range(offsets[rank], offsets[rank + 1]):
            if mantissas[rising, arc]:
                head = wide(heads[arc])
                if not is_set[head]:
                    table.mantissas[head], table.exponents[head], is_set[head] = 0, OF_ZERO, True
                _add_lanes(
                    table, head, mantissas[rising, arc] * factors.returns[rank], exponents[rising, arc], table, rank
                )
    for rank in range(len(is_set) - 1, -1, -1):
        if not is_set[rank]:
            table.mantissas[rank], table.exponents[rank] = 0, OF_ZERO
        for arc in range(offsets[rank], offsets[rank + 1]):
            if mantissas[falling, arc]:
                _add_lanes(table, rank, mantissas[falling, arc], exponents[falling, arc], table, wide(heads[arc]))
        _scale_lanes(table, rank, factors.returns[rank])


@kernel
def add_cells(rows: Int64s, lanes: Int64s, cells: Scaled, table: Out[Scaled], is_set: Out[Bools]) -> None:
    for cell, row in enumerate(rows):
        if not is_set[row]:
            table.mantissas[row], table.exponents[row], is_set[row] = 0, OF_ZERO, True
        _add_to(table, row, lanes[cell], cells.mantissas[0, cell], cells.exponents[0, cell])


@kernel
def step_back(tails: Int32s, heads: Int32s, edges: Scaled, onward: Scaled, out: Out[Scaled]) -> None:
    """Adds A × onward."""
    for edge in range(len(tails)):
        if edges.mantissas[0, edge]:
            _add_lanes(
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
