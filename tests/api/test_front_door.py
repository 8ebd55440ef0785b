"""`shortest_paths`: what it takes, what it gives, and how it refuses."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from reference import INF, matrix_of, plain_distances, random_weights

import fw_tensor as fw
from fw_tensor.machine import resources

ENDS, WEIGHTS = ([0, 1, 0, 0], [1, 2, 2, 2]), [0.0, 4, 7, 9]
DENSE = matrix_of("0>1:0 1>2:4 0>2:7")


def wide_indices(matrix):
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


@pytest.mark.parametrize(
    "graph",
    [
        DENSE,
        DENSE.tolist(),
        np.asfortranarray(DENSE),
        np.repeat(DENSE, 2, 1)[:, ::2],
        np.ma.masked_invalid(DENSE),
        scipy.sparse.coo_array((WEIGHTS, ENDS), (3, 3)),
        wide_indices(scipy.sparse.csgraph.csgraph_from_dense(DENSE, INF)),
        nx.MultiDiGraph([(u, v, {"weight": w}) for u, v, w in zip(*ENDS, WEIGHTS, strict=True)]),
        pd.DataFrame(DENSE),
        fw.Graph.from_edges(*ENDS, WEIGHTS),
        fw.Graph.from_pandas(pd.DataFrame({"source": ENDS[0], "target": ENDS[1], "weight": WEIGHTS})),
    ],
    ids=lambda graph: type(graph).__name__,
)
def test_every_kind_of_graph_keeps_zeros_and_the_cheapest_duplicate(graph):
    result = fw.shortest_paths(graph)
    assert result.distances[0].tolist() == [0, 0, 4] and result.path(0, 2) == [0, 1, 2]


def test_labels_name_everything_but_the_arrays():
    result = fw.shortest_paths(fw.Graph.from_edges(["a", "b", "d"], ["b", "c", "a"], [1, 2, 3]), sources=["b", "a"])
    assert (result.distance("a", "c"), result.path("a", "c"), result.path("a", "a")) == (3, ["a", "b", "c"], ["a"])
    assert result.predecessors.tolist() == [[-1, -1, 1, -1], [-1, 0, 1, -1]]
    assert result.to_pandas().loc["b", "c"] == 2
    assert pickle.loads(pickle.dumps(result)).path("a", "c") == ["a", "b", "c"]
    with pytest.raises(fw.NoPathError):
        result.path("a", "d")
    with pytest.raises(fw.InputError, match="not among the sources"):
        result.distance("d", "a")


def test_an_adjacency_matrix_draws_a_warning_that_names_no_edge():
    adjacency = np.array([[0, 1, 0], [0, 0, 1], [0, 0, 0]])
    with pytest.warns(UserWarning, match="no_edge=0"):
        fw.shortest_paths(adjacency)
    assert fw.shortest_paths(adjacency, no_edge=0).distance(0, 2) == 2


@pytest.mark.parametrize(
    ("graph", "arguments", "error", "message"),
    [
        (np.ones((2, 3)), {}, ValueError, "not square"),
        (matrix_of("0>1:1") * [[1, np.nan], [1, 1]], {}, ValueError, "edge 0 -> 1 has weight nan"),
        ({"a": "b"}, {}, TypeError, "graph must be"),
        (DENSE, {"sources": [3]}, KeyError, "sources: there is no vertex 3"),
        (DENSE, {"method": "dijkstra"}, ValueError, "dijkstra-heap"),
        (DENSE, {"method": "bfs", "backend": "jax"}, RuntimeError, "runs on cpu"),
        (DENSE, {"method": "dijkstra-heap", "options": {"kappa": 2}}, ValueError, "it knows arity"),
        (DENSE, {"limit": -1}, ValueError, "limit must be"),
        (DENSE, {"threads": 0}, ValueError, "threads must be"),
        (DENSE, {"out": np.empty((2, 3))}, ValueError, r"shape \(3, 3\)"),
        (DENSE / 8, {"dtype": "int32"}, ValueError, "needs whole numbers"),
        (DENSE + 200, {"dtype": "int8"}, OverflowError, "overflows int8"),
        (fw.Graph.from_edges([0], [1], num_vertices=10**6), {}, MemoryError, "8 TB.*sources.*out="),
    ],
)
def test_bad_input_names_its_cause(graph, arguments, error, message):
    with pytest.raises(error, match=message) as caught:
        fw.shortest_paths(graph, **arguments)
    assert isinstance(caught.value, fw.Error)


def test_container_limits_count(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("150000000\n")
    (tmp_path / "memory.stat").write_text("anon 50000000\nfile 90000000\n")
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "_memory_limit_files", resources._memory_limit_files.__wrapped__)
    assert resources._cpu_quota.__wrapped__() == 1
    with pytest.raises(fw.TooLargeError, match="needs 128 MB of memory and 100 MB is available"):
        fw.shortest_paths(fw.generate.rand(4000))


def test_progress_rises_to_one():
    fractions = []
    fw.shortest_paths(fw.generate.rand(600), method="elimination", progress=fractions.append)
    assert len(fractions) > 2 and fractions == sorted(fractions) and fractions[-1] == 1


@pytest.mark.parametrize("real", [False, True])
def test_verify_finds_any_one_wrong_distance(real):
    weights, rng = random_weights(0, 12, density=0.15, low=0, real=real), np.random.default_rng(0)
    right = plain_distances(weights)
    fw.verify(weights, right)
    for cell in map(tuple, rng.integers(0, 12, (30, 2))):
        for value in {right[cell] + 1e-6, right[cell] - 1e-6, 5.5, INF, -INF, np.nan} - {right[cell]}:
            wrong = right.copy()
            wrong[cell] = value
            with pytest.raises(fw.VerificationError, match=f"from {cell[0]} "):
                fw.verify(weights, wrong)


def test_verify_is_not_fooled_by_a_zero_cycle_that_supports_itself():
    weights = matrix_of("0>1:5 1>2:0 2>1:0")
    with pytest.raises(fw.VerificationError, match="no path has that length"):
        fw.verify(weights, [[0, 3, 3], [INF, 0, 0], [INF, 0, 0]])


def test_verify_checks_a_rectangle_with_a_limit():
    weights = random_weights(0, 30)
    result = fw.shortest_paths(weights, sources=[4, 2], targets=range(10), limit=9)
    fw.verify(weights, result)
    result.distances[0, 4] = INF
    with pytest.raises(fw.VerificationError, match="from 4 to 4"):
        fw.verify(weights, result)
