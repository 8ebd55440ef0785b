"""What follows the paths of a result: its predecessors, sums along them, and the flows of a demand."""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, NoPathError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import no_path, rectangular
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job
from fw_tensor.running.block import Trees
from fw_tensor.running.paths import Paths, TakeTrees
from fw_tensor.trees.reader import write_parents
from fw_tensor.trees.rule import NO_EDGE
from fw_tensor.trees.sums import load_paths, sums_along
from fw_tensor.work.task import everyone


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

    def was_reported(self, rows: slice) -> Array:
        assert self.reported is not None
        return np.asarray(self.reported[rows] != no_path(self.reported.dtype))

    def has_path(self, rows: slice, distances: Array) -> Array:
        return self.paths.is_within(distances, lambda: self.was_reported(rows))


def entries_of(graph: Graph, network: Network) -> Array:
    """For each edge of a network that was made from the graph, its place in `graph.edges`."""
    edges = network.adjacency
    return network.remember("entries", lambda: graph.edge_table.cheapest(graph.originals(edges.tails()), edges.heads))


def predecessors(table: PathTable) -> Array:
    paths, graph, size = table.paths, table.paths.graph, table.paths.graph.num_vertices
    advice = "ask for single paths, or for fewer sources"
    require_memory(4 * len(table.sources) * size, "the matrix of predecessors", advice)
    out, has_limit = np.empty((len(table.sources), size), np.int32), paths.limit < np.inf

    def take(rows: slice, distances: Array, trees: Trees) -> None:
        def as_reported() -> Array:
            is_within = distances <= paths.limit
            is_within[:, table.targets] = table.was_reported(rows)
            return is_within

        tails = trees.network.remember("original tails", lambda: graph.originals(trees.network.tails_or(-1)))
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
    return sum_along(table, [finite_values(table.paths.graph, values) for values in columns], np.inf, job)


def sum_along(table: PathTable, columns: Sequence[Array], no_path_value: float, job: Job | None) -> list[Array]:
    graph, shape = table.paths.graph, (len(table.sources), len(table.targets))
    require_memory(8 * len(columns) * shape[0] * shape[1], "the sums along paths", "ask for fewer sources")
    outs, by_edge = [np.empty(shape) for _ in columns], list[Array]()

    def take(rows: slice, distances: Array, trees: Trees) -> None:
        if not by_edge:
            by_edge[:] = [values[entries_of(graph, trees.network)] for values in columns]
        lacks_path = ~table.has_path(rows, distances)
        for values, out in zip(by_edge, outs, strict=True):
            out[rows] = sums_along(trees.edges, trees.network.tails_or(-1), values, table.targets)
            out[rows][lacks_path] = no_path_value

    if len(table.targets):
        table.run(table.targets, take, job)
    return outs


def _checked_demand(table: PathTable, demand: Any) -> Any:
    """Something whose rows can be sliced."""
    if hasattr(demand, "columns") and hasattr(demand, "index"):
        sources, targets = (table.paths.graph.labels.take(ends).tolist() for ends in (table.sources, table.targets))
        is_labelled = set(demand.index) == set(sources) and set(demand.columns) == set(targets)
        demand = demand.loc[sources, targets] if is_labelled and demand.index.is_unique else demand
    demand = demand.tocsr() if hasattr(demand, "tocsr") else np.asarray(np.ma.filled(rectangular("demand", demand), 0))
    if demand.dtype.kind not in "fiub":
        raise InputTypeError(f"demand has dtype {demand.dtype}; it must hold real numbers")
    if demand.shape != (shape := (len(table.sources), len(table.targets))):
        raise InputError(
            f"demand has shape {demand.shape}, and the result has {shape[0]} sources by {shape[1]} targets"
        )
    return demand


def _first_pair(table: PathTable, rows: slice, mask: Array) -> tuple[str, tuple[int, int]]:
    (row, column), labels = np.argwhere(mask)[0].tolist(), table.paths.graph.labels
    return f"from {labels[table.sources[rows.start + row]]!r} to {labels[table.targets[column]]!r}", (row, column)


def flows(table: PathTable, demand: Any, job: Job | None = None, *, is_gradient: bool = False) -> Array:
    """A gradient ignores the pairs that have no path, and lets NaN through."""
    graph, demand = table.paths.graph, _checked_demand(table, demand)
    totals, lock = np.zeros(len(graph.edge_table)), threading.Lock()
    waiting: dict[int, tuple[int, Array]] = {}
    next_row = 0

    def take(rows: slice, distances: Array, trees: Trees) -> None:
        network, given = trees.network, demand[rows]
        amounts = np.array(given.toarray() if hasattr(given, "toarray") else given, np.float64, order="C")
        is_stranded = (amounts != 0) & ~table.has_path(rows, distances)
        if is_gradient:
            amounts[is_stranded] = 0
        elif not np.isfinite(amounts).all():
            pair, cell = _first_pair(table, rows, ~np.isfinite(amounts))
            raise InputError(f"the demand {pair} is {amounts[cell]}, which is no amount")
        elif is_stranded.any():
            pair, cell = _first_pair(table, rows, is_stranded)
            raise NoPathError(f"there is a demand of {amounts[cell]:g} {pair}, but no shortest path for it")
        by_edge = np.zeros(network.edge_count)
        load_paths(trees.edges, network.tails_or(-1), amounts, table.targets, by_edge)
        add_in_order(rows, np.bincount(entries_of(graph, network), by_edge, len(totals)))

    def add_in_order(rows: slice, loads: Array) -> None:
        """So that the rounding does not depend on which thread was first."""
        nonlocal next_row
        with lock:
            waiting[rows.start] = rows.stop, loads
            while next_row in waiting:
                next_row, loads = waiting.pop(next_row)
                np.add(totals, loads, out=totals)

    if len(table.targets):
        table.run(table.targets, take, job)
    return totals
