"""Orders a network by nested dissection, which gives it a supergraph."""

import time
from importlib.util import find_spec

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency, group_by_tail, simplify_in_place
from fw_tensor.graphs.supergraph import Supergraph, build_supergraph, with_core_last
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job
from fw_tensor.sparse.dissection import dissect
from fw_tensor.sparse.metis import nested_dissection
from fw_tensor.sparse.probe import has_small_separators

ORDER_SECONDS = 3e-6  # for each edge, to guess at progress


def _order_by_metis(neighbours: Adjacency, job: Job) -> Array:
    started = time.perf_counter()

    def while_waiting() -> None:
        job.check()
        job.report(0.9 * (1 - 0.1 ** ((time.perf_counter() - started) / (ORDER_SECONDS * len(neighbours.heads)))))

    order: Array = nested_dissection(neighbours.offsets, neighbours.heads, while_waiting)
    return order


def dissection_order(size: int, tails: Array, heads: Array, job: Job, *, in_haste: bool = False) -> Array | None:
    """None where there are no small separators. METIS takes up to twice as long, and makes fewer shortcuts."""
    both_ways = np.concatenate([tails, heads]), np.concatenate([heads, tails]), np.ones(2 * len(tails))
    neighbours, _ = simplify_in_place(group_by_tail(*both_ways, size))
    if not has_small_separators(neighbours):
        return None
    return _order_by_metis(neighbours, job) if find_spec("pymetis") and not in_haste else dissect(neighbours, job)


def supergraph_of(
    size: int, tails: Array, heads: Array, job: Job, order: Array | None = None, *, in_haste: bool = False
) -> Supergraph | None:
    """None where its shortcuts would explode."""
    if order is None and (order := dissection_order(size, tails, heads, job, in_haste=in_haste)) is None:
        return None
    job.report(0.9)
    return build_supergraph(*with_core_last(order, tails, heads), tails, heads)
