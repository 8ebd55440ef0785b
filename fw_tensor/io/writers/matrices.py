"""Named matrices of sources by targets, in the format that a file's suffix asks for."""

from collections.abc import Iterator, Mapping

import numpy as np

from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import to_float
from fw_tensor.io.writers import csv_text, records
from fw_tensor.io.writers.omx import write_omx
from fw_tensor.io.writers.records import LabelColumn
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike
from fw_tensor.machine.threads import spans


def pair_records(
    rows: LabelColumn, columns: LabelColumn, matrices: Mapping[str, Array], no_path: float = np.inf
) -> Iterator[records.Batch]:
    """Those that have a path, by the first matrix."""
    first = next(iter(matrices.values()))
    for part in spans(0, len(first), csv_text.CELLS_PER_CHUNK // max(first.shape[1], 1) + 1) or [slice(0, 0)]:
        i, j = np.nonzero(to_float(np.asarray(first[part])) != no_path)
        values = {name: np.asarray(matrix[part])[i, j] for name, matrix in matrices.items()}
        yield {
            "source": rows.labels.at(rows.positions[i + part.start]),
            "target": columns.labels.at(columns.positions[j]),
            **{name: to_float(each) if each.dtype.kind != "f" else each for name, each in values.items()},
        }


def write_matrices(
    path: PathLike,
    suffix: str,
    sources: Labels,
    targets: Labels,
    matrices: Mapping[str, Array],
    *,
    pairs: bool = False,
    no_path: float = np.inf,
) -> None:
    """The path "-" is standard output. As a CSV matrix, only the first is written."""
    if suffix == ".omx":
        write_omx(path, sources, targets, matrices)
    elif pairs or suffix == ".parquet":
        rows, columns = (records.Coded(labels).at(np.arange(len(labels))) for labels in (sources, targets))
        records.write_records(path, suffix, pair_records(rows, columns, matrices, no_path))
    else:
        with records.opened(path) as stream:
            csv_text.write_matrix(stream, sources, targets, next(iter(matrices.values())))
