"""The rows of a stream for a caller who pulls them. Work is done only while the next block is waited for."""

from collections.abc import Iterator

import numpy as np

from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import spans
from fw_tensor.running.consumers import IntoMatrix, IntoRows
from fw_tensor.running.stream import Stream
from fw_tensor.vectors.lanes import aligned_empty

BLOCK_BYTES = 16 << 20


def _copies(matrix: Array, first: int, height: int) -> Iterator[tuple[slice, Array]]:
    for rows in spans(first, first + len(matrix), height):
        yield rows, matrix[rows.start - first : rows.stop - first].copy()


def pull_blocks(stream: Stream) -> Iterator[tuple[slice, Array]]:
    """New arrays of rows, in order."""
    (count, width), dtype = stream.plan.question.shape, stream.plan.question.dtype
    height = max(BLOCK_BYTES // max(width * dtype.itemsize, 1), 1)
    if stream.plan.reduction.is_reversed or not count * width:
        stream.run(IntoMatrix(matrix := np.empty((count, width), dtype)))
        yield from _copies(matrix, 0, height)
        return
    at_once = stream.start().sources_at_once
    if at_once <= height:
        for rows in spans(0, count, height - height % at_once):
            block = aligned_empty((rows.stop - rows.start, width), dtype)
            stream.run_part(IntoRows(block, rows.start), rows, slice(0, count))
            yield rows, block
        return
    buffer = aligned_empty((min(at_once, count), width), dtype)  # the threads solve more than a block holds
    for rows in spans(0, count, at_once):
        stream.run_part(IntoRows(buffer, rows.start), rows, slice(0, count))
        yield from _copies(buffer[: rows.stop - rows.start], rows.start, height)
