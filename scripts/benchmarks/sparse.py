"""All pairs on sparse graphs: the whole call from a built Graph, ordering included."""

import sys
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks import graphs
from benchmarks.graphs import fresh, public
from benchmarks.harness import (
    at_least,
    at_most,
    like_scipy,
    medians,
    output_path,
    peak_memory,
    random_matrix,
    table,
    watch_private_memory,
)
from fw_tensor.io.writers.edge_files import write_graph
from fw_tensor.machine.threads import Job, spans

SAMPLE = 16


def _networkit(matrix):
    import networkit

    entries = matrix.tocoo()
    graph = networkit.GraphFromCoo(
        (entries.data, (entries.row.astype(np.uint64), entries.col.astype(np.uint64))),
        matrix.shape[0],
        weighted=not (entries.data == 1).all(),
        directed=True,
    )

    def run():
        return networkit.distance.APSP(graph).run()

    def as_array(solver):
        distances = solver.getDistances(asarray=True)
        return np.where(distances > 1e308, np.inf, distances)

    return run, as_array


def _rustworkx(matrix):
    import rustworkx

    graph, entries = rustworkx.PyDiGraph(), matrix.tocoo()
    graph.add_nodes_from(range(matrix.shape[0]))
    graph.add_edges_from(list(zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)))
    if (entries.data == 1).all():
        return partial(rustworkx.digraph_distance_matrix, graph, null_value=np.inf), np.asarray

    def as_array(lengths):
        distances = np.where(np.eye(matrix.shape[0], dtype=bool), 0, np.inf)
        for row in np.linspace(0, matrix.shape[0] - 1, SAMPLE).astype(int).tolist():
            distances[row, list(lengths[row].keys())] = list(lengths[row].values())
        return distances

    return partial(rustworkx.digraph_all_pairs_dijkstra_path_lengths, graph, float), as_array


def _fill(size, dtype):
    matrix = np.empty((size, size), dtype)
    Job().map(lambda rows: matrix[rows].fill(1), spans(0, size, 64))


def _solve(graph, **arguments):
    return fw.shortest_paths(fresh(graph), **arguments)


def _cases():
    for name in ("ChicagoRegional", "Austin"):
        # The peers know no zones, so here nobody does.
        yield from (
            (name, replace(graph, closed_count=0), {"float64": 15, "float32": 25})
            for graph in public(f"tntp/{name}_net.tntp")
        )
    for name, file in (
        ("rome99", "dimacs/rome99.gr"),
        ("Wiki-Vote", "edgelist/Wiki-Vote.txt"),
        ("USpowerGrid", "mtx/USpowerGrid_4941.mtx"),
    ):
        yield from ((name, graph, {"float64": 15}) for graph in public(file))
    yield "Random, m = 8n", graphs.random_sparse(4096, 8 * 4096), {"float64": 8}
    yield "10 nearest neighbours", graphs.neighbours_on_a_surface(8000), {"float64": 8}


def peers(flags):
    def rows():
        for name, graph, goals in _cases():
            matrix, size = graph.to_scipy(), graph.num_vertices
            check = like_scipy(matrix, SAMPLE)
            runs = {dtype: partial(_solve, graph, dtype=dtype) for dtype in goals} | {
                "scipy": partial(csgraph.dijkstra, matrix)
            }
            checks = dict.fromkeys(runs, check)
            for peer, (run, as_array) in (("networkit", _networkit(matrix)), ("rustworkx", _rustworkx(matrix))):
                runs[peer], checks[peer] = run, lambda result, as_array=as_array, check=check: check(as_array(result))
            for dtype in goals:
                runs["fill", dtype], checks["fill", dtype] = partial(_fill, size, dtype), bool
            seconds = medians(runs, checks, flags.rounds)
            for dtype, goal in goals.items():
                ours, method = seconds[dtype], fw.plan(graph, dtype=dtype).method
                others = (f"{seconds[peer] / ours:.1f}×" for peer in ("networkit", "rustworkx"))
                yield (
                    f"{name}, {dtype}",
                    f"{size:,}",
                    method,
                    ours,
                    seconds["fill", dtype],
                    at_least(seconds["scipy"] / ours, goal),
                    *others,
                )

    table(
        "All pairs",
        ["Graph", "Vertices", "Method", "Seconds", "Filling the output", "Against SciPy", "NetworKit", "rustworkx"],
        rows(),
    )


