"""What every reader shares: the caller's options, and the last step to a Graph."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, require_choice
from fw_tensor.graphs.edge_table import DUPLICATE_RULES
from fw_tensor.graphs.graph import Graph, graph_of_cells, graph_of_rows
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.layout import SHAPE
from fw_tensor.graphs.matrices import dense_cells
from fw_tensor.graphs.network import require_vertices
from fw_tensor.graphs.weights import float_weights
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.cells import Cells
from fw_tensor.tables.column_pairs import column_pairs
from fw_tensor.tables.edge_rows import EdgeRows
from fw_tensor.tables.roles import EdgeChoices

MOST_ISOLATED = 1 << 24  # vertices that a header may claim beyond those that its edges could touch


@dataclass(frozen=True)
class Options(EdgeChoices):
    duplicates: str | None = None
    decimal: str | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        require_choice("directed", self.directed, [None, True, False])
        require_choice("header", self.header, [None, True, False])
        require_choice("decimal", self.decimal, [None, ".", ","])
        require_choice("duplicates", self.duplicates, [None, *DUPLICATE_RULES])
        if self.no_edge is not None and not isinstance(self.no_edge, Real):
            raise InputTypeError(f"no_edge must be a number, not {self.no_edge!r}")
        for name in ("source", "target", "weight"):
            if getattr(self, name) is True or not isinstance(getattr(self, name), int | np.integer | str | None):
                raise InputTypeError(
                    f"{name} must be a column's name or its number from 0, not {getattr(self, name)!r}"
                )

    @property
    def names_weight(self) -> bool:
        return not (self.weight is None or self.weight is False)

    @property
    def names_columns(self) -> bool:
        return (self.source, self.target) != (None, None) or self.names_weight

    def without_weight_name(self) -> "Options":
        return replace(self, weight=None) if self.names_weight else self

    def require_no_columns(self, kind: str) -> None:
        if self.names_columns:
            raise InputError(f"{kind} has no columns to choose from; leave out source=, target= and weight=")

    def weights(self, cells: Cells, role: str = "weight") -> Array:
        return cells.with_decimal(self.decimal).numbers(role, takes_nan=self.takes_nan)


def require_promised(what: str, promised: int, found: int) -> None:
    if promised != found:
        raise InputError(
            f"the header promises {promised} {what} and the file has {found} ({promised} expected, {found} found)"
        )


def numbered(first: int, count: int, edges: int) -> Labels:
    """Labels for the vertices that a header declares."""
    if count > MOST_ISOLATED + 2 * edges:
        raise InputError(
            f"the header claims {count:,} vertices for {edges:,} edges; at most {MOST_ISOLATED:,} may have no edge"
        )
    require_vertices(count)
    return Labels(range(first, first + count))


def noted(graph: Graph, **notes: Any) -> Graph:
    """Add to the record of how the file was understood."""
    return replace(graph, reading={**graph.reading, **{name: note for name, note in notes.items() if note is not None}})


def graph_with_options(rows: EdgeRows, labels: Labels, options: Options) -> Graph:
    """The rows lead as the format says, which the options overrule."""
    rows, no_edge = rows if options.directed is None else replace(rows, directed=options.directed), options.no_edge
    if rows.weights is not None and options.weight is False:
        rows, no_edge = (
            replace(rows, weights=np.where(float_weights(rows.weights, no_edge) == np.inf, np.inf, 1.0)),
            None,
        )
    graph = graph_of_rows(rows, labels, duplicates=options.duplicates, no_edge=no_edge, owns_weights=True)
    is_unweighted = rows.weights is None or options.weight is False
    return noted(graph, weight="none" if is_unweighted else None, passed_over=_passed_over(rows))


def graph_of_edges(
    tails: Array,
    heads: Array,
    weights: Array | None,
    labels: Labels,
    options: Options,
    *,
    directed: bool | Array = True,
) -> Graph:
    return graph_with_options(EdgeRows(tails, heads, weights, directed), labels, options)


def _passed_over(rows: EdgeRows) -> list[str] | None:
    """The numeric columns that play no part in the distances."""
    used = {SHAPE, rows.notes.get("weight"), *str(rows.notes.get("direction")).removeprefix("by ").split(" and ")}
    used |= {name for pair in column_pairs(list(rows.columns)) if pair.there in used for name in pair}
    return [name for name, values in rows.columns.items() if name not in used and values.dtype != object] or None


def graph_of_matrix(
    matrix: Array, labels: Labels | None, options: Options, *, symmetric: bool = False, warn: bool = True
) -> Graph:
    options.require_no_columns("a matrix")
    graph = graph_of_cells(dense_cells(matrix, options.no_edge, labels, warns=warn))
    if options.weight is False or (options.directed is False and not symmetric):
        table = graph.edge_table
        return graph_of_edges(table.tails, table.heads, table.weights, graph.labels, replace(options, no_edge=None))
    return replace(graph, directed=not symmetric)
