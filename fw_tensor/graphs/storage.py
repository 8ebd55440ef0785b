"""A graph as the arrays of a .npz file, alone or inside a saved result (see docs/formats.md)."""

import json
from typing import Any

import numpy as np

from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.graphs.label_codes import encode_labels, plain
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.layout import Layout
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.graphs.turns import Turns
from fw_tensor.graphs.zoning import Zoning
from fw_tensor.machine.array_types import Array

FORMAT = "fw-tensor-graph"
VERSION = 3

About = dict[str, Any]


def arrays_of(
    format: str,
    version: int,
    about: About,
    labels: Labels,
    edges: Network | EdgeTable,
    supergraph: Supergraph | None,
    zoning: Zoning | None,
    turns: Turns | None,
    layout: Layout | None,
) -> dict[str, Array]:
    arrays, about = {"format": np.array(format), "version": np.array(version)}, dict(about)
    arrays["labels"], about["label_encoding"] = encode_labels(labels)
    if isinstance(edges, Network):
        arrays.update(edges.adjacency._asdict())
    else:
        arrays.update(
            entry_tails=edges.tails, entry_heads=edges.heads, entry_weights=edges.weights, two_way=edges.two_way
        )
        for number, values in enumerate(edges.columns.values()):
            arrays[f"column_{number}"] = values.astype(str) if values.dtype == object else values
        about.update(columns=list(edges.columns), keeps_parallel=edges.keeps_parallel)
    if supergraph:
        arrays["order"], about["core_start"] = supergraph.order, supergraph.core_start
    if zoning:
        arrays["zones"], (arrays["zone_ids"], about["zone_id_encoding"]) = zoning.positions, encode_labels(zoning.ids)
    if turns:
        arrays.update(turn_arriving=turns.arriving, turn_leaving=turns.leaving, turn_penalties=turns.penalties)
        about["turns"] = {"bans_unlisted": turns.bans_unlisted, "has_u_turns": turns.has_u_turns}
    if layout:
        arrays["points"], about["crs"] = layout.points, layout.crs
        arrays.update({"line_bounds": layout.lines.bounds, "line_points": layout.lines.points} if layout.lines else {})
    return {**arrays, "about": np.array(json.dumps(about, default=plain))}
