"""XML as a stream of elements. Entities are refused, so nothing can expand."""

import io
import re
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from fw_tensor.errors import InputError

MOST_DEPTH = 200


def root_tag(text: bytes) -> str | None:
    """Without its namespace. None if the text is no XML."""
    if not re.match(rb"\s*<[?!\w]", text[:4096]):
        return None
    head = re.sub(rb"(?s)<!--.*?-->", b"", text[: 1 << 16])
    found = re.search(rb"<(?:\w+:)?([A-Za-z_][\w.-]*)[\s>/]", head)
    return found[1].decode() if found else None


class XmlReader(ContentHandler):
    """`open` holds the tag and the attributes of each element around the current one."""

    def __init__(self) -> None:
        super().__init__()
        self.open: list[tuple[str, Any]] = []
        self._text: list[str] = []

    def opened(self, tag: str, attrs: Any, line: int) -> None: ...

    def closed(self, tag: str, attrs: Any, text: str) -> None: ...

    def setDocumentLocator(self, locator: Any) -> None:
        self._lines = locator

    def startElement(self, name: str, attrs: Any) -> None:
        tag, line = name.rpartition(":")[2], self._lines.getLineNumber()
        if len(self.open) >= MOST_DEPTH:
            raise InputError(f"line {line} nests deeper than the limit of {MOST_DEPTH} levels")
        self.opened(tag, attrs, line)
        self.open.append((tag, attrs))
        self._text.clear()

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        self.closed(*self.open.pop(), "".join(self._text))

    def parse(self, text: bytes) -> None:
        from defusedxml import DefusedXmlException, expatreader

        parser = expatreader.create_parser(forbid_external=False)
        parser.setContentHandler(self)
        try:
            # The text is UTF-8 by now, whatever it declares. The parser itself never fetches a DTD.
            parser.parse(io.BytesIO(re.sub(rb"\A(\s*)<\?xml[^>]*>", rb"\1", text)))
        except DefusedXmlException as error:
            raise InputError("it declares XML entities, which can expand without limit, so none is allowed") from error
        except SAXParseException as error:
            raise InputError(
                f"line {error.getLineNumber()} is cut off or not valid XML: {error.getMessage()}"
            ) from error
