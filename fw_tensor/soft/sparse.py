"""Soft distances on a graph's view, for a block of targets at a time.

Walks end where they first meet their target. With turns a target is several *states*, so what goes on from those and
comes back is taken off through a small matrix: the sums over the walks between them.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fw_tensor.graphs.adjacency import group_by_tail
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.junctions import NO_ENTRY
from fw_tensor.graphs.supergraph import build_supergraph
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, spans
from fw_tensor.soft.factors import LANES, Cells, Factors, add_cells, add_uses, factorise, solve, step_back, take_cells
from fw_tensor.soft.plain_solves import is_safe, solve_plainly
from fw_tensor.soft.scaled import OF_ZERO, Scaled
from fw_tensor.sparse.ordering import dissection_order
from fw_tensor.vectors.lanes import transpose_rows

Outcome = TypeVar("Outcome")
WORTH_THREADS_ARCS = 20_000


class Structure:
    """All that does not depend on the weights. Its vertices are ranks."""

    def __init__(self, graph: Graph) -> None:
        links, size = graph.view.links, len(graph.view.links.offsets) - 1
        tails, heads, originals = links.tails(), links.heads, graph.view.originals(np.arange(size))
        order = graph.supergraph.order if graph.supergraph else dissection_order(size, tails, heads, Job())
        order = np.argsort(np.bincount(np.append(tails, heads), minlength=size)) if order is None else order
        if (supergraph := build_supergraph(order, size, tails, heads)) is None:
            require_memory(24 * size * size, "the shortcuts of a graph with no small separators", "use a smaller graph")
            supergraph = build_supergraph(order, size, tails, heads, most_arcs=size * size // 2)
        assert supergraph
        self.supergraph, self.size = supergraph, size
        self.counts = (links.entries != NO_ENTRY) & (originals[tails] != originals[heads])  # self-loops do not
        self.tails, self.heads = supergraph.rank[tails[self.counts]], supergraph.rank[heads[self.counts]]
        self.departures = supergraph.rank[graph.view.departures(np.arange(graph.num_vertices))]
        states = np.flatnonzero(np.bincount(self.heads, minlength=size))  # at which some walk can arrive
        self.rank, vertices = supergraph.rank, originals[supergraph.order[states]]
        self.states = group_by_tail(vertices, states, np.zeros(len(states)), graph.num_vertices)

    def states_of(self, vertices: Array) -> tuple[Array, Array]:
        """For each state of these, the place of its vertex among them, and its own number among that vertex's."""
        counts = self.states.offsets[vertices + 1] - self.states.offsets[vertices]
        owners = np.arange(len(vertices)).repeat(counts)
        return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]


def _transposed(matrix: Array, rows: Array) -> Array:
    out, rows = np.empty((matrix.shape[1], len(rows))), rows.astype(np.int32)
    Job().for_cells(out.size).map(
        lambda part: transpose_rows(matrix, rows, out[part], part.start), spans(0, len(out), 32)
    )
    return out


class _Pairs(NamedTuple):
    """Those of one block of targets."""

    index: Any  # of their cells among all pairs
    cells: Cells  # in a table of lanes
    length: int  # of each run of those
    targets: Array  # of each lane


