"""PyTorch's `vmap` and `grad` give what loops and autograd do."""

import pytest

import fw_tensor as fw

torch = pytest.importorskip("torch")

RING = fw.Graph.from_edges(*zip(*((tail, (tail + step) % 5) for tail in range(5) for step in range(5)), strict=True))
FIXED = torch.arange(25.0).reshape(5, 5) % 7
FUNCTIONS = {
    "floyd_warshall": fw.floyd_warshall,
    "with predecessors": lambda weights: torch.mul(*fw.floyd_warshall_with_predecessors(weights)),
    "minplus": lambda weights: fw.minplus(FIXED, weights),
    "distances": lambda weights: fw.distances(RING, weights.flatten()),
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_vmap_and_grad(function):
    def loss(weights):
        return (function(weights) * FIXED).sum()

    batch = torch.rand(5, 3, 5, generator=torch.Generator().manual_seed(0))
    each = [weights.clone().requires_grad_() for weights in batch.unbind(1)]
    torch.testing.assert_close(torch.vmap(function, 1)(batch), torch.stack(list(map(function, each))))
    gradients = torch.stack(torch.autograd.grad(sum(map(loss, each)), each))
    torch.testing.assert_close(torch.func.grad(loss)(batch[:, 0]), gradients[0])
    torch.testing.assert_close(torch.vmap(torch.func.grad(loss), 1)(batch), gradients)
    whole = torch.func.grad(lambda weights: torch.vmap(loss, 1)(weights).sum())(batch)
    torch.testing.assert_close(whole.movedim(1, 0), gradients)


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_second_derivatives(function):
    weights = torch.rand(5, 5, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    assert torch.autograd.gradgradcheck(lambda weights: function(weights) ** 2, weights.clone().requires_grad_())
    slope = torch.func.grad(lambda weights: (function(weights) ** 2).sum())
    curve, step = torch.func.grad(lambda weights: (slope(weights) * FIXED).sum())(weights), 1e-7
    torch.testing.assert_close(curve, (slope(weights + step * FIXED) - slope(weights)) / step, rtol=1e-5, atol=1e-5)
