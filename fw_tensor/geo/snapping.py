"""`snap`: from points to places on the edges of a graph."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from fw_tensor.api.convert import as_graph
from fw_tensor.errors import InputError, warn
from fw_tensor.geo.ground import transformed
from fw_tensor.geo.nearest import nearest_segments
from fw_tensor.geo.points import Points, points_of
from fw_tensor.geo.streets import Streets
from fw_tensor.graphs.components import largest_strong_part
from fw_tensor.graphs.edge_table import EdgeTable
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.places import Footholds, Places
from fw_tensor.graphs.turns import matches
from fw_tensor.graphs.weights import frozen
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.threads import Job
from fw_tensor.tables.files import coded

SAMPLE_POINTS = 100
NEVER_FAR = 5000  # metres


def _in_coordinates_of(streets: Streets, xy: Array, crs: Any) -> Array:
    if crs is not None and streets.crs is None:
        is_near = np.abs(streets.lines.points[streets.lines.bounds[:-1][streets.is_drawn]]) <= (360, 90)
        if not is_near.all():
            raise InputError(
                f"the points are in {crs}, and the graph has no CRS; give it one with with_coordinates or --crs"
            )
        warn(
            "the graph has no CRS, so the points are taken to be in its coordinates; "
            "give it one with with_coordinates or --crs"
        )
    return xy if crs is None or streets.crs is None else transformed(xy, crs, streets.crs)


def _require_near(streets: Streets, xy: Array, crs: Any) -> None:
    """Points that lie much farther from the network than it is wide were most likely not meant to."""
    sample, drawn = xy[:: len(xy) // SAMPLE_POINTS + 1], streets.in_space[streets.lines.bounds[:-1][streets.is_drawn]]
    drawn = drawn[:: len(drawn) // (100 * SAMPLE_POINTS) + 1]
    width = max(
        float(np.linalg.norm(np.ptp(drawn, axis=0))), float(streets.lengths.max()), NEVER_FAR * bool(streets.crs)
    )

    def distance(points: Array) -> float:
        in_space = streets.ground.in_space(_in_coordinates_of(streets, points, crs if streets.crs else None))
        return float(np.median(np.nan_to_num(np.linalg.norm(in_space - drawn.mean(0), axis=1), nan=np.inf)))

    if len(xy) and (as_given := distance(sample)) > 5 * width:
        if distance(sample[:, ::-1]) < 2 * width and (streets.crs or as_given > 50 * width):
            raise InputError(
                "the points lie far from every edge, and would not if x and y were swapped; x is the longitude"
            )
        warn(
            f"the points lie about {as_given:.3g} from the network; check their crs=, and that x and y are not swapped"
        )


def _checked_labels(labels: Any, count: int) -> Labels:
    if labels is None:
        return Labels(range(count))
    names = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"labels has {len(set(names))} different names, and there are {count} points")
    return Labels(names)


def _warn_of_islands(table: EdgeTable, is_main: Array, edges: Array, labels: Labels) -> None:
    stranded = np.flatnonzero(~(is_main[table.tails[edges]] | is_main[table.heads[edges]]))
    if len(stranded) and 2 * is_main.sum() > len(is_main):
        warn(
            f"{len(stranded):,} of {len(edges):,} points, such as {labels[stranded[0]]!r}, land on edges that are "
            "cut off from most of the graph; snap them to graph.largest_component(), or pass --largest-component"
        )


def _nearest_points(streets: Streets, in_space: Array) -> tuple[Array, Array, Array]:
    """For each: the first entry of the nearest street that is open, the fraction of that, and the distance."""
    is_chosen = (
        np.bincount(streets.leaders, streets.table.weights < np.inf, len(streets.leaders)) * streets.is_drawn > 0
    )
    owners = streets.lines.owners()
    starts = np.flatnonzero(is_chosen[owners[:-1]] & (owners[:-1] == owners[1:]))
    segments, shares = nearest_segments(
        streets.in_space.take(starts, 0), streets.in_space.take(starts + 1, 0), in_space
    )
    starts, entries = starts[segments], owners[starts[segments]]
    fractions = (streets.before(starts, entries) + shares * streets.steps[starts]) / streets.lengths[entries]
    is_at_end = (shares == 1) & (starts + 2 == streets.lines.bounds[entries + 1])
    first, second = streets.in_space.take(starts, 0), streets.in_space.take(starts + 1, 0)
    feet = first + shares[:, None] * (second - first)
    fractions = np.where(
        streets.lines.sizes[entries] == 2, shares, np.where(is_at_end, 1, np.nan_to_num(fractions).clip(0, 1))
    )
    return entries, fractions, streets.ground.level(in_space - feet, in_space)


def places_of(graph: Graph, points: Points, max_distance: float | None = None, offset_cost: float = 0) -> Places:
    for name, value in (("max_distance", max_distance or 0), ("offset_cost", offset_cost)):
        if not (isinstance(value, Real) and value >= 0) or offset_cost == np.inf:
            raise InputError(f"{name} must be a number of at least 0, not {value!r}")
    labels, no_zones = _checked_labels(points.labels, len(points.xy)), np.empty(0, np.int32)
    steps: tuple[Callable[[], Any], ...] = (
        partial(Streets.of, graph, "snap"),
        partial(largest_strong_part, graph.network.simplified.adjacency, no_zones),
    )
    streets, is_main = Job().for_cells(8 * graph.num_vertices).map(lambda step: step(), steps)
    if not (streets.is_drawn & (streets.table.weights < np.inf)).any():
        raise InputError("the graph has no open edge with coordinates at both ends")
    if not (is_known := np.isfinite(points.xy).all(1)).all():
        raise InputError(f"the point {labels[int(np.argmin(is_known))]!r} has no coordinates")
    _require_near(streets, points.xy, points.crs)
    xy = _in_coordinates_of(streets, points.xy, points.crs)
    if not (is_known := np.isfinite(in_space := streets.ground.in_space(xy)).all(1)).all():
        raise InputError(f"the point {labels[int(np.argmin(is_known))]!r} lies outside its CRS; x and y may be swapped")
    edges, fractions, offsets = _nearest_points(streets, in_space)
    if max_distance is not None and offsets.max(initial=0) > max_distance:
        farthest = f"{labels[int(offsets.argmax())]!r} is {offsets.max():g} from the nearest edge"
        raise InputError(f"the point {farthest}, and max_distance is {max_distance:g}")
    _warn_of_islands(streets.table, is_main, edges, labels)
    places, entries = matches(streets.leaders, edges)
    footholds = Footholds(
        places, entries, np.where(streets.is_against[entries], 1 - fractions[places], fractions[places])
    )
    ends = streets.table.tails, streets.table.heads
    return Places(labels, frozen(edges), frozen(fractions), frozen(offsets), float(offset_cost), xy, footholds, ends)


@guarded
def snap(
    graph: Any,
    x: Any,
    y: Any = None,
    *,
    labels: Any = None,
    crs: Any = None,
    max_distance: float | None = None,
    offset_cost: float = 0,
) -> Places:
    """Put each point on the nearest point of the nearest open edge, by that edge's true shape.

    Parameters
    ----------
    graph : Graph, NetworkX graph or path
        It needs coordinates. The places also serve for any graph with the same entries, such as a prepared one.
    x, y : arrays, or GeoSeries, frame or path
        Longitudes and latitudes, or eastings and northings. Points in any other form are given as `x` alone. A frame
        or a file has a geometry, the columns "lon" and "lat", or the columns "x" and "y".
    labels : sequence or str, optional
        The points' names, or the column that holds them. By default they are a file's own ids, and else 0, 1 and so on.
    crs : optional
        That of the points. By default it is their own if they have one, and else the graph's.
    max_distance : float, optional
        How far a point may be from its edge: in metres where the graph has a CRS.
    offset_cost : float
        What a path pays for each unit of the distance between a point and its edge.

    Returns
    -------
    Places
        They serve as `sources` or `targets` in `shortest_paths`, `routes`, `nearby`, `accessibility` and `isochrones`.

    Raises
    ------
    InputError
        If the graph has no coordinates, a point is farther than `max_distance`, or x and y seem to be swapped.

    Examples
    --------
    >>> from fw_tensor import shortest_paths
    >>> street = Graph.from_edges([0], [1], [10]).with_coordinates([0, 100], [0, 0])
    >>> places = snap(street, [25, 75], [3, -3])
    >>> shortest_paths(street, sources=places, targets=places).distances
    array([[ 0.,  5.],
           [inf,  0.]])
    """
    points = points_of(x, y)
    if isinstance(labels, str) and points.table:
        names, codes = coded(points.table[points.table.place_of("labels", labels)], "label")
        labels = names.take(codes)
    elif isinstance(labels, str) and hasattr(x, "columns"):
        labels = x[labels]
    points = points._replace(crs=points.crs if crs is None else crs, labels=points.labels if labels is None else labels)
    return places_of(as_graph(graph), points, max_distance, offset_cost)
