"""Parquet and Arrow files, as Arrow tables."""

import io
from typing import Any

from fw_tensor.errors import InputError
from fw_tensor.machine.content import require_modest_expansion


def is_arrow_file(data: bytes) -> bool:
    return data.startswith((b"PAR1", b"ARROW1"))


def arrow_table(data: bytes) -> Any:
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
