"""Points on a street network of 250,000 vertices, beside shapely, and beside OSMnx with SciPy."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import Delaunay

import fw_tensor as fw
from benchmarks.graphs import fresh
from benchmarks.harness import at_least, at_most, medians, peak_memory, table

CRS, CORNER, BLOCK_METRES = "EPSG:32635", np.array([470_000, 6_600_000]), 100
SAMPLE_ROWS = 40


def random_points(count, size, seed):
    return CORNER + np.random.default_rng(seed).random((count, 2)) * BLOCK_METRES * size**0.5


def city(size):
    """Planar, with about three roads at a junction, in no order."""
    points = random_points(size, size, 0)
    starts, heads = Delaunay(points - CORNER).vertex_neighbor_vertices
    tails = np.repeat(np.arange(size), np.diff(starts))
    lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
    keep = (tails < heads) & (np.random.default_rng(1).random(len(tails)) < 0.55) & (lengths < 5 * BLOCK_METRES)
    graph = fw.Graph.from_edges(tails[keep], heads[keep], lengths[keep], num_vertices=size, directed=False)
    return graph.with_coordinates(*points.T, crs=CRS).largest_component()


def _snapping(graph, size, rounds):
    import shapely

    points, lines = random_points(200_000, size, 2), graph.to_geopandas().geometry.to_numpy()
    runs = {
        "ours": lambda: fw.snap(fresh(graph), *points.T).offsets,
        "peer": lambda: shapely.STRtree(lines).query_nearest(
            shapely.points(points), return_distance=True, all_matches=False
        )[1],
    }
    ours, peer = medians(runs, partial(np.testing.assert_allclose, runs["peer"](), atol=1e-6), rounds).values()
    return "Snapping 200,000 points, against `STRtree`", ours, peer, at_least(peer / ours, 8)


def _between_places(name, graph, size, rounds):
    """Each call gets a graph that has seen no places."""
    places = fw.snap(graph, *random_points(4000, size, 3).T)
    vertices = graph.edges["source"][places.edges]

    def between(ends):
        vars(graph).pop("_placed", None)
        return fw.shortest_paths(graph if graph.supergraph else fresh(graph), sources=ends, targets=ends)

    runs = {key: partial(between, ends) for key, ends in enumerate((places, vertices))}
    rows = {
        key: fw.shortest_paths(graph, sources=ends, targets=ends, limit=1500, method="dijkstra-near").distances
        for key, ends in enumerate((places, vertices))
    }

    def check(key, result):
        np.testing.assert_allclose(result.distances[rows[key] < np.inf], rows[key][rows[key] < np.inf])

    ours, plain = medians(runs, {key: partial(check, key) for key in runs}, rounds).values()
    return f"A table of 4,000 places, against vertices; {name}", ours, plain, at_most(ours / plain, 2)


def _from_file(graph, size, path):
    """The peer's graph is made beforehand, and its table is timed on a sample of rows."""
    import networkx as nx
    import osmnx

    points, streets = random_points(10_000, size, 4), nx.MultiDiGraph(crs=CRS)
    streets.add_nodes_from((place, {"x": x, "y": y}) for place, (x, y) in enumerate(graph.layout.points.tolist()))
    started = time.perf_counter()
    nodes = osmnx.distance.nearest_nodes(streets, *points.T)
    snapped = time.perf_counter()
    rows = csgraph.dijkstra(graph.to_scipy(), indices=nodes[:SAMPLE_ROWS])[:, nodes]
    peer = snapped - started + (time.perf_counter() - snapped) * len(nodes) / SAMPLE_ROWS
    started = time.perf_counter()
    places = fw.snap(read := fw.read_graph(path), *points.T)
    found = fw.shortest_paths(read, sources=places, targets=places).distances
    ours = time.perf_counter() - started
    assert np.median(np.abs(found[:SAMPLE_ROWS] - rows)) < 2 * BLOCK_METRES  # the peer snaps to vertices
    return "From a GeoPackage and 10,000 points to their table", ours, peer, at_least(peer / ours, 40)


def read_and_snap(path, size, count):
    started = time.perf_counter()
    fw.snap(fw.read_graph(path), *random_points(count, size, 5).T)
    return time.perf_counter() - started


def _growth(name, small, large):
    setup = "from benchmarks.places import *\nimport pyogrio\nfw.snap(city(99), city(99).to_geopandas().centroid)"
    seconds = [min(read_and_snap(*case) for _ in range(2)) for case in (small, large)]
    memory = [np.subtract(*peak_memory(setup, f"read_and_snap{case}")) for case in (small, large)]
    yield f"Reading and snapping with ten times the {name}: time", *seconds[::-1], at_most(seconds[1] / seconds[0], 13)
    yield "The same: memory", f"{memory[1] >> 20} MB", f"{memory[0] >> 20} MB", at_most(memory[1] / memory[0], 13)


def _rows(rounds, size=250_000):
    graph = city(size)
    yield _snapping(graph, size, rounds)
    yield _between_places("unprepared", graph, size, 1)
    yield _between_places("prepared", fw.prepare(graph), size, rounds)
    with tempfile.TemporaryDirectory() as folder:
        large, small = (str(Path(folder, name)) for name in ("large.gpkg", "small.gpkg"))
        graph.to_geopandas().geometry.to_file(large)
        city(size // 10).to_geopandas().geometry.to_file(small)
        yield _from_file(graph, size, large)
        yield from _growth("lines", (small, size // 10, 20_000), (large, size, 20_000))
        yield from _growth("points", (small, size // 10, 200_000), (small, size // 10, 2_000_000))


def places(flags):
    table("Points on 250,000 vertices", ["Job", "Seconds", "Peer", "Outcome"], _rows(min(flags.rounds, 3)))
