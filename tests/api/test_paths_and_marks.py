"""Kinds of input on which paths and marks are easy to get wrong, each with its right answer."""

import os
import sys
from functools import partial

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse.csgraph
import torch
from conftest import needs_triton
from reference import INF, assert_valid_trees, graph_of, matrix_of, random_weights

import fw_tensor as fw
from fw_tensor import csgraph
from fw_tensor.running import pulling


def grid_of(side, weigh):
    corners = np.arange(side * side).reshape(side, side)
    tails, heads = np.append(corners[:-1], corners[:, :-1]), np.append(corners[1:], corners[:, 1:])
    return fw.Graph.from_edges(tails, heads, weigh(len(tails)), directed=False)


def test_a_limit_and_a_zero_cycle_leave_the_path_shortest():
    graph = fw.prepare(graph_of("2>8:0.1 0>1:0 3>4:27 8>3:25 5>2:0.3 1>0:0 8>1:29 1>7:1.2 2>1:0 7>4:0.7"))
    assert fw.shortest_paths(graph, limit=12).path(5, 4) == [5, 2, 1, 7, 4]


def test_a_limit_and_zero_cycles_leave_the_sums_along_paths_right():
    rng = np.random.default_rng(0)
    graph = grid_of(35, lambda count: rng.integers(1, 91, count) / 10 * (rng.random(count) > 0.03))
    result = fw.shortest_paths(graph, method="elimination", limit=40)
    np.testing.assert_allclose(result.along("weight"), result.distances, rtol=1e-13)


def test_the_layout_of_out_changes_no_path():
    chain = fw.Graph.from_edges(range(199), range(1, 200), directed=False)
    plain, laid_out = (
        fw.shortest_paths(chain, sources=range(8), out=out) for out in (None, np.empty((8, 200), order="F"))
    )
    np.testing.assert_array_equal(laid_out.predecessors, plain.predecessors)
    np.testing.assert_array_equal(laid_out.along("weight"), plain.distances)


def test_a_pair_past_the_limit_has_no_predecessor():
    weights = np.nan_to_num(random_weights(0, 200, high=9), posinf=0)
    distances, parents = csgraph.dijkstra(weights, limit=2, return_predecessors=True)
    np.testing.assert_array_equal(parents == -9999, np.isinf(distances) | np.eye(200, dtype=bool))


def test_a_chain_of_predecessors_may_pass_beyond_the_limit():
    distances, parents = csgraph.dijkstra(graph_of("0>1:5 1>2:-4").to_scipy(), True, 0, True, limit=2)
    assert (distances.tolist(), parents.tolist()) == ([0, INF, 1], [-9999, 0, 1])


def test_path_and_predecessors_break_ties_alike_once_edges_are_dropped():
    rng = np.random.default_rng(0)
    weights = np.triu(rng.random((700, 700)) * (rng.random((700, 700)) > 0.001), 1)
    result = fw.shortest_paths(
        fw.Graph.from_edges(*np.triu_indices(700, 1), weights[np.triu_indices(700, 1)], directed=False)
    )
    for source, target in rng.integers(0, 700, (200, 2)).tolist():
        path = result.path(source, target)
        assert result.predecessors[source, path[1:]].tolist() == path[:-1]


@pytest.mark.parametrize("backend", ["cpu", "jax", pytest.param("triton", marks=needs_triton)])
@pytest.mark.parametrize(("dtype", "potentials"), [("float32", 0), ("int32", 9), ("float64", 9), ("uint8", 0)])
def test_every_back_end_breaks_ties_as_the_graph_functions_do(backend, dtype, potentials):
    weights = random_weights(3, 30, density=0.15, low=0, high=2, potentials=potentials)
    given = (
        weights.astype(dtype)
        if dtype[0] == "f"
        else np.where(weights < INF, weights, np.iinfo(dtype).max).astype(dtype)
    )
    parents = fw.floyd_warshall_with_predecessors(given, backend=backend)[1]
    np.testing.assert_array_equal(parents, fw.shortest_paths(weights).predecessors)


@pytest.mark.parametrize("backend", ["cpu", "jax"])
def test_decimals_that_cancel_far_from_the_source_close_no_loop(backend):
    for far in 10.0 ** np.arange(1, 15):
        weights = matrix_of(f"0>1:{far} 1>2:0.3 2>3:-0.1 3>1:-0.2 2>1:-0.3 3>2:0.1 3>4:1")
        assert_valid_trees(weights, *fw.floyd_warshall_with_predecessors(weights, backend=backend))


