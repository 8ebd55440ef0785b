import os
import pickle
import subprocess
import sys
from fractions import Fraction
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

import fw_tensor as fw
from fw_tensor.compat import networkx_measures, networkx_paths, networkx_worth
from fw_tensor.compat.networkx_info import BETWEENNESS, FUNCTIONS, MEASURES

pytestmark = pytest.mark.filterwarnings("error")


def weighted(kind=nx.DiGraph):
    graph, rng = kind(nx.gnp_random_graph(25, 0.12, seed=1, directed=True)), np.random.default_rng(1)
    graph = nx.relabel_nodes(graph, {node: (node, "x") for node in graph})
    graph.add_edges_from(list(graph.edges())[:5] * graph.is_multigraph())
    for *_, record in graph.edges(data=True):
        record["weight"] = int(rng.integers(1, 10**9))
    return graph


def test_networkxs_own_tests_pass_and_reach_the_backend(tmp_path):
    program = """
import sys, pytest
from fw_tensor.compat import networkx_measures as measures, networkx_paths as paths
calls, solve, summarize = [], paths.shortest_paths, measures.summary_of
paths.shortest_paths = lambda *args, **kwargs: calls.append("paths") or solve(*args, **kwargs)
measures.summary_of = lambda *args: calls.append("measures") or summarize(*args)
suites = ["shortest_paths", "centrality.tests.test_closeness_centrality", "centrality.tests.test_harmonic_centrality"]
suites += [f"centrality.tests.test_betweenness_centrality{end}" for end in ("", "_subset")]
suites += ["tests.test_distance_measures", "tests.test_wiener", "tests.test_efficiency", "tests.test_simple_paths"]
code = pytest.main(["--pyargs", *(f"networkx.algorithms.{name}" for name in suites), "-q", "-p", "no:cacheprovider"])
assert min(calls.count("paths"), calls.count("measures")) > 40, len(calls)
sys.exit(code)
"""
    selected = {**os.environ, "NETWORKX_TEST_BACKEND": "fw_tensor", "NETWORKX_FALLBACK_TO_NX": "True"}
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=selected, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    "name", sorted(set(FUNCTIONS) - {"all_pairs_shortest_path", "shortest_simple_paths", *MEASURES, *BETWEENNESS})
)
def test_each_function_reaches_the_backend_and_equals_networkx(name, kind, monkeypatch):
    calls, solve = [], networkx_paths.shortest_paths
    monkeypatch.setattr(
        networkx_paths, "shortest_paths", lambda *args, **kwargs: calls.append(1) or solve(*args, **kwargs)
    )
    ours, theirs = (getattr(nx, name)(weighted(kind), backend=backend) for backend in ("fw_tensor", "networkx"))
    if name == "floyd_warshall_numpy":
        np.testing.assert_array_equal(ours, theirs)
    elif name == "floyd_warshall_predecessor_and_distance":
        assert ours[1] == theirs[1]
        assert kind is nx.MultiDiGraph or ours[0] == theirs[0]
    else:
        assert dict(ours) == dict(theirs)
    assert calls


def test_unweighted_paths_are_shortest():
    graph = weighted()
    lengths = dict(nx.all_pairs_shortest_path_length(graph, 3))
    for source, paths in nx.all_pairs_shortest_path(graph, 3, backend="fw_tensor"):
        assert {target: len(path) - 1 for target, path in paths.items()} == lengths[source]
        assert all(nx.is_path(graph, path) for path in paths.values())


def test_a_changed_weight_is_seen_despite_the_cache():
    graph = nx.path_graph(3)
    assert nx.floyd_warshall_numpy(graph, backend="fw_tensor")[0, 2] == 2
    graph[0][1]["weight"] = 5
    assert nx.floyd_warshall_numpy(graph, backend="fw_tensor")[0, 2] == 6


def test_fractions_are_left_to_networkx_and_cycles_raise():
    with pytest.raises(NotImplementedError):
        nx.floyd_warshall(nx.DiGraph([(0, 1, {"weight": Fraction(1, 3)})]), backend="fw_tensor")
    with pytest.raises(nx.NetworkXUnbounded):
        nx.johnson(nx.Graph([(0, 1, {"weight": -1})]), backend="fw_tensor")


def test_the_front_door_takes_a_networkx_graph():
    graph = weighted(nx.MultiDiGraph)
    result = fw.shortest_paths(graph)
    assert result.labels == list(graph)
    np.testing.assert_array_equal(result.distances, nx.floyd_warshall_numpy(graph))


