"""What follows the paths of a result: its predecessors, sums along them, and the flows of a demand."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.api.paths import TakeTrees, tails_of
from fw_tensor.api.steps.block import Block
from fw_tensor.errors import InputError, InputTypeError, NoPathError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import no_path
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job
from fw_tensor.trees.sums import load_paths, sums_along
from fw_tensor.work.task import everyone

if TYPE_CHECKING:
    from fw_tensor.api.result import ShortestPaths


def _entries_of(graph: Graph, network: Network) -> Array:
    """For each edge of a network that was made from the graph, its place in `graph.edges`."""
    edges = network.edges
    return network.remember("entries", lambda: graph.table.cheapest(graph.originals(edges.tails()), edges.heads))


def _pour_trees(result: "ShortestPaths", targets: Array, take: TakeTrees, job: Job | None = None) -> None:
    """The trees of the result's sources. A zone is at no distance from itself, so a path back to it is left out."""

    def without_round_trips(block: Block, network: Network) -> None:
        assert block.trees is not None
        block.trees[np.arange(len(block.trees)), result._rows[block.rows]] = -1
        take(block, network)

    result._paths.pour(result._rows, targets, without_round_trips, job)


def _has_path(result: "ShortestPaths", block: Block) -> Array:
    top = no_path(result.distances.dtype)
    return result._paths.is_within(block.distances, lambda: result.distances[block.rows] != top)


def _pairs_within_limit(result: "ShortestPaths", block: Block) -> tuple[Array, Array]:
    """The rows and vertices of a block that has distances to all vertices."""
    paths = result._paths
    rows, vertices = np.divmod(np.flatnonzero(block.distances <= paths.farthest), block.distances.shape[1])
    distances = block.distances[rows, vertices]

    def reported() -> Array:
        column_of = np.full(block.distances.shape[1], -1)
        column_of[result._columns] = np.arange(len(result._columns))
        is_within, is_target = distances <= paths.limit, column_of[vertices] >= 0
        as_given = result.distances[block.rows][rows[is_target], column_of[vertices[is_target]]]
        is_within[is_target] = as_given != no_path(as_given.dtype)
        return is_within

    is_within = paths.is_within(distances, reported)
    return rows[is_within], vertices[is_within]


def _note_paths_to(rows: Array, vertices: Array, trees: Array, tails: Array, sources: Array, parents: Array) -> None:
    """With negative weights, a path that ends within the limit may pass vertices beyond it."""
    parents.fill(-1)
    while len(rows):
        parents[rows, vertices] = above = tails[trees[rows, vertices]]
        is_new = (above >= 0) & (above != sources[rows]) & (parents[rows, above] < 0)
        rows, vertices = rows[is_new], above[is_new]


def predecessors(result: "ShortestPaths") -> Array:
    graph, paths, sources = result.graph, result._paths, result._rows
    size = graph.num_vertices
    require_memory(4 * len(sources) * size, "the matrix of predecessors", "ask for single paths, or for fewer sources")
    out = np.empty((len(sources), size), np.int32)

    def take(block: Block, network: Network) -> None:
        assert block.trees is not None
        tails = network.remember("original tails", lambda: graph.originals(tails_of(network)))
        if paths.limit < np.inf:
            rows, vertices = _pairs_within_limit(result, block)
            _note_paths_to(rows, vertices, block.trees, tails, sources[block.rows], out[block.rows])
        else:
            tails.take(block.trees[:, :size], out=out[block.rows], mode="wrap")

    _pour_trees(result, everyone(size if paths.limit < np.inf else 0), take)
    return out