class _Block:
    """One thread's memory. `to_target` has the walks from each rank to the target of each lane, times its `returns`."""

    def __init__(self, structure: Structure, factors: Factors, width: int) -> None:
        self.structure, self.factors, self.is_set = structure, factors, np.zeros(structure.size, bool)
        self.to_target, self.table = (Scaled.empty(structure.size, width) for _ in range(2))
        self.to_target.exponents[...] = self.table.exponents[...] = 0
        self.plain_arcs = factors.arcs.plain() if width == LANES else None  # until some sum comes near underflow

    def at(self, table: Scaled, pairs: _Pairs) -> Scaled:
        take_cells(table, pairs.cells, taken := Scaled.empty(len(pairs.cells.rows), pairs.length))
        return taken

    def _solve(self, table: Scaled, *, is_transposed: bool = False) -> None:
        supergraph, factors = self.structure.supergraph, self.factors
        if self.plain_arcs is None:
            solve(supergraph, factors, is_transposed, table, self.is_set)
        else:
            solve_plainly(supergraph, self.plain_arcs, factors.returns, is_transposed, table, self.is_set)
        self.is_set[:] = False

    def _add_at_states(self, table: Scaled, amounts: Array) -> None:
        ones = Scaled(np.ones((len(amounts), 1)), np.zeros((len(amounts), 1), np.int64))
        add_cells(Cells(self.states, self.lanes), amounts[:, None], ones, table, self.is_set)

    def _at_states(self, table: Scaled) -> Array:
        return table.at((self.states, self.lanes)).plain()

    def _to_give(self, values: Array, *, is_transposed: bool = False) -> Array:
        """What must be put in at the states for a solve to give them these values."""
        wanted = np.zeros((*self.between.shape[:2], 1))
        wanted[self.lanes, self.places, 0] = values
        return np.asarray(
            np.linalg.solve(self.between.mT if is_transposed else self.between, wanted)[self.lanes, self.places, 0]
        )

    def aim_at(self, targets: Array, edges: Scaled) -> None:
        with suppress(np.linalg.LinAlgError):
            self._aim_at(targets)
            if self.plain_arcs is None or is_safe(
                self.structure.tails, self.structure.heads, edges.mantissas[0], self.to_target.mantissas
            ):
                return
        self.plain_arcs = None
        self._aim_at(targets)

    def _aim_at(self, targets: Array) -> None:
        self.lanes, self.places = self.structure.states_of(targets)
        self.states = self.structure.states.heads[
            self.structure.states.offsets[targets[self.lanes]] + self.places
        ].astype(np.int64)
        most = int(self.places.max(initial=0)) + 1
        self.between = np.tile(np.eye(most), (len(targets), 1, 1))
        for place in range(most):
            self._add_at_states(self.to_target, 1.0 * (self.places == place))
            self._solve(self.to_target)
            has_it = np.isin(self.lanes, self.lanes[self.places == place])
            self.between[self.lanes[has_it], self.places[has_it], place] = self._at_states(self.to_target)[has_it]
        self.returns = np.ones(self.to_target.mantissas.shape[1])
        if most == 1:
            self.returns[: len(targets)] = self.between[:, 0, 0]
            return
        self._add_at_states(self.to_target, self._to_give(np.ones(len(self.states))))
        self._solve(self.to_target)

    def costs(self, pairs: _Pairs) -> Array:
        lanes = pairs.cells.first_lanes[:, None] if pairs.length == 1 else slice(pairs.length)
        return np.asarray(self.at(self.to_target, pairs).costs() + np.log(self.returns)[lanes])

    def sums(self, pairs: _Pairs, weighted_edges: Scaled) -> Array:
        def solve_with(at_states: Array) -> None:
            self.table.mantissas[...], self.table.exponents[...], self.is_set[:] = 0, OF_ZERO, True
            step_back(self.structure.tails, self.structure.heads, weighted_edges, self.to_target, self.table)
            self._add_at_states(self.table, at_states)
            self._solve(self.table)

        solve_with(np.zeros(len(self.states)))
        solve_with(-self._to_give(self._at_states(self.table)))
        sums = self.at(self.table, pairs)
        per_walk = self.at(self.to_target, pairs).into(sums.mantissas)
        return Scaled(per_walk.mantissas, per_walk.exponents + sums.exponents).plain()

    def load(self, pairs: _Pairs, demand: Array, edges: Scaled, uses: Array) -> None:
        """The returns cancel out: they divide what leaves the sources, and multiply the walks from each edge."""
        walks = self.at(self.to_target, pairs)
        add_cells(pairs.cells, demand, walks, self.table, self.is_set)
        if self.between.shape[1] == 1:
            served = np.where(walks.mantissas > 0, demand, 0)
            by_lane = (
                np.bincount(pairs.cells.first_lanes, served[:, 0], len(self.between))
                if pairs.length == 1
                else served.sum(0)
            )
            arriving = by_lane[self.lanes] / self.returns[self.lanes]
        else:
            self._solve(self.table, is_transposed=True)
            arriving = self._to_give(self._at_states(self.table), is_transposed=True)
            add_cells(pairs.cells, demand, walks, self.table, self.is_set)
        self._add_at_states(self.table, -arriving)
        self._solve(self.table, is_transposed=True)
        add_uses(self.structure.tails, self.structure.heads, edges, self.table, self.to_target, uses)


