"""The faces for SciPy and NetworkX code, and reading files."""

import os
import tempfile
from functools import partial

import numpy as np
import pyarrow
import pyarrow.csv
import scipy.sparse
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks import graphs
from benchmarks.harness import at_least, at_most, close_to, like_scipy, medians, peak_memory, random_matrix, table

ZONES = 1000
CALLS = 50  # a small graph is timed this many calls at a time


def drop_in(flags):
    def rows():
        cases = (
            ("Dense, n = 2048", "floyd_warshall", random_matrix(2048)),
            ("Road-like, n = 8000", "dijkstra", graphs.road_like(8000).to_scipy()),
            ("Random, n = 4096, m = 8n", "shortest_path", graphs.random_sparse(4096, 8 * 4096).to_scipy()),
        )
        for name, function, matrix in cases:
            runs = {"face": partial(getattr(fw.csgraph, function), matrix), "door": partial(fw.shortest_paths, matrix)}
            seconds = medians(runs, like_scipy(matrix), 2 * flags.rounds)
            yield name, function, at_least(100 * seconds["door"] / seconds["face"], 70, "%")

    table("`fw_tensor.csgraph`", ["Graph", "Function", "Speed of `shortest_paths`"], rows())


def _repeated(function, matrix, **options):
    return [function(matrix, **options) for _ in range(CALLS)][-1]


def small(flags):
    sizes = (10, 30, 100)

    def ratio(function, size, layout, options):
        weights = random_matrix(size, density=0.5 if layout is np.asarray else 4 / size)
        matrix = layout(np.where(np.isinf(weights), 0, weights))
        runs = {face: partial(_repeated, getattr(face, function), matrix, **options) for face in (fw.csgraph, csgraph)}
        seconds = medians(runs, close_to(runs[csgraph]()), flags.rounds)
        return seconds[fw.csgraph] / seconds[csgraph]

    def rows():
        for function in ("shortest_path", "floyd_warshall", "dijkstra", "bellman_ford", "johnson"):
            calls = [{}] if function == "floyd_warshall" else [{}, {"indices": [0]}]
            ways = [(layout, options) for layout in (np.asarray, scipy.sparse.csr_array) for options in calls]
            yield function, *(at_most(max(ratio(function, size, *way) for way in ways), 2) for size in sizes)

    title = "Time against SciPy's on small graphs: the worst of dense and CSR, all pairs and one source"
    table(title, ["Function", *(f"n = {size}" for size in sizes)], rows())


def networkx(flags):
    import networkx as nx

    def rows():
        for name, edges in (("8,000", 8000), ("200,000", 200_000)):
            matrix = graphs.random_sparse(2000, edges).to_scipy()
            graph = nx.from_scipy_sparse_array(matrix, create_using=nx.DiGraph)
            runs = {face: partial(nx.floyd_warshall_numpy, graph, backend=face) for face in ("fw_tensor", "networkx")}
            seconds = medians(runs, like_scipy(matrix), flags.rounds)
            yield name, seconds["fw_tensor"], at_least(seconds["networkx"] / seconds["fw_tensor"], 20)

    table("`floyd_warshall_numpy`, n = 2000, conversion included", ["Edges", "Seconds", "Against NetworkX"], rows())


