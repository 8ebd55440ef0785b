"""`auto` beside the best method. Each run gets a graph about which nothing is remembered."""

import json
import random
import time
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks import graphs
from benchmarks.harness import DATA, at_least, at_most, close_to, medians, table
from fw_tensor.api.arguments import checked_question
from fw_tensor.api.compare import solve_within
from fw_tensor.errors import StoppedError
from fw_tensor.machine.threads import Job

HOPELESS = 1.2  # a method this many times slower than auto is stopped
SLACK_SECONDS = 0.01
ON_THE_CPU = [name for name, method in fw.METHODS.items() if "cpu" in method.backends]
FOR_ONE_SOURCE = [name for name in ON_THE_CPU if not name.startswith(("floyd-warshall", "elimination"))]


def configure(parser):
    parser.add_argument(
        "--size", type=int, help="of the generated graphs (default: 4096 for all pairs, 2¹⁷ for one source)"
    )


def _contest(graph, rounds, *, methods, keeps_facts, **arguments):
    """The fastest run of auto and of each method that comes near it, and auto's result."""
    question, best = checked_question(graph, job=Job(), negative_cycles="mark", **arguments), {}
    first, names = solve_within(question, 1e6), ["auto", *methods]
    sample = solve_within(question._replace(sources=question.sources[:20]), 1e6)
    fw.verify(graph, sample)
    np.testing.assert_allclose(first.distances[:20], sample.distances, rtol=1e-10, atol=1e-9)
    unlimited = ("auto", first.plan.method, *["johnson"] * (graph.network.negative and "sources" in arguments))
    for turn in range(rounds):
        for name in random.sample(names, len(names)) if turn else list(names):
            attempt = question._replace(graph=graph if keeps_facts else graphs.fresh(graph), method=name)
            try:
                started = time.perf_counter()
                result = solve_within(attempt, 1e6 if name in unlimited else HOPELESS * best["auto"] + SLACK_SECONDS)
                seconds = time.perf_counter() - started
            except (StoppedError, fw.InputError):
                names = [other for other in names if other != name or other in best]
                continue
            if turn == 0:
                np.testing.assert_allclose(result.distances[::50], first.distances[::50], rtol=1e-10, atol=1e-9)
            if name == "auto" and seconds < best.get(name, np.inf):
                chosen = result.plan.method, result.stats["planning_seconds"]
            best[name] = min(seconds, best.get(name, np.inf))
            del result
    return best, *chosen


def _compile_all():
    for family, sources in (("Rand-4", None), ("Rand-4", [0]), ("Acyc-Pos", None), ("Rand-P", None)):
        whole = fw.generate.family(family, 300)
        for graph in (whole, graphs.with_real_weights(whole), fw.Graph.from_edges(*whole.to_scipy().tocoo().coords)):
            for name in ON_THE_CPU:
                try:
                    solve_within(checked_question(graph, job=Job(), sources=sources, method=name), 0.05)
                except (StoppedError, fw.InputError):
                    continue


def _families(size):
    for name in fw.generate.FAMILIES:
        yield name, fw.generate.family(name, min(size, 2048) if "1:4" in name else size)


def _all_pairs_cases(size):
    for case in json.loads((DATA / "expected.json").read_text()) if DATA.is_dir() else []:
        if case.get("vertices", 0) > 300 and not case.get("negative_cycle"):
            yield case["file"].partition("/")[2], fw.read_graph(DATA / case["file"], **case["options"])
    yield from _families(size)
    yield "Random, m = 8n, real", graphs.random_sparse(size, 8 * size)
    yield "10 nearest neighbours", graphs.neighbours_on_a_surface(size)


def _rows(cases, rounds, goal, slack, **arguments):
    _compile_all()
    for name, graph in cases:
        best, method, planning = _contest(graph, rounds, **arguments)
        auto = best.pop("auto")
        winner = min(best, key=best.get)
        verdict = "met" if auto <= max(goal * best[winner], best[winner] + slack) else "missed"
        yield (
            name,
            method,
            1000 * auto,
            winner,
            1000 * best[winner],
            f"{auto / best[winner]:.2f}× ({verdict})",
            f"{planning / auto:.1%}",
        )


HEADER = ["Graph", "auto chose", "ms", "Best method", "ms", "auto against it", "Planning"]


