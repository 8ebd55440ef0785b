"""The questions that need no table of all pairs, on plain and on prepared graphs."""

import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from reference import INF, distances_of, graph_of, plain_distances, streets
from scipy.sparse import csgraph

import fw_tensor as fw
from fw_tensor.api.arguments import checked_question
from fw_tensor.machine.threads import Job
from fw_tensor.planning.planner import make_plan
from fw_tensor.running import pulling
from fw_tensor.tasks.task import Wanted

KINDS = {
    "ties": {},
    "real": {"real": True},
    "zones": {"zones": 30, "low": 1},
    "negative": {"potentials": 9, "zones": 5},
    "negative and real": {"potentials": 9, "real": True},
}


@pytest.fixture(params=KINDS)
def plain(request):
    return streets(len(request.param), **KINDS[request.param])


@pytest.fixture(params=["plain", "prepared"])
def graph(plain, request):
    return fw.prepare(plain) if request.param == "prepared" else plain


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("targets", [None, [5, 3, 5]])
def test_the_stream_yields_each_row_once(graph, targets, monkeypatch):
    monkeypatch.setattr(pulling, "BLOCK_BYTES", 1000)
    sources = np.random.default_rng(0).integers(0, graph.num_vertices, 1500)
    rows, blocks = zip(*fw.iter_distances(graph, sources=sources, targets=targets), strict=True)
    assert len(blocks) > 1 and sorted(np.concatenate(rows)) == list(range(1500))
    assert_close(np.concatenate(blocks), distances_of(graph)[sources[np.concatenate(rows)]][:, targets or slice(None)])


def test_the_stream_holds_a_block_and_stops_with_its_loop():
    graph, done = streets(0, 90, low=1), []
    fw.summarize(graph, sources=range(200))
    tracemalloc.start()
    for _ in zip(range(3), fw.iter_distances(graph, progress=done.append, threads=2), strict=False):
        pass
    peak, reported = tracemalloc.get_traced_memory()[1], len(done)
    tracemalloc.stop()
    threading.Event().wait(0.2)
    assert peak < 8 * graph.num_vertices**2 / 8
    assert len(done) == reported and 0 < done[-1] < 0.2


@pytest.mark.parametrize("count", [1, 40, 700])
def test_routes(graph, count):
    sources, targets = np.random.default_rng(count).integers(0, graph.num_vertices, (2, count))
    found = pickle.loads(pickle.dumps(fw.routes(graph, sources, targets)))
    assert_close(found.distances, distances_of(graph)[sources, targets])
    for pair, distance in enumerate(found.distances[:25]):
        if distance == INF:
            with pytest.raises(fw.NoPathError):
                found.path(pair)
            continue
        path, entries = found.path(pair), found.edges(pair)
        assert (path[0], path[-1], len(set(path))) == (sources[pair], targets[pair], len(path))
        assert min(path[1:-1], default=INF) >= graph.closed_count
        ends = zip(graph.edges["source"][entries], graph.edges["target"][entries], strict=True)
        assert list(map(set, ends)) == list(map(set, pairwise(path)))
        assert_close(graph.edges["weight"][entries].sum(), distance)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (25, 60), (196, 196)])
@pytest.mark.parametrize("method", ["auto", "elimination-tree", "elimination"])
def test_tables_on_a_prepared_graph(plain, method, shape):
    sources, targets = (np.random.default_rng(count).integers(0, 196, count) for count in shape)
    result = fw.shortest_paths(fw.prepare(plain), sources=sources, targets=targets, method=method)
    assert_close(result.distances, distances_of(plain)[np.ix_(sources, targets)])
    fw.verify(plain, result)


@pytest.mark.parametrize("asked", [{}, {"limit": 6}, {"targets": range(195, 0, -2)}, {"dtype": "float32"}])
@pytest.mark.parametrize("sources", [[3], [190, 40]])
def test_a_few_rows_of_a_prepared_graph_are_swept_one_at_a_time(plain, sources, asked, monkeypatch):
    expected = fw.shortest_paths(plain, sources=sources, **asked).distances
    monkeypatch.setattr("fw_tensor.sparse.elimination.sweeps_in_lanes", lambda task: INF)  # on any machine
    monkeypatch.delattr("fw_tensor.sparse.elimination.Sweeps")
    found = fw.shortest_paths(fw.prepare(plain), sources=sources, method="elimination", **asked).distances
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)
    assert found.dtype == expected.dtype


@pytest.mark.parametrize(("limit", "count"), [(2.5, None), (None, 4), (3, 9), (None, 150), (0, None), (99, None)])
@pytest.mark.parametrize("targets", [None, range(0, 196, 3)])
def test_nearby(graph, targets, limit, count):
    found, targets = fw.nearby(graph, targets=targets, limit=limit, count=count), list(targets or range(196))
    assert found.shape == (196, len(targets)) and found.has_sorted_indices
    for source, row in enumerate(distances_of(graph)[:, targets]):
        cells = slice(*found.indptr[source : source + 2])
        assert_close(found.data[cells], row[found.indices[cells]])
        ranks = np.where(np.array(targets) == source, -INF, row)
        within = np.sort(ranks[(row < INF) & (row <= (INF if limit is None else limit))])
        assert_close(np.sort(ranks[found.indices[cells]]), within[:count])


