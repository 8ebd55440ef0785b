"""Tables with a line for each record, as CSV or Parquet, written a batch at a time."""

import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.writers.csv_text import csv_cell, number_texts, write_lines
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.files import PathLike, atomic_write, is_special
from fw_tensor.tables.names import edge_id

SUFFIXES, LAYER_SUFFIXES = (".csv", ".parquet"), (".gpkg", ".geojson")


class Coded:
    """Labels that many records refer to, each converted once."""

    def __init__(self, labels: Labels) -> None:
        self.labels = labels

    def at(self, positions: Array) -> "LabelColumn":
        return LabelColumn(self, positions)

    @cached_property
    def as_csv(self) -> Any:
        import pyarrow

        return pyarrow.array(list(map(csv_cell, self.labels)), pyarrow.string())

    @cached_property
    def as_typed(self) -> Any:
        import pyarrow

        values = np.asarray(self.labels)
        return pyarrow.array(values if values.dtype.kind in "iuf" else list(map(str, self.labels)))


class LabelColumn(NamedTuple):
    labels: Coded
    positions: Array


Batch = Mapping[str, Array | LabelColumn]


def edge_records(graph: Graph, results: Mapping[str, Array]) -> Batch:
    """A record for each entry. It ends with the link's id, by which a GIS can join it to the user's own table."""
    table, labels = graph.edge_table, Coded(graph.labels)
    records: dict[str, Any] = {"source": labels.at(table.tails), "target": labels.at(table.heads)}
    records |= {"weight": table.weights, **results}
    if name := edge_id(list(table.columns)):
        ids = table.columns[name]
        records[name] = Coded(Labels(ids.tolist())).at(np.arange(len(ids))) if ids.dtype == object else ids
    return records


def suffix_of(path: PathLike, known: tuple[str, ...] = SUFFIXES) -> str:
    suffix = ".csv" if path == "-" or (is_special(path) and not Path(path).suffix) else Path(path).suffix.lower()
    if suffix not in known:
        raise InputError(f"cannot tell the format of {path}; end its name with {' or '.join(known)}, or give - for CSV")
    return suffix


def opened(path: PathLike) -> AbstractContextManager[BinaryIO]:
    return nullcontext(sys.stdout.buffer) if path == "-" else atomic_write(path)


def _write_csv(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    for number, batch in enumerate(batches):
        if not number:
            stream.write((",".join(map(csv_cell, batch)) + "\n").encode())
        columns = [
            values.labels.as_csv.take(values.positions) if isinstance(values, LabelColumn) else number_texts(values)
            for values in batch.values()
        ]
        write_lines(stream, ",", *columns)


def _write_parquet(stream: BinaryIO, batches: Iterable[Batch]) -> None:
    import pyarrow
    from pyarrow import parquet

    def as_table(batch: Batch) -> Any:
        columns = [
            values.labels.as_typed.take(values.positions) if isinstance(values, LabelColumn) else values
            for values in batch.values()
        ]
        return pyarrow.table(columns, list(batch))

    tables = map(as_table, batches)
    first = next(tables)
    with parquet.ParquetWriter(stream, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def write_records(path: PathLike, suffix: str, batches: Iterable[Batch]) -> None:
    """There is at least one batch, if only an empty one."""
    with opened(path) as stream:
        (_write_parquet if suffix == ".parquet" else _write_csv)(stream, batches)
