import pickle
from itertools import combinations, islice, pairwise

import numpy as np
import pytest
from reference import streets

import fw_tensor as fw
from fw_tensor import csgraph
from fw_tensor.api import alternatives

nx = pytest.importorskip("networkx")


def as_networkx(graph):
    return nx.from_scipy_sparse_array(graph.to_scipy(), create_using=nx.DiGraph)


def assert_real_routes(found):
    edges = found.graph.edges
    for i, path in enumerate(map(found.path, range(len(found)))):
        assert (path[0], path[-1], len(set(path))) == (found.sources[i], found.targets[i], len(path))
        assert [{edges["source"][edge], edges["target"][edge]} for edge in found.edges(i)] == [
            *map(set, pairwise(path))
        ]
    np.testing.assert_allclose(found.incidence() @ edges["weight"], found.distances)
    assert len({(pair, *found.path(i)) for i, pair in enumerate(found.pairs)}) == len(found)


@pytest.mark.parametrize("seed", range(40))
def test_they_are_the_shortest_of_all_simple_paths(seed, monkeypatch):
    monkeypatch.setattr(alternatives, "FIRST_ROOM", 2)
    rng = np.random.default_rng(seed)
    tails, heads = rng.integers(0, 8, (2, 26))
    potentials = rng.integers(0, 9, 8) * (seed % 3 == 0)
    weights = (rng.integers(0, 3, 26) if seed % 2 else rng.random(26)) + potentials[tails] - potentials[heads]
    graph, count = fw.Graph.from_edges(tails, heads, weights, num_vertices=8), [1, 4, 1000][seed // 3 % 3]
    sources, targets = np.divmod(np.arange(64), 8)
    found, G = pickle.loads(pickle.dumps(fw.alternatives(graph, sources, targets, count))), as_networkx(graph)
    assert_real_routes(found)
    for pair, ends in enumerate(zip(sources, targets, strict=True)):
        lengths = sorted(nx.path_weight(G, path, "weight") for path in nx.all_simple_paths(G, *ends))
        np.testing.assert_allclose(found.distances[found.pairs == pair], lengths[:count], atol=1e-12)


@pytest.mark.parametrize("real", [False, True])
def test_many_routes_on_streets(real):
    graph, rng = streets(2, real=real), np.random.default_rng(0)
    G, (sources, targets) = as_networkx(graph), rng.choice(graph.labels, (2, 4))
    found = fw.alternatives(graph, sources, targets, 25, stretch=1.05)
    assert_real_routes(found)
    for pair in set(found.pairs):
        paths = islice(nx.shortest_simple_paths(G, sources[pair], targets[pair], "weight"), 25)
        lengths = np.array([nx.path_weight(G, path, "weight") for path in paths])
        np.testing.assert_allclose(found.distances[found.pairs == pair], lengths[lengths <= 1.05 * lengths[0]])


@pytest.mark.parametrize("overlap", [0, 0.3, 0.6, 0.95])
@pytest.mark.parametrize("real", [False, True])
def test_varied_routes_really_differ(real, overlap):
    graph, rng = streets(2, real=real), np.random.default_rng(0)
    sources, targets = rng.choice(graph.labels, (2, 40))
    found, shortest = (
        fw.alternatives(graph, sources, targets, 4, overlap=overlap, stretch=2),
        fw.routes(graph, sources, targets),
    )
    assert_real_routes(found)
    assert len(found) > (1.3 if overlap == 0 else 2.5) * np.isfinite(shortest.distances).sum()
    for pair in np.flatnonzero(np.isfinite(shortest.distances)):
        own = np.flatnonzero(found.pairs == pair)
        assert found.distances[own[0]] == pytest.approx(shortest.distances[pair])
        assert found.distances[own[-1]] <= 2 * found.distances[own[0]] + 1e-9
        for earlier, later in combinations(own, 2):
            shared = graph.edges["weight"][np.intersect1d(found.edges(earlier), found.edges(later))].sum()
            assert shared <= overlap * found.distances[later] + 1e-9


def test_bad_arguments_are_named():
    graph = fw.Graph.from_edges([0, 1], [1, 2])
    assert len(fw.alternatives(graph, [], [], 3)) == len(fw.alternatives(graph, [2], [0], 3)) == 0
    for name, value in {"count": 0, "overlap": 1.5, "stretch": 0.9}.items():
        with pytest.raises(fw.InputError, match=name):
            fw.alternatives(graph, [0], [2], **{"count": 2, name: value})
    with pytest.raises(fw.InputError, match="no weight may be negative"):
        fw.alternatives(graph.with_weights([-1, 1]), [0], [2], 2, overlap=0.5)
    with pytest.raises(csgraph.NegativeCycleError):
        csgraph.yen([[0, 1], [-2, 0]], 0, 1, 2)


def test_the_networkx_backend_goes_on_for_as_long_as_it_is_asked():
    G = nx.grid_2d_graph(8, 8)
    ours, theirs = (
        list(islice(nx.shortest_simple_paths(G, (0, 0), (2, 2), backend=backend), 70))
        for backend in ("fw_tensor", "networkx")
    )
    assert list(map(len, ours)) == list(map(len, theirs)) and len(set(map(tuple, ours))) == 70
    G.add_node("island")
    with pytest.raises(nx.NetworkXNoPath):
        next(nx.shortest_simple_paths(G, (0, 0), "island", backend="fw_tensor"))
