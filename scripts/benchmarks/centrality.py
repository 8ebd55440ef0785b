"""Betweenness beside igraph and NetworKit, and accessibility beside `nearby` and pandana or SciPy."""

import time
from functools import partial
from importlib.util import find_spec

import igraph
import networkit
import numpy as np
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks.graphs import fresh, public
from benchmarks.harness import DATA, at_least, at_most, medians, peak_memory, table

NEW_YORK = "dimacs/USA-road-d.NY.gr.gz"
ROADS = "dimacs/rome99.gr", "tntp/Austin_net.tntp", "tntp/ChicagoRegional_net.tntp"
SOCIAL = "edgelist/Wiki-Vote.txt", "mtx/USpowerGrid_4941.mtx"
SCIPY_SOURCES = 300


def _limit_reaching(graph, count):
    rows = fw.nearby(graph, sources=graph.labels[:: graph.num_vertices // 200], count=count)
    return float(np.median(rows.max(1).toarray()))


def _near(expected):
    return lambda found: np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


def _beside_peers(name, edges, weights, goal):
    """The peers take no zones and no zeros. NetworKit breaks ties by rounding, so it agrees only on whole weights."""
    size = edges.shape[0]
    edges.coords = tuple(np.random.default_rng(0).permutation(size)[ends] for ends in edges.coords)
    graph = fw.Graph.from_edges(*edges.coords, weights, num_vertices=size)
    peer = igraph.Graph(size, np.stack(edges.coords, 1), directed=True)
    kit = networkit.Graph(size, weighted=weights is not None, directed=True)
    for tail, head, weight in zip(*(part.tolist() for part in (*edges.coords, graph.edges["weight"])), strict=True):
        kit.addEdge(tail, head, weight)
    expected = fw.betweenness(graph).vertices
    seconds = medians({"ours": lambda: fw.betweenness(fresh(graph)).vertices}, _near(expected), 5)
    runs = {
        "igraph": partial(peer.betweenness, weights=weights),
        "NetworKit": lambda: networkit.centrality.Betweenness(kit).run().scores(),
    }
    roughly = lambda found: np.testing.assert_allclose(np.sum(found), expected.sum(), rtol=0.02)  # noqa: E731
    checks = {"igraph": _near(expected), "NetworKit": _near(expected) if graph.network.whole else roughly}
    peers = {name: _once(run, checks[name]) for name, run in runs.items()}
    return name, seconds["ours"], *peers.values(), at_least(min(peers.values()) / seconds["ours"], goal)


def _once(run, check):
    started = time.perf_counter()
    found = run()
    seconds = time.perf_counter() - started
    check(found)
    return seconds


def betweenness(flags):
    def rows():
        for name in ROADS + SOCIAL:
            for edges in (graph.to_scipy().tocoo() for graph in public(name)):
                weights = np.maximum(edges.data, 0.01) if name in ROADS else None
                yield _beside_peers(name, edges, weights, 25 if name in ROADS else 8)
        for edges in (graph.to_scipy().tocoo() for graph in public(ROADS[1])):
            yield _beside_peers("Austin, rounded up", edges, np.floor(edges.data) + 1, 25)

    table(
        "Betweenness, with shuffled vertices", ["Graph", "Seconds", "igraph", "NetworKit", "Against the faster"], rows()
    )


def local(flags):
    def rows():
        for graph in public(NEW_YORK):
            edges, limit, answers = graph.to_scipy().tocoo(), _limit_reaching(graph, 1000), []
            peer = igraph.Graph(edges.shape[0], np.stack(edges.coords, 1), directed=True)
            theirs = _once(partial(peer.betweenness, cutoff=limit, weights=edges.data), answers.append)
            ours = _once(
                lambda graph=graph, limit=limit: fw.betweenness(graph, limit=limit).vertices, _near(answers[0])
            )
            yield "About 1,000 vertices in reach, against igraph's `cutoff`", ours, at_least(theirs / ours, 3)
        for graph in public(ROADS[1]):
            setup = f"graph = fw.read_graph({str(DATA / ROADS[1])!r}); fw.betweenness(graph, sources=graph.labels[:2])"
            peak, before = peak_memory(setup, "fw.betweenness(graph)")
            yield (
                "Extra memory on Austin, against its table",
                "",
                f"{(peak - before) / (8 * graph.num_vertices**2):.3f}×",
            )

    table("Betweenness on New York", ["Case", "Seconds", "Measured"], rows())


def _pandana(graph, amounts, limit):
    import pandana
    import pandas as pd

    edges, places = graph.to_scipy().tocoo(), pd.Series(np.zeros(graph.num_vertices))
    network = pandana.Network(
        places, places, *map(pd.Series, edges.coords), pd.DataFrame({"length": edges.data}), twoway=False
    )

    def aggregate():
        network.precompute(limit)
        network.set(places.index.to_series(), pd.Series(amounts))
        return network.aggregate(limit, type="sum", decay="flat").to_numpy()

    return aggregate


def _accessibility_rows(graph, count):
    amounts, limit = np.random.default_rng(0).random(graph.num_vertices), _limit_reaching(graph, count) + 0.5
    expected, matrix = fw.nearby(graph, limit=limit), graph.to_scipy()
    expected.data[:] = 1
    check = _near(expected := expected @ amounts)
    runs = {
        "ours": partial(fw.accessibility, graph, amounts, limit=limit),
        "nearby": lambda: fw.nearby(graph, limit=limit).shape[0],
    }
    seconds = medians(runs, {"ours": check, "nearby": _near(graph.num_vertices)}, 3)
    if find_spec("pandana"):
        building = _once(partial(_pandana, graph, amounts, limit), (built := []).append)
        theirs = _once(built[0], check)
        peer = f"pandana; {(theirs + building) / seconds['ours']:.1f}× with the building of its network"
    else:
        some = np.linspace(0, graph.num_vertices - 1, SCIPY_SOURCES, dtype=int)
        sample = _once(
            lambda: np.isfinite(csgraph.dijkstra(matrix, indices=some, limit=limit)) @ amounts, _near(expected[some])
        )
        peer, theirs = f"SciPy, from {SCIPY_SOURCES} sources", sample * graph.num_vertices / SCIPY_SOURCES
    setup = f"graph = fw.read_graph({str(DATA / NEW_YORK)!r}); import scipy.sparse; ones = [1.0] * graph.num_vertices"
    peak, before = peak_memory(setup, f"fw.accessibility(graph, ones, limit={limit})")
    ratio = at_most(seconds["ours"] / seconds["nearby"], 1.3)
    return count, seconds["ours"], ratio, f"{theirs / seconds['ours']:.1f}× {peer}", (peak - before) / 1e6


def accessibility(flags):
    rows = [_accessibility_rows(graph, count) for graph in public(NEW_YORK) for count in (50, 200)]
    table("Accessibility on New York", ["In reach", "Seconds", "Against `nearby`'s time", "Speed", "Extra MB"], rows)


PARTS = {part.__name__: part for part in (betweenness, local, accessibility)}
