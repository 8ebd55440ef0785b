"""Checks distances against a graph, with no second solver.

A row is right when its source is at 0, no edge can improve any entry, and tight edges lead from
the source to every finite one.
"""

import math
from typing import Any

import numpy as np

from fw_tensor.api.convert import as_graph
from fw_tensor.api.engine import verdict_on
from fw_tensor.api.result import ShortestPaths
from fw_tensor.api.routes import SOLVED_CELLS, solve_rows
from fw_tensor.errors import InputTypeError, LabelError, VerificationError
from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.weights import Array, DType, exact_below, to_float
from fw_tensor.machine.jit import kernel, wide
from fw_tensor.machine.threads import Job, spans
from fw_tensor.work.task import is_everyone

RIGHT, TOO_LONG, TOO_SHORT = range(3)
EDGES_PER_TASK = 5_000_000


@kernel
def _certify(
    edges: Edges, closed: int, source: int, distance: Array, tolerance: float, scale: float, scratch: Array
) -> tuple[int, int, int]:
    """Returns the fault, the vertex, and the tail of the edge that shows it. -inf entries are taken as right."""
    queue, reached = scratch[0], scratch[1]
    reached[:] = 0
    queue[0], reached[source], count, position = source, 1, 1, 0
    while position < count:
        tail = queue[position]
        position += 1
        if (tail < closed and tail != source) or distance[tail] == -np.inf:
            continue
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, weight = edges.heads[edge], edges.weights[edge]
            excess = distance[head] - (distance[tail] + weight)
            slack = tolerance * (abs(distance[tail]) + abs(weight) + scale)
            if excess >= -slack and not (head < closed and head == source):
                if excess > slack:
                    return TOO_LONG, wide(head), wide(tail)
                queue[count] = head
                count += 1 - reached[head]
                reached[head] = 1
    for vertex in range(len(distance)):
        if not reached[vertex] and abs(distance[vertex]) != np.inf:
            return TOO_SHORT, vertex, 0
    return RIGHT, 0, 0


