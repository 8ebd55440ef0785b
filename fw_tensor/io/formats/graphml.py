"""GraphML, as NetworkX, OSMnx, Gephi and yEd write it."""

import re
from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options
from fw_tensor.io.parsing.attributed import Document, Edge
from fw_tensor.io.parsing.xml_text import XmlReader


def recognises(text: bytes) -> bool:
    return bool(re.match(rb"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)", text))


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self.document, self.has_graph = Document(), False
        self.key_names: dict[str, str] = {}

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
        elif (parent, tag) == ("key", "default") and parent_attrs.get("id") in self.key_names:
            self.document.defaults[self.key_names[parent_attrs["id"]]] = text


def read(text: bytes, options: Options) -> Graph:
    reader = _Reader()
    reader.parse(text)
    return reader.document.graph(options)
