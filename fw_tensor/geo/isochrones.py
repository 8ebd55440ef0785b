"""`isochrones`: what each source reaches within each limit, as shapes for a map."""

from typing import Any

import numpy as np

from fw_tensor.api.arguments import checked_limit, positions_of
from fw_tensor.api.convert import as_graph
from fw_tensor.api.nearby import nearby
from fw_tensor.errors import InputError, require_choice
from fw_tensor.geo.frames import as_shapes, frame_of
from fw_tensor.geo.ground import geo_library
from fw_tensor.geo.points import Points
from fw_tensor.geo.snapping import places_of
from fw_tensor.geo.streets import Streets
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.layout import Lines
from fw_tensor.graphs.placed import PlacedGraph, with_places
from fw_tensor.graphs.places import Places
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Job, Progress

MARGIN_METRES, MARGIN_OF_AN_EDGE = 25, 0.15  # round the streets, with a CRS and with none


def _reached_parts(graph: PlacedGraph, vertices: Array, distances: Array, limit: float) -> tuple[Array, Array, Array]:
    """Entries, each from one fraction to another."""
    view, links, degrees = graph.view, graph.view.links, np.diff(graph.view.links.offsets)[vertices]
    onward = np.arange(degrees.sum()) + np.repeat(links.offsets[vertices] - np.cumsum(degrees) + degrees, degrees)
    left = limit - np.repeat(distances, degrees) - links.penalties[onward]
    is_entered = (left >= 0) & (links.entries[onward] >= 0)
    entries, (begins, ends) = links.entries[onward[is_entered]], view.spans[:, onward[is_entered]]
    weights = graph.edge_table.weights[entries]
    reach = np.where(weights == np.inf, 0, np.where(weights == 0, 1, left[is_entered] / weights))
    return entries, begins, begins + np.clip(ends - begins, -reach, reach)


def _once_each(streets: Streets, entries: Array, begins: Array, ends: Array) -> Lines:
    """What is reached of a street from either end, or on either of its ways, is joined."""
    spans = np.sort(np.where(streets.is_against[entries], 1 - np.stack([begins, ends]), [begins, ends]), 0)
    is_kept = (spans[1] > spans[0]) & streets.is_drawn[entries]
    leaders, (low, high) = streets.leaders[entries][is_kept], spans[:, is_kept]
    order = np.lexsort((low, leaders))
    leaders, low, high = leaders[order], low[order], high[order]
    firsts = np.flatnonzero(2 * leaders + low > np.maximum.accumulate(np.append(-1, 2 * leaders + high))[:-1])
    return streets.pieces(leaders[firsts], low[firsts], np.maximum.reduceat(high, firsts) if len(firsts) else high)


def _outline(streets: Streets, lines: Lines, source: Array) -> Any:
    """The streets with a margin, and all that they enclose."""
    shapely = geo_library("shapely")
    step = np.diag(np.maximum(np.abs(source), 1) * 1e-7)
    scale = (
        np.linalg.norm(streets.ground.in_space(source + step) - streets.ground.in_space(source[None]), axis=1)
        / step.diagonal()
    )
    margin = MARGIN_METRES if streets.crs else MARGIN_OF_AN_EDGE * float(np.median(streets.lengths))
    shapes = as_shapes(lines._replace(points=(lines.points - source) * scale))
    strokes = (
        shapely.get_parts(shapely.line_merge(shapely.multilinestrings(shapes)))
        if len(shapes)
        else [shapely.Point(0, 0)]
    )
    area = shapely.union_all(shapely.buffer(strokes, margin, quad_segs=3))
    filled = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(area))))
    return shapely.transform(filled, lambda points: points / scale + source)


@guarded
def isochrones(
    graph: Any,
    sources: Any,
    limits: Any,
    *,
    shape: str = "polygon",
    threads: int | None = None,
    progress: bool | Progress | None = None,
) -> Any:
    """Give what each source reaches within each limit, as shapes for a map.

    Parameters
    ----------
    graph : Graph, NetworkX graph or path
        It needs coordinates.
    sources : labels or Places
        Where the paths start.
    limits : float or sequence of floats
        In the unit of the weights.
    shape : {"polygon", "lines"}
        "lines" gives the streets that are reached, cut where the limit falls. "polygon" gives those with a margin of
        25 metres, and the blocks that they enclose.
    threads : int, optional
        By default, all that the process may use.
    progress : bool or callable, optional
        A progress bar, or a function that is given the fraction done.

    Returns
    -------
    geopandas.GeoDataFrame
        A row for each source and limit, with the columns "source" and "limit".

    Raises
    ------
    InputError
        If the graph has no coordinates, or a weight is negative.
    BackendError
        If the extra `geo` is not installed.

    Examples
    --------
    >>> street = Graph.from_edges([0], [1], [10]).with_coordinates([0, 100], [0, 0])
    >>> isochrones(street, [0], [4, 15], shape="lines").length.tolist()
    [40.0, 100.0]
    """
    require_choice("shape", shape, ["polygon", "lines"])
    graph, shapely = as_graph(graph), geo_library("shapely")
    streets, bounds = (
        Streets.of(graph, "isochrones"),
        [checked_limit(limit, FLOAT64) for limit in np.ravel(limits).tolist()],
    )
    if graph.network.negative:
        raise InputError("isochrones need weights of 0 or more")
    placed = with_places(graph, sources if isinstance(sources, Places) else places_of(graph, Points(np.empty((0, 2)))))
    starts = placed.positions_of(sources) if isinstance(sources, Places) else positions_of(graph, "sources", sources)
    searched, points = (
        Graph(placed.view.network, Labels(range(placed.view.network.size))),
        placed.require_layout("isochrones").points,
    )
    found = nearby(searched, sources=placed.view.departures(starts), limit=max(bounds, default=0), threads=threads)

    def shapes_for(row: int) -> list[Any]:
        reached = (
            found.indices[found.indptr[row] : found.indptr[row + 1]],
            found.data[found.indptr[row] : found.indptr[row + 1]],
        )
        lines = [_once_each(streets, *_reached_parts(placed, *reached, limit)) for limit in bounds]
        job.report((row + 1) / len(starts))
        if shape == "lines":
            return [shapely.MultiLineString(list(as_shapes(each))) for each in lines]
        return [_outline(streets, each, points[starts[row]]) for each in lines]

    with progress_bar(progress, "Drawing") as show:
        job = Job(threads, show)
        shapes = np.fromiter((each for row in job.map(shapes_for, range(len(starts))) for each in row), object)
    columns = {
        "source": np.asarray(placed.labels.take(starts)).repeat(len(bounds)),
        "limit": np.tile(bounds, len(starts)),
    }
    return frame_of(columns, shapes, streets.crs)
