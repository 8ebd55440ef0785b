"""Graphs as DIMACS, Matrix Market, CSV, SciPy or Parquet files."""

import gzip
from contextlib import nullcontext
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow

from fw_tensor.errors import InputError
from fw_tensor.graphs.edge_table import OWN_COLUMNS
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.writers.csv_text import CELLS_PER_CHUNK, number_texts, write_lines
from fw_tensor.io.writers.records import write_records
from fw_tensor.machine.files import PathLike, atomic_write
from fw_tensor.machine.threads import spans

# The header, the start of a line, the separator, and the number of the first vertex.
_TEXT = {
    ".gr": ("p sp {n} {m}\n", ["a"], " ", 1),
    ".mtx": ("%%MatrixMarket matrix coordinate real general\n{n} {n} {m}\n", [], " ", 1),
    ".csv": ("source,target,weight\n", [], ",", 0),
    ".txt": ("{n} {m}\n", [], " ", 0),
}


def graph_suffix(path: PathLike) -> str:
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix
    if suffix not in (*_TEXT, ".npz", ".parquet"):
        raise InputError(f"cannot tell the format of {path}; end its name with {', '.join(_TEXT)}, .npz or .parquet")
    return suffix


def write_edges(stream: BinaryIO, graph: Graph, suffix: str) -> None:
    if suffix == ".npz":
        from scipy.sparse import save_npz

        save_npz(stream, graph.to_scipy())
        return
    header, lead, separator, first = _TEXT[suffix]
    stream.write(header.format(n=graph.num_vertices, m=graph.num_edges).encode())
    tails, (_, heads, weights) = graph.network.simplified.adjacency.tails(), graph.network.simplified.adjacency
    for part in spans(0, graph.num_edges, CELLS_PER_CHUNK):
        ends = [pyarrow.array(ends[part].astype(np.int64) + first).cast(pyarrow.string()) for ends in (tails, heads)]
        write_lines(stream, separator, *lead, *ends, number_texts(weights[part]))


def write_graph(path: PathLike, graph: Graph) -> None:
    suffix, is_packed = graph_suffix(path), str(path).lower().endswith(".gz")
    if suffix == ".parquet":
        write_records(path, suffix, [{name: graph.edges[name] for name in OWN_COLUMNS}])
        return
    with atomic_write(path) as file:
        packing: Any = gzip.GzipFile("", "wb", 1, file, mtime=0) if is_packed else nullcontext(file)
        with packing as stream:
            write_edges(stream, graph, suffix)