def _edge_file(path, count, *, named):
    """Writes the file, and returns a check of what is read from it."""
    rng = np.random.default_rng(0)
    tails = rng.integers(0, count // 10, count)
    heads, weights = (tails + rng.integers(1, count // 10, count)) % (count // 10), rng.uniform(1, 100, count).round(3)
    ends = [np.char.add("v", end.astype(str)) if named else 3 * end for end in (tails, heads)]
    columns = pyarrow.table([*ends, weights], ["source", "target", "weight"])
    pyarrow.csv.write_csv(columns, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    expected = fw.Graph.from_edges(tails, heads, weights).network.adjacency.weights
    return lambda graph: np.testing.assert_array_equal(np.sort(graph.network.adjacency.weights), np.sort(expected))


def reading(flags):
    def rows():
        for kind in ("ids with gaps", "names"):
            with tempfile.TemporaryDirectory() as folder:
                paths = {count: f"{folder}/{count}.csv" for count in (10**6, 10**7)}
                checks = {count: _edge_file(path, count, named=kind == "names") for count, path in paths.items()}
                seconds = medians({count: partial(fw.read_graph, path) for count, path in paths.items()}, checks, 3)
                peak, before = peak_memory(f"fw.read_graph({paths[10**6]!r})", f"fw.read_graph({paths[10**7]!r})")
                memory = (peak - before) / os.path.getsize(paths[10**7])
            yield (
                kind,
                at_most(seconds[10**7], 10, " s"),
                at_most(seconds[10**7] / seconds[10**6], 11),
                at_most(memory, 4),
            )

    table(
        "Reading a CSV edge list",
        ["Vertices", "10 million edges", "Against 1 million", "Memory against the file"],
        rows(),
    )


def _link_file(path, count):
    """As OSMnx writes it, with a row for each direction of a two-way street."""
    rng, nodes = np.random.default_rng(0), count // 3
    tails = rng.integers(0, nodes, count // 2)
    heads, minutes = (tails + rng.integers(1, 50, count // 2)) % nodes, rng.uniform(1, 100, count).round(3)
    columns = {
        "u": 10**9 + np.append(tails, heads),
        "v": 10**9 + np.append(heads, tails),
        "oneway": np.zeros(count, bool),
        "reversed": np.arange(count) >= count // 2,
        "length": 2 * minutes,
        "travel_time": minutes,
    }
    pyarrow.csv.write_csv(pyarrow.table(columns), path)
    return lambda graph: np.testing.assert_array_equal(graph.edges["weight"], minutes)


def _trip_file(path, count):
    """As an activity-based model writes it, with a row for each trip."""
    destinations, origins = np.random.default_rng(0).integers(0, ZONES, (2, count))
    columns = {"trip_id": np.arange(count), "DTAZ": destinations, "OTAZ": origins, "depart": origins % 24}
    pyarrow.csv.write_csv(pyarrow.table(columns), path)
    return close_to(np.bincount(origins * ZONES + destinations, minlength=ZONES**2).reshape(ZONES, ZONES))


def links_and_trips(flags):
    import pandas as pd

    def rows():
        cases = (
            ("Links", 10**6, _link_file, "fw.read_graph({!r}, weight='travel_time')"),
            ("Trips", 5 * 10**6, _trip_file, f"fw.read_demand({{!r}}, range({ZONES}), range({ZONES}), amount=False)"),
        )
        for name, count, make, call in cases:
            with tempfile.TemporaryDirectory() as folder:
                paths = {size: f"{folder}/{size}.csv" for size in (count // 5, count)}
                checks = {size: make(path, size) for size, path in paths.items()}
                calls = {size: call.format(path) for size, path in paths.items()}
                runs = {size: partial(eval, text, {"fw": fw}) for size, text in calls.items()}
                runs["pandas"] = partial(pd.read_csv, paths[count])
                checks["pandas"] = lambda frame, count=count: np.testing.assert_equal(len(frame), count)
                seconds = medians(runs, checks, 3)
                make(tiny := f"{folder}/tiny.csv", 600)
                peaks = {size: peak_memory(call.format(tiny), text) for size, text in calls.items()}
                memory = [(peak - before) / os.path.getsize(paths[size]) for size, (peak, before) in peaks.items()]
            growth = at_most(seconds[count] / seconds[count // 5], 6.5)
            yield f"{name}, {count:,}", seconds[count], growth, seconds[count] / seconds["pandas"], *memory

    header = ["File", "Seconds", "Against a fifth", "Against `pandas.read_csv`", "Memory per byte, a fifth", "Whole"]
    table("Reading an OSMnx table and a list of trips", header, rows())


PARTS = {part.__name__: part for part in (drop_in, small, networkx, reading, links_and_trips)}
