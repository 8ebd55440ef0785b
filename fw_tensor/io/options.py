"""What every reader shares: the caller's options, and the last step to a Graph."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, require_choice
from fw_tensor.graphs.edges import DUPLICATE_RULES
from fw_tensor.graphs.graph import Graph, build_graph, require_vertices
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matrices import graph_of_dense, is_marked
from fw_tensor.graphs.weights import Array
from fw_tensor.io.parsing.cells import Cells

Column = int | str | None
MOST_ISOLATED = 1 << 24  # vertices that a header may claim beyond those that its edges could touch
WEIGHT_WORDS = (
    "weight",
    "cost",
    "distance",
    "dist",
    "length",
    "len",
    "time",
    "duration",
    "minutes",
    "km",
    "miles",
    "value",
    "w",
)


@dataclass(frozen=True)
class Options:
    directed: bool | None = None
    source: Column = None
    target: Column = None
    weight: Column = None  # False asks for no weights
    no_edge: float | None = None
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
    def names_columns(self) -> bool:
        return (self.source, self.target) != (None, None) or not (self.weight is None or self.weight is False)

    def require_no_columns(self, kind: str) -> None:
        if self.names_columns:
            raise InputError(f"{kind} has no columns to choose from; leave out source, target and weight")

    def weights(self, cells: Cells, role: str = "weight") -> Array:
        return cells.numbers(role, self.decimal, takes_nan=self.no_edge is not None and bool(np.isnan(self.no_edge)))


def words_of(name: str) -> list[str]:
    """The words of a column's name, whatever its case and punctuation."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def find_column(argument: str, wanted: int | str, names: Sequence[str], width: int) -> int:
    if isinstance(wanted, str):
        for spell in (str, lambda name: "".join(words_of(name))):
            if len(found := [place for place, name in enumerate(names) if spell(name) == spell(wanted)]) == 1:
                return found[0]
        known = f"the columns are {', '.join(names)}" if names else "the file has no header, so give its number from 0"
        raise InputError(f"{argument}={wanted!r} names no single column; {known}")
    if not 0 <= wanted < width:
        raise InputError(f"{argument}={wanted}, but the columns run from 0 to {width - 1}")
    return int(wanted)


def usual_weight(names: Sequence[str], preferred: Sequence[str] = ("weight",)) -> str | None:
    """The one name that says it holds weights, if any does."""
    for word in preferred:
        if len(exact := [name for name in names if words_of(name) == [word]]) == 1:
            return exact[0]
    likely = [name for name in names if set(words_of(name)) & set(WEIGHT_WORDS)]
    if len(likely) > 1:
        raise InputError(f"the weight could be {' or '.join(map(repr, likely))}; choose one with weight")
    return likely[0] if likely else None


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


def graph_of_edges(
    tails: Array,
    heads: Array,
    weights: Array | None,
    labels: Labels,
    options: Options,
    *,
    directed: bool | Array = True,
    duplicates: str = "min",
) -> Graph:
    """`directed` and `duplicates` are what the format says, which the options overrule."""
    directed = directed if options.directed is None else options.directed
    if weights is not None and options.no_edge is not None:
        keep = ~is_marked(weights, options.no_edge)
        tails, heads, weights = tails[keep], heads[keep], weights[keep]
        directed = directed[keep] if isinstance(directed, np.ndarray) else directed
    if weights is not None and options.weight is False:
        weights = np.where(weights == np.inf, np.inf, 1.0)
    graph = build_graph(tails, heads, weights, labels, directed=directed, duplicates=options.duplicates or duplicates)
    return noted(graph, weight="none") if weights is None or options.weight is False else graph


def graph_of_matrix(
    matrix: Array, labels: Labels | None, options: Options, *, symmetric: bool = False, warn: bool = True
) -> Graph:
    options.require_no_columns("a matrix")
    graph = graph_of_dense(matrix, options.no_edge, labels, warn=warn)
    if options.weight is False or (options.directed is False and not symmetric):
        edges = graph.network.edges
        weights = edges.weights.astype(graph.dtype)
        return graph_of_edges(edges.tails(), edges.heads, weights, graph.labels, replace(options, no_edge=None))
    return replace(graph, directed=not symmetric)
