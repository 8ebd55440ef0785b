"""SciPy's own Dijkstra, as a comparator."""

from typing import Any

from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.work.rows import RowSolver, Work
from fw_tensor.work.task import Method, Task

EDGES_PER_CALL = 4_000_000  # SciPy takes no Ctrl-C, and spends some time on each call


def _matrix(network: Network) -> Any:
    from scipy.sparse import csr_array

    offsets, heads, weights = network.edges
    return csr_array((weights, heads, offsets), shape=(network.size,) * 2)


def _search(task: Task, sources: Array) -> tuple[Array, Array | None]:
    from scipy.sparse.csgraph import dijkstra

    matrix = task.network.remember("scipy", lambda: _matrix(task.network))
    found = dijkstra(matrix, True, sources, task.wants_parents, limit=task.limit)
    return (found[0], found[1]) if task.wants_parents else (found, None)


class ScipySearch(RowSolver):
    cuts_at_limit = True

    def __init__(self, task: Task) -> None:
        self.task = task

    def write(self, first: int, out: Array) -> None:
        distances, parents = _search(self.task, self.sources[first : first + len(out)])
        out[...] = distances if self.task.to_everyone else distances.take(self.task.targets, 1)
        if self.parents is not None:
            self.parents[...] = parents


def _start(task: Task) -> Work:
    block = EDGES_PER_CALL // (4 * task.network.size + task.network.edge_count) + 1
    return Work(lambda: ScipySearch(task), block, threads=1)  # SciPy holds the GIL


METHODS = (
    Method(
        "dijkstra-scipy",
        "SciPy's Dijkstra, for comparison",
        _start,
        "potentials",
        needs_tidy=False,
        gives_parents=lambda task: True,
    ),
)
