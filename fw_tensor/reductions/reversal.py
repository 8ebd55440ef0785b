"""Few targets are the sources of the reversed graph. Its rows are then the columns of the answer."""

from enum import Enum
from typing import TypeVar

from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array

Ends = TypeVar("Ends")


class Direction(Enum):
    """In which the method searches."""

    FORWARDS, BACKWARDS = 1, -1

    def ends(self, sources: Ends, targets: Ends) -> tuple[Ends, Ends]:
        """Those of the search for those of the question, and the other way round."""
        return (targets, sources) if self is Direction.BACKWARDS else (sources, targets)

    def network(self, network: Network) -> Network:
        return network.reversed if self is Direction.BACKWARDS else network

    def rows(self, answer: Array) -> Array:
        """The answer's memory, as the search writes to it."""
        return answer.T if self is Direction.BACKWARDS else answer
