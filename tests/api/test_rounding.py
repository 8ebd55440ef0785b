"""Rounding is local, and marks survive every change of type."""

import jax.numpy as jnp
import numpy as np
import pytest
from conftest import needs_triton
from reference import INF, graph_of, matrix_of

import fw_tensor as fw

BACKENDS = ["auto", "cpu", "jax", pytest.param("triton", marks=needs_triton)]
SIGNED_METHODS = ["auto", "johnson", "elimination", "floyd-warshall", "bellman-ford"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_part_does_not_change_another_s_verdict(backend):
    islands = matrix_of("0>1:-0.1 1>2:-0.4 2>0:0.5 3>4:0.3 4>5:-0.1 5>3:-0.2")
    for weights in (islands, np.stack([islands[:3, :3], islands[3:, 3:]])):
        assert not np.isneginf(fw.floyd_warshall(weights, backend=backend)).any()


@pytest.mark.parametrize("method", SIGNED_METHODS)
def test_a_large_weight_elsewhere_leaves_a_small_distance(method):
    assert fw.shortest_paths(graph_of("0>2:-1e17 1>2:3"), method=method).distance(1, 2) == 3


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_detour_over_weights_that_cancel_leaves_a_small_distance(backend):
    assert fw.floyd_warshall(matrix_of("1>0:1e6 0>1:-1e6 1>2:1e-20"), backend=backend)[1, 2] == pytest.approx(
        1e-20, abs=0
    )


@pytest.mark.parametrize("method", SIGNED_METHODS)
def test_a_path_is_chosen_in_the_precision_of_the_weights(method):
    result = fw.shortest_paths(graph_of("0>1:1000000.03 1>2:-1000000 0>2:0.01"), method=method, dtype="float32")
    assert (result.path(0, 2), result.distances[0, 2]) == ([0, 2], np.float32(0.01))


@pytest.mark.parametrize("sources", [None, [0]])
@pytest.mark.parametrize("weight", [0.7, 2.1])
def test_the_limit_is_compared_once(weight, sources):
    result = fw.shortest_paths(graph_of(f"0>1:{weight}"), sources=sources, limit=weight, dtype="float32")
    assert (result.distances[0, 1], result.predecessors[0, 1], result.path(0, 1)) == (np.float32(weight), 0, [0, 1])


@pytest.mark.parametrize("claim", [4, 1.5 + 1e-5, 1.5 - 1e-5])
def test_the_verifier_s_tolerance_is_the_path_s_own(claim):
    graph = graph_of("0>1:1.5 2>3:-1e6", "float32")
    distances = fw.shortest_paths(graph).distances
    distances[0, 1] = claim
    with pytest.raises(fw.VerificationError, match="from 0 to 1"):
        fw.verify(graph, distances)


def test_a_value_may_vanish_in_the_output_type():
    result = fw.shortest_paths(graph := graph_of("0>1:1e-46"), dtype="float32")
    fw.verify(graph, result)
    assert result.distances[0, 1] == 0


@pytest.mark.parametrize("size", [3, 200])
def test_paths_do_not_hang_on_arrays_that_the_user_can_change(size):
    weights, sources = matrix_of("0>1:1 1>2:1 0>2:5", size), np.array([0])
    result = fw.shortest_paths(weights, sources=sources)
    result.distances *= 60
    weights[0, 2], sources[0] = 0, 1
    assert result.path(0, 2) == [0, 1, 2]


def test_no_edge_comes_before_merging_and_in_the_type_of_the_weights():
    assert fw.shortest_paths(graph_of("0>1:0 0>1:4"), no_edge=0).distance(0, 1) == 4
    for graph in (np.float32(matrix_of("0>1:1e30")), graph_of("0>1:1e30", "float32")):
        assert fw.shortest_paths(graph, no_edge=np.float64(1e30)).distance(0, 1) == INF


def test_a_masked_weight_is_no_edge():
    graph = fw.Graph.from_edges([0, 1], [1, 2], np.ma.masked_array([1, 2], [False, True]))
    assert fw.shortest_paths(graph).distances[0].tolist() == [0, 1, INF]


@pytest.mark.parametrize("method", SIGNED_METHODS)
def test_a_marked_pair_cannot_overflow(method):
    graph = graph_of("0>1:100 1>2:100 0>3:1 3>3:-1 3>2:1")
    result = fw.shortest_paths(graph, method=method, dtype="int8", negative_cycles="mark")
    assert result.distances[0].tolist() == [0, 100, -128, -128]


def test_operands_of_two_types_keep_their_marks():
    assert fw.minplus(jnp.int32([[1, 2]]), np.array([[np.iinfo(np.int64).max], [5]])).tolist() == [[7]]


def test_numpy_s_error_state_is_not_ours():
    graph = graph_of("0>1:1e-46 1>2:-3.5 3>4:1e30")
    with np.errstate(all="raise"):
        result = fw.shortest_paths(graph, dtype="float32", limit=5)
        fw.verify(graph, result)
        assert result.path(0, 2) == [0, 1, 2]
        assert fw.floyd_warshall(matrix_of("0>1:1e-320 1>2:-3.5"))[0, 2] == -3.5
        assert np.geterr()["under"] == "raise"
