"""Turns against the same graph without them, and several routes beside SciPy's `yen`."""

from functools import partial

import numpy as np
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks.graphs import public, shuffled
from benchmarks.harness import at_least, at_most, close_to, medians, peak_memory, table

NETWORKS = {"ChicagoRegional": "tntp/ChicagoRegional_net.tntp", "New York": "dimacs/USA-road-d.NY.gr.gz"}
TARGET_RANK = 6000  # of a target among the vertices; SciPy takes minutes for a pair across New York
GOALS = {0.02: 1.3, 1: 3}  # by the share of junctions that have rules


def with_rules(graph, share):
    """Every turn at those junctions has a penalty. Where they are few, a fifth of their turns are banned."""
    if not share:
        return graph
    rng, turns = np.random.default_rng(0), graph.list_turns()
    is_ruled = np.isin(turns["via"], np.asarray(graph.labels)[rng.random(graph.num_vertices) < share])
    penalties = rng.uniform(0.05, 0.5, is_ruled.sum()) * np.median(graph.edges["weight"])
    penalties[rng.random(len(penalties)) < 0.2 * (share < 1)] = np.inf
    return graph.with_turns({name: ends[is_ruled] for name, ends in turns.items()}, penalties)


def jobs_on(graph):
    """Each with its check, which is a plain search from a few of the sources."""
    rng, prepared, weights = np.random.default_rng(0), fw.prepare(graph), graph.edges["weight"]
    ends = rng.choice(graph.zones or graph.labels, 1000, replace=False)
    pairs = rng.choice(ends, (2, 20_000))
    pairs[:, 0] = ends[:2]
    expected = fw.shortest_paths(graph, sources=ends[:4], targets=ends, method="dijkstra-heap").distances
    times = fw.shortest_paths(prepared, sources=ends, targets=ends).distances
    demand = np.isfinite(times) * rng.random(times.shape)

    def check_flows(flows):
        on_links, whole = flows @ weights, demand[demand > 0] @ times[demand > 0]
        assert (0.5 if graph.turns else 1 - 1e-9) * whole < on_links < (1 + 1e-9) * whole  # the rest is penalties

    return {
        "New weights and a table of 1,000": (
            lambda: fw.shortest_paths(prepared.with_weights(weights), sources=ends, targets=ends),
            close_to(expected, slice(4), 1e-11),
        ),
        "20,000 routes": (
            partial(fw.routes, prepared, *pairs),
            lambda routes: np.testing.assert_allclose(routes.distances[0], expected[0, 1]),
        ),
        "Flows": (lambda: fw.shortest_paths(prepared, sources=ends, targets=ends).flows(demand), check_flows),
    }


def _memory(file, share):
    setup = "from benchmarks.driving import *\njobs_on(fw.Graph.from_raster(np.ones((32, 32))))['Flows'][0]()"
    work = f"[run() for run, _ in jobs_on(with_rules(fw.read_graph(DATA / {file!r}), {share})).values()]"
    return np.subtract(*peak_memory(setup, work))


def _turn_rows(rounds):
    for name, file in NETWORKS.items():
        for graph in public(file):
            jobs = {share: jobs_on(with_rules(graph, share)) for share in (0, *GOALS)}
            for job in jobs[0]:
                runs, checks = ({share: each[job][part] for share, each in jobs.items()} for part in (0, 1))
                seconds = medians(runs, checks, rounds)
                yield name, job, 1000 * seconds[0], *(at_most(seconds[key] / seconds[0], GOALS[key]) for key in GOALS)
            plain, ruled = _memory(file, 0), _memory(file, 1)
            yield name, "Peak memory of all these", f"{plain >> 20} MB", "", at_most(ruled / plain, 5)


def turns(flags):
    header = ["Graph", "Job", "Without turns, ms", "Rules at 2% of the junctions", "A penalty on every turn"]
    table("Turns on a prepared graph, against the time without them", header, _turn_rows(flags.rounds))


def _check_varied(found):
    used, weights = found.incidence(), found.graph.edges["weight"]
    shared = (used.multiply(weights) @ used.T).toarray()
    is_earlier = (found.pairs[:, None] == found.pairs) & np.tri(len(found), k=-1, dtype=bool)
    assert (shared * is_earlier <= 0.6 * (1 + 1e-9) * found.distances[:, None]).all()
    assert (found.distances <= 1.5 * (1 + 1e-9) * found.distances[np.searchsorted(found.pairs, found.pairs)]).all()


def _alternative_row(graph, rounds):
    matrix, (sources, targets) = graph.to_scipy(), np.random.default_rng(0).integers(0, graph.num_vertices, (2, 100))
    ratios = []
    for source in sources[:3].tolist():
        by_distance = np.argsort(csgraph.dijkstra(matrix, indices=source))
        target = int(by_distance[TARGET_RANK])
        runs = {
            "scipy": partial(csgraph.yen, matrix, source, target, 10),
            "ours": lambda source=source, target=target: fw.alternatives(graph, [source], [target], 10).distances,
        }
        seconds = medians(runs, partial(np.testing.assert_allclose, runs["ours"]()), rounds)
        ratios.append(seconds["scipy"] / seconds["ours"])
    runs = {
        "varied": partial(fw.alternatives, graph, sources, targets, 3, overlap=0.6, stretch=1.5, threads=1),
        "plain": lambda: [fw.shortest_paths(graph, sources=[source], threads=1) for source in sources][-1],
    }
    seconds = medians(runs, {"varied": _check_varied, "plain": partial(fw.verify, graph)}, min(rounds, 2))
    counts = np.bincount(runs["varied"]().pairs)
    found = at_least(100 * np.mean(counts[counts > 0] == 3), 90, "%")
    return at_least(min(ratios), 100), at_most(seconds["varied"] / seconds["plain"], 20), found


def _alternative_rows(rounds):
    for name, file in NETWORKS.items():
        for graph in map(shuffled, public(file)):
            weights = graph.edges["weight"]
            yield name, *_alternative_row(graph, rounds)
            yield (
                f"{name}, rounded",
                *_alternative_row(graph.with_weights(np.round(weights / weights.mean() * 2)), rounds),
            )


def alternatives(flags):
    header = ["Graph", "10 shortest, against `yen`, worst of 3 pairs", "3 varied, against one search", "All 3 found"]
    table("Several routes, with shuffled vertices", header, _alternative_rows(flags.rounds))


PARTS = {part.__name__: part for part in (turns, alternatives)}
