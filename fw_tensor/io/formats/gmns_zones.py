"""The zones of a GMNS network, from its node.csv.

A node's zone_id says only in which zone it lies. Trips start at a zone's one node, or at its one centroid.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, some_of
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import places_among
from fw_tensor.graphs.zoning import Zoning
from fw_tensor.io.formats.gmns import NODES
from fw_tensor.io.options import noted
from fw_tensor.io.parsing.preamble import MOST_PREAMBLE
from fw_tensor.machine.content import read_bytes, to_utf8
from fw_tensor.tables.delimiters import rows_of
from fw_tensor.tables.names import spelled
from fw_tensor.tables.rows import Rows

NO_ZONE = r"(?i:|nan|n/?a|null|none|-1(\.0*)?)"
MOSTLY = 0.9

Members = dict[Any, list[tuple[Any, bool]]]  # each zone's nodes, and whether they are centroids


def _columns(rows: Rows) -> tuple[Rows, dict[str, int]]:
    for number in range(min(len(rows), MOST_PREAMBLE)):
        if "nodeid" in (names := list(map(spelled, rows.row(number)))):
            return rows[number + 1 :], {name: column for column, name in enumerate(names)}
    raise InputError("it has no column node_id")


def _members(path: str, encoding: str | None) -> Members:
    """A centroid that names no zone is a zone of its own, as AequilibraE writes them."""
    nodes, column = _columns(rows_of(to_utf8(read_bytes(path)[0], encoding)[0], None)[0])
    is_centroid, has_zone = np.zeros((2, len(nodes)), bool)
    for name, marks in (("nodetype", "(?i:(zone[ _]?)?centroid)"), ("iscentroid", r"(?i:1(\.0*)?|true|t|yes|y)")):
        is_centroid |= nodes.column(column[name]).matching(marks) if name in column else False
    ids, zones = nodes.column(column["nodeid"]), []
    if "zoneid" in column:
        has_zone = ~nodes.column(column["zoneid"]).matching(NO_ZONE)
        zones = nodes.column(column["zoneid"]).only(has_zone).labels().tolist()
    members: Members = defaultdict(list)
    for zone, node, flag in zip(zones, ids.only(has_zone).labels(), is_centroid[has_zone].tolist(), strict=True):
        members[zone].append((node, flag))
    for node in ids.only(is_centroid & ~has_zone).labels():
        members[node].append((node, True))
    if len(members) > 1 and _starts(members.get(0, [])) is None:  # some programs write 0 for no zone
        members.pop(0, None)
    return members


def _starts(nodes: list[tuple[Any, bool]]) -> Any:
    """The node at which a zone's trips start, or None."""
    candidates = list(dict.fromkeys(node for node, is_centroid in nodes if is_centroid or len(nodes) == 1))
    return candidates[0] if len(candidates) == 1 else None


def _without_zones(graph: Graph, members: Members, unclear: list[Any]) -> Graph:
    nodes = members[unclear[0]]
    centroids = "several centroids" if any(flag for _, flag in nodes) else "no centroid"
    problem = (
        f"in {NODES}, zone {unclear[0]!r} has several nodes ({some_of((node for node, _ in nodes), most=6)}) and "
        f"{centroids}; give one node of each zone the node_type 'centroid'"
    )
    # Many networks give a zone's centroid the zone's own number, and their demand then names those nodes.
    named_alike = sum(zone in (node for node, _ in nodes) for zone, nodes in members.items())
    return noted(graph, zone_problem=problem, zones_are_numbered_as_nodes=named_alike >= MOSTLY * len(members))


def with_zones(graph: Graph, path: str, encoding: str | None) -> Graph:
    """Nothing in node.csv keeps the links from being used. A problem waits for whoever asks for zones."""
    try:
        members = _members(path, encoding)
    except (InputError, OSError) as error:
        return noted(graph, zone_problem=f"{NODES} cannot be read: {error}")
    starts = {zone: _starts(nodes) for zone, nodes in members.items()}
    if unclear := [zone for zone, node in starts.items() if node is None]:
        return _without_zones(graph, members, unclear)
    ids = sorted(starts) if all(isinstance(zone, int) for zone in starts) else list(starts)
    positions = places_among([starts[zone] for zone in ids], graph.labels)
    has_link = positions >= 0
    if len(np.unique(positions[has_link])) < np.count_nonzero(has_link):
        return noted(graph, zone_problem=f"in {NODES}, one node is listed for several zones")
    if not has_link.any():
        return graph
    zoning = Zoning(
        positions[has_link], Labels([zone for zone, is_linked in zip(ids, has_link, strict=True) if is_linked])
    )
    graph = replace(graph, zone_count=len(zoning.ids), zoning=zoning)
    return noted(graph, zones_from=NODES, zones_without_links=len(ids) - graph.zone_count)
