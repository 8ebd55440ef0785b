"""Parquet and Arrow files: a table of edges, or a square table."""

import io
from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.graphs import columns as rules
from fw_tensor.graphs import frames
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.content import require_modest_expansion
from fw_tensor.io.options import Options, graph_of_matrix, graph_with_options, noted, passed_over
from fw_tensor.io.parsing.header import choose_weight, edge_ends, with_weight_column


def recognises(data: bytes) -> bool:
    return data.startswith((b"PAR1", b"ARROW1"))


def read_table(data: bytes) -> Any:
    import pyarrow
    from pyarrow import ipc, parquet

    try:
        if data.startswith(b"ARROW1"):
            reader, batches = ipc.open_file(pyarrow.BufferReader(data)), []
            for number in range(reader.num_record_batches):
                batches.append(reader.get_batch(number))
                require_modest_expansion(sum(batch.nbytes for batch in batches), len(data))
            return pyarrow.Table.from_batches(batches, reader.schema)
        file = parquet.ParquetFile(io.BytesIO(data))
        groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
        values = sum(group.column(column).num_values for group in groups for column in range(group.num_columns))
        require_modest_expansion(max(4 * values, sum(group.total_byte_size for group in groups)), len(data))
        return file.read()
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"it is cut off or damaged ({error})") from error


def _as_square(table: Any, options: Options) -> Graph | None:
    if options.names_columns or rules.names_ends(table.column_names):
        return None
    if "__index_level_0__" in table.column_names:  # pandas stores its index last
        table = table.select([len(table.columns) - 1, *range(len(table.columns) - 1)])
    is_named = len(table.columns) == len(table) + 1 or (len(table.columns) == len(table) and len(table) > 3)
    try:
        matrix, labels = frames.square_table(table) if is_named else (None, None)
    except InputError:
        return None
    return None if matrix is None else graph_of_matrix(matrix, labels, options)


def read(data: bytes, options: Options) -> Graph:
    table = read_table(data)
    if square := _as_square(table, options):
        return square
    frame = frames.Frame(table)
    width = len(frame.names)
    if width < 2:
        raise InputError("it has fewer than two columns, so it holds no edges")
    options = with_weight_column(frame.names, options)
    source, target = edge_ends(frame.names, width, options)
    others = [place for place in range(width) if place not in (source, target)]
    numeric = list(frames.numeric_columns(frame, others))
    filled = [frame.names[place] for place in others if not frame.missing(place).all()]
    weight = choose_weight(frame.names, filled, numeric, options)
    rows, labels = frames.edge_rows(frame, source, target, weight, options.directed)
    notes = {"direction": "assumed" if options.directed is None else None, **rows.notes}
    return noted(graph_with_options(rows, labels, options), **notes, passed_over=passed_over(rows, notes))


def as_csv(data: bytes) -> bytes:
    """Without columns such as geometries, which have no text."""
    import pyarrow
    import pyarrow.csv

    table, out = read_table(data), pyarrow.BufferOutputStream()
    kinds = pyarrow.types
    plain = [
        not (kinds.is_nested(kind) or kinds.is_binary(kind) or kinds.is_large_binary(kind))
        for kind in table.schema.types
    ]
    pyarrow.csv.write_csv(table.select([place for place, is_plain in enumerate(plain) if is_plain]), out)
    return bytes(out.getvalue())
