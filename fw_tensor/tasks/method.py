"""An entry in the table of methods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from fw_tensor.machine.array_types import Array
from fw_tensor.tasks.rows import Stats, Work
from fw_tensor.tasks.task import SparseRows, Task, Wanted, Workspace

TakeSparse = Callable[[slice, SparseRows], None]


@dataclass(frozen=True, eq=False)
class Method:
    """Every method answers with rows. The last fields have what else it can give more cheaply than rows would."""

    name: str
    summary: str
    start: Callable[[Task], Work]
    negative: Literal["refuses", "takes", "potentials"] = "refuses"  # what it does with negative weights
    refusal: Callable[[Task], str | None] = lambda task: None  # why it cannot take a task
    options: Mapping[str, Callable[[str, Any], object]] = field(default_factory=dict)  # a check for each
    backends: tuple[str, ...] = ("cpu",)  # the default first
    any_semiring: bool = False
    with_rows: frozenset[Wanted] = frozenset()  # what its solvers can add: trees, parents or tallies
    in_place: Callable[[Task, Workspace], Stats | None] | None = None  # None where it cannot work in that memory
    pairs: Callable[[Task], Array] | None = None
    nearest: Callable[[Task, Array, int, TakeSparse], None] | None = None  # with each source's own vertex, and a count
