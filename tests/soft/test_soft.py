"""Soft distances, against a linear solve for each target in 60 digits."""

import re
import runpy
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import ROOT
from reference import INF, streets

import fw_tensor as fw

mpmath, torch = pytest.importorskip("mpmath"), pytest.importorskip("torch")


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True), mpmath.workdps(60):
        yield


def small_graph(seed):
    rng = np.random.default_rng(seed)
    tails, heads = rng.integers(0, 6, (2, 13 if seed % 2 else 8))
    graph = fw.Graph.from_edges(tails, heads, rng.uniform(1, 4, len(tails)), num_vertices=6, directed=bool(seed % 2))
    graph, turns = graph.with_zones([0] * (seed % 3 == 0)), graph.list_turns()
    return graph.with_turns(turns, rng.choice([0, 1, INF], len(turns["via"]))) if seed % 4 > 1 else graph


def by_linear_solve(graph, temperature):
    """The unknowns are the walks that begin with each way."""
    tails, heads, ways = (values[np.not_equal(*graph.edge_table.ways()[:2])] for values in graph.edge_table.ways())
    worth = [mpmath.exp(-mpmath.mpf(weight) / temperature) for weight in graph.edges["weight"][ways >> 1]]
    arriving, leaving = np.nonzero((heads[:, None] == tails) & ~np.isin(heads, graph.zones)[:, None])
    penalties = graph.turns.penalties_of(ways[arriving], ways[leaving], arriving < 0) if graph.turns else 0.0 * arriving
    table = np.zeros((graph.num_vertices,) * 2)
    for target in range(graph.num_vertices):
        system = mpmath.eye(len(ways))
        for first, second, penalty in zip(arriving.tolist(), leaving.tolist(), penalties, strict=True):
            system[first, second] -= (
                worth[first] * mpmath.exp(-mpmath.mpf(penalty) / temperature) * bool(heads[first] != target)
            )
        walks = mpmath.lu_solve(system, [each * bool(head == target) for each, head in zip(worth, heads, strict=True)])
        for source in set(range(len(table))) - {target}:
            table[source, target] = -temperature * mpmath.log(
                sum(walks[way] for way in np.flatnonzero(tails == source).tolist())
            )
    return table


def assert_derivatives(function, weights, temperature):
    rng, step = np.random.default_rng(0), 1e-6
    value, pull_back = jax.vjp(function, weights, temperature)
    tangents, has_walk = (rng.normal(size=weights.shape), 0.1), np.isfinite(value)
    ahead, behind = (function(weights + sign * tangents[0], temperature + sign * tangents[1]) for sign in (step, -step))
    slopes = np.where(has_walk, np.asarray(ahead) - np.where(has_walk, behind, 0), 0) / (2 * step)
    np.testing.assert_allclose(jax.jvp(function, (weights, temperature), tangents)[1], slopes, atol=1e-6)
    by_weights, by_temperature = pull_back(demand := rng.normal(size=value.shape))
    assert (by_weights * tangents[0]).sum() + by_temperature * tangents[1] == pytest.approx(
        (demand * slopes).sum(), abs=1e-5
    )


@pytest.mark.parametrize("seed", range(12))
def test_values_and_derivatives_on_graphs(seed):
    graph = small_graph(seed)
    weights, (sources, targets) = graph.edges["weight"], np.random.default_rng(seed).integers(0, 6, (2, 9))
    table = fw.distances(graph, weights, temperature=0.4)
    np.testing.assert_allclose(table, by_linear_solve(graph, 0.4), atol=1e-12)
    pairs = jax.jit(lambda w, t: fw.distances(graph, w, sources=sources, targets=targets, pairs=True, temperature=t))
    np.testing.assert_allclose(
        jax.vmap(pairs, (0, None))(np.stack([weights] * 2), 0.4)[1], table[sources, targets], atol=1e-12
    )
    assert_derivatives(lambda w, t: fw.distances(graph, w, temperature=t), weights, 0.4)


@pytest.mark.parametrize("backend", ["cpu", "jax"])
def test_values_and_derivatives_on_matrices(backend):
    rng = np.random.default_rng(0)
    weights = np.where(rng.random((2, 6, 6)) < 0.6, INF, rng.uniform(1, 4, (2, 6, 6)))
    expected = [by_linear_solve(fw.Graph.from_matrix(matrix), 0.5) for matrix in weights]
    np.testing.assert_allclose(fw.floyd_warshall(weights, temperature=0.5, backend=backend), expected, atol=1e-12)
    assert_derivatives(lambda w, t: fw.floyd_warshall(w, temperature=t, backend=backend), weights, 0.5)
    np.testing.assert_allclose(
        fw.floyd_warshall(weights, temperature=1e-300, backend=backend), fw.floyd_warshall(weights)
    )


@pytest.mark.parametrize("temperature", [0.3, 1e-3, 1e-9, 1e-300])
def test_expected_use_is_conserved_and_nothing_underflows(temperature):
    graph = streets(1, real=True, low=1, zones=9).to_directed()
    weights = torch.tensor(graph.edges["weight"], requires_grad=True)
    distances, exact = fw.distances(graph, weights, temperature=temperature), fw.shortest_paths(graph).distances
    distances.backward(torch.tensor(demand := np.isfinite(exact) * np.random.default_rng(0).random(exact.shape)))
    np.testing.assert_allclose(distances.detach(), exact, atol=20 * temperature + 1e-11)
    balance = np.bincount(graph.edges["target"], weights.grad, len(exact)) - np.bincount(
        graph.edges["source"], weights.grad, len(exact)
    )
    np.testing.assert_allclose(balance, demand.sum(0) - demand.sum(1), atol=1e-7)


