"""A batch is one native call, and gives what each of its graphs gives by the general rules."""

import jax
import numpy as np
import pytest
from reference import as_dtype, as_float, assert_valid_trees, plain_distances, plain_minplus, random_weights

import fw_tensor as fw
from fw_tensor.dense.backend import Backend
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.kernels.isa import supported_sets

SIZES = [1, 2, 7, 9, 33, 49, 64, 65, 131]


@pytest.fixture(autouse=True)
def no_loop_in_python(monkeypatch):
    monkeypatch.setattr(CpuBackend, "_each", None)


def mixed_batch(size):
    """Hops, weights for 16 bits, larger ones, and many zeros: each fails the lanes of the one before."""
    drawn = [random_weights(seed, size, density=min(3 / size, 1), low=0) for seed in range(5)]
    return np.stack(
        [
            np.minimum(drawn[0], np.where(drawn[0] < np.inf, 1, np.inf)),
            30 * drawn[1],
            9000 * drawn[2],
            np.floor(drawn[3] / 12),
            drawn[4],
        ]
    )


@pytest.mark.parametrize("isa", supported_sets())
@pytest.mark.parametrize("dtype", ["float32", "float64", "int32"])
@pytest.mark.parametrize("size", SIZES)
def test_whole_weights(size, dtype, isa, monkeypatch):
    monkeypatch.setenv("FW_TENSOR_ISA", isa)
    weights = as_dtype(mixed_batch(size), dtype)
    distances, parents = fw.floyd_warshall_with_predecessors(weights)
    for matrix, found, trees in zip(weights, distances, parents, strict=True):
        np.testing.assert_array_equal(as_float(found), plain_distances(matrix))
        assert_valid_trees(matrix, found, trees)
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(parents, Backend.read_trees(CpuBackend(), weights, distances))


@pytest.mark.parametrize("heaviest", [126, 127, 128, 254, 255, 256, 32767, 65535])
def test_distances_at_the_ceiling_of_narrow_lanes(heaviest):
    weights = np.full((3, 70, 70), np.inf, np.float32)
    weights[:, 0, 1], weights[1:, 1, 2], weights[2, 2, 3] = heaviest, 1, heaviest
    for order in (weights, weights[::-1]):
        np.testing.assert_array_equal(fw.floyd_warshall(order), list(map(plain_distances, order)))


@pytest.mark.parametrize("size", [20, 70, 170, 330])
def test_real_weights_stay_symmetric_and_do_not_depend_on_the_batch(size):
    drawn = np.float32(random_weights(size, size, density=0.1, real=True))
    weights = np.stack([drawn, np.minimum(drawn, drawn.T), drawn.round()])
    distances, parents = fw.floyd_warshall_with_predecessors(weights)
    np.testing.assert_allclose(distances, list(map(plain_distances, weights)), rtol=1e-6)
    np.testing.assert_array_equal(distances[1], distances[1].T)
    np.testing.assert_array_equal(fw.floyd_warshall(weights[::-1])[::-1], distances)
    assert_valid_trees(weights[0], distances[0], parents[0], tolerance=1e-6)


@pytest.mark.parametrize("size", [9, 70])
def test_negative_weights_beside_fractions_with_a_cycle_below_rounding(size):
    signed, tiny = random_weights(0, size, potentials=9), random_weights(1, size, real=True)
    tiny[2, 3] = tiny[3, 2] = 1e-30
    weights = np.stack([signed, tiny])
    for matrix, found, trees in zip(weights, *fw.floyd_warshall_with_predecessors(weights), strict=True):
        np.testing.assert_allclose(found, plain_distances(matrix))
        assert_valid_trees(matrix, found, trees)


def test_a_bad_weight_is_named_wherever_it_lies():
    weights = np.ones((300, 70, 70), np.float32)
    weights[299, 69, 68] = np.nan
    with pytest.raises(fw.InputError, match=r"weights\[299, 69, 68\]"):
        fw.floyd_warshall(weights)


@pytest.mark.parametrize("dtype", ["float32", "float64", "int16", "uint8"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 70, 5), (70, 9, 131)])
def test_minplus_and_its_pivots(shape, dtype):
    height, depth, width = shape
    drawn = as_dtype(np.stack([random_weights(seed, 131) for seed in range(3)]), dtype)
    a, b = drawn[:, :height, :depth], drawn[::-1, :depth, :width]
    np.testing.assert_array_equal(as_float(fw.minplus(a, b)), plain_minplus(a, b))
    sums = as_float(a)[..., None] + as_float(b)[:, None]
    expected = np.where(sums.min(2) < np.inf, sums.argmin(2), -1)
    np.testing.assert_array_equal(CpuBackend().minplus_pivots(a, b), expected)


@pytest.mark.parametrize("size", SIZES)
def test_sums_over_trees_agree_with_pointer_doubling(size):
    backend, weights = CpuBackend(), mixed_batch(size)
    parents = fw.floyd_warshall_with_predecessors(weights)[1]
    values = np.random.default_rng(0).integers(-9, 9, weights.shape).astype(float)
    for operation in ("along", "flows"):
        expected = getattr(Backend, operation)(backend, parents, values)
        np.testing.assert_array_equal(getattr(backend, operation)(parents, values), expected)
    with jax.enable_x64(True):
        np.testing.assert_array_equal(jax.vjp(fw.floyd_warshall, weights)[1](values)[0], expected)
