"""The view of a graph with places on its edges. Paths start and end at those, and never pass through one.

Beside each way that has places runs a chain of *stops*, one for each point on it. Paths come onto the chain as they
would onto the way, and leave it as they would leave the way, so zones and turns hold. A place leads onto its stops from
a departure of its own, and is reached from them at a vertex of its own, which follows those of the graph.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.junctions import NO_ENTRY, Junctions, Links
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.places import Footholds, Places
from fw_tensor.graphs.supergraph import Supergraph, build_supergraph
from fw_tensor.graphs.turns import matches
from fw_tensor.graphs.views import OpenedView
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property

NO_VERTEX = -1


class _Parts(NamedTuple):
    """Links that take an entry from one fraction of it to another. A number stands for all of them."""

    tails: Array
    heads: Array
    entries: Any = NO_ENTRY
    penalties: Any = 0.0
    begins: Any = 0.0
    ends: Any = 0.0


class PlacedView(OpenedView):
    def __init__(self, table: EdgeTable, junctions: Junctions, spans: Array, places: range) -> None:
        super().__init__(None, table, None, junctions)  # type: ignore[arg-type]
        self.spans, self._shares, self._places = spans, np.abs(spans[1] - spans[0]), places

    def set_supergraph(self, supergraph: Supergraph | None) -> None:
        self._supergraph = supergraph

    def _by_link(self, by_entry: Array, links: Array | slice) -> Array:
        """A closed entry stays closed, however little of it is used."""
        values = np.append(by_entry, 0)[self.links.entries[links]]
        return np.asarray(np.where(np.isinf(values), values, values * self._shares[links]))

    def _linked(self) -> Adjacency:
        assert self._table is not None
        weights = self._by_link(self._table.weights, slice(None)) + self.links.penalties
        return Adjacency(self.links.offsets, self.links.heads, weights)

    def by_edge(self, part: Network, by_entry: Array) -> Array:
        return self._by_link(by_entry, self.links_of(part))

    def by_entry(self, part: Network, by_edge: Array, count: int) -> Array:
        return super().by_entry(part, by_edge * self._shares[self.links_of(part)], count)

    def ends_leg(self, part: Network, edges: Array) -> Array:
        heads = self.originals(part.adjacency.heads[edges])
        return np.asarray((heads >= self._places.start) | (super().ends_leg(part, edges) & (heads != NO_VERTEX)))

    def spans_of(self, part: Network, edges: Array) -> Array:
        return np.asarray(self.spans[:, self.links_of(part)[edges]])


def _whole_links(graph: Graph, renumbered: Array) -> _Parts:
    links = graph.view.links
    is_back = graph.view.originals(links.heads) != np.append(graph.edge_table.heads, 0)[links.entries]
    penalties = links.penalties if len(links.penalties) else np.zeros(len(is_back))
    return _Parts(
        renumbered[links.tails()], renumbered[links.heads], links.entries, penalties, 1.0 * is_back, 1.0 - is_back
    )


def _stops(table: EdgeTable, on: Footholds) -> tuple[Array, Array, Array, Array]:
    """The way and the fraction of each stop, in the order of travel. Then the footholds and stops that are joined."""
    backwards = np.flatnonzero(np.broadcast_to(table.two_way, len(table))[on.entries])
    footholds = np.append(np.arange(len(on.entries)), backwards)
    ways, fractions = np.append(2 * on.entries, 2 * on.entries[backwards] + 1), on.fractions[footholds]
    keys = ways + 1j * np.where(ways & 1, -fractions, fractions)
    _, firsts, stop_of = np.unique(keys, return_index=True, return_inverse=True)
    return ways[firsts], fractions[firsts], footholds, stop_of


def _chains(table: EdgeTable, whole: _Parts, ways: Array, fractions: Array, stops: Array) -> list[_Parts]:
    """Onto the first stop of each way, from stop to stop, and off the last."""
    firsts, entries = np.flatnonzero(np.diff(ways, prepend=-1)), ways >> 1
    lasts, inner = np.flatnonzero(np.diff(ways, append=-1)), np.flatnonzero(np.diff(ways) == 0)
    near = np.flatnonzero(np.isin(whole.entries, entries))
    chains, links = matches(whole.entries[near], entries[firsts])
    links, is_back = near[links], ways[firsts[chains]] & 1
    is_own = (whole.begins[links] == is_back) | (table.tails == table.heads)[whole.entries[links]]
    onto, links, exits = firsts[chains[is_own]], links[is_own], np.empty(len(firsts), np.int64)
    exits[chains[is_own]] = whole.heads[links]
    return [
        _Parts(whole.tails[links], stops[onto], entries[onto], whole.penalties[links], ways[onto] & 1, fractions[onto]),
        _Parts(stops[inner], stops[inner + 1], entries[inner], 0.0, fractions[inner], fractions[inner + 1]),
        _Parts(stops[lasts], exits, entries[lasts], 0.0, fractions[lasts], 1 - (ways[lasts] & 1)),
    ]


def _view_with(graph: Graph, sets: tuple[Places, ...]) -> PlacedView:
    size, table, old_size = graph.num_vertices, graph.edge_table, len(graph.view.links.offsets) - 1
    firsts = np.cumsum([0, *map(len, sets)])
    shifted = [
        each._footholds._replace(places=each._footholds.places + first)
        for each, first in zip(sets, firsts, strict=False)
    ]
    on, count = Footholds(*map(np.concatenate, zip(*shifted, strict=True))), int(firsts[-1])
    costs = np.concatenate([each.offsets * each.offset_cost for each in sets])
    ways, fractions, footholds, stop_of = _stops(table, on)
    _, spot_of, crowds = np.unique(
        np.concatenate([each._points for each in sets]) @ [1, 1j], return_inverse=True, return_counts=True
    )
    together = np.flatnonzero((crowds[spot_of] > 1) & (costs > 0))  # they are at 0 from each other, through a hub
    hub_of = np.unique(spot_of[together], return_inverse=True)[1]

    renumbered = np.arange(old_size) + count * (np.arange(old_size) >= size)
    arrivals, added = (
        size + np.arange(count),
        old_size + count + np.arange(count + len(ways) + hub_of.max(initial=-1) + 1),
    )
    departures, stops, hubs = np.split(added, [count, count + len(ways)])
    whole, place_of = _whole_links(graph, renumbered), on.places[footholds]
    parts = [
        whole,
        *_chains(table, whole, ways, fractions, stops),
        _Parts(departures[place_of], stops[stop_of], penalties=costs[place_of]),
        _Parts(stops[stop_of], arrivals[place_of], penalties=costs[place_of]),
        _Parts(departures[together], hubs[hub_of]),
        _Parts(hubs[hub_of], arrivals[together]),
    ]
    joined = _Parts(*map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)))
    offsets, heads, order, _ = Links.of(
        old_size + count + len(added), joined.tails, joined.heads, np.arange(len(joined.tails))
    )
    links = Links(offsets, heads, joined.entries[order].astype(np.int32), joined.penalties[order])
    originals = np.full(len(offsets) - 1, NO_VERTEX, np.int32)
    originals[renumbered], originals[arrivals], originals[departures] = (
        graph.view.originals(np.arange(old_size)),
        arrivals,
        arrivals,
    )
    starts = np.append(renumbered[graph.view.departures(np.arange(size))], departures).astype(np.int32)
    spans = np.stack([joined.begins[order], joined.ends[order]])
    view = PlacedView(table, Junctions(links, starts, originals), spans, range(size, size + count))
    if graph.supergraph:  # the chains of a street go first, side by side from one end, so they add few shortcuts
        along = np.empty(len(stops), complex)
        along[stop_of] = np.concatenate([each.edges + 1j * each.fractions for each in sets])[place_of]
        ranked = np.concatenate(
            [arrivals, departures, hubs, stops[np.argsort(along)], renumbered[graph.supergraph.order]]
        )
        core_start = graph.supergraph.core_start + len(ranked) - old_size
        view.set_supergraph(build_supergraph(ranked, core_start, joined.tails, joined.heads))
    return view


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlacedGraph(Graph):
    """The places follow its own vertices. It serves only within one question."""

    base: Graph
    sets: tuple[Places, ...]

    @property
    def num_vertices(self) -> int:
        return len(self.labels)

    @cached_property
    def view(self) -> PlacedView:
        return _view_with(self.base, self.sets)

    @property
    def without_places(self) -> Graph:
        return self.base

    def positions_of(self, places: Places) -> Array:
        first = self.base.num_vertices + (0 if places is self.sets[0] else len(self.sets[0]))
        return np.arange(first, first + len(places), dtype=np.int32)

    def __reduce__(self) -> tuple[Any, ...]:
        return with_places, (self.base, *self.sets)


def _joined(parts: list[Labels]) -> Labels:
    arrays = [np.asarray(labels) for labels in parts if len(labels)]
    if arrays and all(array.dtype.kind == "i" for array in arrays):
        return Labels(np.concatenate(arrays))
    return Labels([label for labels in parts for label in labels])


def with_places(graph: Graph, *sets: Places) -> PlacedGraph:
    """The graph keeps the last one, for the next question about the same places."""
    sets, table = tuple(dict.fromkeys(sets)), graph.edge_table
    if isinstance(last := vars(graph).get("_placed"), PlacedGraph) and last.sets == sets:
        return last
    if not all(all(map(np.array_equal, places._ends, (table.tails, table.heads))) for places in sets):
        raise InputError("the places were snapped to a graph with other edges; snap them to this one")
    changes: dict[str, Any] = {
        "labels": _joined([graph.labels, *(places.labels for places in sets)]),
        "given_table": table,
    }
    if graph.layout:
        points = np.concatenate([graph.layout.points, *(places._points for places in sets)])
        changes["layout"] = graph.layout._replace(points=points)
    own = {each.name: getattr(graph, each.name) for each in fields(graph)}
    placed = vars(graph)["_placed"] = PlacedGraph(**own | changes, base=graph, sets=sets)
    return placed
