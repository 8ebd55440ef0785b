"""The saved result: an uncompressed .npz with no pickles, which NumPy reads by itself (see docs/formats.md)."""

import json
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import Error, InputError
from fw_tensor.graphs.edges import Edges
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import Array
from fw_tensor.machine.files import PathLike, atomic_write, file_errors, require_writable
from fw_tensor.machine.resources import fits_easily, require_disk, require_memory

FORMAT = "fw-tensor-result"
VERSION = 1
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    struct.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    SyntaxError,
    RuntimeError,
)


class Stored(NamedTuple):
    graph: Graph
    sources: Array
    targets: Array
    distances: Array
    limit: float
    notes: dict[str, Any]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise InputError(f"cannot save {value!r}; labels must be numbers, strings or tuples of them")


def _encode_labels(labels: Labels) -> tuple[Array, str]:
    values = np.asarray(labels)
    if values.dtype.kind == "i" or (values.dtype.kind == "U" and values.tolist() == labels.tolist()):
        return values, "plain"
    return np.array([json.dumps(label, default=_plain) for label in labels], str), "json"


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _decode_labels(values: Array, encoding: str) -> Labels:
    if encoding == "json":
        return Labels([_tuples(json.loads(text)) for text in values.tolist()])
    if values.dtype.kind != "i":
        return Labels(values.tolist())
    return Labels(range(values[0], values[-1] + 1) if len(values) and (np.diff(values) == 1).all() else values)


def write(path: PathLike, stored: Stored) -> None:
    graph = stored.graph
    labels, encoding = _encode_labels(graph.labels)
    about = {
        "label_encoding": encoding,
        "directed": graph.directed,
        "weight_dtype": graph.dtype.name,
        "zone_count": graph.zone_count,
        "closed_count": graph.closed_count,
        "reading": dict(graph.reading),
        **stored.notes,
    }
    arrays: dict[str, Any] = {
        "format": np.array(FORMAT),
        "version": np.array(VERSION),
        "about": np.array(json.dumps(about, default=_plain)),
        "labels": labels,
        "sources": stored.sources,
        "targets": stored.targets,
        "limit": np.array(stored.limit),
        **graph.network.edges._asdict(),
        "distances": stored.distances,
    }
    require_writable(path)
    require_disk(sum(array.nbytes for array in arrays.values()), Path(path).parent)
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)


@contextmanager
def damage_errors(path: PathLike, kind: str = "a result that fw-tensor saved") -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or not {kind} ({error})") from error


def is_result(path: PathLike) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {"version.npy", "distances.npy"} <= set(archive.namelist())
    except (OSError, *_DAMAGE):
        return False


def read_member(archive: zipfile.ZipFile, name: str, *, may_map: bool = False) -> Array:
    """One array of a .npz file. Its header is checked against its size before any memory is taken."""
    entry = archive.getinfo(f"{name}.npy")
    with archive.open(entry) as stream:
        shape, fortran, dtype = read_npy_header(stream, entry.file_size)
        header = stream.tell()
    if may_map and not fits_easily(entry.file_size) and entry.compress_type == zipfile.ZIP_STORED and archive.filename:
        with open(archive.filename, "rb") as raw:
            raw.seek(entry.header_offset + 26)
            start = entry.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
        return np.memmap(archive.filename, dtype, "r", start + header, shape, "F" if fortran else "C")
    require_memory(entry.file_size, f"the array {name}", "use a machine with more memory")
    with archive.open(entry) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def read_npy_header(stream: Any, size: int) -> tuple[tuple[int, ...], bool, Any]:
    formats = np.lib.format
    reader = formats.read_array_header_1_0 if formats.read_magic(stream) == (1, 0) else formats.read_array_header_2_0
    shape, fortran, dtype = reader(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    if (promised := int(np.prod(shape, dtype=object)) * dtype.itemsize) > size - stream.tell():
        raise ValueError(f"its header promises {promised:,} bytes and {size - stream.tell():,} follow")
    return shape, fortran, dtype


def _require_within(positions: Array, stop: int) -> Array:
    if positions.ndim != 1 or positions.dtype != np.int32 or not ((positions >= 0) & (positions < stop)).all():
        raise ValueError("a vertex is out of range")
    return positions


def _read_graph(archive: zipfile.ZipFile, about: dict[str, Any]) -> Graph:
    """Kernels trust their indices, so nothing unchecked may reach them."""
    labels = _decode_labels(read_member(archive, "labels"), about["label_encoding"])
    offsets, heads, weights = (read_member(archive, name) for name in Edges._fields)
    shapes_fit = offsets.shape == (len(labels) + 1,) and weights.shape == heads.shape == (offsets[-1],)
    if not shapes_fit or offsets[0] != 0 or (np.diff(offsets) < 0).any() or not np.isfinite(weights).all():
        raise ValueError("its edges are inconsistent")
    if not all(type(about[name]) is int and 0 <= about[name] <= len(labels) for name in ("zone_count", "closed_count")):
        raise ValueError("its zones are out of range")
    edges = Edges(offsets.astype(np.int64), _require_within(heads, len(labels)), weights.astype(np.float64, copy=False))
    zones = about["zone_count"], about["closed_count"]
    return Graph(Network(edges), labels, about["directed"], np.dtype(about["weight_dtype"]), *zones, about["reading"])


def read_stored_graph(archive: zipfile.ZipFile, path: PathLike) -> tuple[Graph, dict[str, Any]]:
    if read_member(archive, "format") != FORMAT:
        raise ValueError("it belongs to another program")
    if (version := int(read_member(archive, "version"))) > VERSION:
        raise InputError(f"{path} has format version {version}, and this fw-tensor reads up to {VERSION}; upgrade it")
    about = json.loads(str(read_member(archive, "about")))
    return _read_graph(archive, about), about


def read(path: PathLike) -> Stored:
    with file_errors("read", path), damage_errors(path):
        with open(path, "rb") as stream:
            if stream.read(6) == b"\x93NUMPY":
                raise InputError(f"{path} holds distances alone; open it with numpy.load, or save the result as .npz")
        with zipfile.ZipFile(path) as archive:
            graph, about = read_stored_graph(archive, path)
            ends = [_require_within(read_member(archive, name), graph.num_vertices) for name in ("sources", "targets")]
            distances = read_member(archive, "distances", may_map=True)
            if distances.shape != tuple(map(len, ends)) or distances.dtype.kind not in "fiu":
                raise ValueError("its distances do not fit its sources and targets")
            return Stored(graph, ends[0], ends[1], distances, float(read_member(archive, "limit")), about)