class SparseWalks:
    """`costs` are by link, in units of the temperature. In a table each source goes with each target."""

    def __init__(self, structure: Structure, costs: Array, sources: Array, targets: Array, *, is_table: bool) -> None:
        self.structure, self.edges = structure, Scaled.of_costs(costs[None, structure.counts])
        self.factors = factorise(structure.supergraph, structure.tails, structure.heads, self.edges)
        self.starts, self.is_table = structure.departures[sources].astype(np.int64), is_table
        # Targets that are neighbours in the order share their sweep up.
        ranks, first, self.lane_of = np.unique(structure.rank[targets], return_index=True, return_inverse=True)
        self.distinct, self.width = targets[first], min(LANES, len(ranks))
        self.is_own = sources[:, None] == targets if is_table else sources == targets  # these take no walk

    def _pairs(self, lanes: slice) -> _Pairs:
        """A table is kept by distinct target and source meanwhile, and pairs as one row."""
        targets = self.distinct[lanes]
        if self.is_table:
            return _Pairs(lanes, Cells(self.starts, np.zeros_like(self.starts)), len(targets), targets)
        numbers = np.flatnonzero((self.lane_of >= lanes.start) & (self.lane_of < lanes.stop))
        cells = Cells(self.starts[numbers], (self.lane_of[numbers] - lanes.start).astype(np.int64))
        return _Pairs((slice(None), numbers), cells, 1, targets)

    def _by_blocks(
        self, begin: Callable[[], Outcome], work: Callable[[_Block, _Pairs, Outcome], None]
    ) -> list[Outcome]:
        def run(share: list[slice]) -> Outcome:
            assert self.factors
            block, outcome = _Block(self.structure, self.factors, self.width), begin()
            for pairs in map(self._pairs, share):
                job.check()
                block.aim_at(pairs.targets, self.edges)
                work(block, pairs, outcome)
            return outcome

        job = Job(None if len(self.structure.supergraph.heads) > WORTH_THREADS_ARCS else 1)
        blocks = spans(0, len(self.distinct), self.width)
        return job.map(run, [blocks[first :: job.threads] for first in range(min(job.threads, len(blocks)))])

    def _by_pair(self, find: Callable[[_Block, _Pairs], Array]) -> Array:
        found = np.empty((len(self.distinct) if self.is_table else 1, len(self.starts)))

        def note(block: _Block, pairs: _Pairs, _: None) -> None:
            found[pairs.index] = find(block, pairs).T

        self._by_blocks(lambda: None, note)
        out = _transposed(found, self.lane_of) if self.is_table else found[0]
        out[self.is_own] = 0
        return out

    def distances(self) -> Array:
        return self._by_pair(_Block.costs)

    def along(self, by_link: Array) -> Array:
        weighted = self.edges.times(np.where(self.edges.mantissas > 0, by_link[self.structure.counts], 0))
        return self._by_pair(lambda block, pairs: block.sums(pairs, weighted))

    def _by_distinct_target(self, amounts: Array) -> Array:
        columns, order = _transposed(amounts, np.arange(len(amounts))), np.argsort(self.lane_of)
        if len(order) == len(self.distinct):
            return np.asarray(columns[order])
        return np.asarray(
            np.add.reduceat(columns[order], np.searchsorted(self.lane_of[order], range(len(self.distinct))))
        )

    def flows(self, demand: Array) -> Array:
        amounts = np.where(self.is_own, 0, demand.reshape(self.is_own.shape))
        by_target = self._by_distinct_target(amounts) if self.is_table else amounts[None]

        def load(block: _Block, pairs: _Pairs, uses: Array) -> None:
            block.load(pairs, np.ascontiguousarray(by_target[pairs.index].T), self.edges, uses)

        by_link = np.zeros(len(self.structure.counts))
        by_thread = self._by_blocks(lambda: np.zeros((len(self.structure.tails), self.width)), load)
        by_link[self.structure.counts] = sum(uses.sum(1) for uses in by_thread)
        return by_link
