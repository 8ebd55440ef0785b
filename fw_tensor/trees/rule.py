"""The one rule by which a shortest-path tree is read off its distances, whichever method found them.

A *tree* holds, for each vertex, the number of the edge by which its path arrives, or NO_EDGE. Each vertex
takes the edge that offers it the least distance, and of equal ones that from the lowest tail.

Such choices could close a loop only on a cycle that weighs nothing, or less than rounding. The edges of those
cycles are *flat*, and they join vertices into *clusters*. A cluster is entered over the other edges. Its offers
then spread over the flat ones in rounds, and a vertex changes its edge only for an offer that is strictly less.
So a vertex's parent is nearer to the source, or was reached in an earlier round, and no loop can form.

The kernels take a table of lanes, or one row of distances in its place.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from fw_tensor.graphs.adjacency import Adjacency, group_by_tail
from fw_tensor.graphs.components import strong_components
from fw_tensor.graphs.weights import no_path
from fw_tensor.kernels.declare import inline, wide
from fw_tensor.kernels.signatures import Bools, Int32s, Offsets, OneOf
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.vectors.lanes import (
    any_less,
    load,
    load_beside,
    minimum,
    no_paths,
    plus,
    spread,
    store,
    store_lane,
    times,
    where_less,
)

NO_EDGE = NO_CLUSTER = -1
STRETCH, SLACK, CEILING = range(3)

Distances = Annotated[Array, OneOf(np.float32, np.float64, np.int64, np.uint64)]


@lru_cache
def flat_share(dtype: DType, size: int) -> float:
    """A cycle that is lighter than this share of the longest path may be lost in rounding.

    Each of n edges may be off by n roundings at worst. They come nowhere near that together, hence the cap.
    """
    epsilon = float(np.finfo(dtype).eps)
    return float(min(2 * size**2 * epsilon, epsilon ** (2 / 3)))


class Arrivals(NamedTuple):
    """Edges grouped by their head, in the order of their tails, each with its own number."""

    offsets: Offsets
    tails: Int32s
    numbers: Int32s

    @classmethod
    def of(cls, tails: Array, heads: Array, numbers: Array, size: int) -> "Arrivals":
        offsets, tails, numbers = group_by_tail(heads, tails, numbers, size)
        return cls(offsets, tails, numbers.astype(np.int32))


class Clusters(NamedTuple):
    of_vertex: Int32s
    members: Int32s  # cluster by cluster
    bounds: Int32s
    largest: int
    flat: Arrivals
    onward: Adjacency  # the flat edges, by their tail


class Structure(NamedTuple):
    """All of the rule that does not depend on the dtype of the distances."""

    entering: Arrivals  # the edges that are not flat
    clusters: Clusters

    @classmethod
    def of(cls, edges: Adjacency, is_light: Array) -> "Structure":
        """Of the light edges, those that lie on a cycle of such edges are flat."""
        size, tails, heads = len(edges.offsets) - 1, edges.tails(), edges.heads
        if not is_light.any():
            nothing = np.empty(0, np.int32)
            no_clusters = np.full(size, NO_CLUSTER, np.int32), nothing, np.zeros(1, np.int32), 0
            clusters = Clusters(*no_clusters, Arrivals(nothing, nothing, nothing), Adjacency.with_room(0, 0))
            return cls(Arrivals.of(tails, heads, np.arange(len(heads)), size), clusters)
        edges = edges.in_kernel_types()  # the weights of a dense matrix come in its own dtype
        component, members, bounds = strong_components(edges.only(is_light))
        is_flat, sizes = is_light & (component[tails] == component[heads]), np.diff(bounds)
        cluster_of = np.where(sizes > 1, np.cumsum(sizes > 1) - 1, NO_CLUSTER).astype(np.int32)[component]
        entering, flat = (
            Arrivals.of(tails[numbers], heads[numbers], numbers, size)
            for numbers in map(np.flatnonzero, (~is_flat, is_flat))
        )
        bounds = np.append(0, sizes[sizes > 1]).cumsum(dtype=np.int32)
        members = members[cluster_of[members] != NO_CLUSTER]
        return cls(entering, Clusters(cluster_of, members, bounds, int(sizes.max()), flat, edges.only(is_flat)))


class Weights(NamedTuple):
    """In the dtype of the distances, and in the order of the arrivals."""

    entering: Distances
    flat: Distances

    @classmethod
    def of(cls, structure: Structure, weights: Array, dtype: DType) -> "Weights":
        arrivals = structure.entering, structure.clusters.flat
        return cls(*(weights[each.numbers].astype(dtype, copy=False) for each in arrivals))


def margins_for(dtype: DType, size: int, *, is_whole: bool = False, ceiling: float = np.inf) -> Array:
    """An offer of distance × STRETCH + SLACK is too long, whatever the rounding. From CEILING on, there is no path."""
    if dtype.kind != "f" or is_whole:
        return np.array([1, 1, no_path(dtype)], dtype)
    return np.array([1 + 4 * size * np.finfo(dtype).eps, np.finfo(dtype).tiny, ceiling], dtype)


class Rounds(NamedTuple):
    """Scratch memory for the clusters, beside two tables: the offers that they have taken, and those pending."""

    changed: Int32s
    listed: Int32s
    is_listed: Bools

    @classmethod
    def of(cls, clusters: Clusters) -> "Rounds":
        room = clusters.largest + 1
        return cls(np.empty(room, np.int32), np.empty(room, np.int32), np.zeros(len(clusters.of_vertex), bool))


class Reading(NamedTuple):
    """What one pass works on. `table` and `offers` have the row of a vertex at row_of[vertex]."""

    table: Array
    row_of: Array
    margins: Array
    offers: Array
    pending: Array
    rounds: Rounds
    trees: Array


@inline
def best_arrival(
    arrivals: Arrivals, weights: Array, head: int, table: Array, row_of: Array, best: Array, chosen: Array
) -> tuple[Array, Array]:
    """The least offer and its edge, in the lanes where that is less than `best`."""
    for place in range(arrivals.offsets[head], arrivals.offsets[head + 1]):
        offer = plus(load(table, row_of[arrivals.tails[place]]), spread(weights[place], table))
        chosen = where_less(offer, best, spread(arrivals.numbers[place], table), chosen)
        best = minimum(offer, best)
    return best, chosen


@inline
def choose_alone(structure: Structure, weights: Weights, head: int, reading: Reading) -> None:
    """For a vertex in no cluster."""
    table, none = reading.table, spread(np.int32(NO_EDGE), reading.table)
    _, chosen = best_arrival(structure.entering, weights.entering, head, table, reading.row_of, no_paths(table), none)
    store(reading.trees, head, chosen)


@inline
def _too_long(head: int, reading: Reading) -> Array:
    """Such offers would only be replaced later, so each lane passes through a cluster about once."""
    table, margins = reading.table, reading.margins
    stretched = times(load(table, reading.row_of[head]), spread(margins[STRETCH], table))
    return minimum(plus(stretched, spread(margins[SLACK], table)), no_paths(table))


@inline
def _enter(structure: Structure, weights: Weights, head: int, reading: Reading) -> None:
    table, bound = reading.table, _too_long(head, reading)
    none = spread(np.int32(NO_EDGE), table)
    best, chosen = best_arrival(structure.entering, weights.entering, head, table, reading.row_of, bound, none)
    store(reading.offers, reading.row_of[head], where_less(best, bound, best, no_paths(table)))
    store(reading.trees, head, chosen)


@inline
def _list_onward(onward: Adjacency, count: int, rounds: Rounds) -> int:
    waiting = 0
    for tail in rounds.changed[:count]:
        for edge in range(onward.offsets[tail], onward.offsets[tail + 1]):
            head = onward.heads[edge]
            rounds.listed[waiting] = head
            waiting += not rounds.is_listed[head]
            rounds.is_listed[head] = True
    return waiting


@inline
def _spread_offers(clusters: Clusters, weights: Weights, cluster: int, reading: Reading) -> None:
    """Offers change only between rounds, so a lane's tree does not depend on what the other lanes hold."""
    offers, row_of, rounds, count = reading.offers, reading.row_of, reading.rounds, 0
    for member in clusters.members[clusters.bounds[cluster] : clusters.bounds[cluster + 1]]:
        rounds.changed[count] = member
        count += any_less(load(offers, row_of[member]), no_paths(offers))
    while count:
        waiting, count = _list_onward(clusters.onward, count, rounds), 0
        for place in range(waiting):
            head = wide(rounds.listed[place])
            rounds.is_listed[head] = False
            taken, chosen = load(offers, row_of[head]), load_beside(reading.trees, head, offers)
            bound = minimum(taken, _too_long(head, reading))
            best, chosen = best_arrival(clusters.flat, weights.flat, head, offers, row_of, bound, chosen)
            if any_less(best, bound):
                store(reading.trees, head, chosen)
                store(reading.pending, count, where_less(best, bound, best, taken))
                rounds.changed[count] = head
                count += 1
        for place in range(count):
            store(offers, row_of[rounds.changed[place]], load(reading.pending, place))


