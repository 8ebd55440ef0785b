"""The array functions: validate once, pick a back end, and hand back the same kind of array."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal

import numpy as np

from fw_tensor.api.operands import (
    Operands,
    Tensor,
    dtype_name,
    in_library_of,
    is_at_hand,
    is_dynamo_tracing,
    library_of,
    on_host,
)
from fw_tensor.dense.handover import require_room_for_result, run_on_numpy
from fw_tensor.dense.registry import backend_class, require_backend_name
from fw_tensor.dense.settings import Request
from fw_tensor.errors import BackendError, InputError, InputTypeError, warn
from fw_tensor.graphs.matrices import ADJACENCY_WARNING
from fw_tensor.graphs.semirings import COMPOUND, SemiringName, semiring_named
from fw_tensor.machine.process import guarded


def floyd_warshall(
    weights: Tensor,
    *,
    backend: str = "auto",
    method: str = "blocked",
    block_size: int | None = None,
    kappa: int | None = None,
    semiring: SemiringName = "min-plus",
    temperature: Any = None,
    no_edge: float | None = None,
) -> Tensor:
    """All-pairs distances for weights of shape [..., n, n], in n³ relaxations and O(n²) memory.

    Floats mark "no edge" and "unreachable" with inf, integers with their dtype's maximum. A pair
    whose walks can pass a negative cycle gets -inf, or the minimum. NumPy, JAX and PyTorch arrays
    come back as the same kind, dtype and device, and the input is never changed.

    >>> floyd_warshall(np.array([[0, 2, 9], [np.inf, 0, 3], [np.inf, np.inf, 0]]))[0]
    array([0., 2., 5.])
    """
    return _call("distances", (weights,), backend, no_edge, method, block_size, kappa, semiring, temperature)


def floyd_warshall_with_predecessors(
    weights: Tensor,
    *,
    backend: str = "auto",
    method: str = "blocked",
    block_size: int | None = None,
    kappa: int | None = None,
    semiring: Literal["min-plus"] = "min-plus",
    temperature: None = None,
    no_edge: float | None = None,
) -> tuple[Tensor, Tensor]:
    """Distances as `floyd_warshall` gives them, and int32 predecessors.

    predecessors[i, j] is the vertex before j on a shortest path from i, or -1 where there is none.

    >>> floyd_warshall_with_predecessors(np.array([[0, 2, 9], [9, 0, 3], [9, 9, 0]]))[1][0]
    array([-1,  0,  1], dtype=int32)
    """
    if temperature is not None:
        raise InputError("with a temperature every walk counts, so there are no predecessors; use floyd_warshall")
    if semiring != "min-plus":
        raise InputError(
            f"for predecessors under semiring={semiring!r}, use shortest_paths; this takes only 'min-plus'"
        )
    distances, predecessors = _call("predecessors", (weights,), backend, no_edge, method, block_size, kappa)
    return distances, predecessors


def minplus(a: Tensor, b: Tensor, *, backend: str = "auto", no_edge: float | None = None) -> Tensor:
    """The min-plus product: c[i, j] = min over k of a[i, k] + b[k, j]. Leading axes broadcast.

    >>> minplus(np.array([[1., 5.]]), np.array([[7.], [1.]]))
    array([[6.]])
    """
    return _call("minplus", (a, b), backend, no_edge)


def _call(question: str, arrays: tuple[Tensor, ...], *options: Any) -> Any:
    if not is_dynamo_tracing():
        return _answer(question, arrays, *options)
    from fw_tensor.dense.pytorch import dynamo

    if dynamo.has_tensor(*arrays):
        return dynamo.in_graph(_answering, (question,), arrays, *options)
    return dynamo.outside_graph(_answer, question, arrays, *options)


def _answering(question: str) -> Callable[..., Any]:
    return partial(_answer, question)


@guarded
def _answer(
    question: str,
    arrays: tuple[Tensor, ...],
    backend: str,
    no_edge: float | None,
    method: str = "blocked",
    block_size: int | None = None,
    kappa: int | None = None,
    semiring: str = "min-plus",
    temperature: Any = None,
) -> Any:
    request = Request(method, block_size, kappa, semiring=semiring_named(semiring))
    require_backend_name(backend)
    operands = Operands(a=arrays[0], b=arrays[1]) if question == "minplus" else Operands(weights=arrays[0])
    if no_edge is not None:
        operands.close_marked(no_edge)
    elif question != "minplus" and not request.semiring.prefers_greatest and operands.looks_like_adjacency():
        warn(ADJACENCY_WARNING)
    if temperature is not None:
        return operands.restore(_soft(operands.square(), temperature, backend, request))
    run = partial(_run, operands, backend, request)
    if question == "minplus":
        return operands.restore(run("minplus", *operands.factors()))
    if request.semiring.extension == COMPOUND and "int" in dtype_name(operands.square()):
        raise InputTypeError(
            f"semiring={semiring!r} multiplies probabilities, and so needs floats, not {operands.dtype}"
        )
    distances = run("distances" if request.semiring.is_usual else "best_paths", operands.square())
    if question == "distances":
        return operands.restore(distances)
    return operands.restore(distances), run("predecessors", operands.square(), distances)


def _soft(weights: Tensor, temperature: Any, backend: str, request: Request) -> Tensor:
    from fw_tensor.api.on_host import distances_on_host
    from fw_tensor.api.soft import SOFT_MATRICES, with_temperature

    if backend == "triton" or (backend == "jax" and library_of(weights) == "torch"):
        raise BackendError(f"backend={backend!r} has no soft distances for these weights; use backend='cpu'")
    if not request.semiring.is_usual:
        raise InputError(f"a temperature softens sums, and has no meaning under semiring={request.semiring.name!r}")
    if request.block_size or request.kappa:
        raise InputError("a temperature takes one pivot at a time, so block_size and kappa do not apply")
    size = weights.shape[-1]
    flat = with_temperature(weights.reshape(*weights.shape[:-2], size * size), temperature)
    no_ends = in_library_of(flat, np.zeros((*flat.shape[:-1], 1), np.int32))
    is_on_accelerator = library_of(flat) == "jax" and sys.modules["jax"].default_backend() != "cpu"
    if not size or backend == "cpu" or (backend == "auto" and not is_on_accelerator):
        return distances_on_host(SOFT_MATRICES, flat, no_ends, no_ends, width=size)
    import jax

    from fw_tensor.dense.jax.soft_scan import soft_distances

    with jax.enable_x64(True) if library_of(flat) == "numpy" else nullcontext():
        found = soft_distances(flat[..., :-1].reshape(weights.shape), flat[..., -1])
    if is_at_hand(found) and is_at_hand(flat) and np.isnan(found).any():
        distances_on_host(SOFT_MATRICES, *map(on_host, (flat, no_ends, no_ends)), width=size)  # it names the cause
    return np.array(found) if library_of(flat) == "numpy" else found


def _run(operands: Operands, backend: str, request: Request, operation: str, *arrays: Tensor) -> Tensor:
    shape = (*arrays[0].shape[:-1], arrays[-1].shape[-1])
    if backend != "auto":
        backend_class(backend)(request)  # says why not, where it cannot run
    if 0 in (*shape, *arrays[0].shape):
        return operands.without_paths(shape, as_predecessors=operation == "predecessors")
    if operands.library == "jax":
        from fw_tensor.dense.jax.entry import run

        return run(backend, request, operation, *arrays)
    if operands.library == "torch":
        from fw_tensor.dense.pytorch import matrices

        options = backend, request.method, request.block_size, request.kappa
        return getattr(matrices, operation)(*arrays, *options, *[request.semiring.name] * (operation == "best_paths"))
    require_room_for_result(*arrays)
    return run_on_numpy(backend_class("cpu" if backend == "auto" else backend)(request), operation, *arrays)