def meshes(flags):
    """SciPy's time is that of a sample of sources, scaled up.

    The host of a virtual machine may take free memory back within seconds, and be slow to hand it out again. A sample
    would not pay for that, so a filling goes first and pays for it in our place.
    """

    def rows():
        raster = fw.Graph.from_raster(np.random.default_rng(0).uniform(1, 10, (140, 140)))
        for name, graph, goal in (
            ("Triangle mesh", graphs.triangle_mesh(20_000), 120),
            ("Raster", raster, 120),
            ("Neighbours in a plane", graphs.neighbours_in_a_cube(20_000, 2), 120),
            ("Neighbours in a cube", graphs.neighbours_in_a_cube(10_000, 3), 40),
        ):
            matrix, size = (graph := graphs.shuffled(graph)).to_scipy(), graph.num_vertices
            runs = {
                "fill": partial(_fill, size, "float32"),
                "ours": partial(_solve, graph, dtype="float32"),
                "scipy": partial(csgraph.dijkstra, matrix, indices=range(size // 100)),
            }
            seconds = medians(runs, dict.fromkeys(runs, id) | {"ours": like_scipy(matrix, SAMPLE)}, flags.rounds)
            yield name, f"{size:,}", seconds["ours"], at_least(100 * seconds["scipy"] / seconds["ours"], goal)

    table("All pairs in float32, with shuffled vertices", ["Graph", "Vertices", "Seconds", "Against SciPy"], rows())


def writing(flags):
    def rows():
        for name in ("ChicagoRegional", "Austin"):
            for graph in map(graphs.shuffled, public(f"tntp/{name}_net.tntp")):
                runs = {
                    "ours": partial(_solve, graph),
                    "fill": lambda size=graph.num_vertices: np.full((size, size), 1.0),
                }
                runs["threads"] = partial(_fill, graph.num_vertices, "float64")
                seconds = medians(runs, dict.fromkeys(runs, id) | {"ours": like_scipy(graph.to_scipy())}, flags.rounds)
                yield (
                    name,
                    seconds["ours"],
                    *(at_most(seconds["ours"] / seconds[fill], 2) for fill in ("fill", "threads")),
                )

    header = ["Graph", "Seconds", "Against `numpy.full`", "Against filling on all threads"]
    table("All pairs in float64, with shuffled vertices, as a multiple of the time to fill a new array", header, rows())


def density(flags):
    from matplotlib.figure import Figure

    size, shares, methods = (
        2048,
        [2.0**-power for power in range(10, -1, -1)],
        ("floyd-warshall", "dijkstra-heap", "auto"),
    )
    lines = []
    for share in shares:
        weights = random_matrix(size, density=share)
        graph = fw.shortest_paths(weights, sources=[]).graph
        seconds = medians({method: partial(_solve, graph, method=method) for method in methods}, like_scipy(weights), 3)
        lines.append((f"1/{1 / share:.0f}", *seconds.values(), fw.plan(graph).method))
    table(f"Seconds against density, n = {size}, real weights", ["Density", *methods, "auto chose"], lines)
    figure = Figure((7, 4.2), dpi=100, layout="constrained")
    axes = figure.subplots()
    for column, (method, style) in enumerate(zip(methods, ("s-", "^-", "o--"), strict=True), 1):
        axes.loglog(shares, [line[column] for line in lines], style, label=method)
    axes.set(
        xlabel="share of all possible edges", ylabel="seconds", title=f"All pairs on random graphs of {size} vertices"
    )
    axes.legend()
    axes.grid(alpha=0.3)
    figure.savefig(output_path(flags, "density.png"))


def scale(flags):
    def rows():
        for dtype in ("float64", "uint16"):
            setup = "from benchmarks.graphs import *\ngraph = road_like(15_000)\n"
            setup += f"fw.shortest_paths(road_like(3000), dtype='{dtype}')"
            peak, before = peak_memory(
                setup, f"result = fw.shortest_paths(graph, dtype='{dtype}')", "like_scipy(graph.to_scipy())(result)"
            )
            yield (
                f"Peak extra memory against the result, 15,000 vertices, {dtype}",
                at_most((peak - before) / (15_000**2 * np.dtype(dtype).itemsize), 1.2),
            )
        roads = {size: graphs.road_like(size) for size in (6000, 18_974)}
        checks = {size: like_scipy(graph.to_scipy()) for size, graph in roads.items()}
        seconds = medians({size: partial(_solve, graph) for size, graph in roads.items()}, checks, flags.rounds)
        yield "Time for ten times the output, from 6,000 vertices", at_most(seconds[18_974] / seconds[6000], 15)

    table("Road-like graphs", ["Case", "Measured"], rows())


def disk(flags):
    graph = graphs.road_like(100_000)
    with tempfile.TemporaryDirectory(dir=output_path(flags, "")) as folder:
        write_graph(f"{folder}/roads.gr", graph)
        seconds, peak = watch_private_memory(
            [
                sys.executable,
                "-m",
                "fw_tensor",
                "solve",
                f"{folder}/roads.gr",
                "--dtype",
                "uint16",
                "-o",
                f"{folder}/out.npy",
            ]
        )
        like_scipy(graph.to_scipy())(np.load(f"{folder}/out.npy", mmap_mode="r"))
    table(
        "100,000 road-like vertices, all pairs in uint16, to a 20 GB file",
        ["Seconds, whole command", "Private memory"],
        [(seconds, at_most(peak / 1e9, 2, " GB"))],
    )


PARTS = {part.__name__: part for part in (peers, meshes, writing, density, scale, disk)}
