"""The saved result: an uncompressed .npz with no pickles, which NumPy reads by itself (see docs/formats.md)."""

import zipfile
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs import storage
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.formats import saved_graph
from fw_tensor.machine.archive import DAMAGE, damage_errors, read_member, write_archive
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike, file_errors

FORMAT = "fw-tensor-result"
VERSION = 4


class Stored(NamedTuple):
    graph: Graph
    sources: Array
    targets: Array
    distances: Array
    limit: float
    notes: dict[str, Any]


def write(path: PathLike, stored: Stored) -> None:
    arrays = stored.graph.as_arrays(FORMAT, VERSION, stored.notes)
    arrays.update(sources=stored.sources, targets=stored.targets, limit=np.array(stored.limit))
    write_archive(path, {**arrays, "distances": np.asarray(stored.distances)})


def is_result(path: PathLike) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {"version.npy", "distances.npy"} <= set(archive.namelist())
    except (OSError, *DAMAGE):
        return False


def read(path: PathLike) -> Stored:
    with file_errors("read", path), damage_errors(path):
        with open(path, "rb") as stream:
            if stream.read(6) == b"\x93NUMPY":
                raise InputError(f"{path} holds distances alone; open it with numpy.load, or save the result as .npz")
        with zipfile.ZipFile(path) as archive:
            if read_member(archive, "format") == storage.FORMAT:
                raise InputError(f"{path} holds a graph and no result; open it with read_graph")
            graph, about = saved_graph.read_graph_from(archive, path, {FORMAT: VERSION})
            sources = saved_graph.require_within(read_member(archive, "sources"), graph.num_vertices)
            targets = saved_graph.require_within(read_member(archive, "targets"), graph.num_vertices)
            distances = read_member(archive, "distances", may_map=True)
            if distances.shape != (len(sources), len(targets)) or distances.dtype.kind not in "fiu":
                raise ValueError("its distances do not fit its sources and targets")
            return Stored(graph, sources, targets, distances, float(read_member(archive, "limit")), about)
