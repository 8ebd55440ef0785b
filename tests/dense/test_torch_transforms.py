"""PyTorch's `vmap`, `grad` and `compile` give what loops and autograd do."""

import gc

import numpy as np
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


def value_and_gradient(function, weights, *others):
    value = function(weights := weights.clone().requires_grad_(), *others)
    gc.collect()
    return value, torch.autograd.grad((value**2).sum(), weights)


def compiled(function, **options):
    torch.compiler.reset()
    return torch.compile(function, **{"fullgraph": True, "backend": "aot_eager", **options})


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_compile(function):
    weights = torch.rand(3, 5, 5, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(*(value_and_gradient(way, weights[0]) for way in (compiled(function), function)))
    gradients = torch.vmap(torch.func.grad(lambda weights: function(weights).sum()))
    torch.testing.assert_close(compiled(gradients)(weights), gradients(weights))


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_forward_mode_agrees_with_reverse_mode(function):
    weights = torch.rand(5, 5, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(torch.func.jacfwd(function)(weights), torch.func.jacrev(function)(weights))


def test_one_program_serves_every_size_and_still_checks_values():
    def solve(weights):
        return fw.minplus(fw.floyd_warshall(weights.half(), kappa=2), weights)

    program = compiled(solve, dynamic=True)
    program(torch.ones(2, 4, 4))
    with torch.compiler.set_stance("fail_on_recompile"):
        torch.testing.assert_close(program(weights := torch.rand(3, 7, 7)), solve(weights))
        with pytest.raises(fw.InputError, match="nan"):
            program(weights * torch.nan)
        with pytest.raises(fw.DistanceOverflowError):
            program(torch.where(torch.eye(7).roll(1, 0) > 0, 60000, torch.inf).repeat(3, 1, 1))


def test_a_program_follows_its_graph_and_its_ends():
    def solve(weights, graph, sources):
        return fw.distances(graph, weights, sources=sources, targets=[3, 1])

    program, weights = compiled(solve), torch.rand(25, generator=torch.Generator().manual_seed(0))
    back = fw.Graph.from_edges(RING.edges["target"], RING.edges["source"])
    for graph, sources in [
        *((graph, [0, 2]) for graph in (RING, back)),
        *((RING, make(ends)) for make in (list, np.array, torch.tensor) for ends in ([0, 2], [4, 1])),
    ]:
        torch.testing.assert_close(*(value_and_gradient(way, weights, graph, sources) for way in (program, solve)))


def test_what_cannot_be_compiled_runs_outside_the_graph():
    def solve(weights):
        return fw.distances(matrix, weights) + torch.from_numpy(fw.floyd_warshall(np.ones((5, 5), np.float32)))

    matrix = RING.to_scipy()
    weights = torch.rand(matrix.nnz)
    torch.testing.assert_close(compiled(solve, fullgraph=False)(weights), solve(weights))


class Calls(torch.utils._python_dispatch.TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, operator, types, arguments=(), options=None):
        self.seen += [(operator, arguments)] * (operator.namespace == "fw_tensor")
        return operator(*arguments, **options or {})


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_a_vmap_is_one_call_and_every_operator_passes_opcheck(function):
    weights = torch.rand(3, 5, 5, generator=torch.Generator().manual_seed(0), requires_grad=True)
    with Calls() as calls:
        value = torch.vmap(function)(weights)
        torch.autograd.grad(value.sum(), weights, retain_graph=True)
    assert 2 <= len(calls.seen) <= 4
    for operator, arguments in calls.seen:
        is_differentiable = operator._opname not in ("predecessors", "minplus_pivots")
        leaves = [
            item.detach().clone().requires_grad_(is_differentiable and item.is_floating_point())
            if torch.is_tensor(item)
            else item
            for item in arguments
        ]
        assert set(torch.library.opcheck(operator, tuple(leaves)).values()) == {"SUCCESS"}
