"""The array functions: validate once, pick a back end, and hand back the same kind of array."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal

import numpy as np

from fw_tensor.api.hints import BackendName, Rows, SameKind, Schedule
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
    weights: SameKind | Rows,
    *,
    backend: BackendName = "auto",
    method: Schedule = "blocked",
    block_size: int | None = None,
    kappa: int | None = None,
    semiring: SemiringName = "min-plus",
    temperature: Any = None,
    no_edge: float | None = None,
) -> SameKind:
    """Give the distances between all pairs of a matrix of weights, in n³ steps and n² memory.

    It works under `jit`, `vmap`, `grad` and `jvp`, and with PyTorch's autograd and `torch.compile`.

    Parameters
    ----------
    weights : array of NumPy, JAX or PyTorch
        Of shape `[..., n, n]`, whose leading axes are a batch. Floats mark a missing edge with `inf`, and integers with
        their maximum. It is never changed.
    backend : {"auto", "cpu", "jax", "triton"}
        Vector kernels on threads, plain XLA, or GPU kernels. A named one runs, or says why it cannot.
    method : {"blocked", "scan"}
        Whether to work in blocks, or to take one pivot at a time over the whole matrix.
    block_size : int, optional
        The side r of a block. By default it comes from the tuned profile, or else from a built-in rule.
    kappa : int, optional
        How many layers of pivots a block takes with one load and one store. It defaults as `block_size` does.
    semiring : {"min-plus", "min-max", "max-min", "max-times"}
        How a path is valued. The last three give minimax, widest and most reliable paths, and under the last two 0
        marks a pair with no path.
    temperature : float, optional
        Above 0, it gives the soft distance: `-temperature * log(sum(exp(-cost / temperature)))` over all walks that
        meet the target only at their end. Its gradient is the expected use of each edge.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.

    Returns
    -------
    array
        Of the kind, dtype and device of `weights`, with the same mark where there is no path. A pair whose walks can
        pass a negative cycle gets `-inf`, or the minimum for integers.

    Raises
    ------
    InputError
        If a weight is NaN or out of the semiring's range, a distance overflows, or a sum over walks diverges. Under
        JAX's tracing that matrix is filled with NaN instead, or with the maximum for integers.
    BackendError
        If a named back end cannot run.

    Examples
    --------
    >>> floyd_warshall(np.array([[0, 2, 9], [np.inf, 0, 3], [np.inf, np.inf, 0]]))[0]
    array([0., 2., 5.])
    """
    return _call("distances", (weights,), backend, no_edge, method, block_size, kappa, semiring, temperature)


def floyd_warshall_with_predecessors(
    weights: SameKind | Rows,
    *,
    backend: BackendName = "auto",
    method: Schedule = "blocked",
    block_size: int | None = None,
    kappa: int | None = None,
    semiring: Literal["min-plus"] = "min-plus",
    temperature: None = None,
    no_edge: float | None = None,
) -> tuple[SameKind, SameKind]:
    """Give the distances as `floyd_warshall` does, and a tree of shortest paths for each source.

    Parameters
    ----------
    weights : array of NumPy, JAX or PyTorch
        Of shape `[..., n, n]`, whose leading axes are a batch. Floats mark a missing edge with `inf`, and integers with
        their maximum. It is never changed.
    backend : {"auto", "cpu", "jax", "triton"}
        Vector kernels on threads, plain XLA, or GPU kernels. A named one runs, or says why it cannot.
    method : {"blocked", "scan"}
        Whether to work in blocks, or to take one pivot at a time over the whole matrix.
    block_size : int, optional
        The side r of a block. By default it comes from the tuned profile, or else from a built-in rule.
    kappa : int, optional
        How many layers of pivots a block takes with one load and one store. It defaults as `block_size` does.
    semiring : {"min-plus"}
        For trees under the others, use `shortest_paths`.
    temperature : None
        Soft distances have no predecessors.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.

    Returns
    -------
    (distances, predecessors)
        `predecessors[..., i, j]` is the vertex before j on a shortest path from i, or -1 where there is none, as int32.

    Raises
    ------
    InputError
        If a weight is NaN or out of the semiring's range, a distance overflows, or a sum over walks diverges. Under
        JAX's tracing that matrix is filled with NaN instead, or with the maximum for integers.
    BackendError
        If a named back end cannot run.

    Examples
    --------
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


def minplus(
    a: SameKind | Rows, b: SameKind | Rows, *, backend: BackendName = "auto", no_edge: float | None = None
) -> SameKind:
    """Give the min-plus product, `c[i, j] = min over k of a[i, k] + b[k, j]`, with no table of all the sums.

    Parameters
    ----------
    a : array of NumPy, JAX or PyTorch
        Of shape `[..., m, k]`.
    b : array
        Of shape `[..., k, n]`. Its leading axes broadcast with those of `a`.
    backend : {"auto", "cpu", "jax", "triton"}
        Vector kernels on threads, plain XLA, or GPU kernels. A named one runs, or says why it cannot.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.

    Returns
    -------
    array
        Of shape `[..., m, n]`, and of the kind and device of the operands. It is differentiable.

    Raises
    ------
    InputError
        If the shapes do not fit, a value is NaN, or a sum overflows.

    Examples
    --------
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
