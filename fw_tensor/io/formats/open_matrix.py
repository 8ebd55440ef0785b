"""Open Matrix files (.omx): HDF5 with named matrices under /data and their labels under /lookup."""

import io
import math
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, did_you_mean
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.content import require_modest_expansion
from fw_tensor.io.options import Options, graph_of_matrix, noted
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.optional import import_extra


def recognises(data: bytes) -> bool:
    return data.startswith(b"\x89HDF\r\n\x1a\n")


def _datasets(file: Any, group: str, axes: int) -> dict[str, Any]:
    """Only those that lie in this file: HDF5 can point at any other."""
    import h5py

    def inside(parent: Any, name: str) -> Any:
        return parent[name] if isinstance(parent.get(name, getlink=True), h5py.HardLink) else None

    folder = inside(file, group)
    members = {name: inside(folder, name) for name in folder} if isinstance(folder, h5py.Group) else {}
    datasets = {name: member for name, member in members.items() if isinstance(member, h5py.Dataset)}
    return {
        name: each for name, each in datasets.items() if each.ndim == axes and not (each.external or each.is_virtual)
    }


def _whole(dataset: Any, packed: int) -> Array:
    cells = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
    require_modest_expansion(cells * dataset.dtype.itemsize, packed)
    return np.asarray(dataset[...])


def _labels(lookups: dict[str, Array], preferred: str, count: int) -> Labels:
    """Without a lookup, zones count from 1."""
    fitting = {name: values for name, values in lookups.items() if len(np.unique(values)) == len(values) == count}
    if not fitting:
        return Labels(range(1, count + 1))
    is_id = {name: values.dtype.kind in "iu" for name, values in fitting.items()}
    values = fitting[preferred if preferred in fitting else max(fitting, key=is_id.__getitem__)]
    if values.dtype.kind in "iu":
        return Labels(values)
    return Labels([label.decode(errors="replace") if isinstance(label, bytes) else label for label in values.tolist()])


def _chosen(matrices: dict[str, Any], name: Any, argument: str) -> str:
    if not matrices:
        raise InputError("it is an HDF5 file with no matrix under /data, so it is no Open Matrix file")
    if name is None and len(matrices) > 1:
        raise InputError(f"it holds the matrices {' and '.join(map(repr, matrices))}; choose one with {argument}")
    if name is not None and name not in matrices:
        raise InputError(
            f"{argument}={name!r} names no matrix; it holds {', '.join(matrices)}{did_you_mean(name, matrices)}"
        )
    return str(next(iter(matrices)) if name is None else name)


def read_matrix(data: bytes, name: Any, argument: str) -> tuple[str, Array, Labels, Labels]:
    """A matrix with its name, and the labels of its rows and columns."""
    h5py = import_extra("h5py", "omx", "an Open Matrix file")
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            matrices = _datasets(file, "data", 2)
            name = _chosen(matrices, name, argument)
            matrix = _whole(matrices[name], len(data))
            lookups = {key: _whole(values, len(data)) for key, values in _datasets(file, "lookup", 1).items()}
            if (missing := matrices[name].attrs.get("NA")) is not None and matrix.dtype.kind in "fiu":
                matrix = np.ma.masked_array(matrix, (matrix == missing) | ((matrix != matrix) & (missing != missing)))
            return name, matrix, _labels(lookups, "sources", len(matrix)), _labels(lookups, "targets", matrix.shape[1])
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"it is cut off or damaged ({error})") from error


def read(data: bytes, options: Options) -> Graph:
    name, matrix, rows, columns = read_matrix(data, options.weight or None, "weight")
    if matrix.shape[0] == matrix.shape[1] and rows != columns:
        raise InputError("its rows and columns have different labels, so it is no table between one set of vertices")
    return noted(graph_of_matrix(matrix, rows, options.without_weight_name()), weight=name)
