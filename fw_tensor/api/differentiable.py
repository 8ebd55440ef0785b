"""`distances`: the distances of a sparse graph as a function of its weights, for JAX and PyTorch."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fw_tensor.api.arguments import positions_of, require_summable
from fw_tensor.api.convert import as_graph
from fw_tensor.api.derivatives import Derivatives
from fw_tensor.api.operands import FLOATS, Tensor, dtype_name, is_dynamo_tracing, library_of, narrowed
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

WORTH_PREPARING = 16  # sources


class _Solver:
    """Solves one set of weights after another on one structure."""

    def __init__(self, graph: Graph, sources: Array, targets: Array) -> None:
        self.graph, self.sources, self.targets, self.shape = graph, sources, targets, (len(sources), len(targets))
        self._last: tuple[Array, Graph] | None = None

    def between(self, sources: Any, targets: Any) -> "_Solver":
        """With the vertices of these labels in place of its own, where they are given."""
        if sources is None and targets is None:
            return self
        return _Solver(
            self.graph,
            self.sources if sources is None else positions_of(self.graph, "sources", sources),
            self.targets if targets is None else positions_of(self.graph, "targets", targets),
        )

    def _weighted(self, weights: Array) -> Graph:
        """A gradient asks for the same weights as the value before it."""
        last = self._last
        if last is None or last[0].dtype != weights.dtype or not np.array_equal(last[0], weights):
            is_large = self.graph.num_vertices > SMALL and min(self.shape) >= WORTH_PREPARING
            graph = prepared_once(self.graph, Job()) if is_large else self.graph
            last = np.array(weights), graph.with_weights(float_rows(weights, slice(None), None))
            require_summable(last[1])
            self._last = last
        return last[1]

    def _derivatives(self, weights: Array) -> Derivatives:
        return Derivatives(self._weighted(weights), self.sources, self.targets)

    def distances(self, weights: Array, out: Array) -> None:
        solve(Question(self._weighted(weights), self.sources, self.targets, Job(), dtype=out.dtype), out)

    def along(self, weights: Array, values: Array, out: Array) -> None:
        out[...] = self._derivatives(weights).along(values)

    def flows(self, weights: Array, demand: Array, out: Array) -> None:
        out[...] = self._derivatives(weights).flows(demand)

    def require_room(self, shape: tuple[int, ...], item_bytes: int) -> None:
        purpose = f"a result of {self.shape[0]:,} by {self.shape[1]:,} distances"
        require_memory(math.prod(shape) * item_bytes, purpose, "give fewer sources or targets")

    def on_batch(self, operation: str, weights: Array, *others: Array) -> Array:
        shape = weights.shape if operation == "flows" else (*weights.shape[:-1], *self.shape)
        self.require_room(shape, weights.dtype.itemsize)
        out = np.empty(shape, weights.dtype)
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


def _in_library(solver: _Solver, weights: Tensor, *labels: Tensor) -> Tensor:
    library = library_of(weights)
    if library == "jax":
        from fw_tensor.dense.jax import along_paths

        solver.require_room((*weights.shape[:-1], *solver.shape), weights.dtype.itemsize)
        return along_paths.distances(solver, weights)
    if library == "torch":
        from fw_tensor.dense.pytorch import graphs

        return graphs.distances(solver, weights, *labels)
    return solver.on_batch("distances", weights)


def _answer(solver: _Solver, weights: Tensor, *labels: Tensor) -> Tensor:
    weights = _checked(solver.graph, weights)
    if not dtype_name(weights).endswith("float16"):
        return _in_library(solver, weights, *labels)
    widened = weights.float() if library_of(weights) == "torch" else weights.astype("float32")
    return narrowed(_in_library(solver, widened, *labels), weights.dtype)


def _answering(graph: Graph, sources: Any, targets: Any) -> Callable[..., Tensor]:
    ends = positions_of(graph, "sources", sources), positions_of(graph, "targets", targets)
    return partial(_answer, _Solver(graph, *ends))


@guarded
def _distances(graph: Any, weights: Tensor, sources: Any, targets: Any) -> Tensor:
    return _answering(as_graph(graph), sources, targets)(weights)


def distances(graph: Any, weights: Tensor, *, sources: Any = None, targets: Any = None) -> Tensor:
    """Sources by targets, for one weight for each entry of `graph.edges`. Leading axes are a batch.

    It is the sparse twin of `floyd_warshall`, with the same marks, under `jit`, `vmap`, `grad`, `jvp` and
    PyTorch's autograd. The gradient of `(demand * distances).sum()` is the flows of that demand.

    >>> distances(Graph.from_edges([0, 1, 0], [1, 2, 2]), np.array([2.0, 3, 9]), sources=[0])
    array([[0., 2., 5.]])
    """
    if not is_dynamo_tracing():
        return _distances(graph, weights, sources, targets)
    from fw_tensor.dense.pytorch import dynamo

    if not (isinstance(graph, Graph) and dynamo.has_tensor(weights)):
        return dynamo.outside_graph(_distances, graph, weights, sources, targets)
    fixed, varying = zip(dynamo.fixed_or_varying(sources), dynamo.fixed_or_varying(targets), strict=True)
    return dynamo.in_graph(_answering, (graph, *fixed), weights, *varying)
