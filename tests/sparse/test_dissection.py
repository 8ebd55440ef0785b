"""`prepare` where METIS is not installed."""

import sys

import networkx as nx
import numpy as np
import pytest
from reference import streets
from scipy.sparse.csgraph import dijkstra

import fw_tensor as fw

SHAPES = {
    "grid": nx.grid_2d_graph(20, 20),
    "path": nx.path_graph(300),
    "star": nx.star_graph(300),
    "tree": nx.balanced_tree(3, 5),
    "clique": nx.complete_graph(40),
    "islands": nx.gnm_random_graph(300, 200, seed=0),
    "random": nx.gnm_random_graph(200, 600, seed=0),
    "no edges": nx.empty_graph(5),
    "loop": nx.Graph([(0, 0)]),
}


@pytest.fixture(autouse=True)
def without_metis(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)


@pytest.mark.parametrize(
    "graph", [*map(fw.Graph.from_networkx, SHAPES.values()), streets(0, zones=9)], ids=[*SHAPES, "zones"]
)
def test_every_shape_gets_an_order_and_right_answers(graph):
    prepared, labels = fw.prepare(graph), list(graph.labels)
    assert sorted(prepared.supergraph.order) == list(range(graph.num_vertices + graph.closed_count))
    expected = fw.shortest_paths(graph, method="dijkstra-heap").distances[::-1].diagonal()
    np.testing.assert_array_equal(fw.routes(prepared, labels[::-1], labels).distances, expected)


def test_the_last_vertices_are_the_narrowest_waist():
    waists = nx.disjoint_union(nx.grid_2d_graph(15, 15), nx.grid_2d_graph(15, 15))
    nx.add_path(waists, [223, 450, 226])
    nx.add_path(waists, [209, 451, 240])
    waists.remove_nodes_from(fw.prepare(fw.Graph.from_networkx(waists)).supergraph.order[-2:].tolist())
    assert sorted(map(len, nx.connected_components(waists)))[-2] > 220


def test_a_grid_fills_in_n_log_n():
    supergraph = fw.prepare(fw.Graph.from_networkx(nx.grid_2d_graph(100, 100))).supergraph
    assert len(supergraph.heads) < 25 * 100**2  # row by row it would be 100 a vertex


@pytest.mark.parametrize("kind", ["symmetric", "one-way", "ties and zeros", "tiny"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_pruned_sweeps_in_any_order_of_sources_give_the_distances(kind, dtype):
    rng = np.random.default_rng(0)
    edges = fw.Graph.from_raster(rng.uniform(1, 9, (52, 52))).to_scipy().tocoo()
    weights = edges.data * (1e-42 if kind == "tiny" and dtype == "float64" else 1)
    if kind == "one-way":
        weights = np.where(rng.random(edges.nnz) < 0.3, np.inf, weights * rng.uniform(1, 2, edges.nnz))
    weights = np.floor(weights / 4) if kind == "ties and zeros" else weights
    graph = fw.prepare(fw.Graph.from_edges(*rng.permutation(52 * 52)[np.array(edges.coords)], weights))
    result = fw.shortest_paths(graph, dtype=dtype, method="elimination")
    np.testing.assert_allclose(
        result.distances[::40],
        dijkstra(graph.to_scipy(), indices=range(0, 52 * 52, 40)),
        1e-5 if dtype == "float32" else 1e-13,
    )
    assert result.stats["edges"] < 1.95 * len(graph.supergraph.heads) or kind == "tiny"
