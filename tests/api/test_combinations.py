"""Graphs large enough for lanes, cores, dropped edges and several blocks, with arguments in random combinations.

Paths need no oracle: each must be simple and sum to its distance, and all ways to ask for them must agree.
"""

import os
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

import fw_tensor as fw
from fw_tensor import csgraph

CASES = int(os.environ.get("FW_TENSOR_LONG_RUN", 120))
FIRST = int(os.environ.get("FW_TENSOR_FIRST_SEED", 0))
METHODS = [
    *["auto"] * 8,
    *["elimination"] * 3,
    *("elimination-tree", "floyd-warshall", "bellman-ford-lanes", "dijkstra-near", "johnson", "two-queue"),
]
pytestmark = pytest.mark.filterwarnings("ignore:the graph has no small separators")


def draw_ends(rng):
    kind = rng.choice(["grid", "random", "dense", "chain", "hub", "islands"])
    size = int(50 * (14 if kind == "dense" else 40) ** rng.random())
    vertices = np.arange(size)
    if kind == "grid":
        side = int(size**0.5)
        tails, heads = np.append(vertices[:-1], vertices[:-side]), np.append(vertices[1:], vertices[side:])
    elif kind == "chain":
        tails, heads = vertices[:-1], vertices[1:]
    elif kind == "dense":
        tails, heads = np.nonzero(rng.random((size, size)) < rng.choice([0.3, 1]))
    else:
        tails, heads = rng.integers(0, size, (2, int(size * rng.uniform(1, 5))))
        heads = {
            "hub": np.where(heads % 3, heads, 0),
            "islands": np.minimum(tails // 30 * 30 + heads % 30, size - 1),
        }.get(kind, heads)
    order = rng.permutation(size) if rng.random() < 0.5 else vertices
    return size, order[tails], order[heads]


def draw_weights(rng, count):
    kind = rng.choice(["whole", "tenths", "real", "ones", "specks", "one huge"], p=[0.3, 0.25, 0.2, 0.05, 0.1, 0.1])
    weights = {
        "whole": rng.integers(1, rng.choice([3, 10, 1000]), count).astype(float),
        "tenths": rng.integers(1, 91, count) / 10,
        "ones": np.ones(count),
    }.get(kind, rng.uniform(0.1, 9, count))
    weights[rng.random(count) < rng.choice([0, 0.03, 0.3, 0.7]) / max(count / 5000, 1)] = 0
    if kind == "specks":  # which sums absorb
        weights[rng.random(count) < 0.3] *= 10.0 ** -rng.integers(12, 20)
    if kind == "one huge":
        weights[rng.integers(count)] = 1e17
    return weights, kind in ("whole", "ones")


def draw_graph(rng):
    """With its distances from all vertices, and whether floats add its weights exactly."""
    size, tails, heads = draw_ends(rng)
    weights, is_exact = draw_weights(rng, len(tails))
    is_back = rng.random(len(tails)) < rng.choice([0, 0.5, 1, 1])
    tails, heads, weights = (
        np.append(tails, heads[is_back]),
        np.append(heads, tails[is_back]),
        np.append(weights, weights[is_back]),
    )
    potentials = np.zeros(size)
    if rng.random() < 0.25 and weights.max() < 1e9 and weights[weights > 0].min(initial=1) > 0.01:
        weights, potentials = np.round(weights * 2**20) / 2**20, rng.integers(0, 20, size).astype(float)
        if not is_exact and rng.random() < 0.5:  # then sums of these need more digits than floats have
            weights = weights + rng.random(len(weights)) / 7 * (weights > 0)
    zones = int(rng.choice([0, 0, 0, size // 10]))
    plain = replace(fw.Graph.from_edges(tails, heads, weights, num_vertices=size), zone_count=zones, closed_count=zones)
    split = plain.view.network
    matrix = scipy.sparse.csr_array(split.adjacency[::-1], (split.size,) * 2)

    def distances_from(sources):
        rows = dijkstra(matrix, indices=plain.departures(sources))[:, :size] + (potentials[sources, None] - potentials)
        rows[np.arange(len(sources)), sources] = 0
        return rows

    graph = plain.with_weights(weights + (potentials[tails] - potentials[heads]))
    return fw.prepare(graph) if rng.random() < 0.3 else graph, distances_from, is_exact


def draw_vertices(rng, size):
    count = rng.choice([1, 3, 40, 70, size if size < 600 else 130])
    return np.arange(size) if count == size else rng.integers(0, size, count)


def draw_out(rng, shape, dtype):
    padded = np.zeros(shape[0] * shape[1] * np.dtype(dtype).itemsize + 1, np.uint8)
    return [
        None,
        None,
        np.empty(shape, dtype, order="F"),
        np.empty((shape[0], 2 * shape[1]), dtype)[::-1, ::2],
        padded[1:].view(dtype).reshape(shape),
    ][rng.integers(5)]


def sums_over(parents, sources, graph):
    """The weight of each chain of parents, or inf where there is none. Every chain must end at its source."""
    weights = np.full((graph.num_vertices,) * 2, np.inf)
    np.minimum.at(weights, (graph.edges["source"], graph.edges["target"]), graph.edges["weight"])
    vertices = np.arange(graph.num_vertices)
    above = np.where(parents >= 0, parents, vertices)
    sums = np.where(parents >= 0, weights[above, vertices], 0)
    assert np.isfinite(sums).all(), "a path takes an edge that is not there"
    assert ((above >= graph.closed_count) | (above == sources[:, None]) | (parents < 0)).all(), "a path crosses a zone"
    for _ in range(graph.num_vertices.bit_length()):
        sums, above = sums + np.take_along_axis(sums, above, 1), np.take_along_axis(above, above, 1)
    assert ((above == sources[:, None]) | (parents < 0)).all(), "a chain of parents does not end at its source"
    return np.where(above == sources[:, None], sums, np.inf)


def assert_close(found, expected, graph, precision=1e-11):
    np.testing.assert_allclose(found, expected, rtol=precision, atol=1e-9 * graph.network.negative)


def check_distances(found, expected, limit, graph, precision):
    is_cut = np.isinf(found) & (expected > limit - precision * limit - 1e-9)
    assert_close(np.where(is_cut, expected, found), expected, graph, precision)
    assert (found[np.isfinite(found)] <= limit * (1 + precision)).all()


def check_parents(parents, sources, expected, limit, graph):
    sums = sums_over(parents, sources, graph)
    assert_close(np.where(np.isinf(sums) & (expected >= limit * (1 - 1e-6) - 1e-9), expected, sums), expected, graph)
    is_a_parent = np.zeros(parents.shape, bool)
    is_a_parent[np.nonzero(parents >= 0)[0], parents[parents >= 0]] = True
    is_out_of_reach = np.isinf(expected) | (expected > limit * (1 + 1e-6) + 1e-9)
    assert not ((parents >= 0) & is_out_of_reach & ~(is_a_parent & graph.network.negative)).any()
    return sums


def check_paths(rng, result, sources, targets, distances):
    graph, parents, has_path = result.graph, result.predecessors, np.isfinite(distances)
    tails, heads, tolls = graph.edges["source"], graph.edges["target"], rng.random(len(graph.edges["weight"]))
    paid, demand = result.along(tolls), rng.random(distances.shape) * has_path
    np.testing.assert_array_equal(np.isfinite(paid), has_path)
    flows = result.flows(demand)
    np.testing.assert_allclose(flows @ tolls, (paid[has_path] * demand[has_path]).sum(), rtol=1e-9)
    size = graph.num_vertices
    balance = np.bincount(targets, demand.sum(0), size) - np.bincount(sources, demand.sum(1), size)
    np.testing.assert_allclose(np.bincount(heads, flows, size) - np.bincount(tails, flows, size), balance, atol=1e-7)
    for row, column in zip(rng.integers(0, len(sources), 12), rng.integers(0, len(targets), 12), strict=True):
        if not has_path[row, column]:
            with pytest.raises(fw.NoPathError):
                result.path(sources[row], targets[column])
            continue
        path = result.path(sources[row], targets[column])
        assert (path[0], path[-1], len(set(path))) == (sources[row], targets[column], len(path))
        assert all(parents[row, head] == tail for tail, head in pairwise(path))
        steps = (np.flatnonzero((tails == tail) & (heads == head)) for tail, head in pairwise(path))
        entries = [parallel[graph.edge_table.weights[parallel].argmin()] for parallel in steps]
        np.testing.assert_allclose(tolls[entries].sum(), paid[row, column], rtol=1e-9)


def check_drop_in(rng, graph, sources, expected, limit):
    matrix = graph.to_scipy()
    if rng.random() < 0.3 and graph.num_vertices < 700:
        entries, matrix = matrix.tocoo(), np.ma.masked_all(matrix.shape)
        matrix[entries.coords] = entries.data
    distances, parents = csgraph.dijkstra(matrix, indices=sources, return_predecessors=True, limit=limit)
    check_distances(distances, expected, limit, graph, 1e-11)
    assert np.isfinite(check_parents(parents, sources, expected, limit, graph)[np.isfinite(distances)]).all()


def check_arrays(rng, graph, sources, expected, canonical):
    entries, dtype = graph.to_scipy().tocoo(), rng.choice(["float32", "float64"])
    weights = np.full(entries.shape, np.inf, dtype)
    weights[entries.coords] = entries.data
    if dtype == "float32" and graph.network.negative and not graph.network.whole:
        return  # rounding the weights may have made a cycle negative
    parents = fw.floyd_warshall_with_predecessors(weights)[1][sources]
    assert_close(sums_over(parents, sources, graph), expected, graph, 1e-11 if dtype == "float64" else 2e-5)
    if canonical is not None:
        np.testing.assert_array_equal(parents, canonical)


def check_case(seed):
    rng = np.random.default_rng(seed)
    graph, distances_from, is_exact = draw_graph(rng)
    sources, targets = (draw_vertices(rng, graph.num_vertices) for _ in range(2))
    expected, limit = distances_from(sources), np.inf
    if rng.random() < 0.5:  # some pair lies right at it
        limit = max(np.quantile(expected[np.isfinite(expected)], rng.random(), method="lower"), 0)
    dtype = rng.choice(["float64", "float64", "float32", *["int32"] * is_exact])
    result = fw.shortest_paths(
        graph,
        sources=sources,
        targets=targets,
        method=rng.choice(METHODS),
        dtype=dtype,
        limit=None if limit == np.inf else limit,
        out=draw_out(rng, (len(sources), len(targets)), dtype),
        threads=int(rng.integers(1, 4)),
    )
    distances = np.where(result.distances == 2**31 - 1, np.inf, result.distances.astype(float))
    check_distances(distances, expected[:, targets], limit, graph, 2e-5 if dtype == "float32" else 1e-11)
    sums = check_parents(result.predecessors, sources, expected, limit, graph)
    assert np.isfinite(sums[:, targets][np.isfinite(distances)]).all()
    along = result.along("weight")
    assert_close(along, np.where(np.isfinite(distances), expected[:, targets], np.inf), graph)
    check_paths(rng, result, sources, targets, distances)

    canonical = None
    if is_exact:  # then no argument, and no method, may change a tie
        canonical = fw.shortest_paths(replace(graph, supergraph=None), sources=sources).predecessors
        np.testing.assert_array_equal(np.where(np.isfinite(sums), canonical, -1), result.predecessors)
    if not graph.closed_count:
        check_drop_in(rng, graph, sources, expected, limit)
    if not graph.closed_count and graph.num_vertices < 400:
        check_arrays(rng, graph, sources, expected, canonical)


@pytest.mark.parametrize("seed", range(FIRST, FIRST + CASES))
def test_a_combination(seed):
    check_case(seed)
