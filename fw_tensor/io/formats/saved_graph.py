"""Reads what `graphs/storage.py` writes, alone or inside a saved result."""

import json
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.label_codes import decode_labels
from fw_tensor.graphs.layout import SHAPE, STRAIGHT, Layout, Lines
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.storage import About
from fw_tensor.graphs.supergraph import MOST_CORE, build_supergraph
from fw_tensor.graphs.turns import Turns
from fw_tensor.graphs.weights import FLOAT32, FLOAT64
from fw_tensor.graphs.zoning import Zoning
from fw_tensor.machine.archive import read_member
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike


def require_within(positions: Array, stop: int) -> Array:
    if positions.ndim != 1 or positions.dtype != np.int32 or not ((positions >= 0) & (positions < stop)).all():
        raise ValueError("a vertex is out of range")
    return positions


def _read_network(archive: zipfile.ZipFile, size: int) -> Network:
    offsets, heads, weights = (read_member(archive, name) for name in Adjacency._fields)
    if offsets.dtype.kind not in "iu" or weights.dtype.kind != "f":
        raise ValueError("its edges are inconsistent")
    shapes_fit = offsets.shape == (size + 1,) and weights.shape == heads.shape == (offsets[-1],)
    if not shapes_fit or offsets[0] != 0 or (offsets[1:] < offsets[:-1]).any() or not np.isfinite(weights).all():
        raise ValueError("its edges are inconsistent")
    return Network(Adjacency(offsets, require_within(heads, size), weights))


def _read_table(archive: zipfile.ZipFile, about: About, size: int) -> EdgeTable:
    tails, heads = (require_within(read_member(archive, name), size) for name in ("entry_tails", "entry_heads"))
    weights, two_way = read_member(archive, "entry_weights"), read_member(archive, "two_way")
    columns = {str(name): read_member(archive, f"column_{number}") for number, name in enumerate(about["columns"])}
    columns = {name: values.astype(object) if values.dtype.kind == "U" else values for name, values in columns.items()}
    shapes = {array.shape for array in (tails, heads, weights, *columns.values())}
    kinds_fit = weights.dtype.name == about["weight_dtype"] and two_way.dtype == bool
    if len(shapes) > 1 or two_way.shape not in ((), *shapes) or not kinds_fit or not (weights > -np.inf).all():
        raise ValueError("its edges are inconsistent")
    return EdgeTable(tails, heads, weights, two_way, columns, bool(about["keeps_parallel"]))


def _with_zoning(graph: Graph, archive: zipfile.ZipFile, encoding: str) -> Graph:
    positions = require_within(read_member(archive, "zones"), graph.num_vertices)
    ids = decode_labels(read_member(archive, "zone_ids"), encoding)
    if not graph.closed_count <= graph.zone_count == len(np.unique(positions)) == len(positions) == len(ids):
        raise ValueError("its zones are inconsistent")
    return replace(graph, zoning=Zoning(positions, ids))


def _with_turns(graph: Graph, archive: zipfile.ZipFile, about: About) -> Graph:
    arriving, leaving, penalties = (read_member(archive, f"turn_{name}") for name in Turns._fields[:3])
    kinds_fit = arriving.dtype == leaving.dtype == np.int64 and penalties.dtype == FLOAT64 and penalties.ndim == 1
    if not (kinds_fit and arriving.shape == leaving.shape == penalties.shape and (penalties >= 0).all()):
        raise ValueError("its turns are inconsistent")
    ways = np.append(arriving, leaving[leaving != -1])
    if not ((ways >= 0) & (ways < 2 * len(graph.edge_table))).all():
        raise ValueError("its turns are out of range")
    flags = bool(about["bans_unlisted"]), bool(about["has_u_turns"])
    return replace(graph, turns=Turns(arriving, leaving, penalties, *flags))


def _with_layout(graph: Graph, archive: zipfile.ZipFile, crs: str | None) -> Graph:
    points, lines = read_member(archive, "points"), None
    if "line_bounds.npy" in archive.namelist():
        lines = Lines(read_member(archive, "line_bounds"), read_member(archive, "line_points").astype(np.float64))
        shapes, count = graph.edge_table.columns.get(SHAPE, lines.bounds[:0]), len(lines.bounds) - 1
        is_whole = lines.bounds.dtype == shapes.dtype == np.int64 and lines.points.shape == (lines.bounds[-1], 2)
        if (
            not is_whole
            or lines.bounds[0]
            or (lines.sizes < 2).any()
            or ((shapes < STRAIGHT) | (shapes >= count)).any()
        ):
            raise ValueError("its lines are inconsistent")
    if points.shape != (graph.num_vertices, 2):
        raise ValueError("its coordinates are inconsistent")
    return replace(graph, layout=Layout(points.astype(np.float64), crs, lines))


def _with_order(graph: Graph, order: Array, core_start: Any) -> Graph:
    """The shortcuts are made again from the order, so a file can never supply a wrong one."""
    links = graph.view.links
    size = len(links.offsets) - 1
    is_permutation = len(require_within(order, size)) == size and np.bincount(order, minlength=size).all()
    if not is_permutation or type(core_start) is not int or not max(size - MOST_CORE, 0) <= core_start <= size:
        raise ValueError("its order of elimination is not one of its vertices")
    supergraph = build_supergraph(order, core_start, links.tails(), links.heads)
    if supergraph is None:
        raise ValueError("its order of elimination does not fit its edges")
    return graph.with_supergraph(supergraph)


def read_graph_from(archive: zipfile.ZipFile, path: PathLike, versions: dict[str, int]) -> tuple[Graph, About]:
    """`versions` has the newest of each format that is welcome. Kernels trust their indices, so all are checked."""
    newest = versions.get(str(read_member(archive, "format")))
    if newest is None:
        raise ValueError("it belongs to another program")
    if (version := int(read_member(archive, "version"))) > newest:
        raise InputError(f"{path} has format version {version}, and this fw-tensor reads up to {newest}; upgrade it")
    about = json.loads(str(read_member(archive, "about")))
    labels, dtype = (
        decode_labels(read_member(archive, "labels"), about["label_encoding"]),
        np.dtype(about["weight_dtype"]),
    )
    zones = about["zone_count"], about["closed_count"]
    if not all(type(count) is int and 0 <= count <= len(labels) for count in zones) or dtype not in (FLOAT32, FLOAT64):
        raise ValueError("its zones or its dtype are out of range")
    table = _read_table(archive, about, len(labels)) if "columns" in about else None
    network = _read_network(archive, len(labels)) if table is None else table.network(len(labels))[0]
    graph = Graph(network, labels, bool(about["directed"]), dtype, *zones, dict(about["reading"]), table)
    if "zone_id_encoding" in about:
        graph = _with_zoning(graph, archive, about["zone_id_encoding"])
    if "turns" in about:
        graph = _with_turns(graph, archive, about["turns"])
    if "crs" in about:
        graph = _with_layout(graph, archive, about["crs"])
    if "core_start" in about:
        graph = _with_order(graph, read_member(archive, "order"), about["core_start"])
    return graph, about
