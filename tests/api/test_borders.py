"""Where other libraries meet ours."""

import random

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import fw_tensor as fw


def test_the_drop_in_has_all_of_scipy_s_names():
    names = {}
    exec("from fw_tensor.csgraph import *", names)
    assert set(scipy.sparse.csgraph.__all__) <= set(names) & set(dir(fw.csgraph))
    assert names["dijkstra"].__module__.startswith("fw_tensor")


@pytest.mark.parametrize("seeded", [random.Random, np.random.RandomState, int])
def test_a_call_that_is_handed_back_uses_its_seed_once(seeded):
    graph = nx.path_graph(30)
    nx.set_edge_attributes(graph, {edge: edge[0] % 3 for edge in graph.edges}, "weight")
    for function in (nx.betweenness_centrality, nx.edge_betweenness_centrality):
        ours, theirs = (
            function(graph, 5, weight="weight", seed=seeded(1), backend=name) for name in ("fw_tensor", "networkx")
        )
        assert ours == theirs


def test_an_overflow_names_the_true_limit():
    with pytest.raises(fw.DistanceOverflowError, match=r"2\*\*53"):
        fw.distances(fw.Graph.from_edges([0, 1, 2], [1, 2, 3]), np.array([2**53, 1, 1]))


def test_a_bare_operator_has_no_silent_forward_derivative():
    torch = pytest.importorskip("torch")

    class Closure(torch.nn.Module):
        def forward(self, weights):
            return fw.floyd_warshall(weights)

    weights = torch.rand(3, 3) + 1
    exported = torch.export.export(Closure(), (weights,)).module()
    for function in (exported, lambda w: torch.ops.fw_tensor.floyd_warshall(w, "auto", "blocked", None, None)):
        assert torch.equal(function(weights), fw.floyd_warshall(weights))
        with pytest.raises(fw.BackendError, match="forward derivative"):
            torch.func.jvp(function, (weights,), (torch.ones(3, 3),))


def test_distances_on_a_mesh_with_explicit_axes():
    import jax

    graph, weights = fw.Graph.from_edges([0, 1, 0], [1, 2, 2]), np.tile(np.float32([2, 3, 9]), (4, 1))
    mesh = jax.make_mesh((len(jax.devices()[:4]),), ("batch",), (jax.sharding.AxisType.Explicit,))
    with jax.set_mesh(mesh):
        sharded = jax.device_put(weights, jax.sharding.PartitionSpec("batch"))
        gradient = jax.jit(jax.grad(lambda w: fw.distances(graph, w, sources=[0]).sum()))(sharded)
    assert gradient.tolist() == [[2, 1, 0]] * 4


def test_distances_under_the_rarer_transforms_of_pytorch():
    torch = pytest.importorskip("torch")
    graph, weights = fw.Graph.from_edges([0, 1, 0], [1, 2, 2]), torch.tensor([2.0, 3, 9])

    def rows(weights, sources=0):
        return fw.distances(graph, weights, sources=sources)

    assert torch.func.linearize(rows, weights)[1](torch.tensor([1.0, 10, 100])).tolist() == [[0, 1, 11]]
    assert torch.vmap(rows)(weights.expand(0, 3)).shape == (0, 1, 3)
    compiled = torch.compile(rows, fullgraph=True, backend="aot_eager")
    for sources in (0, 1, range(2), range(1, 3), [np.int64(1), np.int64(0)], [np.int64(2), np.int64(1)]):
        assert compiled(weights, sources).tolist() == rows(weights, sources).tolist()
