"""Open Matrix files, as the `openmatrix` package and transport models read them."""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.labels import Labels
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike, atomic_write
from fw_tensor.machine.optional import import_extra
from fw_tensor.machine.threads import row_chunks


def require_omx() -> None:
    import_extra("h5py", "omx", "an Open Matrix file")


def _lookup(labels: Labels) -> Array:
    values = np.asarray(labels)
    if values.dtype.kind in "iu" and -(2**31) <= values.min() <= values.max() < 2**31:
        return values.astype(np.int32)  # the format's Java reader takes no wider ones
    return values if values.dtype.kind in "iuf" else np.array([str(label).encode() for label in labels])


class _Patient(io.RawIOBase):
    """HDF5 crashes if a write fails under it. So the first failure is kept from it, until `check` is called."""

    def __init__(self, stream: BinaryIO) -> None:
        self.file = io.FileIO(stream.fileno(), "r+", closefd=False)
        self.seek, self.tell, self.readinto = self.file.seek, self.file.tell, self.file.readinto  # type: ignore[method-assign]
        self.failure: BaseException | None = None

    def _attempt(self, action: Callable[[], Any]) -> None:
        try:
            if self.failure is None:
                action()
        except BaseException as error:
            self.failure = error

    def write(self, data: Any) -> int:
        def write_all() -> None:
            left = memoryview(data).cast("B")
            while left:
                left = left[self.file.write(left) :]

        self._attempt(write_all)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._attempt(lambda: self.file.truncate(size))
        return size or 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


@contextmanager
def _hdf5_file(path: PathLike) -> Iterator[tuple[Any, Callable[[], None]]]:
    import h5py

    with atomic_write(path) as stream:
        patient = _Patient(stream)
        try:
            with h5py.File(patient, "w") as file:
                yield file, patient.check
        finally:
            patient.check()


def write_omx(path: PathLike, sources: Labels, targets: Labels, matrices: Mapping[str, Array]) -> None:
    require_omx()
    shape = len(sources), len(targets)
    if 0 in shape:
        raise InputError("an Open Matrix file cannot hold an empty matrix")
    lookups = {"labels": sources} if sources == targets else {"sources": sources, "targets": targets}
    chunks = row_chunks(*shape)
    with _hdf5_file(path) as (file, check):
        file.attrs["OMX_VERSION"], file.attrs["OMX_CREATED_WITH"] = np.bytes_("0.2"), np.bytes_("fw-tensor")
        file.attrs["SHAPE"] = np.array(shape, np.int32)
        for name, labels in lookups.items():
            file[f"lookup/{name}"] = _lookup(labels)
        for name, matrix in matrices.items():
            # The format asks for chunks, and `openmatrix` lists no matrix without them.
            layout = {
                "chunks": (chunks[0].stop, shape[1]),
                "compression": "gzip",
                "compression_opts": 1,
                "shuffle": True,
            }
            dataset = file.create_dataset(f"data/{name.replace('/', '_')}", shape, matrix.dtype, **layout)
            for rows in chunks:
                dataset[rows] = matrix[rows]
                check()
