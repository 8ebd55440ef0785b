"""One suite over every back end. Triton runs in its interpreter, or at larger sizes on a GPU."""

import numpy as np
import pytest
from conftest import needs_triton
from reference import (
    INF,
    as_dtype,
    as_float,
    assert_valid_trees,
    matrix_of,
    plain_distances,
    plain_minplus,
    random_weights,
    top_of,
)

import fw_tensor as fw
from fw_tensor.dense.devices import has_gpu

# XLA compiles each shape anew, so the tests share few.
SIZE, BLOCK = (300, 64) if has_gpu() else (19, 4)
DTYPES = ["float32", "float64", "int32"]


def solve(weights, backend, **options):
    return fw.floyd_warshall_with_predecessors(weights, backend=backend, **{"block_size": BLOCK, "kappa": 2, **options})


def padded(edges, dtype="float64"):
    return as_dtype(matrix_of(edges, SIZE), dtype)


@pytest.mark.parametrize("kappa", [1, 2, 3, 5])
def test_every_kappa_gives_the_same_distances(backend, kappa):
    weights = random_weights(kappa, SIZE, density=3 / SIZE)
    distances = fw.floyd_warshall(weights, backend=backend, block_size=BLOCK, kappa=kappa)
    np.testing.assert_array_equal(distances, plain_distances(weights))


@pytest.mark.parametrize(
    "options", [{"method": "scan"}, {"block_size": 3}, {"block_size": 1000, "kappa": 7}, {}], ids=str
)
def test_scan_and_awkward_block_sizes(backend, options):
    weights = as_dtype(random_weights(7, SIZE, density=3 / SIZE), "int32")
    np.testing.assert_array_equal(
        as_float(fw.floyd_warshall(weights, backend=backend, **options)), plain_distances(weights)
    )


@pytest.mark.parametrize("potentials", [0, 40])
@pytest.mark.parametrize("dtype", DTYPES)
def test_whole_weights_are_exact_and_paths_survive_zero_cycles(backend, dtype, potentials):
    weights = as_dtype(random_weights(3, SIZE, density=4 / SIZE, low=0, high=2, potentials=potentials), dtype)
    original = weights.copy()
    distances, predecessors = solve(weights, backend)
    assert (distances.dtype, predecessors.dtype) == (dtype, np.int32)
    np.testing.assert_array_equal(as_float(distances), plain_distances(weights))
    np.testing.assert_array_equal(weights, original)
    assert_valid_trees(weights, distances, predecessors)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_real_weights_are_within_one_rounding_for_each_edge(backend, dtype):
    weights = random_weights(4, SIZE, density=3 / SIZE, real=True).astype(dtype)
    distances, predecessors = solve(weights, backend)
    bound = SIZE * np.finfo(dtype).eps
    np.testing.assert_allclose(distances, plain_distances(weights), rtol=bound)
    assert_valid_trees(weights, distances, predecessors, tolerance=bound)


@pytest.mark.parametrize("dtype", DTYPES)
def test_negative_cycles_mark_only_the_pairs_that_can_pass_them(backend, dtype):
    distances, _ = solve(padded("0>1:2 1>2:-5 2>1:3 2>3:1 4>0:6 5>6:1 6>6:-2", dtype), backend)
    distances = as_float(distances)
    assert distances[0, :5].tolist() == [0, -INF, -INF, -INF, INF]
    assert (distances[4, 0], distances[3, 3], distances[5, 6]) == (6, 0, -INF)
    for seed in range(2):
        weights = as_dtype(random_weights(seed, SIZE, density=2 / SIZE, low=-9, high=9), dtype)
        distances, predecessors = solve(weights, backend)
        np.testing.assert_array_equal(as_float(distances), plain_distances(weights))
        assert_valid_trees(weights, distances, predecessors)


