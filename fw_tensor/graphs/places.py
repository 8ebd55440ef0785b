"""Points that lie on the edges of a graph."""

from dataclasses import dataclass
from typing import NamedTuple

from fw_tensor.graphs.labels import Labels
from fw_tensor.machine.array_types import Array


class Footholds(NamedTuple):
    """A place lies on every entry of its street, such as the two of a street that is listed once for each way."""

    places: Array
    entries: Array
    fractions: Array


@dataclass(frozen=True, eq=False, repr=False)
class Places:
    """Points on the edges of a graph, as `snap` gives them. They serve as `sources` or `targets`.

    Attributes
    ----------
    labels : sequence
        Their own names, by default 0, 1 and so on.
    edges : numpy.ndarray
        The position in `graph.edges` of the edge on which each lies.
    fractions : numpy.ndarray
        How far along that edge, from 0 at its source to 1 at its target.
    offsets : numpy.ndarray
        How far each point is from its edge: in metres where the graph has a CRS.
    offset_cost : float
        What a path pays for each unit of an offset.

    Examples
    --------
    >>> from fw_tensor import Graph, snap
    >>> places = snap(Graph.from_edges([0], [1]).with_coordinates([0, 10], [0, 0]), [2, 7], [1, 0])
    >>> places.fractions, places.offsets
    (array([0.2, 0.7]), array([1., 0.]))
    """

    labels: Labels
    edges: Array
    fractions: Array
    offsets: Array
    offset_cost: float
    _points: Array  # in the graph's coordinates
    _footholds: Footholds
    _ends: tuple[Array, Array]  # of all entries of that graph

    def __len__(self) -> int:
        return len(self.edges)

    def __repr__(self) -> str:
        return f"Places({len(self)} points)"
