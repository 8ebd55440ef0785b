import os
import subprocess
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import fw_tensor as fw
from fw_tensor.compat import networkx_backend
from fw_tensor.compat.networkx_info import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("ignore:Note. conversions to backend graphs")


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
from fw_tensor.compat import networkx_backend as backend
calls, solve = [], backend.shortest_paths
backend.shortest_paths = lambda *args, **kwargs: calls.append(1) or solve(*args, **kwargs)
code = pytest.main(["--pyargs", "networkx.algorithms.shortest_paths", "-q", "-p", "no:cacheprovider"])
assert len(calls) > 40, len(calls)
sys.exit(code)
"""
    selected = {**os.environ, "NETWORKX_TEST_BACKEND": "fw_tensor", "NETWORKX_FALLBACK_TO_NX": "True"}
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=selected, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph, nx.MultiDiGraph])
@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"all_pairs_shortest_path"}))
def test_each_function_reaches_the_backend_and_equals_networkx(name, kind, monkeypatch):
    calls, solve = [], networkx_backend.shortest_paths
    monkeypatch.setattr(
        networkx_backend, "shortest_paths", lambda *args, **kwargs: calls.append(1) or solve(*args, **kwargs)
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
