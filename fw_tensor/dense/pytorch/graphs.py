"""The operators of `fw.distances`. An operator takes no objects, so it finds what solves its graph by a number."""

import secrets
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import torch

from fw_tensor.dense.pytorch.operators import define, differentiate, transposes

OPTIONS = "int solver, Tensor? sources, Tensor? targets"  # labels, in place of the solver's own

_solvers: WeakValueDictionary[int, Any] = WeakValueDictionary()
_of_programs: list[Any] = []  # a compiled program holds only the bare number


class _Number(int):
    """It keeps its solver alive until the backward pass, which comes after the call has returned."""

    solver: Any


def _number_of(solver: Any) -> _Number:
    number = _Number(secrets.randbits(62))  # a program from another process must not find a wrong solver
    number.solver = _solvers[int(number)] = solver
    if torch.compiler.is_compiling():
        _of_programs.append(solver)
    return number


def _solve(operation: str, *arguments: Any) -> torch.Tensor:
    *tensors, number, sources, targets = arguments
    solver = _solvers[number].between(*(None if ends is None else ends.cpu().numpy() for ends in (sources, targets)))
    found = solver.on_batch(operation, *(tensor.detach().cpu().numpy() for tensor in tensors))
    return torch.from_numpy(found).to(tensors[0].device)


def _empty_table(weights: torch.Tensor, *arguments: Any) -> torch.Tensor:
    number, *labels = arguments[-3:]
    shape = (own if ends is None else ends.numel() for own, ends in zip(_solvers[number].shape, labels, strict=True))
    return weights.new_empty((*weights.shape[:-1], *shape))


_along, _flows = transposes(
    define("along", "weights values", OPTIONS, partial(_solve, "along"), _empty_table),
    define("flows", "weights demand", OPTIONS, partial(_solve, "flows"), lambda like, *_: like.new_empty(like.shape)),
)
_distances = differentiate(
    define("distances", "weights", OPTIONS, partial(_solve, "distances"), _empty_table),
    1,
    lambda gradient, weights, *options: (_flows(weights.detach(), gradient, *options),),
    lambda tangents, weights, *options: _along(weights.detach(), *tangents, *options),
)


def distances(solver: Any, weights: torch.Tensor, sources: Any = None, targets: Any = None) -> torch.Tensor:
    return _distances(weights, _number_of(solver), sources, targets)
