"""Types by which an editor follows the kind of an array through a call, and flags a misspelt name."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar

from fw_tensor.machine.array_types import Array


class _HasShape(Protocol):
    @property
    def shape(self) -> Any: ...


if TYPE_CHECKING:
    import typing_extensions

    SameKind = typing_extensions.TypeVar("SameKind", bound=_HasShape, default=Array)  # a list gives a NumPy array
else:
    SameKind = TypeVar("SameKind")

Rows = Sequence[Any]
BackendName = Literal["auto", "cpu", "jax", "triton"]
Schedule = Literal["blocked", "scan"]
OnNegativeCycles = Literal["raise", "mark"]
MethodName = Literal[
    "auto",
    "floyd-warshall",
    "floyd-warshall-plain",
    "elimination",
    "elimination-tree",
    "bfs",
    "bellman-ford-lanes",
    "acyclic",
    "goldberg-radzik",
    "goldberg-radzik-eager",
    "bellman-ford",
    "bellman-ford-parent",
    "bellman-ford-stack",
    "pape",
    "two-queue",
    "threshold",
    "dijkstra-array",
    "dijkstra-heap",
    "johnson",
    "dijkstra-near",
    "dijkstra-scipy",
    "dijkstra-fibonacci",
    "dijkstra-radix",
    "dijkstra-buckets",
    "dijkstra-overflow-buckets",
    "dijkstra-approximate-buckets",
    "dijkstra-double-buckets",
    "dijkstra-bidirectional",
    "delta-stepping",
    "frontier",
    "race",
]
