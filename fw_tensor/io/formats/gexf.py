"""GEXF, as Gephi and NetworkX write it."""

import re
from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options
from fw_tensor.io.parsing.attributed import Document, Edge
from fw_tensor.io.parsing.xml_text import XmlReader, root_tag

OWN_ATTRIBUTES = {"id", "source", "target", "type", "label", "kind", "start", "end"}


def recognises(text: bytes) -> bool:
    return root_tag(text) == "gexf"


class _Reader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self.document, self.names, self.way = Document(), list[str](), "undirected"
        self.titles: dict[str, str] = {}
        self.is_about_edges = False

    def opened(self, tag: str, attrs: Any, line: int) -> None:
        if tag == "graph":
            self.way = attrs.get("defaultedgetype", "undirected")
        elif tag == "attributes":
            self.is_about_edges = attrs.get("class") == "edge"
        elif tag == "attribute" and self.is_about_edges:
            self.titles[attrs.get("id")] = attrs.get("title", attrs.get("id"))
        elif tag == "node":
            self.document.add_vertex(attrs.get("id"), line)
        elif tag == "edge":
            self._add_edge(attrs, line)
        elif tag == "attvalue" and len(self.open) > 1 and self.open[-2][0] == "edge":
            self._add_value(attrs, line)

    def _add_edge(self, attrs: Any, line: int) -> None:
        way = attrs.get("type", self.way)
        if not re.fullmatch("(un)?directed|mutual", way, re.IGNORECASE):
            raise InputError(f"line {line} has an edge of the type {way!r}, not directed, undirected or mutual")
        values = {name: value for name, value in attrs.items() if name not in OWN_ATTRIBUTES}
        self.document.edges.append(
            Edge(line, attrs.get("source"), attrs.get("target"), way.lower() == "directed", values)
        )
        if "weight" in values:
            self.document.defaults.setdefault("weight", "1")  # Gephi leaves a weight of 1 out

    def _add_value(self, attrs: Any, line: int) -> None:
        key = attrs.get("for", attrs.get("id", ""))
        title, values = self.titles.get(key, key), self.document.edges[-1].attributes
        if title in values and values[title] != attrs.get("value") and ("start" in attrs or "timestamp" in attrs):
            raise InputError(
                f"line {line} gives an edge a {title} that changes with time; export one moment of the graph"
            )
        values[title] = attrs.get("value", "")

    def closed(self, tag: str, attrs: Any, text: str) -> None:
        if tag == "default" and self.is_about_edges and self.open[-1][1].get("id") in self.titles:
            self.document.defaults[self.titles[self.open[-1][1]["id"]]] = text


def read(text: bytes, options: Options) -> Graph:
    reader = _Reader()
    reader.parse(text)
    reader.document.defaults.pop("networkx_key", None)
    return reader.document.graph(options)
