"""What GraphML and GML share: declared vertices, and edges that carry named attributes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options, find_column, graph_of_edges, noted, usual_weight
from fw_tensor.io.parsing.cells import Cells


class Edge(NamedTuple):
    line: int
    source: str | None
    target: str | None
    directed: bool
    attributes: dict[str, str]


@dataclass
class Document:
    positions: dict[str, int] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    defaults: dict[str, str] = field(default_factory=dict)

    def add_vertex(self, name: str | None, line: int) -> None:
        if name is None or name in self.positions:
            raise InputError(
                f"line {line} has a node with no id" if name is None else f"line {line} repeats the node {name!r}"
            )
        self.positions[name] = len(self.positions)

    def _weight_name(self, options: Options) -> str | None:
        names = list({**self.defaults, **{name: "" for edge in self.edges for name in edge.attributes}})
        if options.weight is None or options.weight is False:
            return None if options.weight is False else usual_weight(names, ("weight", "length"))
        if not isinstance(options.weight, str) or not names:
            raise InputError(
                f"weight={options.weight!r} names no attribute; the edges have {', '.join(names) or 'none'}"
            )
        return names[find_column("weight", options.weight, names, len(names))]

    def graph(self, options: Options, names: list[str] | None = None) -> Graph:
        if (options.source, options.target) != (None, None):
            raise InputError("its edges name their own ends; leave out source and target")
        ends = np.empty((2, len(self.edges)), np.int32)
        for number, edge in enumerate(self.edges):
            for side, name in enumerate((edge.source, edge.target)):
                if name not in self.positions:
                    raise InputError(
                        f"line {edge.line} has an edge with the end {name!r}, which is no node of the file"
                    )
                ends[side, number] = self.positions[name]
        weights, key = None, self._weight_name(options)
        if key is not None:
            texts = [edge.attributes.get(key, self.defaults.get(key, "")).strip() for edge in self.edges]
            cells = Cells.of(texts, [edge.line for edge in self.edges])
            cells.refuse(
                cells.empty(), f"has an edge with no {key}; choose another with weight, or weight=False for none"
            )
            weights = options.weights(cells, key)
        labels = Cells.of(names or list(self.positions), []).labels()
        directed = np.array([edge.directed for edge in self.edges], bool)
        return noted(graph_of_edges(ends[0], ends[1], weights, labels, options, directed=directed), weight=key)
