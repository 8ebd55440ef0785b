"""Random small inputs of every kind at once, against all simple paths summed in rational arithmetic.

FW_TENSOR_LONG_RUN=20000 draws that many cases of each kind instead of a few hundred.
"""

import os
from fractions import Fraction
from importlib.util import find_spec
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from reference import INF, as_dtype, as_float

import fw_tensor as fw

CASES = int(os.environ.get("FW_TENSOR_LONG_RUN", 400))
SIZE = 6
ROUNDINGS = 40  # of the sizes of a path's own weights
MARK = 77  # for no edge
MAGNITUDES = [0, 0.1, 0.3, 0.7, 1, 1, 2, 3, 1e-40, 1e-20, 1e-7, 1000000.03, 1e6, 1e17]


class Exact(NamedTuple):
    distances: np.ndarray
    bulks: np.ndarray  # the sum of the sizes of the weights along a shortest path
    is_clear: bool  # no cycle is negative by so little that rounding may forgive it


def simple_paths(matrix, path):
    yield path
    for head in np.flatnonzero(matrix[path[-1]] < INF).tolist():
        if head not in path:
            yield from simple_paths(matrix, [*path, head])


def sums_of(matrix, path):
    weights = [Fraction(matrix[edge]) for edge in pairwise(path)]
    return sum(weights), sum(map(abs, weights))


def solve_exactly(matrix, precision):
    best, on_cycle, is_clear = {}, np.zeros(SIZE, bool), True
    for path in (path for source in range(SIZE) for path in simple_paths(matrix, [source])):
        length, bulk = sums_of(matrix, path)
        best[path[0], path[-1]] = min(best.get((path[0], path[-1]), (INF, 0)), (length, -bulk))
        if matrix[path[-1], path[0]] < INF:
            length, bulk = sums_of(matrix, [*path, path[0]])
            on_cycle[path] |= length < 0
            is_clear &= (
                not -ROUNDINGS * (precision.eps * float(bulk) + float(precision.smallest_subnormal)) < length < 0
            )
    distances, bulks = np.full((SIZE, SIZE), INF), np.zeros((SIZE, SIZE))
    for pair, (length, bulk) in best.items():
        distances[pair], bulks[pair] = length, -bulk
    reach = (distances < INF).astype(int)
    distances[(reach * on_cycle) @ reach > 0] = -INF
    return Exact(distances, bulks, is_clear)


def draw_weights(rng, count, dtype):
    if np.dtype(dtype).kind == "f":
        weights = rng.choice(rng.choice(MAGNITUDES, rng.integers(1, 6)), count)
        weights *= rng.uniform(1, 2, count) if rng.random() < 0.3 else 1
    else:
        weights = rng.integers(0, rng.choice([2, 9, 60]), count)
    return (weights * np.where(rng.random(count) < rng.choice([0, 0.1, 0.4]), -1, 1)).astype(dtype)


def draw_edges(rng, dtype):
    count = rng.integers(1, 15)
    tails, heads = rng.integers(0, SIZE, (2, count))
    if rng.random() < 0.4:  # with no cycle, any signs will do
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    return tails, heads, draw_weights(rng, count, dtype)


def matrix_from(tails, heads, weights, size=SIZE):
    matrix = np.full((size, size), INF)
    np.minimum.at(matrix, (tails, heads), weights.astype(float))
    return matrix


def in_a_container(rng, tails, heads, weights, no_edge):
    """Often beside a ring of other vertices, with which the planner takes other ways."""
    size = rng.choice([SIZE, SIZE, 40, 150])
    ring = np.arange(SIZE, size)
    tails, heads = np.append(tails, ring), np.append(heads, np.roll(ring, 1))
    far = 1e17 if weights.dtype.kind == "f" and rng.random() < 0.3 else 0
    weights = np.append(weights, np.full(len(ring), far, weights.dtype))
    kind = rng.choice(["edges", "prepared", "dense", "sparse", "networkx"])
    if kind == "dense":
        matrix = matrix_from(tails, heads, np.where(weights == no_edge, INF, weights), size)
        return as_dtype(np.where(matrix == INF, no_edge or INF, matrix), weights.dtype)
    if kind == "sparse":
        return scipy.sparse.coo_array((weights, (tails, heads)), shape=(size, size))
    if kind == "networkx" and weights.dtype != np.float32:
        graph = nx.empty_graph(size, nx.MultiDiGraph)
        graph.add_weighted_edges_from(zip(tails.tolist(), heads.tolist(), weights.tolist(), strict=True))
        return graph
    graph = fw.Graph.from_edges(tails, heads, weights, num_vertices=size)
    return fw.prepare(graph) if kind == "prepared" else graph


def allowances(exact, dtype):
    precision = np.finfo(dtype if np.dtype(dtype).kind == "f" else "float64")
    return ROUNDINGS * (float(precision.eps) * exact.bulks + float(precision.smallest_subnormal))


def assert_within(found, expected, allowed):
    with np.errstate(invalid="ignore"):
        is_wrong = ~((found == expected) | (np.abs(found - expected) <= allowed))
    assert not is_wrong.any(), (np.argwhere(is_wrong), found[is_wrong], expected[is_wrong])


