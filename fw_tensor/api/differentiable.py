"""`distances`: the distances of a sparse graph as a function of its weights, for JAX and PyTorch."""

from typing import Any

import numpy as np

from fw_tensor.api import along
from fw_tensor.api.arguments import positions_of, require_summable
from fw_tensor.api.convert import as_graph
from fw_tensor.api.operands import FLOATS, Tensor, dtype_name, library_of, narrowed
from fw_tensor.api.prepare import prepared_once
from fw_tensor.api.solve import solve
from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.matrices import float_rows
from fw_tensor.graphs.weights import is_masked, no_path, rectangular
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job
from fw_tensor.planning.choosing import SMALL
from fw_tensor.planning.question import Question
from fw_tensor.running.paths import Paths

WORTH_PREPARING = 16  # sources


class _Solver:
    """Solves one set of weights after another on one structure."""

    def __init__(self, graph: Graph, sources: Array, targets: Array) -> None:
        is_large = graph.num_vertices > SMALL and min(len(sources), len(targets)) >= WORTH_PREPARING
        self.graph = prepared_once(graph, Job()) if is_large else graph
        self.sources, self.targets, self.shape = sources, targets, (len(sources), len(targets))
        self._last: tuple[Array, Graph] | None = None

    def _weighted(self, weights: Array) -> Graph:
        """A gradient asks for the same weights as the value before it."""
        last = self._last
        if last is None or last[0].dtype != weights.dtype or not np.array_equal(last[0], weights):
            last = np.array(weights), self.graph.with_weights(float_rows(weights, slice(None), None))
            require_summable(last[1])
            self._last = last
        return last[1]

    def _paths(self, weights: Array) -> along.PathTable:
        return along.PathTable(Paths(self._weighted(weights)), self.sources, self.targets)

    def distances(self, weights: Array, out: Array) -> None:
        solve(Question(self._weighted(weights), self.sources, self.targets, Job(), dtype=out.dtype), out)

    def along(self, weights: Array, values: Array, out: Array) -> None:
        out[...] = along.sum_along(self._paths(weights), [values.astype(np.float64)], 0, None)[0]

    def flows(self, weights: Array, demand: Array, out: Array) -> None:
        out[...] = along.flows(self._paths(weights), demand, is_gradient=True)

    def on_batch(self, operation: str, weights: Array, *others: Array) -> Array:
        out = np.empty(weights.shape if operation == "flows" else (*weights.shape[:-1], *self.shape), weights.dtype)
        for index in np.ndindex(weights.shape[:-1]):
            getattr(self, operation)(weights[index], *(other[index] for other in others), out[index])
        return out


def _checked(graph: Graph, weights: Tensor) -> Tensor:
    if library_of(weights) == "numpy":
        weights = graph.edges[weights] if isinstance(weights, str) else rectangular("weights", weights)
        is_number = np.asarray(weights).dtype.kind in "fiu"
        weights = np.asarray(weights.filled(no_path(weights.dtype)) if is_masked(weights) and is_number else weights)
        weights = weights.astype(weights.dtype.newbyteorder("="), copy=False)
    if (kind := dtype_name(weights)) not in FLOATS and not kind.startswith(("int", "uint")):
        raise InputTypeError(f"weights has dtype {kind}; use float32, float64 or an integer type")
    if tuple(weights.shape[-1:]) != (len(graph.edge_table),):
        raise InputError(
            f"weights has shape {tuple(weights.shape)}, and graph.edges has {len(graph.edge_table)} entries"
        )
    return weights


def _in_library(solver: _Solver, weights: Tensor) -> Tensor:
    library = library_of(weights)
    if library == "jax":
        from fw_tensor.dense.jax import along_paths

        return along_paths.distances(solver, weights)
    if library == "torch":
        from fw_tensor.dense import pytorch

        return pytorch.sparse_distances(solver.on_batch, weights)
    return solver.on_batch("distances", weights)


@guarded
def distances(graph: Any, weights: Tensor, *, sources: Any = None, targets: Any = None) -> Tensor:
    """Sources by targets, for one weight for each entry of `graph.edges`. Leading axes are a batch.

    It is the sparse twin of `floyd_warshall`, with the same marks, under `jit`, `vmap`, `grad`, `jvp` and
    PyTorch's autograd. The gradient of `(demand * distances).sum()` is the flows of that demand.

    >>> distances(Graph.from_edges([0, 1, 0], [1, 2, 2]), np.array([2.0, 3, 9]), sources=[0])
    array([[0., 2., 5.]])
    """
    graph = as_graph(graph)
    weights = _checked(graph, weights)
    ends = positions_of(graph, "sources", sources), positions_of(graph, "targets", targets)
    needed = int(np.prod(weights.shape[:-1])) * len(ends[0]) * len(ends[1]) * weights.dtype.itemsize
    require_memory(
        needed, f"a result of {len(ends[0]):,} by {len(ends[1]):,} distances", "give fewer sources or targets"
    )
    solver = _Solver(graph, *ends)
    if not dtype_name(weights).endswith("float16"):
        return _in_library(solver, weights)
    widened = weights.float() if library_of(weights) == "torch" else weights.astype("float32")
    return narrowed(_in_library(solver, widened), weights.dtype)