class _Checker:
    def __init__(self, graph: Graph, dtype: DType) -> None:
        self.graph, self.job = graph, Job()
        self.verdict = verdict_on(graph, self.job)
        self.precision = np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize < 8 else np.float64)
        # Potentials, and weights that cancel, leave errors as large as their own rounding.
        self.scale = float(np.abs(self.verdict.potentials).max()) if self.verdict else 0.0
        coarsest: DType = graph.dtype if self.verdict and graph.dtype == np.float32 else self.precision
        self.tolerance = float(np.finfo(coarsest).eps) * (16 + 4 * math.sqrt(graph.num_vertices))

    def tolerance_of(self, row: Array) -> float:
        if not self.graph.network.facts.whole:
            return self.tolerance
        largest = np.abs(row).max(initial=0, where=np.isfinite(row)) + 2 * self.scale
        return 0.0 if largest < exact_below(self.precision) else self.tolerance

    def fault(self, source: int, target: int, value: float, why: str) -> VerificationError:
        labels = self.graph.labels
        return VerificationError(
            f"the distance from {labels[source]!r} to {labels[target]!r} is given as {value}, but {why}"
        )

    def check_row(self, source: int, row: Array) -> None:
        graph, size = self.graph, self.graph.num_vertices
        unbounded = np.zeros(size, bool)
        if self.verdict and len(self.verdict.cycle_starts):
            unbounded = self.verdict.unbounded_from(int(graph.departures(np.array([source]))[0]))[:size]
        if len(wrong := np.flatnonzero(unbounded != (row == -np.inf))):
            why = (
                "a walk there can pass a negative cycle"
                if unbounded[wrong[0]]
                else "no walk there passes a negative cycle"
            )
            raise self.fault(source, wrong[0], row[wrong[0]], why)
        tolerance = self.tolerance_of(row)
        if not (unbounded[source] or abs(row[source]) <= tolerance * self.scale):
            raise self.fault(source, source, row[source], "it must be 0")
        if source < graph.closed_count:
            row[source] = 0
        scratch = np.empty((2, size + 1), np.int32)
        edges = graph.network.edges
        fault, vertex, tail = _certify(edges, graph.closed_count, source, row, tolerance, self.scale, scratch)
        if fault == TOO_LONG:
            why = f"the edge from {graph.labels[tail]!r} gives {row[tail] + graph.network.weight(tail, vertex)}"
            raise self.fault(source, vertex, row[vertex], why)
        if fault == TOO_SHORT:
            raise self.fault(source, vertex, row[vertex], "no path has that length")

    def check_rows(self, sources: Array, distances: Array) -> None:
        def check(rows: slice) -> None:
            for source, row in zip(sources[rows].tolist(), distances[rows], strict=True):
                self.check_row(source, to_float(np.asarray(row)))

        network = self.graph.network
        self.job.map(check, spans(0, len(sources), EDGES_PER_TASK // (network.size + network.edge_count + 1) + 1))

    def check_part(self, sources: Array, targets: Array, distances: Array, limit: float) -> None:
        """Part of a row proves nothing by itself, so it is compared with whole rows that are proven first."""
        graph = self.graph
        for rows in spans(0, len(sources), SOLVED_CELLS // graph.num_vertices + 1):
            whole = solve_rows(graph.routing, graph.dtype, graph.departures(sources[rows]), self.job)[
                :, : graph.num_vertices
            ]
            own = np.arange(len(whole)), sources[rows]
            whole[own] = np.where(whole[own] == -np.inf, -np.inf, 0)
            self.check_rows(sources[rows], whole)
            right, given = whole[:, targets], to_float(np.asarray(distances[rows]))
            with np.errstate(invalid="ignore"):
                slack = np.nan_to_num(self.tolerance_of(right) * (np.abs(right) + self.scale), posinf=0)
                close = ((given == right) | (np.abs(given - right) <= slack)) & (given <= limit)
            if len(wrong := np.argwhere(~(close | ((given == np.inf) & (right + slack > limit))))):
                row, column = wrong[0]
                raise self.fault(sources[rows][row], targets[column], given[row, column], f"it is {right[row, column]}")


def verify(graph: Any, result: ShortestPaths | Any) -> None:
    """Raise VerificationError unless a result, or a full matrix, holds the graph's shortest distances.

    It takes O(edges) for each source. Whole numbers must be exact, and others right within rounding.

    >>> verify([[0, 2], [5, 0]], [[0, 2], [4, 0]])
    Traceback (most recent call last):
    fw_tensor.errors.VerificationError: the distance from 1 to 0 is given as 4.0, but no path has that length
    """
    graph = as_graph(graph)
    size, limit = graph.num_vertices, np.inf
    if isinstance(result, ShortestPaths):
        if len(result.labels) != size:
            raise VerificationError(f"the result is for {len(result.labels)} vertices, and the graph has {size}")
        try:
            sources, targets = (graph.labels.positions(ends, "the result") for ends in (result.sources, result.targets))
        except LabelError as error:
            raise VerificationError(f"the graph does not fit {error}") from None
        distances, limit = result.distances, result.limit
    else:
        sources = targets = np.arange(size, dtype=np.int32)
        distances = np.asarray(result)
    if distances.dtype.kind not in "fiu":
        raise InputTypeError(f"result must be a ShortestPaths or a matrix of numbers, not of dtype {distances.dtype}")
    if distances.shape != (len(sources), len(targets)):
        raise VerificationError(f"the distances have shape {distances.shape}, not {(len(sources), len(targets))}")
    checker = _Checker(graph, distances.dtype)
    if limit == np.inf and is_everyone(targets, size):
        checker.check_rows(sources, distances)
    else:
        checker.check_part(sources, targets, distances, limit)
