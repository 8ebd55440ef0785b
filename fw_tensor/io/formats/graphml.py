"""GraphML, as NetworkX, OSMnx, Gephi and yEd write it."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import Layout
from fw_tensor.io.layers import can_read_shapes
from fw_tensor.io.options import Options
from fw_tensor.io.parsing.attributed import Document, Edge
from fw_tensor.io.parsing.xml_text import XmlReader
from fw_tensor.machine.optional import geography


def recognises(text: bytes) -> bool:
    return bool(re.match(rb"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)", text))


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self.document, self.has_graph = Document(), False
        self.key_names: dict[str, str] = {}
        self.place_keys: dict[str, str] = {}  # those of OSMnx: x and y of the nodes, and the graph's crs
        self.places: dict[tuple[str, str | None], str] = {}

    def _is_directed(self, attrs: Any) -> bool:
        """An edge's own word counts, and then that of the nearest graph around it."""
        if "directed" in attrs:
            return attrs["directed"].lower() in ("true", "1")
        defaults = [around["edgedefault"] for tag, around in self.open if tag == "graph" and "edgedefault" in around]
        return defaults[-1:] != ["undirected"]

    def opened(self, tag: str, attrs: Any, line: int) -> None:
        is_second_graph = tag == "graph" and len(self.open) == 1 and self.has_graph
        if (not self.open and tag != "graphml") or tag == "hyperedge" or is_second_graph:
            raise InputError(f"line {line} has <{tag}>, where a GraphML file with one ordinary graph has none")
        self.has_graph |= tag == "graph"
        is_in_graph = bool(self.open) and self.open[-1][0] == "graph"
        if tag == "key" and attrs.get("attr.name") in ("x", "y", "crs"):
            self.place_keys[attrs.get("id")] = attrs["attr.name"]
        if tag == "key" and attrs.get("for", "all") in ("edge", "all"):
            self.key_names[attrs.get("id")] = attrs.get("attr.name", attrs.get("id"))
        elif tag == "node" and is_in_graph:
            self.document.add_vertex(attrs.get("id"), line)
        elif tag == "edge":
            ends = attrs.get("source"), attrs.get("target")
            self.document.edges.append(Edge(line, *ends, self._is_directed(attrs), {}))

    def closed(self, tag: str, attrs: Any, text: str) -> None:
        parent, parent_attrs = self.open[-1] if self.open else ("", {})
        if (parent, tag) == ("edge", "data"):
            key = attrs.get("key", "")
            self.document.edges[-1].attributes[self.key_names.get(key, key)] = text
        elif tag == "data" and attrs.get("key") in self.place_keys:
            self.places[self.place_keys[attrs["key"]], parent_attrs.get("id") if parent == "node" else None] = text
        elif (parent, tag) == ("key", "default") and parent_attrs.get("id") in self.key_names:
            self.document.defaults[self.key_names[parent_attrs["id"]]] = text


def read(text: bytes, options: Options) -> Graph:
    reader = _Reader()
    reader.parse(text)
    graph, document = reader.document.graph(options), reader.document
    with suppress(KeyError, InputError):
        x, y = ([reader.places[axis, node] for node in document.positions] for axis in "xy")
        graph = replace(graph, layout=Layout.of(x, y, len(x), reader.places.get(("crs", None))) if x else None)
        if any(shapes := [edge.attributes.get("geometry") for edge in document.edges]) and can_read_shapes():
            graph = geography("reading").with_shapes_of_rows(graph, *document.ends(), shapes)
    return graph
