"""Derivatives on every back end, under JAX and PyTorch."""

from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import needs_triton
from reference import INF, matrix_of, plain_distances, plain_minplus, random_weights

import fw_tensor as fw

torch = pytest.importorskip("torch")
BACKENDS = ["cpu", "jax", pytest.param("triton", marks=needs_triton)]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def jax_pullback(function, arrays, cotangent):
    gradients = jax.jit(lambda *arrays: jax.vjp(function, *arrays)[1](jnp.asarray(cotangent)))(*arrays)
    return list(map(np.asarray, gradients))


def torch_pullback(function, arrays, cotangent):
    tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
    function(*tensors).backward(torch.tensor(cotangent))
    return [tensor.grad.numpy() for tensor in tensors]


PULLBACKS = pytest.mark.parametrize("pullback", [jax_pullback, torch_pullback])


def finite_difference(function, arrays, directions, step=1e-6):
    ahead, behind = (
        function(*(a + sign * step * d for a, d in zip(arrays, directions, strict=True))) for sign in (1, -1)
    )
    return np.subtract(ahead, behind, out=np.zeros_like(ahead), where=np.isfinite(ahead)) / (2 * step)


def directions_like(*arrays):
    return [np.random.default_rng(seed).normal(size=array.shape) for seed, array in enumerate(arrays)]


@pytest.mark.parametrize("backend", BACKENDS)
@PULLBACKS
def test_derivatives_match_finite_differences(backend, pullback):
    weights = random_weights(1, 13, density=0.17, real=True, potentials=10)
    np.fill_diagonal(weights, 1)
    direction, cotangent = directions_like(weights, weights)
    solve, expected = (
        partial(fw.floyd_warshall, backend=backend),
        finite_difference(plain_distances, [weights], [direction]),
    )
    assert np.isinf(plain_distances(weights)).any()
    (gradient,) = pullback(solve, [weights], cotangent)
    assert (gradient * direction).sum() == pytest.approx((expected * cotangent).sum(), rel=1e-6)
    assert not gradient[np.isinf(weights)].any()
    if pullback is jax_pullback:
        np.testing.assert_allclose(
            jax.jvp(solve, [jnp.asarray(weights)], [jnp.asarray(direction)])[1], expected, atol=1e-6
        )


@pytest.mark.parametrize("backend", BACKENDS)
@PULLBACKS
def test_minplus_derivatives_match_finite_differences(backend, pullback):
    a, b = np.stack([random_weights(seed, 7, real=True)[:5] for seed in (1, 2)]), random_weights(3, 7, real=True)[:, :6]
    *directions, cotangent = directions_like(a, b, plain_minplus(a, b))
    expected = finite_difference(plain_minplus, [a + 1, b], directions)
    multiply = partial(fw.minplus, backend=backend)
    gradients = pullback(multiply, [a + 1, b], cotangent)
    assert sum(map(np.vdot, gradients, directions)) == pytest.approx(np.vdot(expected, cotangent), rel=1e-6)
    if pullback is jax_pullback:
        tangent = jax.jvp(multiply, [jnp.asarray(a + 1), jnp.asarray(b)], list(map(jnp.asarray, directions)))[1]
        np.testing.assert_allclose(tangent, expected, atol=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
@PULLBACKS
def test_a_tie_sends_the_whole_derivative_down_one_path(backend, pullback):
    weights, pair = matrix_of("0>1:1 0>2:1 1>2:0 2>1:0 1>3:1 2>3:1 4>0:1"), np.zeros((5, 5))
    pair[0, 3] = pair[0, 4] = 1  # the second has no path
    (gradient,) = pullback(partial(fw.floyd_warshall, backend=backend), [weights], pair)
    assert set(gradient.ravel()) == {0, 1}
    assert (gradient.sum(1) - gradient.sum(0)).tolist() == [1, 0, 0, -1, 0]
    assert weights[gradient == 1].sum() == 2


@PULLBACKS
def test_the_gradient_of_total_travel_time_is_the_all_or_nothing_flow(pullback):
    weights, demand = random_weights(5, 40, density=0.1, real=True), np.random.default_rng(0).random((40, 40))
    result, flows = fw.shortest_paths(weights, method="dijkstra-heap"), np.zeros((40, 40))
    for source, target in np.argwhere(result.distances < INF):
        for edge in pairwise(result.path(source, target)):
            flows[edge] += demand[source, target]
    np.testing.assert_allclose(pullback(fw.floyd_warshall, [weights], demand)[0], flows)


def test_pairs_past_a_negative_cycle_have_no_derivative():
    weights = jnp.asarray(matrix_of("0>1:2 1>2:-5 2>1:3 2>3:1 4>0:6"))
    expected = np.zeros((5, 5))
    expected[4, 0] = 1
    np.testing.assert_array_equal(jax.grad(lambda w: fw.floyd_warshall(w).sum())(weights), expected)


@pytest.mark.parametrize("backend", ["cpu", "jax"])
def test_transforms_compose(backend):
    batch = jnp.stack([random_weights(seed, 9, density=0.5, real=True) for seed in range(6)])

    def loss(weights):
        return (jnp.minimum(fw.floyd_warshall(weights, backend=backend), 100) ** 2).sum()

    one_by_one = np.stack([jax.grad(loss)(weights) for weights in batch])
    assert one_by_one.any()
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(loss)))(batch), one_by_one)
    np.testing.assert_allclose(jax.grad(loss)(batch), one_by_one)
    np.testing.assert_allclose(jax.jacfwd(loss)(batch[0]), one_by_one[0])
    # The loss is piecewise quadratic with no linear part, so its Hessian takes the weights to the gradient.
    direction = jnp.where(batch[0] < INF, batch[0], 0)
    np.testing.assert_allclose(jax.jvp(jax.grad(loss), [batch[0]], [direction])[1], one_by_one[0])


def test_distances_keep_their_gradient_beside_predecessors():
    weights = jnp.asarray(matrix_of("0>1:2 1>2:3 0>2:9"))
    gradient = jax.grad(lambda w: fw.floyd_warshall_with_predecessors(w)[0][0, 2])(weights)
    assert np.argwhere(gradient).tolist() == [[0, 1], [1, 2]]
