"""NumPy's .npy and .npz, SciPy's sparse .npz, and a saved graph, alone or inside a result. Nothing is unpickled."""

import io
import os
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs import storage
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.sparse_gate import checked_sparse
from fw_tensor.io.formats import saved_graph, saved_result
from fw_tensor.io.options import Options, graph_of_edges, graph_of_matrix, noted, numbered
from fw_tensor.machine.archive import damage_errors, read_member, read_npy_header
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike


def recognises_npy(data: bytes) -> bool:
    return data.startswith(b"\x93NUMPY")


def recognises_npz(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def mapped_npy(path: PathLike) -> Array | None:
    """The array of a plain .npy file, which may be larger than memory. None for any other file, or a pipe."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as stream, damage_errors("it", "a NumPy array"):
        if not recognises_npy(stream.peek()):
            return None
        shape, fortran, dtype = read_npy_header(stream, os.path.getsize(path))
        return np.asarray(np.memmap(stream, dtype, "r", stream.tell(), shape, "F" if fortran else "C"))


def array_of(data: bytes) -> Array:
    stream = io.BytesIO(data)
    with damage_errors("it", "a NumPy array"):
        shape, fortran, dtype = read_npy_header(stream, len(data))
        return np.ndarray(shape, dtype, data, stream.tell(), order="F" if fortran else "C")


def read_npy(data: bytes, options: Options) -> Graph:
    return graph_of_matrix(array_of(data), None, options)


def _sparse_entries(archive: zipfile.ZipFile, data: bytes) -> Any:
    from scipy.sparse import load_npz

    sizes = [read_member(archive, name.removesuffix(".npy")).size for name in archive.namelist()]
    rows, columns = read_member(archive, "shape").tolist()
    if rows != columns:
        raise InputError(f"the matrix is {rows} by {columns}, which is not square")
    numbered(0, rows, max(sizes))
    return checked_sparse(load_npz(io.BytesIO(data))).tocoo()


def _saved_graph(archive: zipfile.ZipFile, options: Options) -> Graph:
    if replace(options, weight=None, no_edge=None, decimal=None) != Options() or (
        isinstance(options.weight, int) and options.weight is not False
    ):
        raise InputError(
            "it holds a graph as it was read, so it takes no options but weight, by name, no_edge and cross_zones"
        )
    versions = {storage.FORMAT: storage.VERSION, saved_result.FORMAT: saved_result.VERSION}
    graph, _ = saved_graph.read_graph_from(archive, "it", versions)
    graph = graph.with_weights(options.weight) if options.weight else graph
    graph = graph if options.no_edge is None else graph.without_marked(options.no_edge)
    if options.weight is False:
        return noted(graph.with_weights(np.where(graph.edge_table.weights < np.inf, 1, np.inf)), weight="none")
    return graph


def read_npz(data: bytes, options: Options) -> Graph:
    with (
        damage_errors("it", "a sparse matrix, a saved graph or a saved result"),
        zipfile.ZipFile(io.BytesIO(data)) as archive,
    ):
        names = archive.namelist()
        if "about.npy" in names:
            return _saved_graph(archive, options)
        options.require_no_columns("a matrix")
        if "shape.npy" not in names or "format.npy" not in names:
            raise InputError(f"it holds {', '.join(names[:5])}, not one matrix, one graph file or a workbook")
        entries = _sparse_entries(archive, data)
    keep = entries.data if entries.dtype.kind == "b" else slice(None)
    labels = numbered(0, entries.shape[0], entries.nnz)
    return graph_of_edges(entries.row[keep], entries.col[keep], entries.data[keep], labels, options)