def all_pairs(flags):
    rows = _rows(
        _all_pairs_cases(flags.size or 4096), flags.rounds, 1.3, SLACK_SECONDS, methods=ON_THE_CPU, keeps_facts=False
    )
    table("All pairs; the goal is 1.3× or 10 ms", HEADER, rows)


def one_source(flags):
    rows = _rows(
        _families(flags.size or 1 << 17), flags.rounds, 2, 0, methods=FOR_ONE_SOURCE, keeps_facts=True, sources=[0]
    )
    table("One source; the goal is 2×", HEADER, rows)


def _shapes():
    for name, file in (
        ("ChicagoRegional", "tntp/ChicagoRegional_net.tntp"),
        ("New York", "dimacs/USA-road-d.NY.gr.gz"),
    ):
        yield from ((name, graphs.with_real_weights(graph)) for graph in graphs.public(file))
    yield "Raster, 300 × 300", graphs.shuffled(fw.Graph.from_raster(np.random.default_rng(0).uniform(1, 9, (300, 300))))
    yield "Triangle mesh, 50,000", graphs.triangle_mesh(50_000)
    yield "10 nearest neighbours, 50,000", graphs.neighbours_on_a_surface(50_000)


def _once(call):
    started = time.perf_counter()
    return call(), time.perf_counter() - started


def _unprepared(ask, graph, expected):
    """The seconds, and the share of planning in them. The result is let go, so the next call gets its memory."""
    found, seconds = _once(partial(ask, graphs.fresh(graph)))
    close_to(np.atleast_2d(expected.distances), tolerance=1e-10)(np.atleast_2d(found.distances))
    return seconds, getattr(found, "stats", {}).get("planning_seconds", 0) / seconds


def _cliff_rows():
    _compile_all()
    for name, graph in _shapes():
        sources, targets = np.random.default_rng(0).choice(graph.labels, (2, 100_000))
        prepared, preparing = _once(lambda graph=graph: fw.prepare(graphs.fresh(graph)))
        for ask, counts in ((fw.shortest_paths, (10, 100, 1000, 4000)), (fw.routes, (10, 100, 1000, 10_000, 100_000))):
            for count in counts:
                ends = {"sources": sources[:count], "targets": targets[:count]}
                ask(prepared, **ends)  # the first use of so much memory is slow for whoever comes first
                expected, after = _once(partial(ask, prepared, **ends))
                auto, planning = min(_unprepared(partial(ask, **ends), graph, expected) for _ in range(3))
                forced = [] if ask is fw.routes else _forced(graph, ends, min(auto, preparing + after))
                best = min(preparing + after, auto, *forced)
                yield (
                    name,
                    f"`{ask.__name__}`, {count:,}",
                    auto,
                    at_most(auto / best, 1.5),
                    at_most(planning, 0.1, "") if planning else "",
                )


def _forced(graph, ends, patience):
    seconds = []
    for method in ("dijkstra-heap", "dijkstra-near", "bellman-ford-lanes", "elimination"):
        with suppress(StoppedError, fw.TooLargeError):
            question = checked_question(graphs.fresh(graph), job=Job(), method=method, **ends)
            seconds.append(_once(partial(solve_within, question, patience))[1])
    return seconds


def cliffs(_):
    header = ["Graph", "Call", "Seconds", "Against the best of a forced method and `prepare`", "Planning, as a share"]
    table("From an unprepared graph, the best of three calls", header, _cliff_rows())


def loading(flags):
    def rows():
        for name, graph in _shapes():
            graph, rng = fw.prepare(graphs.with_real_weights(graph)), np.random.default_rng(0)
            zones, weights = rng.choice(graph.labels, 1000, replace=False), graph.edges["weight"]
            solve = partial(fw.shortest_paths, graph, sources=zones, targets=zones)
            demand = rng.random((1000, 1000)) * ((times := solve().distances) < np.inf)
            first = _once(lambda solve=solve, demand=demand: solve().flows(demand))[1]
            runs = {
                "table": solve,
                "flows": lambda solve=solve, demand=demand, weights=weights: solve().flows(demand) @ weights,
                "along": lambda solve=solve, weights=weights: solve().along(weights),
            }
            cost = np.array([[demand[demand > 0] @ times[demand > 0]]])
            checks = dict.fromkeys(runs, close_to(times)) | {"flows": partial(np.testing.assert_allclose, cost)}
            seconds = medians(runs, checks, flags.rounds)
            ratios = (at_most(seconds[call] / seconds["table"], 8) for call in ("flows", "along"))
            yield name, seconds["table"], *ratios, first

    header = ["Graph", "Table, s", "With `flows`", "With `along`", "First `flows`, s"]
    table("1,000 zones on a prepared graph with no ties, as a multiple of the table's time", header, rows())