@pytest.mark.parametrize(
    ("edges", "row"),
    [
        ("0>1:0 1>2:4 0>2:7", [0, 0, 4]),
        ("0>1:3e-9 1>2:4e-9 0>2:1", [0, 3e-9, 7e-9]),
        ("0>0:7 0>1:3 1>1:2", [0, 3, INF]),
        ("0>1:2 1>2:5 2>1:-5 2>3:1", [0, 2, 7, 8]),
        ("0>1:0.3 1>2:-0.1 2>0:-0.2", [0, 0.3, 0.2]),
    ],
)
def test_edge_cases(backend, edges, row):
    distances, predecessors = solve(padded(edges), backend)
    np.testing.assert_allclose(distances[0, : len(row)], row, rtol=1e-13)
    assert_valid_trees(padded(edges), distances, predecessors)


def test_leading_axes_are_a_batch(backend):
    weights = np.stack([random_weights(seed, 6, low=-1) for seed in range(6)]).reshape(2, 3, 6, 6)
    distances, predecessors = solve(weights, backend)
    for index in np.ndindex(2, 3):
        np.testing.assert_array_equal(distances[index], plain_distances(weights[index]))
        assert_valid_trees(weights[index], distances[index], predecessors[index])


@pytest.mark.parametrize("dtype", [*DTYPES, "int64", "int8"])
def test_minplus(backend, dtype):
    for low in (0, -9):
        a, b = (as_dtype(random_weights(seed, SIZE + 60, low=low), dtype) for seed in (1, 2))
        a, b = np.stack([a[:5, :SIZE], a[5:10, :SIZE]]), b[:SIZE]
        product = fw.minplus(a, b, backend=backend)
        assert product.dtype == dtype
        np.testing.assert_array_equal(as_float(product), plain_minplus(a, b))


@pytest.mark.parametrize("dtype", ["int32", "float32"])
def test_overflow_raises_but_a_large_distance_that_fits_does_not(backend, dtype):
    large = 2_000_000_000 if dtype == "int32" else 3e38
    for sign in (1, -1):
        with pytest.raises(fw.DistanceOverflowError, match=dtype):
            solve(padded(f"0>1:{sign * large} 1>2:{sign * large}", dtype), backend)
    distances, _ = solve(padded(f"0>1:{large} 1>2:{large} 0>2:5", dtype), backend)
    assert distances[0, :4].tolist() == np.array([0, large, 5, top_of(dtype)], dtype).tolist()


def test_nan_is_refused_with_its_place(backend):
    weights = padded("0>1:1")
    weights[1, 2] = np.nan
    with pytest.raises(fw.InputError, match=r"weights\[1, 2\] is nan"):
        solve(weights, backend)


@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
def test_arrays_come_back_as_the_same_kind(backend, library):
    module, weights = pytest.importorskip(library), random_weights(5, SIZE).astype(np.float32)
    given = module.asarray(weights.copy())
    given = given.cuda() if library == "torch" and has_gpu() else given
    distances, predecessors = solve(given, backend)
    assert type(distances) is type(predecessors) is type(given)
    assert (distances.dtype, distances.device) == (given.dtype, given.device)
    assert distances.tolist() == plain_distances(weights).tolist()
    assert given.tolist() == weights.tolist()


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("frontier", "jax"),
        ("dijkstra-array", "jax"),
        ("floyd-warshall", "jax"),
        pytest.param("frontier", "triton", marks=needs_triton),
        pytest.param("floyd-warshall", "triton", marks=needs_triton),
    ],
)
def test_methods_on_accelerators(method, name):
    weights = random_weights(6, SIZE, density=3 / SIZE, low=0, potentials=0 if "dijkstra" in method else 30)
    expected, sources = plain_distances(weights), [3, 0, 3, 7, 11]
    result = fw.shortest_paths(weights, sources=sources, method=method, backend=name)
    assert result.plan.backend == name
    np.testing.assert_array_equal(result.distances, expected[sources])
    assert_valid_trees(weights, result.distances, result.predecessors, sources)
    near = fw.shortest_paths(weights, sources=sources, method=method, backend=name, limit=12)
    np.testing.assert_array_equal(near.distances, np.where(expected <= 12, expected, INF)[sources])
