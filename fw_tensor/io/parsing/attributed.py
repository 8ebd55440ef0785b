"""What GraphML, GML, GEXF and JSON share: declared vertices, and edges that carry named attributes."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.options import Options, graph_with_options
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.cells import Cells
from fw_tensor.tables.edge_rows import EdgeRows
from fw_tensor.tables.names import find_column, is_kept_as_text, usual_weight
from fw_tensor.tables.table import SAMPLE_ROWS


class Edge(NamedTuple):
    line: int
    source: Any
    target: Any
    directed: bool
    attributes: dict[str, str]


@dataclass
class Document:
    positions: dict[Any, int] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    defaults: dict[str, str] = field(default_factory=dict)
    place: str = "line"  # what the numbers in messages count

    def add_vertex(self, name: Any, line: int) -> None:
        if name is None or name in self.positions:
            problem = "has a node with no id" if name is None else f"repeats the node {name!r}"
            raise InputError(f"{self.place} {line} {problem}")
        self.positions[name] = len(self.positions)

    def _attribute_names(self) -> list[str]:
        return list({**self.defaults, **{name: "" for edge in self.edges for name in edge.attributes}})

    def _weight_name(self, options: Options) -> str | None:
        names = self._attribute_names()
        if options.weight is None or options.weight is False:
            return None if options.weight is False else usual_weight(names, ("weight", "length"))
        if not isinstance(options.weight, str) or not names:
            raise InputError(
                f"weight={options.weight!r} names no attribute; the edges have {', '.join(names) or 'none'}"
            )
        return names[find_column("weight", options.weight, names, len(names))]

    def _cells(self, key: str) -> Cells:
        texts = [edge.attributes.get(key, self.defaults.get(key, "")).strip() for edge in self.edges]
        return Cells.of(texts, [edge.line for edge in self.edges], self.place)

    def _column(self, name: str, options: Options) -> Array | None:
        cells = self._cells(name).with_decimal(options.decimal)
        if (numbers := cells.as_column()) is not None:
            return numbers
        return cells.as_texts() if is_kept_as_text(name, cells.tolist()[-SAMPLE_ROWS:]) else None

    def ends(self) -> Array:
        ends = np.empty((2, len(self.edges)), np.int32)
        for number, edge in enumerate(self.edges):
            for side, name in enumerate((edge.source, edge.target)):
                if name not in self.positions:
                    raise InputError(
                        f"{self.place} {edge.line} has an edge with the end {name!r}, which is no node of the file"
                    )
                ends[side, number] = self.positions[name]
        return ends

    def graph(self, options: Options, labels: Labels | None = None) -> Graph:
        if (options.source, options.target) != (None, None):
            raise InputError("its edges name their own ends; leave out source= and target=")
        tails, heads = self.ends()
        weights, key = None, self._weight_name(options)
        if key is not None:
            cells = self._cells(key)
            cells.refuse(
                cells.empty(), f"has an edge with no {key}; choose another with weight=, or weight=False for none"
            )
            weights = options.weights(cells, key)
        kept = {name: self._column(name, options) for name in self._attribute_names()}
        columns = {name: values for name, values in kept.items() if values is not None}
        directed = np.array([edge.directed for edge in self.edges], bool)
        rows = EdgeRows(tails, heads, weights, directed, columns, {"weight": key or "none"})
        labels = Cells.of(list(self.positions), []).labels() if labels is None else labels
        return graph_with_options(rows, labels, options)