def test_importing_networkx_stays_cheap(python):
    assert python("import sys, networkx; print('numba' in sys.modules)") == "False\n"


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph])
@pytest.mark.parametrize("name", MEASURES)
def test_each_measure_reaches_the_backend_and_equals_networkx(name, kind, monkeypatch):
    calls, summarize = [], networkx_measures.summary_of
    monkeypatch.setattr(networkx_measures, "summary_of", lambda *args: calls.append(1) or summarize(*args))
    graph, keyword = weighted(nx.Graph if name == "global_efficiency" else kind), "weight"
    if "centrality" in name:
        keyword = "distance"
    else:
        nx.add_cycle(graph, list(graph), weight=10**9)
    for options in ({}, {keyword: "weight"})[: 1 + (name != "global_efficiency")]:
        ours, theirs = (getattr(nx, name)(graph, backend=backend, **options) for backend in ("fw_tensor", "networkx"))
        assert ours == (theirs if isinstance(theirs, list) else pytest.approx(theirs, rel=1e-12))
    assert calls


def test_an_infinite_weight_is_followed_as_networkx_does():
    graph = nx.DiGraph([(0, 1, {"weight": np.inf})])
    assert dict(nx.all_pairs_dijkstra_path_length(graph, backend="fw_tensor"))[0] == {0: 0, 1: np.inf}


@pytest.mark.parametrize(("seconds", "is_taken"), [(1e-9, False), (1, True)])
def test_work_is_taken_where_networkx_s_own_searches_are_slow(seconds, is_taken, monkeypatch):
    ticks = iter([0, seconds])
    monkeypatch.setattr(networkx_worth, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    assert (networkx_worth.should_run("diameter", (nx.grid_2d_graph(30, 30),), {}) is True) == is_taken


def test_with_priority_small_work_is_declined_and_nothing_is_left_behind(monkeypatch):
    sizes, summarize = [], networkx_measures.summary_of
    monkeypatch.setattr(
        networkx_measures,
        "summary_of",
        lambda question, _: sizes.append(question.graph.num_vertices) or summarize(question, _),
    )
    monkeypatch.setattr(networkx_worth, "_sample_searches", lambda *_: (0.01, 900))  # with no clock
    graph = nx.grid_2d_graph(30, 30)
    with nx.config.backend_priority(algos=["fw_tensor"]):
        assert nx.local_efficiency(graph) == 0 and not sizes
        assert nx.diameter(graph) == nx.diameter(graph) == 58
    assert sizes == [900, 900]
    assert b"fw_tensor" not in pickle.dumps(graph)


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            ("betweenness_centrality", {"endpoints": ends, "k": k, "seed": 1})
            for ends in (False, True)
            for k in (None, 9)
        ),
        *(("edge_betweenness_centrality", {"k": k, "seed": 1}) for k in (None, 9)),
        ("betweenness_centrality_subset", {"sources": range(9), "targets": range(5, 20)}),
        ("edge_betweenness_centrality_subset", {"sources": range(9), "targets": range(40)}),
    ],
)
def test_betweenness_reaches_the_backend_and_equals_networkx(name, options, normalized, kind, monkeypatch):
    from fw_tensor.compat import networkx_betweenness as home

    graph, calls, count = kind(nx.gnm_random_graph(40, 90, seed=1, directed=True)), [], home.betweenness
    nx.set_edge_attributes(graph, {edge: sum(edge) % 3 + 1 for edge in graph.edges}, "cost")
    monkeypatch.setattr(home, "betweenness", lambda *args, **kwargs: calls.append(1) or count(*args, **kwargs))
    call = getattr(nx, name)
    ours, theirs = (
        call(graph, weight="cost", normalized=normalized, backend=each, **options) for each in ("fw_tensor", "networkx")
    )
    is_left = options.get("k") and tuple(map(int, nx.__version__.split(".")[:2])) < home.SAMPLES_ALIKE_FROM
    assert bool(calls) != bool(is_left) and ours == pytest.approx(theirs)


def test_an_argument_of_a_newer_networkx_is_left_to_it(monkeypatch):
    from fw_tensor.compat.networkx_backend import interface

    monkeypatch.setattr(nx, "wiener_index", lambda G, weight=None, novel=None, *, backend=None: backend)
    assert interface.wiener_index(nx.path_graph(3), novel=None) == 4
    assert interface.wiener_index(nx.path_graph(3), novel=1) == "networkx"
