"""SciPy's own Dijkstra, as a comparator."""

from functools import partial
from typing import Any

from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task

EDGES_PER_CALL = 4_000_000  # SciPy takes no Ctrl-C, and spends some time on each call


def _matrix(network: Network) -> Any:
    from scipy.sparse import csr_array

    offsets, heads, weights = network.adjacency
    return csr_array((weights, heads, offsets), shape=(network.size,) * 2)


class ScipySearch(RowSolver):
    cuts_at_limit = True

    def __init__(self, task: Task) -> None:
        from scipy.sparse.csgraph import dijkstra

        self.task, self.search = task, partial(dijkstra, _matrix(task.network), limit=task.limit)

    def write(self, first: int, out: Array) -> None:
        distances = self.search(indices=self.sources[first : first + len(out)])
        out[...] = distances if self.task.to_everyone else distances.take(self.task.targets, 1)


def _start(task: Task) -> Work:
    block = EDGES_PER_CALL // (4 * task.network.size + task.network.edge_count) + 1
    return Work(lambda: ScipySearch(task), block, threads=1)  # SciPy holds the GIL


METHODS = (
    Method(
        "dijkstra-scipy",
        "SciPy's Dijkstra, for comparison",
        _start,
        "potentials",
    ),
)
