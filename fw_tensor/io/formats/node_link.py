"""Node-link JSON, as NetworkX and D3 write it."""

import json
import re
from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.options import Options, noted
from fw_tensor.io.parsing.attributed import Document, Edge

OWN_KEYS = {"source", "target", "key", "id"}


def recognises(text: bytes) -> bool:
    """Also after comments, which JSON does not allow, so that the error names them."""
    return bool(re.match(rb'(\s*//.*\n){0,20}\s*(\{\s*["}]|\[\s*[\[{])', text))


def _parse(text: bytes) -> tuple[dict[str, Any], list[dict[str, Any]], list[dict[str, Any]]]:
    try:
        document = json.loads(text, strict=False)
    except RecursionError:
        raise InputError("its JSON nests too deeply") from None
    except ValueError as error:
        raise InputError(f"it is cut off or not valid JSON: {error}") from None
    nodes = document.get("nodes") if isinstance(document, dict) else None
    edges = document.get("edges", document.get("links")) if isinstance(document, dict) else None
    if not all(isinstance(part, list) and all(isinstance(item, dict) for item in part) for part in (nodes, edges)):
        raise InputError(
            "it is JSON, but has no lists 'nodes' and 'edges' (or 'links') of objects; "
            "write it with networkx.node_link_data"
        )
    return document, nodes or [], edges or []


def _label(value: Any, depth: int = 0) -> Any:
    """JSON has made lists of tuples."""
    if isinstance(value, dict) or value is None or depth > 20:
        raise InputError(f"{str(value)[:60]} cannot name a node")
    return tuple(_label(part, depth + 1) for part in value) if isinstance(value, list) else value


def _ends_are_positions(about: dict[str, Any], ids: list[Any], edges: list[dict[str, Any]]) -> bool:
    """As NetworkX 1 and D3 write them. Where they could be ids too, only NetworkX 1's list under "graph" tells."""
    ends = [edge.get(end) for edge in edges for end in ("source", "target")]
    if not (ends and all(type(end) is int and 0 <= end < len(ids) for end in ends)):
        return False
    could_be_a_slip = "links" not in about and any(type(label) is int for label in ids)
    return isinstance(about.get("graph"), list) or not (could_be_a_slip or set(ends) <= set(ids))


def read(text: bytes, options: Options) -> Graph:
    about, nodes, edges = _parse(text)
    # D3's older files have no ids, and count their nodes from 0.
    has_ids = all("id" in node for node in nodes)
    ends_are_names = not has_ids and any(isinstance(edge.get("source"), str) for edge in edges)
    ids = [
        _label(node.get("id" if has_ids else "name")) if has_ids or ends_are_names else number
        for number, node in enumerate(nodes)
    ]
    names = [
        label if has_ids or node.get("name") is None else _label(node["name"])
        for node, label in zip(nodes, ids, strict=True)
    ]
    document, is_directed = Document(place="entry"), about.get("directed", False) is True
    for number, label in enumerate(ids):
        document.add_vertex(label, number)
    by_position = has_ids and _ends_are_positions(about, ids, edges)
    for number, edge in enumerate(edges):
        values = {key: str(value) for key, value in edge.items() if key not in OWN_KEYS and value is not None}
        tail, head = (_label(edge[end]) if end in edge else None for end in ("source", "target"))
        tail, head = (ids[tail], ids[head]) if by_position else (tail, head)  # type: ignore[index]
        document.edges.append(Edge(number, tail, head, is_directed, values))
    graph = document.graph(options, Labels(ids if has_ids or len(set(names)) < len(names) else names))
    return noted(graph, layout="links name their ends by position" if by_position else None)
