"""Open Matrix files (.omx): HDF5 with named matrices under /data and their labels under /lookup."""

import io
import math
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, did_you_mean, some_of, warn
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import places_among
from fw_tensor.graphs.weights import is_marked
from fw_tensor.io.options import Options, graph_of_matrix, noted
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.optional import import_extra
from fw_tensor.machine.resources import require_memory
from fw_tensor.tables.names import spelled, word_set

COPIES = 3  # of a matrix, while it is read
ZONE_LOOKUPS = word_set("zone zones zoneid zoneids zonenumber zonenumbers taz tazs tazid mainindex labels")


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


def _whole(dataset: Any) -> Array:
    """A matrix that is mostly empty takes no room in its file, so only the memory limits its size."""
    cells = max(math.prod(dataset.shape), math.prod(dataset.chunks or ()))
    require_memory(COPIES * cells * dataset.dtype.itemsize, f"a matrix of {cells:,} cells", "use a smaller one")
    return np.asarray(dataset[...])


def _as_labels(values: Array) -> Labels:
    if values.dtype.kind in "iu":
        return Labels(values)
    return Labels([label.decode(errors="replace") if isinstance(label, bytes) else label for label in values.tolist()])


def _candidates(lookups: dict[str, Array], own: str, count: int) -> list[str]:
    """The lookups that may number the zones of one axis. Several are left only where they disagree."""
    fitting = [name for name, values in lookups.items() if len(np.unique(values)) == len(values) == count]
    for is_better in (
        lambda name: name == own,
        lambda name: lookups[name].dtype.kind in "iu",
        lambda name: spelled(name) in ZONE_LOOKUPS,
    ):
        fitting = list(filter(is_better, fitting)) or fitting
    return fitting[:1] if all(np.array_equal(lookups[name], lookups[fitting[0]]) for name in fitting) else fitting


class OpenMatrix(NamedTuple):
    name: str
    values: Array
    lookups: dict[str, Array]
    axes: dict[str, int]  # of the lookups whose attribute DIM says that they number only one

    def lookups_for(self, axis: int, wanted: str | None = None) -> list[str]:
        count = self.values.shape[axis]
        if wanted is None or self.axes.get(wanted, axis) == 1 - axis:
            own = {name: values for name, values in self.lookups.items() if self.axes.get(name) == axis}
            shared = {name: values for name, values in self.lookups.items() if self.axes.get(name) != 1 - axis}
            return _candidates(own or shared or self.lookups, ("sources", "targets")[axis], count)
        if wanted not in self.lookups:
            known = some_of(self.lookups) or "none"
            raise InputError(f"lookup={wanted!r} names no lookup; it has {known}{did_you_mean(wanted, self.lookups)}")
        if len(self.lookups[wanted]) != count:
            raise InputError(f"the lookup {wanted!r} has {len(self.lookups[wanted])} entries, for {count} zones")
        return [wanted]

    def labels(self, axis: int, lookup: str | None) -> Labels:
        """Without a lookup, zones count from 1."""
        return Labels(range(1, self.values.shape[axis] + 1)) if lookup is None else _as_labels(self.lookups[lookup])


def _chosen(matrices: dict[str, Any], name: Any, argument: str) -> str:
    if not matrices:
        raise InputError("it is an HDF5 file with no matrix under /data, so it is no Open Matrix file")
    if name is None and len(matrices) > 1:
        raise InputError(f"it holds the matrices {some_of(map(repr, matrices), ' and ')}; choose one with {argument}=")
    if name is not None and name not in matrices:
        raise InputError(
            f"{argument}={name!r} names no matrix; it holds {some_of(matrices)}{did_you_mean(name, matrices)}"
        )
    return str(next(iter(matrices)) if name is None else name)


def _is_missing(matrix: Array, attribute: Any) -> Array:
    """The mark may be stored in another type than the matrix, or as text."""
    mark = np.ravel(attribute)[0]
    if isinstance(mark, str | bytes):
        try:
            mark = float(mark)
        except ValueError:
            return np.zeros(matrix.shape, bool)
    return is_marked(matrix, mark)


def read_matrix(data: bytes, name: Any, argument: str) -> OpenMatrix:
    h5py = import_extra("h5py", "omx", "an Open Matrix file")
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            matrices = _datasets(file, "data", 2)
            name = _chosen(matrices, name, argument)
            matrix = _whole(matrices[name])
            stored = _datasets(file, "lookup", 1)
            lookups = {key: _whole(values) for key, values in stored.items()}
            axes = {
                key: int(np.ravel(values.attrs["DIM"])[0]) for key, values in stored.items() if "DIM" in values.attrs
            }
            if (missing := matrices[name].attrs.get("NA")) is not None and matrix.dtype.kind in "fiu":
                matrix = np.ma.masked_array(matrix, _is_missing(matrix, missing))
            return OpenMatrix(name, matrix, lookups, axes)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"it is cut off or damaged ({error})") from error


def read(data: bytes, options: Options) -> Graph:
    matrix = read_matrix(data, options.weight or None, "weight")
    lookups = [matrix.lookups_for(axis) for axis in (0, 1)]
    if len(lookups[0]) > 1:
        names = some_of(map(repr, lookups[0]), " and ")
        warn(f"the lookups {names} number the zones differently, and the first is taken")
    rows, columns = (matrix.labels(axis, next(iter(names), None)) for axis, names in enumerate(lookups))
    values = matrix.values
    if len(rows) == len(columns) and rows != columns:
        if ((order := places_among(rows, columns)) < 0).any():
            raise InputError("its rows and columns have different labels, so it is no table of one set of vertices")
        values = values[:, order]
    graph = graph_of_matrix(values, rows, options.without_weight_name())
    return noted(graph, weight=matrix.name, lookup=next(iter(lookups[0]), "none, so zones count from 1"))
