"""Distances as CSV, with labels and every digit."""

import re
from typing import Any, BinaryIO

import numpy as np

from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import Array, to_float
from fw_tensor.machine.threads import spans

CELLS_PER_CHUNK = 1 << 19
FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def is_formula(text: str) -> bool:
    """Whether a spreadsheet might run it. An apostrophe in front keeps it text, and the readers take that off."""
    return bool(FORMULA.match(text)) and not NUMBER.fullmatch(text)


def csv_cell(label: Any) -> str:
    text = str(label)
    text = f"'{text}" if is_formula(text) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]|^[\s#%]|\s$', text) else text


def number_texts(values: Array) -> Any:
    """An Arrow array of the shortest texts that read back as the same numbers."""
    import pyarrow

    numbers = values if values.dtype.kind == "f" else to_float(values)
    return pyarrow.array(numbers.ravel()).cast(pyarrow.string())


def write_lines(stream: BinaryIO, separator: str, *columns: Any) -> None:
    import pyarrow
    from pyarrow import compute

    lines = compute.binary_join_element_wise(*columns, separator)
    if len(lines):
        text = compute.binary_join(pyarrow.ListArray.from_arrays([0, len(lines)], lines), "\n")
        stream.write(text[0].as_buffer())
        stream.write(b"\n")


def write_csv(stream: BinaryIO, sources: Labels, targets: Labels, distances: Array, *, pairs: bool = False) -> None:
    import pyarrow
    from pyarrow import compute

    rows, columns = (pyarrow.array(list(map(csv_cell, labels)), pyarrow.string()) for labels in (sources, targets))
    stream.write((",".join(["source", "target", "distance"] if pairs else ["", *columns.to_pylist()]) + "\n").encode())
    for part in spans(0, len(rows), CELLS_PER_CHUNK // max(len(columns), 1) + 1):
        block = np.asarray(distances[part])
        if pairs:
            i, j = np.nonzero(to_float(block) < np.inf)
            write_lines(stream, ",", rows[part].take(i), columns.take(j), number_texts(block[i, j]))
        else:
            cells = pyarrow.ListArray.from_arrays(np.arange(len(block) + 1) * len(columns), number_texts(block))
            write_lines(stream, ",", rows[part], compute.binary_join(cells, ","))