def test_a_graph_with_no_separators():
    graph = fw.generate.erdos_renyi(300, 3000)
    dense = np.where((matrix := graph.to_scipy().toarray()) > 0, matrix, INF)
    merged = fw.Graph.from_matrix(dense)
    np.testing.assert_allclose(
        fw.distances(merged, merged.edges["weight"], temperature=0.2),
        fw.floyd_warshall(dense, temperature=0.2),
        atol=1e-9,
    )


@pytest.mark.parametrize(
    "solve",
    [
        fw.floyd_warshall,
        lambda w, **how: fw.floyd_warshall(w, backend="jax", **how),
        lambda w, **how: fw.distances(np.ones((3, 3)), w[~np.eye(3, dtype=bool)], **how),
    ],
)
def test_divergence_names_a_temperature_or_the_cycle(solve):
    weights = 1 - np.eye(3)
    with pytest.raises(fw.InputError, match="converges at") as caught:
        solve(weights, temperature=9)
    assert np.isfinite(solve(weights, temperature=float(re.split("converges at", str(caught.value))[1]))).all()
    assert np.isnan(jax.jit(lambda t: solve(weights, temperature=t))(9.0)).all()
    weights[1, 2] = weights[2, 1] = 0
    with pytest.raises(fw.InputError, match="cycle 1 -> 2 -> 1 weighs nothing"):
        solve(weights, temperature=0.1)


def test_what_no_source_reaches_may_diverge():
    graph = fw.Graph.from_edges([0, 2, 3, 3], [1, 3, 2, 1])
    assert fw.distances(graph, np.array([1.0, 0, 0, 1]), sources=[0], temperature=1)[0].tolist() == pytest.approx(
        [0, 1, INF, INF]
    )


def test_a_second_derivative_is_right_or_refused():
    weights = np.array([[0, 1, 2.5], [INF, 0, 1], [INF, INF, 0]])

    def corner(weights, **how):
        return fw.floyd_warshall(weights, temperature=1, **how)[0, 2]

    share = 1 / (1 + np.exp(0.5))
    assert jax.hessian(lambda w: corner(w, backend="jax"))(weights)[0, 2, 0, 2] == pytest.approx(-share * (1 - share))
    assert torch.func.jacfwd(corner)(torch.tensor(weights))[0, 2] == pytest.approx(share)
    for twice, array in (
        (jax.hessian(corner), weights),
        (jax.jacrev(jax.grad(corner)), weights),
        (torch.func.hessian(corner), torch.tensor(weights)),
        (torch.func.jacfwd(torch.func.jacfwd(corner)), torch.tensor(weights)),
        (lambda w: torch.autograd.functional.hessian(corner, w), torch.tensor(weights)),
    ):
        with pytest.raises(fw.BackendError, match="no second derivative"):
            twice(array)


def test_compiled_with_a_temperature_that_is_learned():
    graph = small_graph(0)

    def loss(weights, temperature):
        return fw.distances(graph, weights, temperature=temperature).nan_to_num(posinf=0).sum()

    arguments = (
        torch.tensor(graph.edges["weight"], requires_grad=True),
        torch.tensor(0.4, dtype=torch.float64, requires_grad=True),
    )
    ways = loss, torch.compile(loss, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(*(torch.autograd.grad(way(*arguments), arguments) for way in ways))


@pytest.mark.parametrize(
    "how",
    [
        {"temperature": 0},
        {"temperature": [1, 2]},
        {"temperature": 1, "backend": "triton"},
        {"temperature": 1, "kappa": 2},
    ],
)
def test_what_does_not_apply_is_refused(how):
    with pytest.raises(fw.Error, match=r"temperature|triton"):
        fw.floyd_warshall(jnp.ones((2, 2)), **how)


def test_the_example_recovers_its_coefficients(data):
    example = runpy.run_path(str(ROOT / "examples" / "route_choice.py"))
    np.testing.assert_allclose(
        example["estimate"](data / "tntp" / "ChicagoSketch_net.tntp", trips=400), example["TRUE"], rtol=0.25
    )


@pytest.mark.parametrize("temperature", [0.3, 0.02, 0.008, 0.001])
@pytest.mark.parametrize("u_turns", [True, False])
def test_plain_floats_give_way_before_they_underflow(temperature, u_turns, monkeypatch):
    rng, cells = np.random.default_rng(0), np.arange(49).reshape(7, 7)
    tails, heads = np.append(cells[:-1], cells[:, :-1]), np.append(cells[1:], cells[:, 1:])
    graph = fw.Graph.from_edges([*tails, *heads[20:]], [*heads, *tails[20:]]).with_turns(None, u_turns=u_turns)
    weights, ends = rng.uniform(1, 2, len(graph.edges["weight"])), [*range(49), 3]
    matrix = np.full((49, 49), np.inf)
    matrix[graph.edges["source"], graph.edges["target"]] = weights

    def values_and_gradients():
        for given, solve in (
            (weights, partial(fw.distances, replace(graph), targets=ends)),
            (matrix, fw.floyd_warshall),
        ):
            found, pull_back = jax.vjp(partial(solve, temperature=temperature), given)
            yield from (found, *pull_back(np.random.default_rng(1).random(found.shape)))

    with jax.enable_x64(True):
        found = list(values_and_gradients())
        monkeypatch.setattr("fw_tensor.soft.sparse.is_safe", lambda *_: False)
        monkeypatch.setattr("fw_tensor.soft.plain.PlainWalks.is_safe", lambda *_: False)
        for plain, scaled in zip(found, values_and_gradients(), strict=True):
            np.testing.assert_allclose(plain, scaled, rtol=1e-9, atol=1e-9)
