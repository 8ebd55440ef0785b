"""Prices the methods for many sources. It looks at a sample of searches, and starts nothing."""

import numpy as np

from fw_tensor.graphs.semirings import SUM
from fw_tensor.machine.resources import fits_easily
from fw_tensor.planning import methods
from fw_tensor.planning.methods import refusal
from fw_tensor.planning.plan import Choice
from fw_tensor.sparse import costs
from fw_tensor.sparse.elimination import Elimination
from fw_tensor.sparse.eliminator import Eliminator
from fw_tensor.sparse.probe import Probe
from fw_tensor.sssp import truncated
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.task import Task, sample_of
from fw_tensor.vectors.lanes import ROW_BYTES

TOO_QUICK_TO_PLAN = 2e-3
SAMPLE_SOURCES, MOST_SAMPLE_SOURCES = 3, 24
FEW_EDGES = 16  # a vertex; a denser graph seldom falls into islands
FAR_SHARE = 1 / 4  # of the graph; a search that meets more gains nothing by ending early
GPU_ADVANTAGE = 10  # a cautious guess, not a measurement


def truncated_share(task: Task, rival: float = np.inf) -> float | None:
    """The share of the graph that a search meets, if those from a sample of the sources end early on the whole."""
    size = task.network.size
    sample = sample_of(task.sources, min(SAMPLE_SOURCES + len(task.sources) // 32, MOST_SAMPLE_SOURCES))
    # There is no need to look far past where the rival wins.
    far_share = min(FAR_SHARE, 4 * rival / costs.truncated_searches(task, 1.0))
    most = int(far_share * size) + 1
    met = short_count = far_count = 0
    for count in truncated.vertices_in_reach(task, sample, most):
        if count < most:
            met, short_count = met + count, short_count + 1
        else:
            met, far_count = met + 2 * count, far_count + 1  # it was cut off, so guess at the rest
        tolerated = short_count + 1 if task.limit < np.inf else 0  # within a limit, some get much farther than others
        if far_count > tolerated:
            return None
    return met / len(sample) / size


class Estimates:
    """The seconds that each method is expected to take."""

    def __init__(self, task: Task) -> None:
        self.task = self.sparse_task = task
        self.seconds: dict[str, float] = {}
        self.head_start, self.counts_on_gpu = 0.0, False
        self.truncated_share: float | None = None  # where a sample of searches has shown it
        self.eliminator: Eliminator | None = None
        self.dissection = np.inf  # ordering the network first, and then solving it as a prepared one
        self.for_trees = 0.0  # what they add to a method that does not note parents on its way

    @property
    def best(self) -> float:
        return min(self.seconds.values(), default=np.inf)

    @property
    def to_beat(self) -> float:
        """For a method whose trees come on top."""
        return self.best - self.for_trees

    def add(self, method: Method, seconds: float) -> None:
        if method.any_semiring or self.task.network.extension == SUM:
            self.seconds[method.name] = seconds + self.for_trees * (method is not methods.TRUNCATED)

    def cheapest(self) -> Choice:
        best, *others = sorted(self.seconds, key=self.seconds.__getitem__)
        method = methods.METHODS[best]
        network = (self.task if method is methods.DENSE else self.sparse_task).network
        graph = f"{len(self.task.sources):,} sources, {network.size:,} vertices and {network.edge_count:,} edges"
        if network is not self.task.network:
            dropped = self.task.network.edge_count - network.edge_count
            graph += f", after dropping {dropped:,} edges that lie on no shortest path"
        runner_up = f"{others[0]} comes next" if others else "no other needs a closer look"
        return Choice(
            method,
            f"expected to be the fastest for {graph}; {runner_up}",
            network,
            self.seconds,
            elimination=Elimination(self.eliminator) if self.eliminator and method is methods.SWEEPS else None,
            head_start=self.head_start,
            counts_on_gpu=self.counts_on_gpu and method is methods.DENSE,
        )

    def add_dense(self, seen: Probe | None) -> None:
        self.add(methods.DENSE, costs.floyd_warshall(self.task, seen) / (GPU_ADVANTAGE if self.counts_on_gpu else 1))

    def add_truncated_search(self) -> None:
        task = self.task
        if task.limit < np.inf or task.network.edge_count < FEW_EDGES * task.network.size:
            self.truncated_share = truncated_share(task, self.best)
        self.add(methods.TRUNCATED, costs.truncated_searches(task, self.truncated_share or 1.0))

    def add_sparse_methods(self, seen: Probe, *, in_order: bool) -> bool:
        """Returns whether there is room for tables of lanes."""
        task = self.sparse_task
        self.add(methods.dependable(task)[0], costs.searches(task, max(seen.reached, self.truncated_share or 0)))
        if self.truncated_share is None:
            usual = seen.reached / 2 if seen.reached < FAR_SHARE else seen.reached  # the probe's source gets far
            self.add(methods.TRUNCATED, costs.truncated_searches(task, usual))
        if not fits_easily(task.network.size * ROW_BYTES * task.job.threads):
            return False
        if in_order or refusal(methods.BITS, task):
            self.add(methods.LANES, costs.lanes(task, seen))
        else:
            self.add(methods.BITS, costs.breadth_first(task, seen))
        return True
