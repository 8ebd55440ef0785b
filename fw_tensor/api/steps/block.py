"""What flows through the stream."""

from collections.abc import Callable
from dataclasses import dataclass

from fw_tensor.machine.array_types import Array
from fw_tensor.trees.predecessors import Lanes


@dataclass
class Block:
    rows: slice  # positions among the sources
    distances: Array
    trees: Array | None = None  # for each vertex of the routing network, the edge by which its path arrives
    lanes: Lanes | None = None  # the method's own table of all distances, if it has one


Step = Callable[[Block], None]