def awkward(flags):
    rng = np.random.default_rng(0)

    def star(size):
        return fw.Graph.from_edges(
            np.zeros(size, int), np.arange(1, size + 1), rng.integers(1, 4, size), directed=False
        )

    def hilly(size):
        edges, heights = graphs.with_real_weights(graphs.road_like(size)).to_directed().edges, rng.uniform(0, 200, size)
        rises = heights[edges["target"]] - heights[edges["source"]]
        return fw.Graph.from_edges(edges["source"], edges["target"], edges["weight"] + rises)

    def check_nearest(graph, found):
        others = np.sort(fw.shortest_paths(graph, sources=[1]).distances[0, np.arange(graph.num_vertices) != 1])
        np.testing.assert_allclose(np.sort(found[[1]].data), np.sort([0, *others[:4]]), atol=1e-9)

    def rows():
        for name, make in (("round a hub", star), ("with negative weights", hilly)):
            made = {size: make(size) for size in (20_000, 200_000)}
            runs = {size: lambda graph=graph: fw.nearby(graphs.fresh(graph), count=5) for size, graph in made.items()}
            seconds = medians(runs, {size: partial(check_nearest, graph) for size, graph in made.items()}, 3)
            yield (
                f"`nearby(count=5)` {name}: ten times the output",
                seconds[200_000],
                at_most(seconds[200_000] / seconds[20_000], 20),
            )
        for share in (0.7, 1):
            grid, ends = graphs.square_grid(300), rng.choice(300**2, 256)
            grid = grid.with_weights(
                rng.uniform(1, 9, len(grid.edge_table)) * (rng.random(len(grid.edge_table)) > share)
            )
            runs = {
                "scipy": partial(csgraph.dijkstra, grid.to_scipy(), indices=ends, return_predecessors=True),
                "predecessors": lambda grid=grid, ends=ends: (
                    fw.shortest_paths(graphs.fresh(grid), sources=ends).predecessors
                ),
                "flows": lambda grid=grid, ends=ends: fw.shortest_paths(
                    graphs.fresh(grid), sources=ends, targets=ends
                ).flows(np.ones((256, 256))),
            }
            total = csgraph.dijkstra(grid.to_scipy(), indices=ends)[:, ends].sum()
            checks = {
                "scipy": len,
                "predecessors": lambda found: np.testing.assert_equal((found < 0).sum(), 256),
                "flows": lambda found, grid=grid, total=total: np.testing.assert_allclose(
                    found @ grid.edges["weight"], total
                ),
            }
            seconds = medians(runs, checks, 2)
            for call in ("predecessors", "flows"):
                yield (
                    f"`{call}` with {share:.0%} zeros, against SciPy's trees",
                    seconds[call],
                    at_least(seconds["scipy"] / seconds[call], 1),
                )

    table("Hubs, negative weights and clusters of zeros", ["Case", "Seconds", "Measured"], rows())


def workers(_):
    """Two workers of one thread each, against two threads."""
    from distributed import LocalCluster

    graph = graphs.road_like(100_000)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        client, rows = cluster.get_client(), []
        fw.summarize(graphs.road_like(5000), executor=client)
        for name, ask in (
            ("`summarize`", lambda **how: fw.summarize(graphs.fresh(graph), **how).total),
            ("`betweenness`", lambda **how: fw.betweenness(graphs.fresh(graph), sources=range(9000), **how).vertices),
        ):
            (expected, threads), (found, shared) = _once(partial(ask, threads=2)), _once(partial(ask, executor=client))
            np.testing.assert_allclose(found, expected, rtol=1e-9)
            rows.append((name, threads, shared, at_least(100 * threads / shared, 80, "%")))
    table("Dask", ["Job", "Two threads, s", "Two workers, s", "Speed"], rows)


PARTS = {part.__name__: part for part in (all_pairs, one_source, cliffs, loading, awkward, workers)}
