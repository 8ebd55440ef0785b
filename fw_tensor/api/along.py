"""What follows the paths of a result: its predecessors, sums along them, and the flows of a demand."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.api.alignment import aligned, is_labelled
from fw_tensor.errors import InputError, InputTypeError, NoPathError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.sparse_gate import checked_sparse
from fw_tensor.graphs.weights import no_path, rectangular
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job
from fw_tensor.running.paths import Paths, TakeTrees
from fw_tensor.running.unique_paths import UniquePaths
from fw_tensor.tasks.block import Trees
from fw_tensor.tasks.task import everyone
from fw_tensor.trees.reader import write_parents
from fw_tensor.trees.rule import NO_EDGE
from fw_tensor.trees.sums import load_paths, sums_along


class PathTable(NamedTuple):
    """The paths from some sources to some targets."""

    paths: Paths
    sources: Array
    targets: Array
    reported: Array | None = None  # the result's distances, which settle the pairs that lie right at a limit

    def run(self, targets: Array, take: TakeTrees, job: Job | None = None) -> None:
        """A zone is at no distance from itself, so a path back to it is left out."""

        def without_round_trips(rows: slice, distances: Array, trees: Trees) -> None:
            trees.edges[np.arange(len(distances)), self.sources[rows]] = NO_EDGE
            take(rows, distances, trees)

        self.paths.run(self.sources, targets, without_round_trips, job)

    def unique_paths(self, job: Job | None) -> UniquePaths | None:
        return UniquePaths.of(self.paths, self.sources, self.targets, job or Job(self.paths.threads))

    def was_reported(self, rows: slice) -> Array:
        assert self.reported is not None
        return np.asarray(self.reported[rows] != no_path(self.reported.dtype))

    def has_path(self, rows: slice, distances: Array) -> Array:
        return self.paths.is_within(distances, lambda: self.was_reported(rows))


def predecessors(table: PathTable) -> Array:
    paths, graph, size = table.paths, table.paths.graph, table.paths.graph.num_vertices
    if graph.turns:
        raise InputError("predecessors cannot describe paths with turns, which may pass a vertex twice; use path")
    if graph is not graph.without_places:
        raise InputError("predecessors cannot describe paths that start or end at places; use path")
    advice = "ask for single paths, or for fewer sources"
    require_memory(4 * len(table.sources) * size, "the matrix of predecessors", advice)
    out, has_limit = np.empty((len(table.sources), size), np.int32), paths.limit < np.inf

    def take(rows: slice, distances: Array, trees: Trees) -> None:
        def as_reported() -> Array:
            is_within = distances <= paths.limit
            is_within[:, table.targets] = table.was_reported(rows)
            return is_within

        tails = trees.network.remember(
            "original tails", lambda: np.append(graph.view.originals(trees.network.adjacency.tails()), np.int32(-1))
        )
        write_parents(trees.edges, tails, out[rows], paths.is_within(distances, as_reported) if has_limit else None)

    table.run(everyone(size if has_limit else 0), take)
    return out


def finite_values(graph: Graph, values: Any) -> Array:
    values = graph.values_by_entry(values, "values")
    values = np.ma.filled(values, np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    if values.dtype.kind not in "fiub":
        raise InputTypeError(f"values have dtype {values.dtype}; they must be real numbers")
    if (is_missing := np.isnan(values) & (graph.edge_table.weights < np.inf)).any():
        entry = int(np.argmax(is_missing))
        tail, head = graph.labels[graph.edge_table.tails[entry]], graph.labels[graph.edge_table.heads[entry]]
        raise InputError(f"values[{entry}] is nan, for the edge {tail!r} -> {head!r}; fill the gaps first")
    return values.astype(np.float64)


def along(table: PathTable, columns: Sequence[Any], job: Job | None = None) -> list[Array]:
    """The weights, by either of their names, count with the penalties of turns, so a skim of time includes those."""
    table.paths.require_sums("along")
    graph = table.paths.given
    of_weights = [isinstance(name, str) and name in ("weight", graph.reading.get("weight")) for name in columns]
    has_penalties = graph.turns and table.paths.semiring.is_usual
    values = [
        None if has_penalties and is_weight else finite_values(graph, each)
        for each, is_weight in zip(columns, of_weights, strict=True)
    ]
    return sum_along(table, values, np.inf, job)


def matrices_of(table: PathTable, name: str, columns: Sequence[str], job: Job | None = None) -> dict[str, Array]:
    """The distances under this name, and the sums along these columns. One whose name is taken gets another."""
    assert table.reported is not None
    titles = {f"along_{column}" if column in (name, "source", "target") else column: column for column in columns}
    skims = along(table, list(titles.values()), job) if titles else []
    return {name: table.reported, **dict(zip(titles, skims, strict=True))}


def sum_along(table: PathTable, columns: Sequence[Array | None], no_path_value: float, job: Job | None) -> list[Array]:
    """None stands for the distances themselves."""
    graph, shape = table.paths.graph, (len(table.sources), len(table.targets))
    require_memory(8 * len(columns) * shape[0] * shape[1], "the sums along paths", "ask for fewer sources")
    outs, by_edge = [np.empty(shape) for _ in columns], list[Array | None]()
    left = np.arange(shape[0])
    if unique := table.unique_paths(job):
        unique.write_sums(columns, no_path_value, outs)
        left, table = left[unique.is_left], table._replace(sources=table.sources[unique.is_left])

    def take(rows: slice, distances: Array, trees: Trees) -> None:
        if not by_edge:
            by_edge[:] = [None if values is None else graph.view.by_edge(trees.network, values) for values in columns]
        lacks_path = ~table.has_path(rows, distances)
        for values, out in zip(by_edge, outs, strict=True):
            tails = trees.network.tails_or(-1)
            sums = distances if values is None else sums_along(trees.edges, tails, values, table.targets)
            out[left[rows]] = np.where(lacks_path, no_path_value, sums)

    if len(table.targets) and len(left):
        table.run(table.targets, take, job)
    return outs


def _checked_demand(table: PathTable, demand: Any) -> Any:
    """Something whose rows can be sliced."""
    if is_labelled(demand):
        demand = aligned(demand, "demand", table.paths.graph, {"sources": table.sources, "targets": table.targets})
    if hasattr(demand, "tocsr"):
        demand = checked_sparse(demand).tocsr()
    else:
        demand = np.asarray(np.ma.filled(rectangular("demand", demand), 0))
    if demand.dtype.kind not in "fiub":
        raise InputTypeError(f"demand has dtype {demand.dtype}; it must hold real numbers")
    if demand.shape != (shape := (len(table.sources), len(table.targets))):
        raise InputError(
            f"demand has shape {demand.shape}, and the result has {shape[0]} sources by {shape[1]} targets"
        )
    return demand


def _first_pair(table: PathTable, rows: Array, mask: Array) -> tuple[str, tuple[int, int]]:
    (row, column), labels = np.argwhere(mask)[0].tolist(), table.paths.graph.labels
    return f"from {labels[table.sources[rows[row]]]!r} to {labels[table.targets[column]]!r}", (row, column)


def flows(table: PathTable, demand: Any, job: Job | None = None, *, is_gradient: bool = False) -> Array:
    """A gradient ignores the pairs that have no path, and lets NaN through."""
    table.paths.require_sums("flows")
    graph, demand = table.paths.graph, _checked_demand(table, demand)
    totals, lock = np.zeros(len(graph.edge_table)), threading.Lock()
    waiting: dict[int, tuple[int, Array]] = {}
    next_row = 0

    def amounts_of(rows: Array, has_path: Array) -> Array:
        given = demand[rows]
        amounts = np.array(given.toarray() if hasattr(given, "toarray") else given, np.float64, order="C")
        is_stranded = (amounts != 0) & ~has_path
        if is_gradient:
            amounts[is_stranded] = 0
        elif not np.isfinite(amounts).all():
            pair, cell = _first_pair(table, rows, ~np.isfinite(amounts))
            raise InputError(f"the demand {pair} is {amounts[cell]}, which is no amount")
        elif is_stranded.any():
            pair, cell = _first_pair(table, rows, is_stranded)
            raise NoPathError(f"there is a demand of {amounts[cell]:g} {pair}, but no shortest path for it")
        return amounts

    def take(rows: slice, distances: Array, trees: Trees) -> None:
        network, amounts = trees.network, amounts_of(left[rows], table.has_path(rows, distances))
        by_edge = np.zeros(network.edge_count)
        load_paths(trees.edges, network.tails_or(-1), amounts, table.targets, by_edge)
        add_in_order(rows, graph.view.by_entry(network, by_edge, len(totals)))

    def add_in_order(rows: slice, loads: Array) -> None:
        """So that the rounding does not depend on which thread was first."""
        nonlocal next_row
        with lock:
            waiting[rows.start] = rows.stop, loads
            while next_row in waiting:
                next_row, loads = waiting.pop(next_row)
                np.add(totals, loads, out=totals)

    left = np.arange(len(table.sources))
    if unique := table.unique_paths(job):
        totals += graph.view.by_entry(graph.view.network, unique.flows(amounts_of), len(totals))
        left = left[unique.is_left]
    if len(table.targets) and len(left):
        table._replace(sources=table.sources[left]).run(table.targets, take, job)
    return totals
