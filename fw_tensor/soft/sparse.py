"""Soft distances on a graph's view, for a block of targets at a time.

Walks end where they first meet their target. With turns a target is several *states*, so what goes on from those and
comes back is taken off through a small matrix: the sums over the walks between them.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.junctions import NO_ENTRY
from fw_tensor.graphs.supergraph import build_supergraph
from fw_tensor.graphs.turns import matches
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, spans
from fw_tensor.soft.factors import LANES, Factors, add_cells, add_uses, factorise, solve, step_back
from fw_tensor.soft.scaled import OF_ZERO, Scaled
from fw_tensor.sparse.ordering import dissection_order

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
        self.states = np.flatnonzero(np.bincount(self.heads, minlength=size))  # at which some walk can arrive
        self.vertex_of_state = originals[supergraph.order[self.states]]


class _Pairs(NamedTuple):
    """Those of one block of targets."""

    numbers: Array
    starts: Array
    lanes: Array
    targets: Array  # of each lane


class _Block:
    """One thread's memory. `to_target` has the walks from each rank to the target of each lane."""

    def __init__(self, structure: Structure, factors: Factors, width: int) -> None:
        self.structure, self.factors, self.is_set = structure, factors, np.zeros(structure.size, bool)
        self.to_target, self.table = (
            Scaled(np.empty(shape := (structure.size, width)), np.empty(shape, np.int64)) for _ in range(2)
        )

    def _add(self, table: Scaled, rows: Array, lanes: Array, cells: Scaled) -> None:
        add_cells(rows.astype(np.int64), lanes, cells.at(None), table, self.is_set)

    def _solve(self, table: Scaled, *, is_transposed: bool = False) -> None:
        solve(self.structure.supergraph, self.factors, is_transposed, table, self.is_set)
        self.is_set[:] = False

    def _add_at_states(self, table: Scaled, amounts: Array) -> None:
        self._add(
            table,
            self.states,
            self.lanes,
            Scaled(np.ones(len(amounts)), np.zeros(len(amounts), np.int64)).times(amounts),
        )

    def _at_states(self, table: Scaled) -> Array:
        return table.at((self.states, self.lanes)).plain()

    def _to_give(self, values: Array, *, is_transposed: bool = False) -> Array:
        """What must be put in at the states for a solve to give them these values."""
        wanted = np.zeros((*self.between.shape[:2], 1))
        wanted[self.lanes, self.places, 0] = values
        return np.asarray(
            np.linalg.solve(self.between.mT if is_transposed else self.between, wanted)[self.lanes, self.places, 0]
        )

    def aim_at(self, targets: Array) -> None:
        self.lanes, states = matches(self.structure.vertex_of_state, targets)
        self.states, self.places = (
            self.structure.states[states],
            np.arange(len(states)) - np.searchsorted(self.lanes, self.lanes),
        )
        most = int(self.places.max(initial=0)) + 1
        self.between = np.tile(np.eye(most), (len(targets), 1, 1))
        for place in range(most):
            self._add_at_states(self.to_target, 1.0 * (self.places == place))
            self._solve(self.to_target)
            has_it = np.isin(self.lanes, self.lanes[self.places == place])
            self.between[self.lanes[has_it], self.places[has_it], place] = self._at_states(self.to_target)[has_it]
        if most == 1:
            self.to_target.mantissas[:, : len(targets)] /= self.between[:, 0, 0]
            return
        self._add_at_states(self.to_target, self._to_give(np.ones(len(states))))
        self._solve(self.to_target)

    def sums(self, pairs: _Pairs, weighted_edges: Scaled) -> Array:
        def solve_with(at_states: Array) -> None:
            self.table.mantissas[...], self.table.exponents[...], self.is_set[:] = 0, OF_ZERO, True
            step_back(self.structure.tails, self.structure.heads, weighted_edges, self.to_target, self.table)
            self._add_at_states(self.table, at_states)
            self._solve(self.table)

        solve_with(np.zeros(len(self.states)))
        solve_with(-self._to_give(self._at_states(self.table)))
        sums = self.table.at((pairs.starts, pairs.lanes))
        per_walk = self.to_target.at((pairs.starts, pairs.lanes)).into(sums.mantissas)
        return Scaled(per_walk.mantissas, per_walk.exponents + sums.exponents).plain()

    def load(self, pairs: _Pairs, demand: Array, edges: Scaled, uses: Array) -> None:
        walks = self.to_target.at((pairs.starts, pairs.lanes))
        leaving = walks.into(demand)
        self._add(self.table, pairs.starts, pairs.lanes, leaving)
        if self.between.shape[1] == 1:
            arriving = np.bincount(pairs.lanes, np.where(walks.mantissas > 0, demand, 0), len(self.between))[self.lanes]
        else:
            self._solve(self.table, is_transposed=True)
            arriving = self._to_give(self._at_states(self.table), is_transposed=True)
            self._add(self.table, pairs.starts, pairs.lanes, leaving)
        self._add_at_states(self.table, -arriving)
        self._solve(self.table, is_transposed=True)
        add_uses(self.structure.tails, self.structure.heads, edges, self.table, self.to_target, uses)


