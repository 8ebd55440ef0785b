"""Graphs for tests, and plain solvers and checks that share no code with the library."""

from dataclasses import replace

import numpy as np

import fw_tensor as fw
from fw_tensor.graphs.graph import build_graph
from fw_tensor.graphs.labels import Labels

INF = np.inf


def top_of(dtype):
    return INF if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max


def as_float(values):
    values = np.asarray(values)
    floats = values.astype(np.float64)
    if values.dtype.kind in "iu":
        floats[values == np.iinfo(values.dtype).max] = INF
    if values.dtype.kind == "i":
        floats[values == np.iinfo(values.dtype).min] = -INF
    return floats


def as_dtype(weights, dtype):
    typed = np.where(np.isinf(weights), 0, weights).astype(dtype)
    typed[np.isinf(weights)] = top_of(dtype)
    return typed


def plain_distances(weights):
    d = as_float(weights)
    np.fill_diagonal(d, np.minimum(d.diagonal(), 0))
    with np.errstate(invalid="ignore", over="ignore"):
        for k in range(len(d)):
            d = np.fmin(d, d[:, k, None] + d[k])
    reach = (d < INF).astype(float)
    d[(reach * (d.diagonal() < 0)) @ reach > 0] = -INF
    return d


def plain_minplus(a, b):
    return (as_float(a)[..., :, :, None] + as_float(b)[..., None, :, :]).min(-2)


def matrix_of(edges, size=None):
    """A weight matrix from text such as "0>1:2 1>2:5"."""
    triples = triples_of(edges)
    size = size or 1 + max(max(u, v) for u, v, _ in triples)
    weights = np.full((size, size), INF)
    for u, v, w in triples:
        weights[u, v] = min(weights[u, v], w)
    return weights


def triples_of(edges):
    words = [edge.replace(">", ":").split(":") for edge in edges.split()]
    return [(int(u), int(v), float(w)) for u, v, w in words]


def random_weights(seed, size, *, density=0.3, low=1, high=20, real=False, potentials=0):
    rng = np.random.default_rng(seed)
    draw = rng.uniform if real else lambda low, high, shape: rng.integers(low, high + 1, shape).astype(float)
    weights = draw(low, high, (size, size))
    if potentials:
        shift = draw(0, potentials, size)
        weights += shift[:, None] - shift
    weights[rng.random((size, size)) >= density] = INF
    np.fill_diagonal(weights, 0)
    return weights


def assert_valid_trees(weights, distances, predecessors, sources=None, tolerance=1e-9):
    """Every finite distance has a simple path over real edges that sums to it."""
    weights, distances, predecessors = as_float(weights), as_float(distances), np.asarray(predecessors)
    size = len(weights)
    sources = np.arange(size) if sources is None else np.asarray(sources)
    wanted = np.isfinite(distances) & (np.arange(size) != sources[:, None])
    np.testing.assert_array_equal(predecessors >= 0, wanted)
    rows, at = np.nonzero(wanted)
    expected, total = distances[rows, at], np.zeros(len(at))
    for _ in range(size):
        walking = at != sources[rows]
        if not walking.any():
            break
        before = predecessors[rows[walking], at[walking]]
        total[walking] += weights[before, at[walking]]
        at[walking] = before
    assert (at == sources[rows]).all(), "a path never reaches its source"
    np.testing.assert_allclose(total, expected, rtol=tolerance, atol=tolerance)


def graph_of(edges, dtype=None, **options):
    tails, heads, weights = zip(*triples_of(edges), strict=True)
    return fw.Graph.from_edges(tails, heads, np.array(weights, dtype), **options)


def streets(seed, side=14, *, real=False, low=0, zones=0, potentials=0):
    """A grid with gaps, parallel and two-way edges, and zones that no path may cross."""
    rng, corners = np.random.default_rng(seed), np.random.default_rng(seed).permutation(side * side).reshape(side, side)
    pairs = np.concatenate([np.stack([grid[:-1].ravel(), grid[1:].ravel()], 1) for grid in (corners, corners.T)])
    pairs = rng.permuted(pairs[rng.integers(0, len(pairs), 2 * len(pairs))], axis=1)
    draw = rng.uniform if real else rng.integers
    weights = draw(low, 4, len(pairs)).astype(float)
    if potentials:
        shift = draw(0, potentials, side * side)
        weights += shift[pairs[:, 0]] - shift[pairs[:, 1]]
    is_one_way = (rng.random(len(pairs)) < 0.5) | bool(potentials)
    columns = {"length": rng.uniform(1, 9, len(pairs))}
    graph = build_graph(*pairs.T, weights, Labels(range(side * side)), directed=is_one_way, columns=columns)
    return replace(graph, zone_count=zones, closed_count=zones)


def distances_of(graph):
    """Floyd-Warshall over only the pivots that paths may cross."""
    entries, d = graph.to_scipy().tocoo(), np.full((graph.num_vertices,) * 2, INF)
    np.minimum.at(d, entries.coords, entries.data)
    np.fill_diagonal(d, 0)
    for k in range(graph.closed_count, len(d)):
        d = np.minimum(d, d[:, k, None] + d[k])
    return d


def lines(text):
    """A small file, written with " / " between its lines."""
    return text.replace(" / ", "\n") + "\n"


def plain_best_paths(weights, semiring):
    """Minimax, widest or most reliable values of a float matrix, one pivot at a time and in the widest floats."""
    values = np.array(weights, np.longdouble)
    if semiring != "min-max":
        values[values == np.inf] = 0
    best, both = {"min-max": (np.minimum, np.maximum), "max-min": (np.maximum, np.minimum)}.get(
        semiring, (np.maximum, np.multiply)
    )
    np.fill_diagonal(values, 0)
    for pivot in range(len(values)):
        values = best(values, both(values[:, pivot, None], values[pivot]))
    np.fill_diagonal(values, {"min-max": 0, "max-min": np.inf, "max-times": 1}[semiring])
    return values.astype(np.float64)


def random_probabilities(seed, size, density, dtype="float64"):
    """Some are 0, some 1, and many tie."""
    rng = np.random.default_rng(seed)
    weights = np.where(rng.random((size, size)) < 0.5, rng.random((size, size)), rng.integers(0, 9, (size, size)) / 8)
    return np.where(rng.random((size, size)) < density, weights, np.inf).astype(dtype)


def assert_best_paths(found, weights, semiring):
    found = as_float(np.asarray(found))
    tolerance = (semiring == "max-times") * (1e-5 if np.asarray(weights).dtype == np.float32 else 1e-13)
    np.testing.assert_allclose(found, plain_best_paths(as_float(np.asarray(weights)), semiring), rtol=tolerance)
