"""`distances`: the distances of a sparse graph as a function of its weights, for JAX and PyTorch."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from fw_tensor.api.arguments import positions_of
from fw_tensor.api.convert import as_graph
from fw_tensor.api.hints import Rows, SameKind
from fw_tensor.api.on_host import distances_on_host
from fw_tensor.api.operands import (
    FLOATS,
    Tensor,
    dtype_name,
    in_library_of,
    is_at_hand,
    is_dynamo_tracing,
    library_of,
    namespace_of,
    narrowed,
    on_host,
)
from fw_tensor.api.soft import SoftBatches, with_temperature
from fw_tensor.api.weight_batches import NEGATIVE_CYCLE_WARNING, WeightBatches
from fw_tensor.errors import BackendError, InputError, InputTypeError, require_choice, warn
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import is_masked, no_path, rectangular
from fw_tensor.machine.process import guarded

MOST_ON_ACCELERATOR = 2048, 1 << 20  # vertices, and sources times edges; each round of XLA passes over all of those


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


def _traced_positions(labels: Labels, argument: str, given: Tensor) -> Tensor:
    """In the caller's library, with -1 for what is no vertex."""
    xp, known = namespace_of(given), np.asarray(labels)
    if not dtype_name(given).startswith(("int", "uint")) or known.dtype.kind not in "iu":
        raise InputTypeError(f"{argument} can be traced only as integers, on a graph whose labels are integers")
    held = np.iinfo(dtype_name(given))
    order = np.argsort(known).astype(np.int32)
    order = order[(known[order] >= held.min) & (known[order] <= held.max)]
    ranked = in_library_of(given, np.append(known[order], held.max).astype(held.dtype))
    places = xp.searchsorted(ranked, given if xp.__name__ != "torch" else given.contiguous())
    return xp.where(ranked[places] == given, in_library_of(given, np.append(order, np.int32(-1)))[places], -1)


def _positions(graph: Graph, argument: str, labels: Any, *, pairs: bool) -> Tensor:
    """With at least one axis. Only pairs may have more."""
    if library_of(labels) == "numpy" and isinstance(labels, list | tuple) and not all(map(is_at_hand, labels)):
        labels = namespace_of(next(label for label in labels if not is_at_hand(label))).stack(list(labels))
    if not is_at_hand(labels):
        positions = _traced_positions(graph.labels, argument, labels)
        return positions if pairs and positions.ndim else positions.reshape(-1)
    labels = on_host(labels) if library_of(labels) != "numpy" else labels
    if (
        pairs
        and isinstance(labels, list | tuple)
        and labels
        and not (labels[0] in graph.labels or labels in graph.labels)
    ):
        labels = rectangular(argument, labels)
    if pairs and getattr(labels, "ndim", 0) > 1:
        return positions_of(graph, argument, np.ravel(labels)).reshape(labels.shape)
    return positions_of(graph, argument, labels)


def _with_one_batch(weights: Tensor, sources: Tensor, targets: Tensor, *, pairs: bool) -> list[Tensor]:
    xp, shapes = namespace_of(weights), [tuple(array.shape) for array in (weights, sources, targets)]
    is_known = all(isinstance(length, int) for shape in shapes for length in shape)
    broadcast = np.broadcast_shapes if is_known else xp.broadcast_shapes  # PyTorch's own is slow
    try:
        batch = broadcast(*(shape[:-1] for shape in shapes))
        counts = broadcast(shapes[1][-1:], shapes[2][-1:]) * 2 if pairs else (shapes[1][-1], shapes[2][-1])
    except (ValueError, RuntimeError) as error:
        raise InputError(f"weights, sources and targets have the shapes {shapes}, which do not broadcast") from error
    arrays = weights, in_library_of(weights, sources), in_library_of(weights, targets)
    wanted = [(*batch, count) for count in (shapes[0][-1], *counts)]
    return [
        array if array.shape == shape else xp.broadcast_to(array, shape)
        for array, shape in zip(arrays, wanted, strict=True)
    ]


def _suits_accelerator(solver: WeightBatches, weights: Tensor, sources: Tensor) -> bool:
    if library_of(weights) != "jax" or dtype_name(weights) not in FLOATS:
        return False
    platform = next(iter(weights.devices())).platform if is_at_hand(weights) else sys.modules["jax"].default_backend()
    sizes = solver.graph.num_vertices, sources.shape[-1] * len(solver.links.heads)
    return platform != "cpu" and all(size <= most for size, most in zip(sizes, MOST_ON_ACCELERATOR, strict=True))


def _in_xla(solver: WeightBatches, weights: Tensor, *ends: Tensor) -> Tensor:
    import jax

    from fw_tensor.dense.jax import relaxation

    if library_of(weights) == "torch" or dtype_name(weights) not in FLOATS:
        raise BackendError("backend='jax' takes floats of JAX or NumPy; use backend='auto'")
    run = partial(relaxation.distances, solver.links, solver.departures, weights, *ends, is_table=solver.is_table)
    if library_of(weights) == "numpy":
        with jax.enable_x64(True):
            found = np.array(run())
    else:
        found = run()
    if is_at_hand(found) and not (found > -np.inf).all():
        if (found != found).any():
            _on_cpu(solver, *map(on_host, (weights, *ends)))  # it raises, with the cause
        warn(NEGATIVE_CYCLE_WARNING)
    return found


def _on_cpu(solver: WeightBatches | SoftBatches, *operands: Tensor) -> Tensor:
    return distances_on_host(solver, *operands, raises_if_compiled=solver.is_table)