class SparseWalks:
    """`costs` are by link, in units of the temperature. In a table each source goes with each target."""

    def __init__(self, structure: Structure, costs: Array, sources: Array, targets: Array, *, is_table: bool) -> None:
        self.structure, self.edges = structure, Scaled.of_costs(costs[None, structure.counts])
        self.factors = factorise(structure.supergraph, structure.tails, structure.heads, self.edges)
        self.sources, self.targets, self.is_table = sources, targets, is_table
        self.distinct, self.lane_of = np.unique(targets, return_inverse=True)
        self.width, self.count = min(LANES, len(self.distinct)), len(sources) * (len(targets) if is_table else 1)

    def _pairs(self, lanes: slice) -> _Pairs:
        """A source that is its own target takes no walk."""
        columns = np.flatnonzero((self.lane_of >= lanes.start) & (self.lane_of < lanes.stop))
        if self.is_table:
            rows, places = np.nonzero(self.sources[:, None] != self.targets[columns])
            columns, numbers = columns[places], rows * len(self.targets) + columns[places]
        else:
            rows = columns = numbers = columns[self.sources[columns] != self.targets[columns]]
        return _Pairs(
            numbers,
            self.structure.departures[self.sources][rows],
            self.lane_of[columns] - lanes.start,
            self.distinct[lanes],
        )

    def _by_blocks(
        self, begin: Callable[[], Outcome], work: Callable[[_Block, _Pairs, Outcome], None]
    ) -> list[Outcome]:
        def run(share: list[slice]) -> Outcome:
            assert self.factors
            block, outcome = _Block(self.structure, self.factors, self.width), begin()
            for pairs in map(self._pairs, share):
                job.check()
                block.aim_at(pairs.targets)
                work(block, pairs, outcome)
            return outcome

        job = Job(None if len(self.structure.supergraph.heads) > WORTH_THREADS_ARCS else 1)
        blocks = spans(0, len(self.distinct), self.width)
        return job.map(run, [blocks[first :: job.threads] for first in range(min(job.threads, len(blocks)))])

    def _by_pair(self, find: Callable[[_Block, _Pairs], Array]) -> Array:
        out = np.zeros(self.count)
        self._by_blocks(lambda: out, lambda block, pairs, out: out.put(pairs.numbers, find(block, pairs)))
        return out

    def distances(self) -> Array:
        return self._by_pair(lambda block, pairs: block.to_target.at((pairs.starts, pairs.lanes)).costs())

    def along(self, by_link: Array) -> Array:
        weighted = self.edges.times(np.where(self.edges.mantissas > 0, by_link[self.structure.counts], 0))
        return self._by_pair(lambda block, pairs: block.sums(pairs, weighted))

    def flows(self, demand: Array) -> Array:
        def load(block: _Block, pairs: _Pairs, uses: Array) -> None:
            block.load(pairs, demand[pairs.numbers], self.edges, uses)

        by_link = np.zeros(len(self.structure.counts))
        by_thread = self._by_blocks(lambda: np.zeros((len(self.structure.tails), self.width)), load)
        by_link[self.structure.counts] = sum(uses.sum(1) for uses in by_thread)
        return by_link
