"""Collecting rows that hold only some of their columns."""

import threading
from typing import Any

import numpy as np

from fw_tensor.graphs.adjacency import offset_dtype
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, spans
from fw_tensor.tasks.task import SparseRows

BYTES_PER_ENTRY = 12
SAMPLE_BYTES = 64 << 20  # from so much output on, the rows so far stand for the rest


def as_csr(rows: SparseRows, width: int) -> Any:
    from scipy.sparse import csr_array

    offsets = np.zeros(len(rows.counts) + 1, offset_dtype(len(rows.columns)))
    np.cumsum(rows.counts, out=offsets[1:])
    return csr_array((rows.distances, rows.columns, offsets), shape=(len(rows.counts), width))


def joined(parts: list[SparseRows], job: Job) -> SparseRows:
    """On threads, since touching so much new memory takes a good share of the whole."""
    starts = np.cumsum([0, *(len(part.columns) for part in parts)])
    columns, distances = np.empty(starts[-1], np.int32), np.empty(starts[-1], parts[-1].distances.dtype)

    def copy(some: slice) -> None:
        entries = slice(starts[some.start], starts[some.stop])
        np.concatenate([part.columns for part in parts[some]], out=columns[entries])
        np.concatenate([part.distances for part in parts[some]], out=distances[entries])

    job.for_cells(len(columns)).map(copy, spans(0, len(parts), -(-len(parts) // job.threads)))
    return SparseRows(np.concatenate([part.counts for part in parts]), columns, distances)


class Collector:
    """Refuses an output as soon as it is seen not to fit."""

    def __init__(self, source_count: int) -> None:
        self.source_count = source_count
        self.rows = self.entries = 0
        self._lock = threading.Lock()

    def keep(self, part: SparseRows) -> SparseRows:
        """A copy with each row's columns in order."""
        with self._lock:
            self.rows += len(part.counts)
            self.entries += len(part.columns)
            so_far = BYTES_PER_ENTRY * self.entries
            if so_far > SAMPLE_BYTES:
                expected = so_far * self.source_count // self.rows
                purpose = f"a result of about {expected // BYTES_PER_ENTRY:,} pairs"
                require_memory(2 * expected - so_far, purpose, "give a smaller limit or count, or fewer sources")
        matrix = as_csr(SparseRows(*map(np.array, part)), 2**31 - 1)
        matrix.sort_indices()
        return SparseRows(np.diff(matrix.indptr), matrix.indices, matrix.data)
