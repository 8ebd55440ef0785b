"""What the bridges to JAX and PyTorch need of a solver of paths that runs on the host."""

from typing import Protocol

from fw_tensor.errors import BackendError
from fw_tensor.machine.array_types import Array

Shape = tuple[int, ...]


def second_derivative_error() -> BackendError:
    return BackendError("soft distances have no second derivative here; floyd_warshall has one with backend='jax'")


class HostPaths(Protocol):
    """Its operands are weights, then values if the operation has any, and then two arrays of integers that say which
    paths are meant. All have the same leading axes.

    | Operation | Values | Result |
    | distances | | by pair |
    | along | by entry | by pair: their sums over the paths |
    | flows | by pair | by entry: the loads on the paths |
    """

    is_smooth: bool  # whether its first derivative changes with the weights, so that a second one is not 0

    def pair_shape(self, weights: Shape, first: Shape, second: Shape, width: int) -> Shape:
        """`width` is that of a padded result."""

    def fill(self, operation: str, out: Array, *operands: Array, raises: bool) -> None:
        """Unless it `raises`, a bad member gets the mark of failure, and no derivative."""


def result_shape(solver: HostPaths, operation: str, shapes: list[Shape], width: int) -> Shape:
    return tuple(shapes[0]) if operation == "flows" else solver.pair_shape(shapes[0], shapes[-2], shapes[-1], width)
