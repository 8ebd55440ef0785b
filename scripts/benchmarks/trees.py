"""Predecessors, flows and single paths on road networks, whose links often weigh nothing or tie."""

import statistics
import time
from functools import partial

import numpy as np
from scipy.sparse import csgraph, csr_array

import fw_tensor as fw
from benchmarks.graphs import fresh, public
from benchmarks.harness import at_least, at_most, close_to, medians, table

# By their weight, since some of Munich's links have no time.
NETWORKS = dict.fromkeys(("ChicagoRegional", "Austin", "Hessen-Asym", "ChicagoSketch")) | {"munich": "length"}
SOURCES, PATHS = 1000, 300


def variants(graph):
    weights, rng = graph.edges["weight"], np.random.default_rng(0)
    yield "as published", graph
    yield "rounded", graph.with_weights(np.round(weights))
    yield "a tenth zero", graph.with_weights(weights * (rng.random(len(weights)) > 0.1))


def zones_of(graph):
    return dict.fromkeys(("sources", "targets"), graph.labels[: min(graph.zone_count or SOURCES, 2 * SOURCES)])


def _predecessors(graph, rounds):
    """On shuffled vertices, and with no zones, as SciPy has none."""
    order = np.random.default_rng(0).permutation(graph.num_vertices)
    matrix, sources = graph.to_scipy()[order][:, order], np.arange(min(SOURCES, graph.num_vertices))
    scipy = partial(csgraph.dijkstra, matrix, indices=sources, return_predecessors=True)
    expected = scipy()[0]

    def ours():
        result = fw.shortest_paths(matrix, sources=sources)
        return result.distances, result.predecessors

    def check(answer):
        distances, parents = answer
        close_to(expected)(distances)
        rows, heads = np.nonzero(parents[:20] >= 0)
        tails = parents[rows, heads]
        np.testing.assert_allclose(expected[rows, tails] + matrix[tails, heads], expected[rows, heads])
        assert len(rows) == np.isfinite(expected[:20]).sum() - 20

    seconds = medians({"ours": ours, "scipy": scipy}, check, rounds)
    return seconds["scipy"] / seconds["ours"]


def _flows(graph, ends, rounds):
    times = fw.shortest_paths(graph, **ends).distances
    has_path, split = times < np.inf, graph.view.network
    demand = np.random.default_rng(0).random(times.shape) * has_path
    matrix = csr_array(split.adjacency[::-1], shape=(split.size,) * 2)  # so that SciPy keeps the rule about zones
    departures = graph.view.departures(np.arange(len(times)))
    runs = {
        "ours": lambda: fw.shortest_paths(fresh(graph), **ends).flows(demand),
        "scipy": lambda: csgraph.dijkstra(matrix, indices=departures, return_predecessors=True)[0],
    }
    weights, is_other = np.nan_to_num(graph.edges["weight"], posinf=0), ~np.eye(len(times), dtype=bool)
    checks = {
        "ours": lambda flows: np.testing.assert_allclose(flows @ weights, demand[has_path] @ times[has_path]),
        "scipy": lambda rows: np.testing.assert_allclose(rows[:, : len(times)][is_other], times[is_other]),
    }
    seconds = medians(runs, checks, rounds)
    return seconds["scipy"] / seconds["ours"]


def _paths(graph, ends):
    result = fw.shortest_paths(fresh(graph), **ends)
    cells = np.random.default_rng(0).permutation(np.argwhere(result.distances < np.inf))[:PATHS].tolist()
    pairs = [(result.sources[row], result.targets[column]) for row, column in cells]
    started = time.perf_counter()
    paths = [result.path(*pair) for pair in pairs]
    seconds = time.perf_counter() - started
    for pair, path in list(zip(pairs, paths, strict=True))[:20]:
        assert (path[0], path[-1]) == pair
        np.testing.assert_allclose(sum(weight for *_, weight in result.legs(*pair)), result.distance(*pair))
    return seconds / result.stats["seconds"]


def roads(flags):
    def rows():
        for name, weight in NETWORKS.items():
            published = public(f"tntp/{name}_net.tntp", weight=weight)
            for variant, graph in (each for read in published for each in variants(read)):
                ends = zones_of(graph)
                yield (
                    f"{name}, {variant}",
                    len(ends["sources"]),
                    at_least(_predecessors(graph, flags.rounds), 10),
                    at_least(_flows(graph, ends, flags.rounds), 10),
                    at_most(statistics.median(_paths(graph, ends) for _ in range(flags.rounds + 2)), 1.5),
                )

    header = ["Network", "Zones", "Predecessors", "Solve and `flows`", f"{PATHS} `path` calls against the solve's time"]
    table("Speed against SciPy's `dijkstra` with predecessors", header, rows())


PARTS = {"roads": roads}
