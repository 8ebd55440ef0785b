"""An entry in the table of methods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from fw_tensor.work.rows import Work
from fw_tensor.work.task import Task, Wanted


@dataclass(frozen=True, eq=False)
class Method:
    """Every method answers with rows. `answers` has what else it can give more cheaply than rows would:

    | For | The function takes | And returns |
    | TREES, PARENTS, TALLIES | a task | `Work`, whose solvers have the method of that name |
    | MATRIX | a task and a `Workspace` | its stats, or None if it cannot work there |
    | PAIRS | a task | the distances |
    | NEAREST | a task, each source's own vertex, a count, and what takes the `SparseRows` | nothing |
    """

    name: str
    summary: str
    start: Callable[[Task], Work]
    negative: Literal["refuses", "takes", "potentials"] = "refuses"  # what it does with negative weights
    refusal: Callable[[Task], str | None] = lambda task: None  # why it cannot take a task
    options: Mapping[str, Callable[[str, Any], object]] = field(default_factory=dict)  # a check for each
    backends: tuple[str, ...] = ("cpu",)  # the default first
    answers: Mapping[Wanted, Callable[..., Any]] = field(default_factory=dict)
