"""The generators, and the published findings that show in scan counts."""

import numpy as np
import pytest

import fw_tensor as fw
from fw_tensor import generate


def scans(graph, method):
    return fw.shortest_paths(graph, sources=[0], method=method).stats["scans"] / graph.num_vertices


@pytest.mark.parametrize(
    ("name", "n", "vertices", "edges"),
    [
        ("Grid-SSquare", 4096, 4097, 12_288),
        ("Grid-SSquare-S", 4096, 4098, 16_385),
        ("Grid-PHard", 8192, 8193, 63_808),
        ("Grid-NHard", 8192, 8193, 63_808),
        ("Grid-PHarder", 8192, 8193, 219_600),
        ("Rand-4", 1000, 1000, 4000),
        ("Rand-1:4", 100, 100, 2500),
        ("Acyc-Neg", 1000, 1000, 16_000),
    ],
)
def test_published_counts(name, n, vertices, edges):
    graph = generate.family(name, n)
    assert (graph.num_vertices, graph.num_edges) == (vertices, edges)


@pytest.mark.parametrize("name", generate.FAMILIES)
def test_each_family_is_seeded_and_its_source_reaches_all(name):
    first, again, other = (generate.family(name, 512, seed=seed) for seed in (1, 1, 2))
    assert all(map(np.array_equal, first.network.adjacency, again.network.adjacency))
    assert not np.array_equal(first.network.adjacency.weights, other.network.adjacency.weights)
    result = fw.shortest_paths(first, sources=[0])
    assert np.isfinite(result.distances).all()
    fw.verify(first, result)


def test_generators_follow_their_definitions():
    assert generate.erdos_renyi(50, 900, seed=3).to_scipy().nnz == 900
    assert generate.erdos_renyi(20, p=1).num_edges == 380
    dag = generate.acyclic(100, 900, path_length=10).network.adjacency
    assert (dag.tails() < dag.heads).all()
    assert generate.rmat(256, 300).network.components.bounds.tolist() == [0, 256]
    assert generate.grid(3, 4, layer="path").num_edges == 3 * 3 + 2 * 4 + 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: generate.rand(10, 3), "m must be"),
        (lambda: generate.erdos_renyi(4, 13), "more than the 12"),
        (lambda: generate.grid(0, 3), "x must be"),
        (lambda: generate.rmat(8, quadrants=(1, 1, 1, 1)), "quadrants"),
        (lambda: generate.family("Grid", 9), "no family"),
        (lambda: generate.rand(10**6, 10**12), "memory"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(fw.Error, match=message):
        make()


def test_pape_collapses_with_an_artificial_source():
    plain, sourced = (generate.family(name, 4096) for name in ("Grid-SSquare", "Grid-SSquare-S"))
    assert scans(plain, "pape") < 2
    assert scans(sourced, "pape") > 30
    assert scans(sourced, "dijkstra-double-buckets") == 1


def test_bellman_ford_parent_is_quadratic_on_long_grids():
    short, long = (scans(generate.family("Grid-SLong", n), "bellman-ford-parent") for n in (4096, 16_384))
    assert 3 < long / short < 5


def test_eager_goldberg_radzik_is_linear_on_negative_acyclic_graphs():
    for n in (1024, 8192):
        assert scans(generate.family("Acyc-Neg", n), "goldberg-radzik-eager") <= 2
    assert scans(generate.family("Acyc-Neg", 8192), "bellman-ford-parent") > 100


def test_bellman_ford_parent_does_not_depend_on_potentials():
    graphs = [generate.family("Rand-P", 4096, potential=potential) for potential in (0, 10**4, 5 * 10**6)]
    assert len({scans(graph, "bellman-ford-parent") for graph in graphs}) == 1
    assert len({scans(graph, "threshold") for graph in graphs}) == 3
