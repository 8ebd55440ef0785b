"""A short equivalence test of the back ends that are present, against Floyd-Warshall in plain NumPy."""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.api.arrays import floyd_warshall, floyd_warshall_with_predecessors, minplus
from fw_tensor.dense import devices
from fw_tensor.graphs.weights import to_float
from fw_tensor.machine.array_types import Array

SIZE, INTERPRETED_SIZE = 300, 40  # no multiple of a block


class Check(NamedTuple):
    backend: str
    mode: str  # "eager" or "jit"
    case: str
    size: int
    outcome: str  # "agrees", "differs" or "failed"
    seconds: float | None = None
    note: str = ""


class Case(NamedTuple):
    name: str
    function: Callable[..., Any]
    arrays: tuple[Array, ...]
    is_right: Callable[[Any], bool]


def present_backends() -> dict[str, int]:
    """With the size at which each is tested."""
    backends = {"cpu": SIZE, "jax": SIZE}
    if devices.has_gpu() or (devices.has_gpu_extra() and os.environ.get("TRITON_INTERPRET") == "1"):
        backends["triton"] = SIZE if devices.has_gpu() else INTERPRETED_SIZE
    return backends


def _plain_distances(weights: Array) -> Array:
    distances = to_float(weights)
    np.fill_diagonal(distances, 0)
    for pivot in range(len(distances)):
        np.minimum(distances, distances[:, pivot, None] + distances[pivot], out=distances)
    return distances


def _cases(size: int) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    is_edge = rng.random((size, size)) < 4 / size
    real = np.where(is_edge, rng.uniform(1, 9, (size, size)), np.inf).astype(np.float32)
    whole = np.where(is_edge, rng.integers(0, 9, (size, size)), np.iinfo(np.int32).max).astype(np.int32)
    potentials = rng.integers(0, 20, size)
    signed = (to_float(whole) + potentials[:, None] - potentials).astype(np.float32)

    def is_close(expected: Array, found: Any) -> bool:
        return bool(np.allclose(to_float(np.asarray(found)), to_float(expected), rtol=1e-5, atol=0))

    def has_valid_paths(found: Any) -> bool:
        distances, parents = map(np.asarray, found)
        rows, heads = np.nonzero(np.isfinite(distances) & ~np.eye(size, dtype=bool))
        tails = parents[rows, heads]
        is_tight = distances[rows, tails] + signed[tails, heads] == distances[rows, heads]
        return is_close(_plain_distances(signed), distances) and bool((is_tight & (tails >= 0)).all())

    for name, weights in (("float32", real), ("int32", whole), ("symmetric", np.minimum(real, real.T))):
        yield Case(f"distances, {name}", floyd_warshall, (weights,), partial(is_close, _plain_distances(weights)))
    yield Case("predecessors, negative", floyd_warshall_with_predecessors, (signed,), has_valid_paths)
    yield Case("minplus", minplus, (real, real), partial(is_close, (real[:, :, None] + real).min(1)))


def _timed(backend: str, mode: str, case: Case, size: int) -> Check:
    import jax

    function = partial(case.function, backend=backend)
    run = jax.jit(function) if mode == "jit" else function
    check = partial(Check, backend, mode, case.name, size)
    try:
        is_right = case.is_right(run(*case.arrays))
        started = time.perf_counter()
        jax.block_until_ready(run(*case.arrays))
        return check("agrees" if is_right else "differs", time.perf_counter() - started)
    except Exception as error:  # the report is for whoever has to find out why
        return check("failed", note=f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}")


def run_checks() -> Iterator[Check]:
    """Each time is of a second run, so compiling is left out."""
    for backend, size in present_backends().items():
        for case in _cases(size):
            for mode in ("eager", "jit"):
                yield _timed(backend, mode, case, size)
