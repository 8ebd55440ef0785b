"""The operators of `distances` and `batched_paths`. An operator takes no objects, so a number names its solver."""

import secrets
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
import torch

from fw_tensor.dense.host_paths import HostPaths, result_shape, second_derivative_error
from fw_tensor.dense.pytorch.operators import define, differentiate, transposes

OPTIONS = "int solver, SymInt width, bool raises"
_solvers: WeakValueDictionary[int, HostPaths] = WeakValueDictionary()
_numbers: WeakKeyDictionary[HostPaths, int] = WeakKeyDictionary()
_of_programs: set[HostPaths] = set()  # a traced program holds only the bare number


class _Number(int):
    """It keeps its solver alive until the backward pass, which comes after the call has returned."""

    solver: HostPaths


def is_tracing() -> bool:
    return bool(torch.compiler.is_compiling() or torch._C._len_torch_dispatch_stack())


def is_at_hand(tensor: torch.Tensor) -> bool:
    """Whether its values can be read, as they cannot under a transform."""
    return not is_tracing() and not torch._C._functorch.is_functorch_wrapped_tensor(tensor)


def _number_of(solver: HostPaths) -> _Number:
    if solver not in _numbers:
        _numbers[solver] = secrets.randbits(62)  # a program from another process must not find a wrong solver
    number = _Number(_numbers[solver])
    number.solver = _solvers[int(number)] = solver
    if is_tracing():
        _of_programs.add(solver)
    return number


def _shape(operation: str, *arguments: Any) -> tuple[int, ...]:
    *tensors, number, width, _ = arguments
    return result_shape(_solvers[number], operation, [tensor.shape for tensor in tensors], width)


def _solve(operation: str, *arguments: Any) -> torch.Tensor:
    *tensors, number, _, raises = arguments
    arrays = [tensor.numpy(force=True) for tensor in tensors]
    out = np.empty(_shape(operation, *arguments), np.int32 if operation == "edges" else arrays[0].dtype)
    _solvers[number].fill(operation, out, *arrays, raises=raises)
    return torch.from_numpy(out).to(tensors[0].device)


def _define(operation: str, operands: str) -> Any:
    def empty_result(weights: torch.Tensor, *others: Any) -> torch.Tensor:
        return weights.new_empty(
            _shape(operation, weights, *others), dtype=torch.int32 if operation == "edges" else None
        )

    return define(operation, f"{operands} first second", OPTIONS, partial(_solve, operation), empty_result)


class _NotAgain(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(weights: torch.Tensor) -> torch.Tensor:
        return weights.clone()

    @staticmethod
    def setup_context(*_: Any) -> None:
        pass

    @staticmethod
    def backward(*_: Any) -> Any:
        raise second_derivative_error()

    jvp = backward


def _held(weights: torch.Tensor, *others: Any) -> torch.Tensor:
    """The weights at which a first derivative is taken. A small change leaves shortest paths as they are."""
    return _NotAgain.apply(weights) if _solvers[others[2]].is_smooth else weights.detach()


_edges = _define("edges", "weights")
_along, _flows = transposes(_define("along", "weights values"), _define("flows", "weights demand"), 4)
_distances = differentiate(
    _define("distances", "weights"),
    3,
    lambda gradient, weights, *others: (_flows(_held(weights, *others), gradient, *others), None, None),
    lambda tangents, weights, *others: _along(_held(weights, *others), tangents[0], *others),
)


def distances(solver: HostPaths, *operands: torch.Tensor, width: int = 0, raises: bool = True) -> torch.Tensor:
    return _distances(*operands, _number_of(solver), width, raises)


def edges(solver: HostPaths, weights: torch.Tensor, *ends: torch.Tensor, width: int, raises: bool) -> torch.Tensor:
    return _edges(weights.detach(), *ends, _number_of(solver), width, raises)
