"""Under `torch.compile`, a call goes into the graph whole. Its checks then run on fake tensors, unseen by Dynamo."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

_constants: list[Any] = []  # a compiled program needs them for as long as it may run


@torch.compiler.assume_constant_result
def _keep(make: Callable[..., Any], *arguments: Any) -> int:
    """Runs while compiling, and again for other arguments."""
    _constants.append(make(*arguments))
    return len(_constants) - 1


@torch.compiler.allow_in_graph
def _call(number: int, *arguments: Any) -> Any:
    return _constants[number](*arguments)


def in_graph(make: Callable[..., Any], fixed: tuple[Any, ...], *arguments: Any) -> Any:
    """make(*fixed)(*arguments), where the arguments are tensors, numbers or text."""
    return _call(_keep(make, *fixed), *arguments)


@torch.compiler.disable(reason="fw_tensor compiles only calls on tensors, and in `distances` only on an fw.Graph")
def outside_graph(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def fixed_or_varying(labels: Any) -> tuple[Any, Any]:
    """One of the two is None. Numbers may differ from one run of a program to the next, so they go in as a tensor."""
    if isinstance(labels, range):
        return None, torch.arange(labels.start, labels.stop, labels.step)
    if isinstance(labels, int):
        return None, torch.full((1,), labels)
    if isinstance(labels, (list, tuple)) and labels and _has_only_numbers(labels):
        return None, _stacked(labels)
    return (None, torch.as_tensor(labels)) if isinstance(labels, (torch.Tensor, np.ndarray)) else (labels, None)


def _has_only_numbers(labels: Any) -> bool:
    if isinstance(labels, (list, tuple)):
        return all(_has_only_numbers(label) for label in labels)
    return isinstance(labels, (int, np.integer, np.ndarray, torch.Tensor))


def _stacked(labels: Any) -> torch.Tensor:
    if not isinstance(labels, (list, tuple)):
        return torch.as_tensor(labels).long()
    return (
        torch.tensor(labels)
        if all(isinstance(label, int) for label in labels)
        else torch.stack([_stacked(label) for label in labels])
    )


def has_tensor(*values: Any) -> bool:
    return any(isinstance(value, torch.Tensor) for value in values)
