"""One float matrix in another semiring than min-plus. Its keys are made a few rows at a time, while they are cached."""

import numpy as np

from fw_tensor.dense.cpu.narrowing import Closure
from fw_tensor.dense.settings import Request
from fw_tensor.dense.survey import Survey
from fw_tensor.graphs.semirings import LARGEST
from fw_tensor.graphs.weights import exact_below
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, row_chunks


def _counted_down(values: Array, start: float) -> Array:
    """Reverses the order of whole numbers and keeps them whole, for narrow lanes. It undoes itself but for `inf`."""
    counted: Array = start - values
    counted[values == 0] = np.inf
    return counted


def close_keyed(weights: Array, out: Array, job: Job, *, request: Request, is_whole: bool, heaviest: float) -> None:
    semiring = request.semiring
    narrows = is_whole and semiring.extension == LARGEST and heaviest + 1 < exact_below(weights.dtype)
    counts_down = narrows and semiring.prefers_greatest

    def keys_of(rows: slice) -> Array:
        if counts_down:
            return np.abs(_counted_down(weights[rows], heaviest + 1))
        return np.asarray(semiring.keys_of(weights[rows]) if semiring.prefers_greatest else weights[rows])

    def restore(rows: slice) -> None:
        keys = out[rows]
        keys[...] = _counted_down(keys, heaviest + 1).clip(0) if counts_down else semiring.values_of(keys)

    Closure(keys_of, out, Survey(False, False, not narrows, False), job).solve(request)
    if semiring.prefers_greatest:
        job.for_cells(out.size).map(restore, row_chunks(*out.shape))