@pytest.mark.parametrize("huge", [sys.maxsize, sys.float_info.max])
@pytest.mark.parametrize("function", ["floyd_warshall", "dijkstra", "johnson"])
def test_a_huge_number_for_no_edge_gives_scipys_answer(huge, function):
    weights = [[0, 2, huge, huge], [huge, 0, 3, huge], [huge, huge, 0, huge], [1, huge, huge, 0]]
    distances, parents = getattr(csgraph, function)(np.array(weights), return_predecessors=True)
    np.testing.assert_array_equal(distances, scipy.sparse.csgraph.floyd_warshall(np.array(weights)))
    assert parents[3].tolist() == [3, 0, 1, -9999]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_no_lock_crosses_a_fork(python):
    program = """
import os, signal, threading, fw_tensor as fw
from fw_tensor.api import along
busy, other = (fw.shortest_paths([[0, 2], [5, 0]]) for _ in range(2))
is_inside, may_end, predecessors = threading.Event(), threading.Event(), along.predecessors
along.predecessors = lambda table: (is_inside.set(), may_end.wait())
thread = threading.Thread(target=lambda: busy.predecessors)
thread.start(), is_inside.wait()
if not os.fork():
    signal.alarm(20)
    along.predecessors = predecessors
    print(other.predecessors.tolist(), flush=True)
    os._exit(0)
may_end.set(), os.wait()
"""
    assert python(program) == "[[-1, 0], [1, -1]]\n"


@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray, torch.from_numpy])
def test_an_overflow_of_half_floats_does_not_look_like_no_path(convert):
    with pytest.raises(fw.DistanceOverflowError, match="float16"):
        fw.distances(graph_of("0>1:1 1>2:1"), convert(np.array([40000, 40000], np.float16)))


def test_one_bad_member_does_not_stop_a_batch():
    solve, weights = jax.vmap(partial(fw.distances, graph_of("0>1:1 1>2:1"))), jnp.array([[1.0, 2], [np.nan, 2]])
    np.testing.assert_array_equal(solve(weights), jax.jit(solve)(weights))
    assert solve(weights)[0, 0, 2] == 3 and np.isnan(solve(weights)[1]).all()


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
@pytest.mark.parametrize(
    "measure", [nx.closeness_centrality, nx.harmonic_centrality, partial(nx.harmonic_centrality, nbunch=[1])]
)
def test_a_weight_function_gets_the_ends_as_in_networkx(kind, measure):
    ask = partial(measure, nx.cycle_graph(3, kind), distance=lambda u, v, _: 1 + 5 * u + v)
    assert ask(backend="fw_tensor") == pytest.approx(ask(backend="networkx"))


@pytest.mark.parametrize("weights", [(0.3, 0.1 + 0.2), (1e17, 1e17), (0, 5e-324)])
def test_distances_that_all_but_tie_have_a_histogram(weights):
    counts, edges = fw.summarize(fw.Graph.from_edges([0, 2], [1, 3], weights), bins=5).histogram
    assert counts.sum() == 2 and len(edges) == 6


def test_a_graph_with_no_vertices_has_empty_predecessors():
    assert fw.shortest_paths(fw.Graph.from_edges([], [])).predecessors.shape == (0, 0)


def test_ragged_lists_give_our_error():
    graph, ragged = graph_of("0>1:1 1>2:1"), [[1, 2], [3]]
    result = fw.shortest_paths(graph)
    for function in (graph.with_weights, result.flows, fw.shortest_paths, csgraph.dijkstra):
        with pytest.raises(fw.InputError, match="rows differ in length"):
            function(ragged)
    with pytest.raises(fw.InputError, match="has 2 entries"):
        result.along(ragged)
    for function in (fw.verify, fw.distances, lambda graph, bins: fw.summarize(graph, bins=bins)):
        with pytest.raises(fw.InputError, match="rows differ in length"):
            function(graph, ragged)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize("call", ["graph.to_scipy()", "fw.nearby(graph, count=1)", "fw.csgraph", "fw.read_graph"])
def test_a_cap_that_is_too_tight_for_an_import_gives_our_error(call, python):
    program = f"""
import psutil, resource, fw_tensor as fw
graph = fw.Graph.from_edges([0], [1])
fw.shortest_paths(graph)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (3 << 20),) * 2)
try:
    {call}
except fw.TooLargeError as error:
    print(error)
"""
    assert "memory" in python(program)


@pytest.mark.parametrize("damaged", [{"offsets": [0, np.nan, 2]}, {"offsets": [0.0, 1, 2]}, {"weights": ["1", "2"]}])
def test_a_saved_graph_with_arrays_of_the_wrong_kind_is_refused(damaged, tmp_path):
    fw.shortest_paths([[0, 2], [5, 0]]).graph.save(tmp_path / "graph.npz")
    np.savez(tmp_path / "damaged.npz", **{**np.load(tmp_path / "graph.npz"), **damaged})
    with pytest.raises(fw.InputError, match="inconsistent"):
        fw.read_graph(tmp_path / "damaged.npz")


@pytest.mark.parametrize(("block_bytes", "height"), [(20_000, 6), (100, 1)])
def test_a_block_stays_small_however_many_lanes_are_solved(block_bytes, height, monkeypatch):
    monkeypatch.setattr(pulling, "BLOCK_BYTES", block_bytes)
    graph = grid_of(20, np.ones)
    blocks = [block for _, block in fw.iter_distances(graph, method="elimination")]
    assert max(map(len, blocks)) == height and all(block.base is None for block in blocks)
    np.testing.assert_array_equal(np.concatenate(blocks), fw.shortest_paths(graph).distances)