@pytest.mark.parametrize("bins", [None, 7, [0.01, 2.51, 9.01]])
def test_summarize(graph, bins):
    check_summary(graph, distances_of(graph), np.arange(0, 196, 2), np.arange(40, 196), 11.5, bins)


@pytest.mark.parametrize(
    ("weight", "limit", "bins"), [(1, None, None), (1, 3, 4), (0.3, 1.3, [0, 0.7, 2]), (0, None, 3), (2.5, 11, None)]
)
def test_summarize_counts_the_levels_of_equal_weights(weight, limit, bins, monkeypatch):
    graph = fw.Graph.from_edges(*np.random.default_rng(0).integers(0, 1500, (2, 6000)), np.full(6000, weight))
    table, sources = csgraph.dijkstra(graph.to_scipy()), np.r_[:700, 3, 3]
    monkeypatch.setattr("fw_tensor.sparse.costs.BIT_EDGE", 0)
    monkeypatch.delattr("fw_tensor.sparse.bfs._read_rows")
    check_summary(graph, table, sources, np.arange(1500), limit or 1e9, bins)


def check_summary(graph, table, sources, targets, limit, bins):
    summary = fw.summarize(graph, sources=sources, targets=targets, limit=limit, bins=bins)
    table = table[np.ix_(sources, targets)]
    pairs = np.ma.masked_array(table, (table > limit) | (sources[:, None] == targets))
    np.testing.assert_array_equal(summary.reached, pairs.count(1))
    np.testing.assert_allclose(summary.total, pairs.sum(1).filled(0), atol=1e-9)
    np.testing.assert_allclose(summary.harmonic, (1 / pairs).sum(1).filled(0), rtol=1e-8)
    assert_close(summary.eccentricity, pairs.max(1).filled(0))
    assert_close([summary.diameter, summary.mean], [pairs.max(), pairs.mean()])
    for found, expected in zip(summary.histogram, np.histogram(pairs.compressed(), bins or 10), strict=True):
        assert_close(found, expected)


def test_closeness_is_networkx_s_on_outgoing_distances():
    graph = nx.gnp_random_graph(60, 0.03, seed=0, directed=True)
    assert_close(fw.summarize(graph).closeness, list(nx.closeness_centrality(graph.reverse()).values()))


def test_new_weights_may_break_all_that_held_for_the_old(tmp_path):
    rng, old = np.random.default_rng(0), streets(3, potentials=1, zones=4)
    old = old.with_weights(np.where(rng.random(len(old.edges["weight"])) < 0.3, INF, 1))
    fw.prepare(old).save(tmp_path / "prepared.npz")
    shift = rng.integers(0, 9, 196)
    signed = old.edges["length"].round() + shift[old.edges["source"]] - shift[old.edges["target"]]
    for prepared in (fw.prepare(old), fw.read_graph(tmp_path / "prepared.npz")):
        for weights in ("length", signed, signed + 0.1, np.where(signed > 7, INF, signed)):
            graph = prepared.with_weights(weights)
            assert graph.supergraph is prepared.supergraph is not None and graph.zones == old.zones
            assert_close(
                fw.routes(graph, range(196), range(196)[::-1]).distances, distances_of(graph)[:, ::-1].diagonal()
            )


def test_a_negative_cycle_matters_only_where_a_source_reaches_it():
    graph = fw.prepare(graph_of("0>1:1 1>2:-3 2>1:2 3>4:5"))
    assert fw.routes(graph, [3], [4]).distances.tolist() == [5]
    for ask in (lambda: fw.routes(graph, [0], [2]), lambda: fw.nearby(graph, count=1), lambda: fw.summarize(graph)):
        with pytest.raises(fw.NegativeCycleError):
            ask()


def test_a_graph_whose_fill_explodes_is_left_as_it_is():
    graph = fw.generate.rand(6000, 40_000)
    with pytest.warns(UserWarning, match="no small separators"):
        assert fw.prepare(graph) is graph


@pytest.mark.parametrize("share", [1, 7, 60])
def test_threads_share_the_subtrees_of_new_weights(plain, share, monkeypatch):
    monkeypatch.setattr("fw_tensor.sparse.customising.RANKS_PER_SHARE", share)
    monkeypatch.setattr(
        "fw_tensor.machine.threads.Job.map", lambda _, work, items, **__: [*map(work, items[::-1])][::-1]
    )
    assert_close(fw.shortest_paths(fw.prepare(plain), method="elimination").distances, distances_of(plain))