def finite_values(graph: Graph, values: Any) -> Array:
    values = graph.values_by_entry(values, "values")
    values = np.ma.filled(values, np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    if values.dtype.kind not in "fiub":
        raise InputTypeError(f"values have dtype {values.dtype}; they must be real numbers")
    if (is_missing := np.isnan(values) & (graph.table.weights < np.inf)).any():
        entry = int(np.argmax(is_missing))
        tail, head = graph.labels[graph.table.tails[entry]], graph.labels[graph.table.heads[entry]]
        raise InputError(f"values[{entry}] is nan, for the edge {tail!r} -> {head!r}; fill the gaps first")
    return values.astype(np.float64)


def along(result: "ShortestPaths", columns: Sequence[Any], job: Job | None = None) -> list[Array]:
    graph = result.graph
    return sum_along(result, [finite_values(graph, values) for values in columns], np.inf, job)


def sum_along(result: "ShortestPaths", columns: Sequence[Array], no_path_value: float, job: Job | None) -> list[Array]:
    graph, sources, targets = result.graph, result._rows, result._columns
    require_memory(8 * len(columns) * len(sources) * len(targets), "the sums along paths", "ask for fewer sources")
    outs, by_edge = [np.empty((len(sources), len(targets))) for _ in columns], list[Array]()

    def take(block: Block, network: Network) -> None:
        assert block.trees is not None
        if not by_edge:
            by_edge[:] = [values[_entries_of(graph, network)] for values in columns]
        lacks_path = ~_has_path(result, block)
        for values, out in zip(by_edge, outs, strict=True):
            out[block.rows] = sums_along(block.trees, tails_of(network), values, targets)
            out[block.rows][lacks_path] = no_path_value

    if len(targets):
        _pour_trees(result, targets, take, job)
    return outs


def _checked_demand(result: "ShortestPaths", demand: Any) -> Any:
    """Something whose rows can be sliced."""
    if hasattr(demand, "columns") and hasattr(demand, "index"):
        sources, targets = result.sources.tolist(), result.targets.tolist()
        is_labelled = set(demand.index) == set(sources) and set(demand.columns) == set(targets)
        demand = demand.loc[sources, targets] if is_labelled and demand.index.is_unique else demand
    try:
        demand = demand.tocsr() if hasattr(demand, "tocsr") else np.asarray(np.ma.filled(demand, 0))
    except ValueError:
        raise InputError("demand is not a rectangular array of numbers") from None
    if demand.dtype.kind not in "fiub":
        raise InputTypeError(f"demand has dtype {demand.dtype}; it must hold real numbers")
    if demand.shape != (shape := (len(result._rows), len(result._columns))):
        raise InputError(
            f"demand has shape {demand.shape}, and the result has {shape[0]} sources by {shape[1]} targets"
        )
    return demand


def _first_pair(result: "ShortestPaths", rows: slice, mask: Array) -> tuple[str, tuple[int, int]]:
    row, column = np.argwhere(mask)[0].tolist()
    return f"from {result.sources[rows.start + row]!r} to {result.targets[column]!r}", (row, column)


def flows(result: "ShortestPaths", demand: Any, job: Job | None = None, *, is_gradient: bool = False) -> Array:
    """A gradient ignores the pairs that have no path, and lets NaN through."""
    graph, demand = result.graph, _checked_demand(result, demand)
    totals, lock = np.zeros(len(graph.table)), threading.Lock()
    waiting: dict[int, tuple[int, Array]] = {}
    next_row = 0

    def take(block: Block, network: Network) -> None:
        assert block.trees is not None
        rows = demand[block.rows]
        amounts = np.array(rows.toarray() if hasattr(rows, "toarray") else rows, np.float64, order="C")
        is_stranded = (amounts != 0) & ~_has_path(result, block)
        if is_gradient:
            amounts[is_stranded] = 0
        elif not np.isfinite(amounts).all():
            pair, cell = _first_pair(result, block.rows, ~np.isfinite(amounts))
            raise InputError(f"the demand {pair} is {amounts[cell]}, which is no amount")
        elif is_stranded.any():
            pair, cell = _first_pair(result, block.rows, is_stranded)
            raise NoPathError(f"there is a demand of {amounts[cell]:g} {pair}, but no shortest path for it")
        by_edge = np.zeros(network.edge_count)
        load_paths(block.trees, tails_of(network), amounts, result._columns, by_edge)
        add_in_order(block.rows, np.bincount(_entries_of(graph, network), by_edge, len(totals)))

    def add_in_order(rows: slice, loads: Array) -> None:
        """So that the rounding does not depend on which thread was first."""
        nonlocal next_row
        with lock:
            waiting[rows.start] = rows.stop, loads
            while next_row in waiting:
                next_row, loads = waiting.pop(next_row)
                np.add(totals, loads, out=totals)

    if len(result._columns):
        _pour_trees(result, result._columns, take, job)
    return totals
