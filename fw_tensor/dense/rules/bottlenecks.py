"""Which edge gives each pair its minimax or widest value, for derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fw_tensor.graphs.semirings import Semiring
from fw_tensor.machine.array_types import Tensor

NO_RANK = 2**31 - 1


def bottleneck_cells(weights: Tensor, semiring: Semiring, close: Callable[[Tensor], Tensor], xp: Any) -> Tensor:
    """For each cell of the flattened matrices, the cell of its bottleneck, or -1. `close` is the min-max closure.

    It runs on the ranks of the weights, which never tie, so that a value names one edge.
    """
    flat = weights.reshape(*weights.shape[:-2], weights.shape[-1] ** 2)
    order = xp.argsort(-flat if semiring.prefers_greatest else flat, -1)
    ranks = xp.argsort(order, -1) + 1  # 0 is for the path with no edge
    ranks = xp.where((flat == np.inf) | (flat == semiring.no_path), NO_RANK, ranks)
    closed = close(ranks.reshape(weights.shape)).reshape(flat.shape)
    has_edge = (closed > 0) & (closed < NO_RANK)
    take = getattr(xp, "take_along_dim", None) or xp.take_along_axis
    return xp.where(has_edge, take(order, xp.where(has_edge, closed - 1, 0), -1), -1)
