"""Distances back from the CSV matrix that `solve` writes."""

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import read_bytes, to_utf8
from fw_tensor.machine.files import PathLike, file_errors
from fw_tensor.tables.rows import split_rows


def read_csv(path: PathLike) -> tuple[list[str], list[str], Array]:
    """The sources and targets as they are written, and the distances."""
    with file_errors("read", path):
        rows = split_rows(to_utf8(read_bytes(path)[0], None)[0], ",")[0]
    if len(rows) < 2 or rows.row(0)[0]:
        raise InputError(f"{path} is not a matrix of distances with labels; a table of pairs cannot be checked")
    width, body = int(rows.filled[0]), rows[1:]
    body.require_width(width, f"a label and {width - 1} distances")
    cells = body.without_first_column().flat()
    bounded, distances = ~cells.matching("-inf"), np.full(len(cells), -np.inf)
    distances[bounded] = cells.only(bounded).with_decimal(".").numbers("distance")
    # Only float32 leaves every fraction with so few digits, and its rounding needs more tolerance.
    shortest = np.abs(distances[np.isfinite(distances)][:: len(distances) // 10_000 + 1])
    with np.errstate(over="ignore"):
        is_float32 = (shortest % 1 != 0).any() and (
            shortest.astype(np.float32).astype(str).astype(float) == shortest
        ).all()
    sources, targets = (
        list(map(str, ends.labels())) for ends in (body.column(0), rows[:1].without_first_column().flat())
    )
    return sources, targets, distances.reshape(len(body), -1).astype(np.float32 if is_float32 else np.float64)
