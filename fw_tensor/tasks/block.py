"""What flows through the stream."""

from collections.abc import Callable
from typing import NamedTuple

from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array


class Trees(NamedTuple):
    edges: Array  # by source and vertex, the edge by which its path arrives
    network: Network  # whose edges those are


class Block(NamedTuple):
    rows: slice  # positions among the sources
    distances: Array
    trees: Trees | None = None


Step = Callable[[Block], Block]  # it may use the memory of the block that it is given
