"""Distances as CSV, with labels and every digit."""

import re
from typing import Any, BinaryIO

import numpy as np

from fw_tensor.graphs.label_codes import is_formula
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import to_float
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import spans

CELLS_PER_CHUNK = 1 << 19


def csv_cell(label: Any) -> str:
    text = str(label)
    text = f"'{text}" if is_formula(text) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]|^[\s#%]|\s$', text) else text


def number_texts(values: Array) -> Any:
    """An Arrow array of the shortest texts that read back as the same numbers."""
    import pyarrow

    return pyarrow.array(values.ravel()).cast(pyarrow.string())


def write_lines(stream: BinaryIO, separator: str, *columns: Any) -> None:
    import pyarrow
    from pyarrow import compute

    lines = compute.binary_join_element_wise(*columns, separator)
    if len(lines):
        text = compute.binary_join(pyarrow.ListArray.from_arrays([0, len(lines)], lines), "\n")
        stream.write(text[0].as_buffer())
        stream.write(b"\n")


def write_matrix(stream: BinaryIO, sources: Labels, targets: Labels, distances: Array) -> None:
    import pyarrow
    from pyarrow import compute

    rows = pyarrow.array(list(map(csv_cell, sources)), pyarrow.string())
    stream.write((",".join(["", *map(csv_cell, targets)]) + "\n").encode())
    for part in spans(0, len(rows), CELLS_PER_CHUNK // max(len(targets), 1) + 1):
        block = np.asarray(distances[part])
        texts = number_texts(block if block.dtype.kind == "f" else to_float(block))
        cells = pyarrow.ListArray.from_arrays(np.arange(len(block) + 1) * len(targets), texts)
        write_lines(stream, ",", rows[part], compute.binary_join(cells, ","))
