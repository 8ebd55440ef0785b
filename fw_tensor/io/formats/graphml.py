"""GraphML, as NetworkX, OSMnx, Gephi and yEd write it. Entities are refused, so nothing can expand."""

import io
import re
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.formats.attributed import Document, Edge
from fw_tensor.io.options import Options


def recognises(text: bytes) -> bool:
    return bool(re.match(rb"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml)", text))


class _Reader(ContentHandler):
    def __init__(self) -> None:
        super().__init__()
        self.document, self.graphs, self.is_directed = Document(), 0, True
        self.key_names: dict[str, str] = {}
        self.open: list[tuple[str, Any]] = []
        self.text: list[str] = []

    def setDocumentLocator(self, locator: Any) -> None:
        self.locator = locator

    def startElement(self, name: str, attrs: Any) -> None:
        tag, line = name.rpartition(":")[2], self.locator.getLineNumber()
        if (
            (not self.open and tag != "graphml")
            or tag == "hyperedge"
            or (tag == "graph" and len(self.open) == 1 and self.graphs)
        ):
            raise InputError(f"line {line} has <{name}>, where a GraphML file with one ordinary graph has none")
        if tag == "key" and attrs.get("for", "all") in ("edge", "all"):
            self.key_names[attrs.get("id")] = attrs.get("attr.name", attrs.get("id"))
        elif tag == "graph" and not self.graphs:
            self.graphs, self.is_directed = 1, attrs.get("edgedefault") != "undirected"
        elif name == tag == "node" or (tag == "node" and self.open[-1][0] == "graph"):
            self.document.add_vertex(attrs.get("id"), line)
        elif tag == "edge":
            directed = attrs.get("directed", str(self.is_directed)).lower() in ("true", "1")
            self.document.edges.append(Edge(line, attrs.get("source"), attrs.get("target"), directed, {}))
        self.open.append((tag, attrs))
        self.text.clear()

    def characters(self, content: str) -> None:
        self.text.append(content)

    def endElement(self, name: str) -> None:
        tag, attrs = self.open.pop()
        parent, parent_attrs = self.open[-1] if self.open else ("", {})
        if (parent, tag) == ("edge", "data"):
            self.document.edges[-1].attributes[self.key_names.get(attrs.get("key"), attrs.get("key", ""))] = "".join(
                self.text
            )
        elif (parent, tag) == ("key", "default") and parent_attrs.get("id") in self.key_names:
            self.document.defaults[self.key_names[parent_attrs["id"]]] = "".join(self.text)


def read(text: bytes, options: Options) -> Graph:
    from defusedxml import DefusedXmlException, expatreader

    reader, parser = _Reader(), expatreader.create_parser(forbid_external=False)
    parser.setContentHandler(reader)
    try:
        # The text is UTF-8 by now, whatever it declares. The parser itself never fetches a DTD.
        parser.parse(io.BytesIO(re.sub(rb"\A(\s*)<\?xml[^>]*>", rb"\1", text)))
    except DefusedXmlException as error:
        raise InputError("it declares XML entities, which can expand without limit, so none is allowed") from error
    except SAXParseException as error:
        raise InputError(f"line {error.getLineNumber()} is cut off or not valid XML: {error.getMessage()}") from error
    return reader.document.graph(options)
