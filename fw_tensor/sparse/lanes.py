"""Bellman-Ford for a vector of sources at once: the method for weighted graphs without small separators.

Such graphs have few edges on any path, so a few passes settle them, and a pass costs little more for
64 sources than for one. Strong components are settled one by one in topological order. Passes go to
and fro, updates take effect at once, and an edge is skipped unless its tail changed since it was
last used, so nothing is done where the sources do not reach.
"""

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.components import Components
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.intrinsics import is_set
from fw_tensor.kernels.signatures import Floats, Int32s, Int64s, Matrix, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.sparse.lane_table import TableSolver, work_in_lanes
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import Work
from fw_tensor.tasks.task import Task, Wanted
from fw_tensor.vectors.lanes import any_less, load, minimum, plus, spread, store


@kernel
def _relax(
    incoming: Adjacency,
    components: Components,
    sources: Int32s,
    ceiling: float,
    table: Out[Matrix[Floats]],
    clocks: Out[Matrix[Int64s]],
    fresh: Out[Int64s],
    stop: Uint8s,
) -> int:
    changed_at, visited_at = clocks[0], clocks[1]
    for vertex in range(len(table)):
        store(table, vertex, spread(table.dtype.type(ceiling), table))
    clocks[:] = 0
    for lane, source in enumerate(sources):
        table[source, lane], changed_at[source] = 0, 1
    now, visits = 1, 0
    for component in range(len(components.bounds) - 1):
        first, count = components.bounds[component], components.bounds[component + 1] - components.bounds[component]
        forward = again = True
        while again and not is_set(stop):
            again = False
            for step in range(count):
                head = components.members[first + (step if forward else count - 1 - step)]
                found, since = 0, visited_at[head]
                for edge in range(incoming.offsets[head], incoming.offsets[head + 1]):
                    fresh[found] = edge  # gathered first, because a branch on each edge would be a coin toss
                    found += changed_at[incoming.heads[edge]] > since
                if not found:
                    continue
                now += 1
                visits += 1
                best = load(table, head)
                for edge in fresh[:found]:
                    weight = spread(table.dtype.type(incoming.weights[edge]), table)
                    best = minimum(plus(load(table, incoming.heads[edge]), weight), best)
                visited_at[head] = now
                if any_less(best, load(table, head)):
                    store(table, head, best)
                    changed_at[head], again = now, count > 1
            forward = not forward
    return visits


class BellmanFordLanes(TableSolver):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.clocks = np.empty((2, task.network.size), np.int64)
        self.fresh = np.empty(np.diff(task.network.reversed.adjacency.offsets).max() + 1, np.int64)

    def start(self, sources: Array) -> None:
        self.sources = sources
        network, scratch = self.task.network, (self.table, self.clocks, self.fresh)
        self.scans += _relax(
            network.reversed.adjacency, network.components, sources, self.ceiling, *scratch, self.task.job.stop_flag
        )


def start(task: Task) -> Work:
    return work_in_lanes(task, lambda: BellmanFordLanes(task), slow=task.network.size > 5000)


METHODS = (
    Method(
        "bellman-ford-lanes",
        "Bellman-Ford for 32 or 64 sources at once, in vector lanes",
        start,
        "takes",
        with_rows=frozenset({Wanted.TREES}),
    ),
)
