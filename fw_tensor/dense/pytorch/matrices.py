"""The operators of the array functions. Each picks its back end when it runs, so a backward pass can fall back too."""

from functools import partial
from typing import Any

import torch

from fw_tensor.dense import devices
from fw_tensor.dense.backend import Backend
from fw_tensor.dense.handover import on_fastest, require_room_for_result, run_on_numpy
from fw_tensor.dense.pytorch.operators import define, differentiate, transposes
from fw_tensor.dense.registry import backend_class
from fw_tensor.dense.rules.bottlenecks import bottleneck_cells
from fw_tensor.dense.settings import Request
from fw_tensor.errors import DistanceOverflowError
from fw_tensor.graphs.semirings import LARGEST, SEMIRINGS, as_lengths

OPTIONS = "str backend, str method, int? block_size, int? kappa"


def on_backend(backend: Backend, operation: str, *tensors: torch.Tensor) -> torch.Tensor:
    """The result lands on the device of the input. Triton works on CUDA tensors where they are."""
    device, detached = tensors[0].device, [tensor.detach() for tensor in tensors]
    if backend.name == "triton" and (gpu := devices.driver.gpu_of(tensors[0])) is not None:
        with devices.driver.on_gpu(gpu):
            result: torch.Tensor = backend.on_tensors(operation, *detached)
        return result
    require_room_for_result(*tensors)
    return torch.from_numpy(run_on_numpy(backend, operation, *(tensor.cpu().numpy() for tensor in detached))).to(device)


def _solve(operation: str, *arguments: Any) -> Any:
    semiring, arguments = (arguments[-1], arguments[:-1]) if operation == "best_paths" else ("min-plus", arguments)
    *tensors, backend, method, block_size, kappa = arguments
    request = Request(method, block_size, kappa, semiring=SEMIRINGS[semiring])
    dtype = str(tensors[-1].dtype).removeprefix("torch.")
    return on_fastest(
        backend, tensors[0], dtype, lambda name: on_backend(backend_class(name)(request), operation, *tensors)
    )


def _define(name: str, operands: str, operation: str | None = None, dtype: torch.dtype | None = None) -> Any:
    def empty_result(*arguments: Any) -> Any:
        first, last = arguments[0], arguments[len(operands.split()) - 1]
        return last.new_empty((*first.shape[:-1], last.shape[-1]), dtype=dtype)

    return define(name, operands, OPTIONS, partial(_solve, operation or name), empty_result)


_predecessors = _define("predecessors", "weights distances", dtype=torch.int32)
_minplus_pivots = _define("minplus_pivots", "a b", dtype=torch.int32)
_along, _flows = transposes(*(_define(f"{name}_in_trees", "parents values", name) for name in ("along", "flows")))


def predecessors(weights: torch.Tensor, distances: torch.Tensor, *options: Any) -> Any:
    return _predecessors(weights.detach(), distances.detach(), *options)


def _pivots(result: torch.Tensor, a: torch.Tensor, b: torch.Tensor, *options: Any) -> torch.Tensor:
    return torch.where(result.isfinite(), _minplus_pivots(a.detach(), b.detach(), *options), -1)


def _scatter(like: torch.Tensor, axis: int, places: torch.Tensor, amounts: torch.Tensor) -> torch.Tensor:
    return torch.zeros_like(like).scatter_add(axis, places.clamp(min=0).long(), torch.where(places >= 0, amounts, 0))


def _gather(values: torch.Tensor, axis: int, places: torch.Tensor) -> torch.Tensor:
    return torch.where(places >= 0, values.gather(axis, places.clamp(min=0).long()), 0)


def _pull_back_distances(gradient: torch.Tensor, result: torch.Tensor, weights: torch.Tensor, *options: Any) -> Any:
    return (_flows(predecessors(weights, result, *options), gradient, *options),)


def _push_forward_distances(tangents: Any, result: torch.Tensor, weights: torch.Tensor, *options: Any) -> Any:
    return _along(predecessors(weights, result, *options), *tangents, *options)


def _pull_back_minplus(gradient: torch.Tensor, result: torch.Tensor, a: Any, b: Any, *options: Any) -> Any:
    pivots = _pivots(result, a, b, *options)
    return _scatter(a, -1, pivots, gradient), _scatter(b, -2, pivots, gradient)


def _push_forward_minplus(tangents: Any, *saved: Any) -> Any:
    pivots = _pivots(*saved)
    return _gather(tangents[0], -1, pivots) + _gather(tangents[1], -2, pivots)


distances = differentiate(
    _define("floyd_warshall", "weights", "distances"),
    1,
    _pull_back_distances,
    _push_forward_distances,
    needs_result=True,
)
minplus = differentiate(_define("minplus", "a b"), 2, _pull_back_minplus, _push_forward_minplus, needs_result=True)


def _bottlenecks(weights: torch.Tensor, *options: Any) -> torch.Tensor:
    semiring = SEMIRINGS[options[-1]]
    return bottleneck_cells(weights.detach(), semiring, lambda ranks: _closure(ranks, *options[:-1], "min-max"), torch)


def _reliable_paths(weights: torch.Tensor, *options: Any) -> tuple[torch.Tensor, torch.Tensor]:
    """The predecessors, and the weights in a form that can be divided by."""
    lengths = as_lengths(weights.detach(), torch)
    return predecessors(lengths, distances(lengths, *options), *options), torch.where(lengths.isfinite(), weights, 1)


def _pull_back_best(gradient: torch.Tensor, result: torch.Tensor, weights: torch.Tensor, *options: Any) -> Any:
    if SEMIRINGS[options[-1]].extension == LARGEST:
        flat = gradient.flatten(-2)
        return (_scatter(flat, -1, _bottlenecks(weights, *options), flat).view_as(weights),)
    parents, factors = _reliable_paths(weights, *options[:-1])
    return (_flows(parents, gradient * result, *options[:-1]) / factors,)


def _push_forward_best(tangents: Any, result: torch.Tensor, weights: torch.Tensor, *options: Any) -> Any:
    if SEMIRINGS[options[-1]].extension == LARGEST:
        return _gather(tangents[0].flatten(-2), -1, _bottlenecks(weights, *options)).view_as(weights)
    parents, factors = _reliable_paths(weights, *options[:-1])
    return result * _along(parents, tangents[0] / factors, *options[:-1])


_closure = define(
    "best_paths",
    "weights",
    f"{OPTIONS}, str semiring",
    partial(_solve, "best_paths"),
    lambda weights, *_: weights.new_empty(weights.shape),
)
best_paths = differentiate(_closure, 1, _pull_back_best, _push_forward_best, needs_result=True)


def _refuse_overflow(flags: torch.Tensor, dtype: str) -> torch.Tensor:
    if flags.any():
        raise DistanceOverflowError.of(dtype)
    return flags.clone()


# As an operator it sees values, also where its caller is traced.
refuse_overflow = define("refuse_overflow", "flags", "str dtype", _refuse_overflow, lambda flags, _: flags.clone())
