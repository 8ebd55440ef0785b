"""Minimax, widest and most reliable paths in the array functions, on every back end."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from reference import as_dtype, assert_best_paths, random_probabilities
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

import fw_tensor as fw

each_semiring = pytest.mark.parametrize("semiring", ["min-max", "max-min", "max-times"])


@each_semiring
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_back_end_agrees(semiring, dtype, backend):
    weights = random_probabilities(0, 21, 0.12, dtype)
    for options in ({"method": "scan"}, {"block_size": 8, "kappa": 2}):
        found = fw.floyd_warshall(weights, backend=backend, semiring=semiring, **options)
        assert found.dtype == dtype
        assert_best_paths(found, weights, semiring)


@each_semiring
@pytest.mark.parametrize("size", [0, 1, 7, 64, 130, 260])
def test_sizes_batches_and_symmetry(semiring, size):
    drawn = random_probabilities(size, size, 3 / max(size, 1), "float32" if size % 4 else "float64")
    batch = np.stack([drawn, np.minimum(drawn, drawn.T)])
    for weights, found in zip(batch, fw.floyd_warshall(batch, semiring=semiring), strict=True):
        assert_best_paths(found, weights, semiring)
        assert_best_paths(fw.floyd_warshall(weights, semiring=semiring), weights, semiring)


@pytest.mark.parametrize("semiring", ["min-max", "max-min"])
@pytest.mark.parametrize(("dtype", "scale"), [("float64", 200), ("float32", 5e4), ("uint8", 200), ("int32", 1e9)])
def test_whole_weights(semiring, dtype, scale, backend):
    size = 200 if backend == "cpu" else 12
    weights = as_dtype(np.round(scale * random_probabilities(1, size, 3 / size)), dtype)
    assert_best_paths(fw.floyd_warshall(weights, semiring=semiring, backend=backend), weights, semiring)


@pytest.mark.parametrize("backend", ["cpu", "jax"])
def test_a_bottleneck_is_exactly_an_edge_however_small_or_large(backend):
    weights = np.full((5, 5), np.inf)
    weights[range(4), range(1, 5)] = 5e-324, -0.0, 1e-310, 1.7e308
    for semiring in ("min-max", "max-min"):
        assert_best_paths(fw.floyd_warshall(weights, semiring=semiring, backend=backend), weights, semiring)
    assert fw.floyd_warshall(np.array([[0, 2**62 + 1], [2**62, 0]]), semiring="max-min")[0, 1] == 2**62 + 1


@pytest.mark.parametrize(("dtype", "each", "tolerance"), [("float64", 0.3, 1e-12), ("float32", 0.9, 1e-4)])
def test_a_long_product_keeps_its_digits(dtype, each, tolerance):
    weights = np.full((550, 550), np.inf, dtype)
    weights[range(549), range(1, 550)] = each
    found = fw.floyd_warshall(weights, semiring="max-times", method="scan")[0]
    np.testing.assert_allclose(found, np.longdouble(weights[0, 1]) ** np.arange(550), rtol=tolerance)


def test_minimax_is_single_linkage():
    lengths = pdist(np.random.default_rng(0).random((300, 3)))
    expected = squareform(hierarchy.cophenet(hierarchy.single(lengths)))
    np.testing.assert_array_equal(fw.floyd_warshall(squareform(lengths), semiring="min-max"), expected)


@each_semiring
def test_derivatives_in_jax_and_pytorch(semiring):
    rng = np.random.default_rng(0)
    weights = np.where(rng.random((6, 6)) < 0.5, rng.uniform(0.1, 0.9, (6, 6)), np.inf)
    tangent, cotangent = rng.normal(size=(2, 6, 6))

    def solve(weights):
        return fw.floyd_warshall(weights, semiring=semiring)

    with np.errstate(invalid="ignore"):
        moved = np.nan_to_num((solve(weights + 1e-7 * tangent) - solve(weights - 1e-7 * tangent)) / 2e-7)
    with jax.enable_x64(True):
        pushed = jax.jit(lambda w, t: jax.jvp(jax.vmap(solve), (w[None],), (t[None],))[1][0])(weights, tangent)
        (pulled,) = jax.vjp(solve, jnp.asarray(weights))[1](jnp.asarray(cotangent))
    tensors = [torch.tensor(each) for each in (weights, tangent, cotangent)]
    by_torch = torch.func.jvp(solve, (tensors[0],), (tensors[1],))[1], *torch.func.vjp(solve, tensors[0])[1](tensors[2])
    for forwards, backwards in ((pushed, pulled), by_torch):
        np.testing.assert_allclose(forwards.tolist(), moved, atol=1e-7)
        assert np.vdot(backwards.tolist(), tangent) == pytest.approx(np.vdot(moved, cotangent), abs=1e-6)


@pytest.mark.parametrize("size", [3, 140])
@pytest.mark.parametrize(("semiring", "weight"), [("min-max", -1), ("max-min", np.nan), ("max-times", 1.5)])
def test_a_weight_out_of_range_is_named(semiring, weight, size):
    weights = np.full((size, size), 0.5, np.float32)
    weights[2, 1] = weight
    for kind in (np.asarray, jnp.asarray, torch.tensor):
        with pytest.raises(fw.InputError, match=f"edge 2 -> 1.*{semiring}"):
            fw.floyd_warshall(kind(weights), semiring=semiring)
    assert np.isnan(jax.jit(lambda w: fw.floyd_warshall(w, semiring=semiring))(weights)).all()


def test_what_has_no_meaning_is_refused():
    for call, name in [
        (lambda: fw.floyd_warshall([[0.0]], semiring="min-max", temperature=1), "temperature"),
        (lambda: fw.floyd_warshall([[0]], semiring="max-times"), "floats"),
        (lambda: fw.floyd_warshall([[0]], semiring="minmax"), "min-max"),
        (lambda: fw.floyd_warshall_with_predecessors([[0]], semiring="min-max"), "shortest_paths"),
    ]:
        with pytest.raises(fw.Error, match=name):
            call()
