"""PyTorch tensors in and out of any back end, with autograd."""

from collections.abc import Callable
from typing import Any

import torch

from fw_tensor.dense import devices
from fw_tensor.dense.backend import Backend
from fw_tensor.dense.handover import run_on_numpy
from fw_tensor.machine.process import guarded


@guarded
def run(backend: Backend, operation: str, *tensors: torch.Tensor) -> torch.Tensor:
    """The result lands on the device of the input. Triton works on CUDA tensors where they are."""
    device, detached = tensors[0].device, [tensor.detach() for tensor in tensors]
    if backend.name == "triton" and (gpu := devices.driver.gpu_of(tensors[0])) is not None:
        with devices.driver.on_gpu(gpu):
            result: torch.Tensor = backend.on_tensors(operation, *detached)
        return result
    return torch.from_numpy(run_on_numpy(backend, operation, *(tensor.cpu().numpy() for tensor in detached))).to(device)


def _scatter(like: torch.Tensor, axis: int, places: torch.Tensor, amounts: torch.Tensor) -> torch.Tensor:
    return torch.zeros_like(like).scatter_add(axis, places.clamp(min=0).long(), torch.where(places >= 0, amounts, 0))


class _Distances(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, backend: Backend, weights: torch.Tensor) -> torch.Tensor:
        result = run(backend, "distances", weights)
        context.backend = backend
        context.save_for_backward(weights, result)
        return result

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor]:
        weights, result = context.saved_tensors
        parents = run(context.backend, "predecessors", weights, result)
        flows = run(context.backend, "subtree_sums", parents, torch.where(parents >= 0, gradients[0], 0))
        return None, _scatter(weights, -2, parents, flows)


class _Minplus(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, backend: Backend, a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
        result = run(backend, "minplus", a, b)
        context.backend = backend
        context.save_for_backward(a, b, result)
        return result

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor, torch.Tensor]:
        a, b, result = context.saved_tensors
        pivots = torch.where(result.isfinite(), run(context.backend, "minplus_pivots", a, b), -1)
        return None, _scatter(a, -1, pivots, gradients[0]), _scatter(b, -2, pivots, gradients[0])


def _through_numpy(function: Callable[..., Any], operation: str, *tensors: torch.Tensor) -> torch.Tensor:
    arrays = (tensor.detach().cpu().numpy() for tensor in tensors)
    return torch.from_numpy(guarded(function)(operation, *arrays)).to(tensors[0].device)


class _SparseDistances(torch.autograd.Function):
    """`solve` takes the name of an operation, the weights, and what else that needs."""

    @staticmethod
    def forward(context: Any, solve: Callable[..., Any], weights: torch.Tensor) -> torch.Tensor:
        context.solve = solve
        context.save_for_backward(weights)
        context.save_for_forward(weights)
        return _through_numpy(solve, "distances", weights)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor]:
        return None, _through_numpy(context.solve, "flows", *context.saved_tensors, gradients[0])

    @staticmethod
    def jvp(context: Any, *tangents: torch.Tensor) -> torch.Tensor:
        return _through_numpy(context.solve, "along", *context.saved_tensors, tangents[1])


sparse_distances: Any = _SparseDistances.apply
distances: Any = _Distances.apply
minplus: Any = _Minplus.apply
