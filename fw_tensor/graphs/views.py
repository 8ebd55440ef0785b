"""A view turns a graph with rules into a network of numbered vertices and plain weights, and its answers back.

The first vertices of that network are the graph's own, so a target keeps its number. A source may start elsewhere.
"""

from typing import Any

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency, cheapest_edges, pair_keys, simplify_in_place
from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.graphs.junctions import NO_ENTRY, Junctions, Links
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property


class View:
    """Of a graph with no rules. `table` is None where the network's edges are the entries."""

    is_plain = True

    def __init__(self, given: Network, table: EdgeTable | None, supergraph: Supergraph | None) -> None:
        self._given, self._table, self._supergraph = given, table, supergraph

    @cached_property
    def network(self) -> Network:
        network = self._given.simplified
        return network if self._supergraph is None else network.with_supergraph(self._supergraph)

    @cached_property
    def links(self) -> Links:
        if self._table is None:
            offsets, heads, _ = self._given.adjacency
            return Links(offsets, heads, np.arange(len(heads), dtype=np.int32), np.empty(0))
        return Links.of(self._given.size, *self._table.one_way(np.arange(len(self._table))))

    def _linked(self) -> Adjacency:
        weights = self._given.adjacency.weights if self._table is None else self._table.weights
        return Adjacency(self.links.offsets, self.links.heads, self.links.weights(weights))

    @property
    def _merges(self) -> bool:
        return not (self._table and self._table.keeps_parallel)

    @cached_property
    def _link_of_edge(self) -> Array:
        return cheapest_edges(self._linked(), merges=self._merges).astype(np.int32, copy=False)

    def links_of(self, part: Network) -> Array:
        """The link that each edge is. Of parallel ones, it is the first cheapest.

        `part` is the network, or was made from it and lacks edges that no shortest path takes.
        """
        if part.edge_count == self.network.edge_count:
            return self._link_of_edge

        def find() -> Array:
            keys, wanted = (pair_keys(each.adjacency.tails(), each.adjacency.heads) for each in (self.network, part))
            order = np.lexsort((self.network.adjacency.weights, keys))
            return self._link_of_edge[order[np.searchsorted(keys[order], wanted)]]

        return part.remember("links", find)

    @cached_property
    def entries(self) -> Array:
        """The entry that each edge of the network stands for, or NO_ENTRY."""
        return self.links.entries[self._link_of_edge]

    def entries_of(self, part: Network) -> Array:
        if part.edge_count == self.network.edge_count:
            return self.entries
        return part.remember("entries", lambda: self.links.entries[self.links_of(part)])

    def by_edge(self, part: Network, by_entry: Array) -> Array:
        """An edge that stands for no entry gets 0."""
        return np.asarray((by_entry if self.is_plain else np.append(by_entry, 0))[self.entries_of(part)])

    def by_entry(self, part: Network, by_edge: Array, count: int) -> Array:
        return np.bincount(self.entries_of(part) - NO_ENTRY, by_edge, count + 1)[1:].astype(np.float64, copy=False)

    def departures(self, positions: Any) -> Any:
        """Where paths from these vertices start."""
        return positions

    def originals(self, vertices: Any) -> Any:
        """The positions in the graph of which these vertices are parts."""
        return vertices

    def ends_leg(self, part: Network, edges: Array) -> Array:
        """Whether each of the edges of a path brings it to the next vertex of the graph."""
        return np.ones(len(edges), bool)

    def spans_of(self, part: Network, edges: Array) -> Array | None:
        """The fractions of their entries at which these edges begin and end, unless all take whole entries."""
        return None


class OpenedView(View):
    """Of a graph with zones that may not be crossed, or with rules for turns."""

    is_plain = False

    def __init__(self, given: Network, table: EdgeTable, supergraph: Supergraph | None, junctions: Junctions) -> None:
        super().__init__(given, table, supergraph)
        self.links, self.junctions = junctions.links, junctions

    @cached_property
    def network(self) -> Network:
        offsets, heads, weights = self._linked()
        edges, _ = simplify_in_place(Adjacency(offsets.copy(), heads.copy(), weights), merges=self._merges)
        return Network(edges, self._supergraph)

    def departures(self, positions: Any) -> Any:
        return self.junctions.departures[positions]

    def originals(self, vertices: Any) -> Any:
        return self.junctions.originals[vertices]

    def ends_leg(self, part: Network, edges: Array) -> Array:
        return np.asarray(self.entries_of(part)[edges] != NO_ENTRY)