@inline
def choose_in_clusters(
    structure: Structure, weights: Weights, first: int, stop: int, sources: Iterable[int], reading: Reading
) -> None:
    clusters = structure.clusters
    for place in range(clusters.bounds[first], clusters.bounds[stop]):
        _enter(structure, weights, wide(clusters.members[place]), reading)
    for lane, source in enumerate(sources):
        if first <= clusters.of_vertex[source] < stop:
            store_lane(reading.offers, reading.row_of[source], lane, 0)
    for cluster in range(first, stop):
        _spread_offers(clusters, weights, cluster, reading)


@inline
def choose_all(structure: Structure, weights: Weights, sources: Array, reading: Reading) -> None:
    table, trees, clusters = reading.table, reading.trees, structure.clusters
    ceiling, none = spread(reading.margins[CEILING], table), spread(np.int32(NO_EDGE), table)
    choose_in_clusters(structure, weights, 0, len(clusters.bounds) - 1, sources, reading)
    for head in range(len(trees)):
        distance = load(table, reading.row_of[head])
        if clusters.of_vertex[head] == NO_CLUSTER and any_less(distance, ceiling):
            choose_alone(structure, weights, head, reading)
        store(trees, head, where_less(distance, ceiling, load_beside(trees, head, table), none))
    for lane, source in enumerate(sources):
        store_lane(trees, source, lane, NO_EDGE)
