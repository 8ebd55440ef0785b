"""PyTorch tensors in and out of any back end, with autograd."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

from fw_tensor.dense import devices
from fw_tensor.dense.backend import Backend
from fw_tensor.dense.handover import run_on_numpy
from fw_tensor.machine.process import guarded


@guarded
def _on_backend(backend: Backend, operation: str, *tensors: torch.Tensor) -> torch.Tensor:
    """The result lands on the device of the input. Triton works on CUDA tensors where they are."""
    device, detached = tensors[0].device, [tensor.detach() for tensor in tensors]
    if backend.name == "triton" and (gpu := devices.driver.gpu_of(tensors[0])) is not None:
        with devices.driver.on_gpu(gpu):
            result: torch.Tensor = backend.on_tensors(operation, *detached)
        return result
    return torch.from_numpy(run_on_numpy(backend, operation, *(tensor.cpu().numpy() for tensor in detached))).to(device)


def _through_numpy(solve: Callable[..., Any], operation: str, *tensors: torch.Tensor) -> torch.Tensor:
    arrays = (tensor.detach().cpu().numpy() for tensor in tensors)
    return torch.from_numpy(guarded(solve)(operation, *arrays)).to(tensors[0].device)


class _Batched(torch.autograd.Function):
    """It takes what solves, and then tensors. Kernels take leading axes as a batch, so `vmap` only adds one."""

    @classmethod
    def vmap(cls, info: Any, axes: tuple[int | None, ...], solver: Any, *tensors: torch.Tensor) -> tuple[Any, int]:
        batched = (
            tensor.expand(info.batch_size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)
            for tensor, axis in zip(tensors, axes[1:], strict=True)
        )
        return cls.apply(solver, *batched), 0

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: torch.Tensor) -> None:
        context.solver = inputs[0]
        context.save_for_backward(*inputs[1:], output)


class _Native(_Batched):
    """One call of kernels, with no derivative."""

    @staticmethod
    def forward(call: Callable[..., torch.Tensor], *tensors: torch.Tensor) -> torch.Tensor:
        return call(*tensors)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: torch.Tensor) -> None:
        context.mark_non_differentiable(output)


def _native(call: Callable[..., torch.Tensor], *tensors: torch.Tensor) -> torch.Tensor:
    result: torch.Tensor = _Native.apply(call, *tensors)
    return result


def run(backend: Backend, operation: str, *tensors: torch.Tensor) -> torch.Tensor:
    return _native(partial(_on_backend, backend, operation), *tensors)


def _run_sparse(solve: Callable[..., Any], operation: str, *tensors: torch.Tensor) -> torch.Tensor:
    return _native(partial(_through_numpy, solve, operation), *tensors)


def _scatter(like: torch.Tensor, axis: int, places: torch.Tensor, amounts: torch.Tensor) -> torch.Tensor:
    return torch.zeros_like(like).scatter_add(axis, places.clamp(min=0).long(), torch.where(places >= 0, amounts, 0))


class _Linear(torch.autograd.Function):
    """Sums over fixed paths. Their derivative is the transposed sums, and so on to any order."""

    generate_vmap_rule = True

    @staticmethod
    def forward(sums: Any, transposed: Any, paths: torch.Tensor, values: torch.Tensor) -> Any:
        return sums(paths, values)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: torch.Tensor) -> None:
        context.sums, context.transposed = inputs[:2]
        context.save_for_backward(inputs[2])

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, None, None, torch.Tensor]:
        return None, None, None, _linear(context.transposed, context.sums, *context.saved_tensors, gradients[0])


class _Distances(_Batched):
    @staticmethod
    def forward(backend: Backend, weights: torch.Tensor) -> torch.Tensor:
        return _on_backend(backend, "distances", weights)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor]:
        weights, result = context.saved_tensors
        parents = run(context.solver, "predecessors", weights, result)
        sums = (partial(run, context.solver, operation) for operation in ("subtree_sums", "path_sums"))
        flows = _linear(*sums, parents, torch.where(parents >= 0, gradients[0], 0))
        return None, _scatter(weights, -2, parents, flows)


class _Minplus(_Batched):
    @staticmethod
    def forward(backend: Backend, a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
        return _on_backend(backend, "minplus", a, b)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor, torch.Tensor]:
        a, b, result = context.saved_tensors
        pivots = torch.where(result.isfinite(), run(context.solver, "minplus_pivots", a, b), -1)
        return None, _scatter(a, -1, pivots, gradients[0]), _scatter(b, -2, pivots, gradients[0])


class _SparseDistances(_Batched):
    """`solve` takes the name of an operation, the weights, and what else that needs."""

    @staticmethod
    def forward(solve: Callable[..., Any], weights: torch.Tensor) -> torch.Tensor:
        return _through_numpy(solve, "distances", weights)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: torch.Tensor) -> None:
        context.solver = inputs[0]
        context.save_for_backward(inputs[1])  # and not the result, which its caller may then change in place
        context.save_for_forward(inputs[1])

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, torch.Tensor]:
        sums = (partial(_run_sparse, context.solver, operation) for operation in ("flows", "along"))
        return None, _linear(*sums, *context.saved_tensors, gradients[0])

    @staticmethod
    def jvp(context: Any, *tangents: torch.Tensor) -> torch.Tensor:
        sums = (partial(_run_sparse, context.solver, operation) for operation in ("along", "flows"))
        tangent: torch.Tensor = _linear(*sums, *context.saved_tensors, tangents[1])
        return tangent


_linear: Any = _Linear.apply
sparse_distances: Any = _SparseDistances.apply
distances: Any = _Distances.apply
minplus: Any = _Minplus.apply
