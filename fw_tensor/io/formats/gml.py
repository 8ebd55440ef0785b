"""GML: nested lists of keys and values. Vertices take their labels where each has its own, and else their ids."""

import html
import re
from typing import NamedTuple

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.options import Options
from fw_tensor.io.parsing.attributed import Document, Edge
from fw_tensor.tables.cells import Cells

_TOKEN = re.compile(r'\s*+(?:#.*|(\])|(\w+)\s*+(?:(\[)|"([^"]*)"|(?<=\s)([^\s\[\]"]+))|(\S+))')


class Block(NamedTuple):
    key: str
    line: int
    values: dict[str, str]
    blocks: list["Block"]


def recognises(text: bytes) -> bool:
    return bool(re.search(rb"(?im)^\s*graph\s*\[", text[:4096]))


def _parse(text: str) -> Block:
    path, line, counted = [Block("", 1, {}, [])], 1, 0
    for token in _TOKEN.finditer(text.rstrip()):
        closes, key, opens, quoted, plain, stray = token.groups()
        line, counted = line + text.count("\n", counted, token.end()), token.end()
        if stray or (closes and len(path) == 1):
            raise InputError(f"line {line} has {(stray or closes)[:60]!r} where GML has a key and a value")
        if opens:
            path[-1].blocks.append(Block(key.lower(), line, {}, []))
            path.append(path[-1].blocks[-1])
        elif closes:
            path.pop()
        elif key:
            path[-1].values[key] = plain or html.unescape(quoted)
    if len(path) > 1:
        raise InputError(
            f"the {path[-1].key} that opens on line {path[-1].line} is never closed, so the file is cut off"
        )
    return path[0]


def read(text: bytes, options: Options) -> Graph:
    graphs = [block for block in _parse(text.decode()).blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} graphs, not one")
    document, names, directed = Document(), [], graphs[0].values.get("directed", "0") != "0"
    for key, line, values, _ in graphs[0].blocks:
        if key == "node":
            document.add_vertex(values.get("id"), line)
            names.append(values.get("label", ""))
        elif key == "edge":
            document.edges.append(Edge(line, values.pop("source", None), values.pop("target", None), directed, values))
    are_labels = all(names) and len(set(names)) == len(names)
    return document.graph(options, Cells.of(names, []).labels() if are_labels else None)
