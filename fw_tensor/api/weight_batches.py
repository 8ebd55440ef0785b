"""Solves batches of weights on one graph for `distances`: all members in one native call, or each with a plan."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fw_tensor.api.arguments import require_summable
from fw_tensor.api.derivatives import Derivatives
from fw_tensor.api.prepare import prepared_once
from fw_tensor.api.solve import solve
from fw_tensor.dense.host_paths import Shape
from fw_tensor.errors import InputError, LabelError, warn
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.matrices import float_rows
from fw_tensor.graphs.weights import failure_mark, store_as, to_float, unbounded
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import usable_cores
from fw_tensor.machine.threads import Job, spans
from fw_tensor.planning.choosing import SMALL
from fw_tensor.planning.question import Question
from fw_tensor.sssp.pair_batches import ALONG, DISTANCES, FLOWS, BatchSolver
from fw_tensor.sssp.trails import Batch, Trails
from fw_tensor.tasks.task import everyone

WORTH_PREPARING = 16  # sources
PAIRS_PER_TABLE = 2048
MOST_KEPT_BYTES = 1 << 27  # of the weights of the last batch, and as much again of its paths
# In units of one edge in a search: a plan in Python, and for each edge new weights and their shortcuts.
PLAN_COST, NEW_WEIGHTS_COST, SHORTCUTS_COST, SWEEP_COST = 50_000, 2, 10, 0.1
OPERATIONS = {"distances": DISTANCES, "along": ALONG, "flows": FLOWS}
NEGATIVE_CYCLE_WARNING = (
    "the weights make a negative cycle, so some distances are -inf and their gradient is 0; "
    "keep the weights above 0, such as with exp or softplus"
)


class _Kept(NamedTuple):
    """A gradient asks for the same batch as the value before it."""

    batch: Batch
    trails: Trails

    def is_of(self, batch: Batch) -> bool:
        return self.batch.weights.dtype == batch.weights.dtype and all(map(np.array_equal, self.batch[:3], batch[:3]))


def as_rows(array: Array, count: int) -> Array:
    """A row for each member. Kernels may write to it, and only do so where it is the array itself."""
    return np.require(array.reshape(count, -1), requirements=["C", "W"])


class WeightBatches:
    """The `HostPaths` of a graph, for tables or for pairs. The ends are positions, or -1 for no vertex."""

    is_smooth = False

    def __init__(self, graph: Graph, *, is_table: bool) -> None:
        self.graph, self.is_table, self.links = graph, is_table, graph.view.links
        self.departures = graph.view.departures(everyone(graph.num_vertices))
        self.solver = BatchSolver(self.links, self.departures)
        self._kept: _Kept | None = None
        self._last: tuple[Array, bool, Graph] | None = None

    @staticmethod
    def of(graph: Graph, *, is_table: bool) -> "WeightBatches":
        """It lives as long as its graph, so a compiled program is found again."""
        key = "_tables" if is_table else "_pairs"
        solver: WeightBatches = vars(graph).get(key) or vars(graph).setdefault(
            key, WeightBatches(graph, is_table=is_table)
        )
        return solver

    def pair_shape(self, weights: Shape, first: Shape, second: Shape, width: int) -> Shape:
        return (*first, second[-1]) if self.is_table else tuple(first)

    def fill(self, operation: str, out: Array, *operands: Array, raises: bool) -> None:
        if not (operands[-2].size and operands[-1].size and out.size):
            out[...] = 0
            return
        count = math.prod(operands[0].shape[:-1])
        weights, *values = (as_rows(array, count) for array in operands[:-2])
        sources, targets = (as_rows(ends.astype(np.int32, copy=False), count) for ends in operands[-2:])
        batch, rows = Batch(weights, sources, targets, self.is_table), out.reshape(count, -1)
        for member in self._natively(operation, batch, values, rows) if self._is_light(batch) else range(count):
            try:
                ends = sources[member], targets[member]
                self._with_plan(operation, weights[member], *ends, [each[member] for each in values], rows[member])
            except InputError:
                if raises:
                    raise
                rows[member] = failure_mark(out.dtype) if operation == "distances" else 0
            else:
                if raises and operation == "distances" and weights[member].min(initial=0) < 0:
                    _warn_of_cycles(rows[member])

    def _is_light(self, batch: Batch) -> bool:
        """Whether plain searches take less time than plans would, to judge by the first member."""
        edges, sources = len(self.links.heads), batch.sources[0]
        if len(sources) * batch.targets.shape[1] == 1:
            return True
        searches, distinct = 1 + np.count_nonzero(np.diff(sources)), len(np.unique(sources))
        pairs = len(sources) * (batch.targets.shape[1] if self.is_table else 1)
        native = searches * edges * (1 if self.is_table else 0.5) + pairs * self.graph.num_vertices**0.5 / 4
        by_rows = min(distinct / usable_cores(), SHORTCUTS_COST + SWEEP_COST * distinct)
        return bool(native / min(len(batch.weights), usable_cores()) < PLAN_COST + edges * (NEW_WEIGHTS_COST + by_rows))

    def _natively(self, operation: str, batch: Batch, values: list[Array], rows: Array) -> list[int]:
        """Returns the members that are left, such as those with negative weights."""
        count, kept, found = len(rows), self._kept, rows
        if rows.dtype.kind != "f":
            batch, found = batch._replace(weights=to_float(batch.weights)), np.zeros(rows.shape)
        if operation == "distances":
            is_worth_keeping = found is rows and batch.weights.nbytes <= MOST_KEPT_BYTES
            longest = min(batch.weights.shape[1] + 1, found.shape[1] * len(self.links.offsets))
            trails = Trails.of(count, is_worth_keeping * longest)
            by_entry, by_pair = np.empty((count, 0), found.dtype), found
        else:
            trails = kept.trails if kept and kept.is_of(batch) else Trails.of(count, 0)
            by_entry, by_pair = (values[0], found) if operation == "along" else (found, values[0])
        left = self.solver.solve(batch, OPERATIONS[operation], (by_entry, by_pair), trails)
        if operation == "distances":
            weights, sources, targets = (array.copy() for array in batch[:3])
            self._kept = (
                _Kept(Batch(weights, sources, targets, self.is_table), trails) if trails.is_kept.any() else None
            )
        if found is not rows and not ((batch.weights > -np.inf).all() and store_as(found, rows)):
            return list(range(count))
        return list(left.tolist())

    def _weighted(self, weights: Array, *, is_large: bool) -> Graph:
        last = self._last
        if (
            last is None
            or (last[0].dtype, last[1]) != (weights.dtype, is_large)
            or not np.array_equal(last[0], weights)
        ):
            graph = prepared_once(self.graph, Job()) if is_large else self.graph
            last = np.array(weights), is_large, graph.with_weights(float_rows(weights, slice(None), None))
            require_summable(last[2])
            self._last = last
        return last[2]

    def _tables(
        self, sources: Array, targets: Array
    ) -> Iterator[tuple[slice, Array, Array, tuple[Array, Array] | None]]:
        """Some of the pairs, the ends of a table that holds them, and their cells in it, unless they are all."""
        if self.is_table:
            yield slice(None), sources, targets, None
            return
        for part in spans(0, len(sources), PAIRS_PER_TABLE):
            (some_sources, rows), (some_targets, columns) = (
                np.unique(ends[part], return_inverse=True) for ends in (sources, targets)
            )
            yield part, some_sources, some_targets, (rows, columns)

    def _with_plan(
        self, operation: str, weights: Array, sources: Array, targets: Array, values: list[Array], out: Array
    ) -> None:
        if min(sources.min(), targets.min()) < 0:
            raise LabelError("a source or a target is no vertex of the graph")
        is_large = self.graph.num_vertices > SMALL and min(len(sources), len(targets)) >= WORTH_PREPARING
        graph = self._weighted(weights, is_large=is_large)
        if operation == "flows":
            out[...] = 0
        for part, rows, columns, cells in self._tables(sources, targets):
            shape = len(rows), len(columns)
            if operation == "flows":
                demand = np.zeros(shape) if cells else values[0].reshape(shape)
                if cells:
                    np.add.at(demand, cells, values[0][part])
                out += Derivatives(graph, rows, columns).flows(demand)
                continue
            table = np.empty(shape, out.dtype) if cells else out.reshape(shape)
            if operation == "along":
                table[...] = Derivatives(graph, rows, columns).along(values[0])
            else:
                solve(Question(graph, rows, columns, Job(), dtype=out.dtype), table)
            if cells:
                out[part] = table[cells]


def _warn_of_cycles(distances: Array) -> None:
    if (distances == unbounded(distances.dtype)).any():
        warn(NEGATIVE_CYCLE_WARNING)