def _answer(
    graph: Graph, pairs: bool, backend: str, fixed: tuple[Any, Any], weights: Tensor, temperature: Any, *varying: Any
) -> Tensor:
    require_choice("backend", backend, ["auto", "cpu", "jax"])
    require_choice("pairs", pairs, [True, False])
    labels = [given if other is None else other for given, other in zip(fixed, varying, strict=True)]
    if pairs and any(given is None for given in labels):
        raise InputError("pairs=True needs both sources and targets")
    weights, solver = _checked(graph, weights), WeightBatches.of(graph, is_table=not pairs)
    ends = _positions(graph, "sources", labels[0], pairs=pairs), _positions(graph, "targets", labels[1], pairs=pairs)
    if library_of(weights) == "numpy":  # beside traced ends, it joins their library
        weights = next((in_library_of(each, weights) for each in ends if library_of(each) != "numpy"), weights)
    given, *ends = _with_one_batch(weights, *ends, pairs=pairs)  # type: ignore[assignment]
    is_half = dtype_name(given).endswith("float16")
    weights = given if not is_half else given.float() if library_of(given) == "torch" else given.astype("float32")
    if temperature is not None and backend == "jax":
        raise BackendError("a temperature on a sparse graph runs on backend='cpu'; floyd_warshall has it in plain XLA")
    if temperature is not None:
        weights = with_temperature(weights, temperature)
        found = _on_cpu(
            SoftBatches.of(graph, is_table=not pairs), weights, *(in_library_of(weights, each) for each in ends)
        )
    elif backend == "jax" or (backend == "auto" and _suits_accelerator(solver, weights, ends[0])):
        found = _in_xla(solver, weights, *ends)
    else:
        found = _on_cpu(solver, weights, *ends)
    if not is_half:
        return found
    return narrowed(found[..., None], given.dtype)[..., 0] if pairs else narrowed(found, given.dtype)


def _answering(graph: Graph, pairs: bool, backend: str, *fixed: Any) -> Callable[..., Tensor]:
    return partial(_answer, graph, pairs, backend, fixed)


@guarded
def _distances(
    graph: Any, weights: Tensor, sources: Any, targets: Any, pairs: bool, backend: str, no_edge: Any, temperature: Any
) -> Tensor:
    return _answer(as_graph(graph, no_edge), pairs, backend, (sources, targets), weights, temperature, None, None)


def distances(
    graph: Any,
    weights: SameKind | Rows,
    *,
    sources: Any = None,
    targets: Any = None,
    pairs: bool = False,
    temperature: Any = None,
    backend: Literal["auto", "cpu", "jax"] = "auto",
    no_edge: float | None = None,
) -> SameKind:
    """Give the distances of a sparse graph as a differentiable function of its weights.

    It is the sparse twin of `floyd_warshall`, with the same marks, under `jit`, `vmap`, `grad`, `jvp`, PyTorch's
    autograd and `torch.compile`. The gradient of `(demand * distances).sum()` is the flows of that demand.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        It gives the edges, the zones and the turns. Its own weights play no part.
    weights : array of NumPy, JAX or PyTorch
        One value for each entry of `graph.edges`. Leading axes are a batch.
    sources, targets : labels, optional
        By default all vertices. Integer labels may be traced.
    pairs : bool
        If True, each source goes with the target beside it. Both then have the shape `[..., k]`, whose leading axes
        broadcast with the batch.
    temperature : float, optional
        Above 0, it gives the soft distance: `-temperature * log(sum(exp(-cost / temperature)))` over all walks that
        meet the target only at their end. Its gradient is the expected use of each edge. It may be traced.
    backend : {"auto", "cpu", "jax"}
        "cpu" searches on threads. "jax" is plain XLA, for small graphs on a GPU or TPU and for `jax.export`. "auto"
        takes that for JAX's floats on an accelerator, if the graph has at most 2,048 vertices and the sources times
        the edges are at most 2²⁰.
    no_edge : float, optional
        The number that marks a missing edge, if `graph` is a matrix.

    Returns
    -------
    array
        Of the kind and dtype of `weights`: `[..., sources, targets]`, or `[..., k]` for pairs. A pair that can pass a
        negative cycle gets `-inf` and no gradient, and an eager call warns of it.

    Raises
    ------
    InputError
        If a weight is NaN, a label is no vertex, a distance overflows, or a sum over walks diverges.
        Under JAX's tracing, and for pairs under
        `torch.compile`, that member of the batch is filled with NaN instead.

    Examples
    --------
    >>> graph = Graph.from_edges([0, 1, 0], [1, 2, 2])
    >>> distances(graph, np.array([2.0, 3, 9]), sources=[0])
    array([[0., 2., 5.]])
    >>> distances(graph, np.array([[2.0, 3, 9], [2, 3, 4]]), sources=[[1], [0]], targets=[[2], [2]], pairs=True)
    array([[3.],
           [4.]])
    """
    if not is_dynamo_tracing():
        return _distances(graph, weights, sources, targets, pairs, backend, no_edge, temperature)
    from fw_tensor.dense.pytorch import dynamo

    if not (isinstance(graph, Graph) and dynamo.has_tensor(weights) and no_edge is None):
        return dynamo.outside_graph(_distances, graph, weights, sources, targets, pairs, backend, no_edge, temperature)
    fixed, varying = zip(dynamo.fixed_or_varying(sources), dynamo.fixed_or_varying(targets), strict=True)
    return dynamo.in_graph(_answering, (graph, pairs, backend, *fixed), weights, temperature, *varying)
