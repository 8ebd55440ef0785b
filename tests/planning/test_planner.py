"""What `auto` chooses where one method is far ahead, and that it says why."""

import pickle

import numpy as np
import pytest
from reference import matrix_of, random_weights

import fw_tensor as fw
from fw_tensor import generate
from fw_tensor.api.arguments import checked_question
from fw_tensor.machine.threads import Job
from fw_tensor.planning.planner import make_plan
from fw_tensor.running.consumers import IntoMatrix
from fw_tensor.running.stream import Stream


def both_ways(graph):
    entries = graph.to_scipy().tocoo()
    return fw.Graph.from_edges(*entries.coords, entries.data, directed=False)


def unweighted(graph):
    return fw.Graph.from_edges(*graph.to_scipy().tocoo().coords)


@pytest.mark.parametrize(
    ("make", "arguments", "method"),
    [
        (lambda: random_weights(0, 600, density=0.5, real=True), {}, "floyd-warshall"),
        (lambda: both_ways(generate.grid(100, 100)), {}, "elimination"),
        (lambda: unweighted(generate.erdos_renyi(8000, 80_000)), {}, "bfs"),
        (lambda: generate.erdos_renyi(20_000, 160_000), {}, "bellman-ford-lanes"),
        (lambda: generate.rand(1000), {"sources": [3], "targets": [4]}, "dijkstra-bidirectional"),
        (lambda: generate.family("Acyc-Neg", 1000), {"sources": [0]}, "acyclic"),
        (lambda: generate.rand(20_000), {"sources": [0]}, "dijkstra-buckets"),
        (lambda: random_weights(0, 50, real=True), {"sources": [0]}, "dijkstra-heap"),
        (lambda: matrix_of("0>2:1.5 2>1:-0.5"), {"sources": [0]}, "goldberg-radzik-eager"),
    ],
)
def test_a_clear_case(make, arguments, method):
    plan = fw.plan(make(), threads=2, **arguments)
    assert plan.method == method and plan.reason in str(plan)


def test_few_targets_search_the_reversed_graph():
    graph = generate.rand(500)
    result = fw.shortest_paths(graph, targets=[7])
    assert "reversed" in result.plan.reason and result.stats["scans"] <= 500
    np.testing.assert_array_equal(result.distances[:, 0], fw.shortest_paths(graph).distances[:, 7])


def test_a_trial_is_kept_on_an_easy_graph_and_given_up_on_a_hard_one():
    easy, hard = generate.grid(64, 64), generate.with_artificial_source(generate.grid(64, 64, layer="cycle"))
    kept, given_up = fw.shortest_paths(easy, sources=[0]), fw.shortest_paths(hard, sources=[1, 0])
    assert kept.plan.method == "two-queue"
    assert "a trial of two-queue scanned too much" in given_up.plan.reason
    fw.verify(easy, kept)
    fw.verify(hard, given_up)


@pytest.mark.parametrize("seed", range(6))
def test_sources_that_reach_little_of_an_acyclic_graph_are_searched_one_by_one(seed):
    rng = np.random.default_rng(seed)
    heads, tails = np.sort(rng.integers(0, 30_000, (2, 150_000)), 0)
    graph = fw.Graph.from_edges(tails, heads, rng.random(150_000))
    assert fw.plan(graph, sources=rng.permutation(graph.num_vertices)[:60], threads=2).method == "dijkstra-near"


@pytest.mark.parametrize("weighed", [lambda graph: graph, unweighted])
def test_many_short_searches_do_not_pay_for_tables_of_the_whole_graph(weighed):
    graph = weighed(both_ways(generate.grid(60, 60)))
    limit = np.sort(fw.shortest_paths(graph, sources=graph.labels[1830]).distances[0])[30]
    assert fw.plan(graph, limit=limit, threads=2).method == "dijkstra-near"


@pytest.mark.parametrize("density", [1 / 32, 1 / 16])
def test_all_pairs_with_dozens_of_edges_a_vertex_are_not_searched_one_by_one(density):
    plan = fw.plan(random_weights(0, 2048, density=density, real=True), threads=2)
    assert plan.method in ("floyd-warshall", "bellman-ford-lanes")


@pytest.mark.parametrize("size", [5, 900])
def test_a_plan_pickles(size):
    graph = fw.generate.with_potentials(fw.generate.grid(size // 5, 5))
    plan = pickle.loads(pickle.dumps(make_plan(checked_question(graph, job=Job()))))
    Stream(plan).run(IntoMatrix(found := np.empty(plan.question.shape)))
    np.testing.assert_array_equal(found, fw.shortest_paths(graph).distances)