def test_threads_can_share_a_prepared_graph():
    graph = fw.prepare(streets(0, 20)).with_weights("length")
    expected = distances_of(graph)

    def ask(seed):
        sources, targets = np.random.default_rng(seed).integers(0, 400, (2, 50))
        assert_close(fw.routes(graph, sources, targets).distances, expected[sources, targets])
        assert_close(
            fw.shortest_paths(graph, sources=sources, targets=targets).distances, expected[np.ix_(sources, targets)]
        )

    with ThreadPoolExecutor(6) as pool:
        assert len(list(pool.map(ask, range(30)))) == 30


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda graph: fw.routes(graph, [0, 1], [1]), ValueError, "2 labels and targets has 1"),
        (lambda graph: fw.routes(graph, [0], [1]).path(1), IndexError, "no route 1"),
        (lambda graph: fw.nearby(graph), ValueError, "a limit or a count"),
        (lambda graph: fw.nearby(graph, count=0), ValueError, "count"),
        (lambda graph: fw.nearby(graph, count=900_000), MemoryError, "smaller count"),
        (lambda graph: fw.summarize(graph, bins=[2, 1]), ValueError, "rising edges"),
        (lambda graph: fw.iter_distances(graph, method="dijkstra-heep"), ValueError, "did you mean 'dijkstra-heap'"),
        (lambda graph: graph.with_weights([1, 2]), ValueError, "has 1 entries"),
        (lambda graph: graph.with_weights([np.nan]), ValueError, "weight nan"),
    ],
)
def test_bad_input_names_its_cause(ask, error, message):
    with pytest.raises(error, match=message) as caught:
        ask(fw.Graph.from_edges([0], [999_999]))
    assert isinstance(caught.value, fw.Error)


@pytest.mark.parametrize("kind", ["real", "ties", "negative"])
def test_dropping_edges_changes_no_distance_and_no_path(kind, monkeypatch):
    monkeypatch.setattr("fw_tensor.sparse.costs.DENSE_BYTE", 1e-8)
    rng = np.random.default_rng(0)
    weights, shift = (
        rng.random((500, 500)) if kind == "real" else rng.integers(0, 900, (500, 500)),
        rng.integers(0, 99, 500),
    )
    weights = (weights + (shift[:, None] - shift) * (kind == "negative")).astype(float)
    np.fill_diagonal(weights, INF)
    result = fw.shortest_paths(weights)
    assert "edges that lie on no shortest path" in result.plan.reason
    assert_close(result.distances, plain_distances(weights))
    assert all(
        sum(leg for *_, leg in result.legs(7, target)) == pytest.approx(result.distance(7, target))
        for target in range(99)
    )


def test_new_york(data):
    graph, places = fw.prepare(fw.read_graph(data / "dimacs" / "USA-road-d.NY.gr.gz")), range(1, 264_346, 2644)
    table = fw.shortest_paths(graph, sources=places, targets=places).distances
    assert (table.shape, table.sum(), table.max()) == ((100, 100), 4803371470, 1391141)
    assert fw.nearby(graph, sources=places, limit=10_000).nnz == 11709


def test_nearby_lists_columns_in_order_however_far_apart_they_lie():
    rng = np.random.default_rng(0)
    graph = fw.Graph.from_edges(*rng.integers(0, 9000, (2, 30_000)), rng.random(30_000), num_vertices=9000)
    sources, targets = rng.permutation(9000)[:50], rng.integers(0, 9000, 20_000)
    table = csgraph.dijkstra(graph.to_scipy(), indices=sources, limit=1.5)[:, targets]
    found = fw.nearby(graph, sources=sources, targets=targets, limit=1.5)
    np.testing.assert_array_equal(found.indices, np.nonzero(table < INF)[1])
    np.testing.assert_array_equal(found.data, table[table < INF])


@pytest.mark.parametrize("kind", ["hub", "whole signs", "real signs"])
def test_the_nearest_few_need_no_whole_rows(kind):
    rng, size = np.random.default_rng(0), 600
    tails, heads = rng.integers(0, size, (2, 4 * size))
    weights, heights = rng.uniform(1, 9, 4 * size), rng.uniform(0, 30, size) * (kind != "hub")
    if kind == "hub":
        tails[:size], heads[:size], heads[size : 2 * size] = 0, np.arange(size), 0
    weights, heights = (weights.round(), heights.round()) if kind == "whole signs" else (weights, heights)
    graph = fw.Graph.from_edges(tails, heads, weights + heights[tails] - heights[heads], num_vertices=size)
    for limit in (None, 3):
        found, table = fw.nearby(graph, count=5, limit=limit), fw.shortest_paths(graph, limit=limit).distances
        np.fill_diagonal(others := table.copy(), np.inf)
        for source, row in enumerate(np.sort(others)[:, :4]):
            cells = slice(*found.indptr[source : source + 2])
            np.testing.assert_allclose(found.data[cells], table[source, found.indices[cells]], atol=1e-12)
            np.testing.assert_allclose(np.sort(found.data[cells]), np.sort([0, *row[row < np.inf]]), atol=1e-12)
    question = checked_question(graph, job=Job())._replace(wanted=Wanted.NEAREST, nearest=5)
    assert make_plan(question).task.wanted is Wanted.NEAREST