def assert_shortest(matrix, path, exact, allowed):
    ends = path[0], path[-1]
    assert len(set(path)) == len(path)
    assert abs(float(sums_of(matrix, path)[0]) - exact.distances[ends]) <= allowed[ends], path


def check_graph_case(seed):
    rng = np.random.default_rng(seed)
    kind = rng.choice(["float64", "float64", "float32", "int32"])
    (tails, heads, weights), no_edge = draw_edges(rng, kind), rng.choice([None, None, MARK])
    weights[(rng.random(len(weights)) < 0.2) & bool(no_edge)] = MARK
    matrix = matrix_from(tails, heads, np.where(weights == no_edge, INF, weights))
    exact = solve_exactly(matrix, np.finfo("float32" if kind == "float32" else "float64"))
    graph = in_a_container(rng, tails, heads, weights, no_edge)
    sources, targets = (rng.integers(0, SIZE, rng.choice([1, 2, 7, 60])) if rng.random() < 0.6 else None for _ in "st")
    method = rng.choice(list(fw.METHODS)) if rng.random() < 0.6 else "auto"
    lengths = exact.distances[np.isfinite(exact.distances)]
    options = {
        "dtype": rng.choice([None, "float32", "float64", *["int16"] * (kind == "int32")]),
        "limit": rng.choice([None, None, abs(rng.choice([1, *lengths]))]),
        "backend": "jax" if method in ("floyd-warshall", "frontier") and seed % 8 == 0 else "auto",
    }
    try:
        result = fw.shortest_paths(
            graph, sources=sources, targets=targets, method=method, no_edge=no_edge, negative_cycles="mark", **options
        )
    except fw.InputError as error:
        assert "cannot take this task" in str(error), error
        return False
    fw.verify(result.graph, result)
    if not exact.is_clear:
        return False

    rows, columns = (np.arange(SIZE) if ends is None else ends for ends in (sources, targets))
    found, cells = as_float(result.distances)[: len(rows), : len(columns)], np.ix_(rows, columns)
    allowed = allowances(exact, result.distances.dtype)
    may_be_cut = (exact.distances + allowed)[cells] > result.limit
    assert_within(found, np.where(may_be_cut & (found == INF), INF, exact.distances[cells]), allowed[cells])
    assert (found[found < INF] <= result.limit).all()
    if options["limit"] is not None and sources is not None:
        whole = fw.shortest_paths(graph, no_edge=no_edge, negative_cycles="mark", **{**options, "backend": "auto"})
        is_sure = np.abs(exact.distances[cells] - result.limit) > allowed[cells]
        is_sure |= (exact.distances == matrix)[cells]
        np.testing.assert_array_equal((as_float(whole.distances)[cells] < INF)[is_sure], (found < INF)[is_sure])

    for row, column in list(np.ndindex(found.shape))[:: found.size // 12 + 1]:
        source, target = int(rows[row]), int(columns[column])
        assert result.distance(source, target) == found[row, column]
        if not np.isfinite(found[row, column]):
            with pytest.raises(fw.NoPathError):
                result.path(source, target)
            continue
        path = result.path(source, target)
        assert_shortest(matrix, path, exact, allowances(exact, "float32" if kind == "float32" else "float64"))
        assert result.predecessors[row, path].tolist() == [-1, *path[:-1]]
    return True


def check_array_case(seed):
    rng = np.random.default_rng(seed)
    kind = rng.choice(["float64", "float32", "int32"])
    backend = rng.choice(["auto", "cpu", "jax", "triton" if find_spec("triton") else "cpu"], p=[0.4, 0.4, 0.17, 0.03])
    matrices = [matrix_from(*draw_edges(rng, kind)) for _ in range(3)]
    options = {"block_size": 2, "kappa": 2} if rng.random() < 0.5 and backend != "jax" else {}
    distances, predecessors = fw.floyd_warshall_with_predecessors(
        as_dtype(np.stack(matrices), kind), backend=str(backend), **options
    )
    for matrix, found, parents in zip(matrices, as_float(distances), predecessors, strict=True):
        exact = solve_exactly(matrix, np.finfo("float32" if kind == "float32" else "float64"))
        if not exact.is_clear:
            continue
        allowed = allowances(exact, kind)
        assert_within(found, exact.distances, allowed)
        for source, target in np.argwhere(np.isfinite(found)).tolist():
            path = [target]
            while path[0] != source and len(path) <= SIZE:
                path.insert(0, int(parents[source, path[0]]))
            assert_shortest(matrix, path, exact, allowed)
        fw.verify(as_dtype(matrix, kind), found if kind == "int32" else found.astype(kind))
    return True


@pytest.mark.filterwarnings("ignore:the matrix has zeros")
@pytest.mark.parametrize("check", [check_graph_case, check_array_case])
def test_against_rational_arithmetic(check):
    checked = 0
    for seed in range(CASES):
        try:
            checked += check(seed)
        except Exception as error:
            error.add_note(f"in {check.__name__}({seed})")
            raise
    assert checked > CASES / 2
