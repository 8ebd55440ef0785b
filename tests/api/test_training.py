"""Pairs, traced ends, ragged batches and rasters: the shapes that a training step has."""

import runpy
from itertools import pairwise
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import ROOT
from reference import INF, streets
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import fw_tensor as fw

torch = pytest.importorskip("torch")
BACKENDS = pytest.mark.parametrize("backend", ["cpu", "jax"])


def minibatch(seed, count=5, pairs=3, graph=None):
    rng = np.random.default_rng(seed)
    graph = graph or fw.Graph.from_raster(np.ones((4, 5)))
    weights = rng.uniform(1, 9, (count, len(graph.edges["weight"]))).astype(np.float32)
    return graph, weights, *rng.choice(graph.labels, (2, count, pairs))


def by_routes(graph, weights, sources, targets):
    """The distances, and the gradient of the sum of the finite ones."""
    found = [fw.routes(graph.with_weights(each[0]), *each[1:]) for each in zip(weights, sources, targets, strict=True)]
    return np.array([each.distances for each in found]), np.array([each.incidence().sum(0) for each in found])


def step(graph, backend="auto"):
    return lambda w, s, t: fw.distances(graph, w, sources=s, targets=t, pairs=True, backend=backend)


@BACKENDS
def test_a_jitted_step_takes_its_minibatch_and_is_traced_once(backend):
    graph, traces = minibatch(0)[0], []

    @jax.jit
    def value_and_gradient(weights, *ends):
        traces.append(1)
        distances, pull_back = jax.vjp(lambda w: step(graph, backend)(w, *ends), weights)
        return distances, pull_back(jnp.ones_like(distances))[0]

    for seed in range(3):
        batch = minibatch(seed)[1:]
        for ours, expected in zip(value_and_gradient(*batch), by_routes(graph, *batch), strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-5)
    assert len(traces) == 1
    np.testing.assert_allclose(jax.vmap(step(graph, backend))(*batch), by_routes(graph, *batch)[0], rtol=1e-5)


@pytest.mark.parametrize("pairs", [1, 40, 3000])
@pytest.mark.parametrize("kind", [{}, {"zones": 30}])
def test_few_and_many_pairs_in_pytorch(kind, pairs):
    graph, weights, *ends = minibatch(1, 2, pairs, streets(1, **kind))
    tensor = torch.tensor(weights, dtype=torch.float64, requires_grad=True)
    distances = step(graph)(tensor, *map(torch.tensor, ends))
    distances.backward(torch.ones_like(distances))
    expected, flows = by_routes(graph, weights.astype(float), *ends)
    np.testing.assert_allclose(distances.detach(), expected)
    np.testing.assert_allclose(tensor.grad, flows)


def test_the_ends_broadcast_with_the_batch():
    graph, weights, sources, targets = minibatch(0)
    table = fw.distances(graph, weights)
    np.testing.assert_array_equal(step(graph)(weights, sources[0], targets[0]), table[:, sources[0], targets[0]])
    np.testing.assert_array_equal(step(graph)(weights[0], sources, targets[:, :1]), table[0][sources, targets[:, :1]])
    assert step(graph)(weights[:0], sources[:0], targets[:0]).shape == (0, 3)
    with pytest.raises(fw.InputError, match="do not broadcast"):
        step(graph)(weights, sources[:2], targets)


def test_a_compiled_step_compiles_once():
    graph = minibatch(0)[0]
    compiled = torch.compile(step(graph), fullgraph=True, backend="aot_eager")
    for seed in range(3):
        weights, *ends = map(torch.tensor, minibatch(seed)[1:])
        with torch.compiler.set_stance("fail_on_recompile" if seed else "default"):
            (distances := compiled(weights.requires_grad_(), *ends)).sum().backward()
        for ours, expected in zip((distances.detach(), weights.grad), by_routes(*minibatch(seed)), strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-5)
    ends[0][1, 0] = 99
    assert compiled(weights, *ends).isnan().any(1).tolist() == [False, True, False, False, False]


@BACKENDS
def test_a_bad_member_raises_or_is_nan_alone(backend):
    graph, weights, sources, targets = minibatch(0)
    bad_weights, bad_targets = weights.copy(), targets.copy()
    bad_weights[1, 7], bad_targets[3, 1] = np.nan, 20
    for batch in ((bad_weights, sources, targets), (weights, sources, bad_targets)):
        with pytest.raises(fw.InputError):
            step(graph, backend)(*batch)
    found = jax.jit(step(graph, backend))(bad_weights, sources, bad_targets)
    assert np.isnan(found[1::2]).all()
    np.testing.assert_allclose(found[::2], step(graph)(weights, sources, targets)[::2], rtol=1e-5)


@BACKENDS
@pytest.mark.parametrize("library", [np.asarray, jnp.asarray])
def test_a_negative_cycle_draws_a_warning(backend, library):
    graph = fw.Graph.from_edges([0, 1, 2], [1, 0, 3])
    with pytest.warns(UserWarning, match="negative cycle"):
        assert step(graph, backend)(library([1.0, -2, -3]), [0, 2], [1, 3]).tolist() == [-INF, -3]


@pytest.mark.parametrize("seed", range(8))
def test_xla_equals_the_kernels(seed):
    rng = np.random.default_rng(seed)
    tails, heads = rng.integers(0, 12, (2, 30))
    graph, potentials = fw.Graph.from_edges(tails, heads, num_vertices=12), rng.integers(0, 9, 12) * (seed % 2)
    weights = (
        rng.choice([0, 1, 2.5, INF] if seed < 4 else rng.random(99), (4, 30)) + potentials[tails] - potentials[heads]
    )
    np.testing.assert_allclose(fw.distances(graph, weights, backend="jax"), fw.distances(graph, weights), atol=1e-12)


def test_xla_has_no_callback_and_can_be_exported():
    graph, weights, *ends = minibatch(0)
    gradient = jax.jit(jax.grad(lambda *batch: step(graph, "jax")(*batch).sum()))
    exported = jax.export.export(gradient, platforms=["cpu", "cuda", "tpu"])(weights, *ends)
    assert "custom_call" not in exported.mlir_module()
    np.testing.assert_allclose(exported.call(weights, *ends), by_routes(graph, weights, *ends)[1])


def molecules(seed, count=6):
    rng = np.random.default_rng(seed)
    ptr = np.cumsum([0, *rng.integers(0, 9, count - 1), 9])
    parts = [rng.integers(first, stop, (2, 2 * (stop - first))) for first, stop in pairwise(ptr) if stop > first]
    edge_index = rng.permutation(np.concatenate(parts, 1), axis=1)
    return edge_index, ptr, rng.integers(0, 4, edge_index.shape[1]).astype(np.float32)


def assert_padded(found, edge_index, ptr, weights):
    distances, edges = (np.asarray(each.detach() if hasattr(each, "detach") else each) for each in found)
    whole = fw.shortest_paths(fw.Graph.from_edges(*edge_index, weights, num_vertices=ptr[-1])).distances
    expected = np.full(distances.shape, INF)
    for graph, (first, stop) in enumerate(pairwise(ptr)):
        expected[graph, : stop - first, : stop - first] = whole[first:stop, first:stop]
    np.testing.assert_array_equal(distances, expected)
    assert edges.dtype == np.int32 and (edges[expected == INF] == -1).all()
    for graph, source, target in np.argwhere(expected < INF):
        path = edges[graph, source, target][edges[graph, source, target] >= 0]
        vertices = np.append(ptr[graph] + source, edge_index[1, path])
        assert (edge_index[0, path] == vertices[:-1]).all()
        assert len(path) == edges.shape[-1] or vertices[-1] == ptr[graph] + target
        assert weights[path].sum() + whole[vertices[-1], ptr[graph] + target] == expected[graph, source, target]


@pytest.mark.parametrize("library", [np.asarray, jnp.asarray, torch.as_tensor])
@pytest.mark.parametrize("hops", [0, 2, 9])
def test_ragged_batches(library, hops):
    edge_index, ptr, weights = molecules(hops)
    found = fw.batched_paths(*map(library, (edge_index, ptr, weights)), max_hops=hops)
    assert all(isinstance(each, type(library(ptr))) for each in found)
    assert_padded(found, edge_index, ptr, weights)
    batch = SimpleNamespace(edge_index=library(edge_index), ptr=library(ptr))
    assert_padded(fw.batched_paths(batch, max_num_nodes=11, max_hops=hops), edge_index, ptr, np.ones_like(weights))


def test_ragged_batches_under_jit():
    edge_index, ptr, weights = molecules(1)

    def paths(weights, edge_index=edge_index, ptr=ptr):
        return fw.batched_paths(edge_index, ptr, weights, max_num_nodes=9, max_hops=9)

    assert_padded(found := jax.jit(paths)(weights, edge_index, ptr), edge_index, ptr, weights)
    uses = np.bincount(np.ravel(found[1]) + 1, minlength=len(weights) + 1)[1:]
    np.testing.assert_array_equal(
        jax.jit(jax.grad(lambda w: jnp.nan_to_num(paths(w)[0], posinf=0).sum()))(weights), uses
    )
    np.testing.assert_array_equal(jax.vmap(paths)(np.stack([weights, 2 * weights]))[0][1], 2 * found[0])
    np.testing.assert_array_equal(
        jax.jvp(lambda w: paths(w)[0], (weights,), (weights,))[1], np.nan_to_num(found[0], posinf=0)
    )
    with pytest.raises(fw.InputError, match="give max_num_nodes"):
        jax.jit(fw.batched_paths)(edge_index, ptr)


@pytest.mark.parametrize("width", [None, 12])
def test_ragged_batches_compile_once_for_all_sizes(width):
    def paths(edge_index, ptr, weights):
        return fw.batched_paths(edge_index, ptr, weights, max_num_nodes=width, max_hops=9)

    torch.compiler.reset()
    compiled = torch.compile(paths, fullgraph=True, backend="aot_eager")
    for seed in range(5):
        edge_index, ptr, weights = map(torch.tensor, molecules(seed, 4 + seed))
        with torch.compiler.set_stance(
            "fail_on_recompile" if seed > 1 else "default"
        ):  # the second makes sizes dynamic
            found = compiled(edge_index, ptr, weights.requires_grad_())
        assert_padded(found, *molecules(seed, 4 + seed))
        found[0][found[0] < INF].sum().backward()
        np.testing.assert_array_equal(weights.grad, np.bincount(found[1].ravel() + 1, minlength=len(weights) + 1)[1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ptr": [0, 1, 3]}, r"edge 0 is \[0, 1\], which leaves graph 0"),
        ({"ptr": [0, 2]}, "edge 1 is"),
        ({"ptr": [0, 3, 2]}, "ptr must rise"),
        ({"weights": [1, -1]}, "edge 1 weighs -1"),
        ({"ptr": [0, 3], "max_num_nodes": 2}, "graph 0 has 3 vertices"),
    ],
)
def test_a_bad_batch_is_refused(arguments, message):
    with pytest.raises(fw.InputError, match=message):
        fw.batched_paths([[0, 1], [1, 2]], **arguments)


def raster_matrix(cost, connectivity, spacing):
    matrix = sparse.dok_array((cost.size,) * 2)
    for (row, column), here in np.ndenumerate(cost):
        for down, right in np.ndindex(3, 3):
            other, steps = (row + down - 1, column + right - 1), abs(down - 1) + abs(right - 1)
            if 0 < steps <= connectivity // 4 and 0 <= other[0] < cost.shape[0] and 0 <= other[1] < cost.shape[1]:
                weight = np.hypot((down - 1) * spacing[0], (right - 1) * spacing[1]) * (here + cost[other]) / 2
                if np.isfinite(weight):
                    matrix[row * cost.shape[1] + column, other[0] * cost.shape[1] + other[1]] = weight
    return matrix.tocsr()


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (9, 4), (30, 41)])
@pytest.mark.parametrize("connectivity", [4, 8])
def test_rasters(shape, connectivity, run):
    rng = np.random.default_rng(0)
    cost = np.where(rng.random(shape) < 0.2, rng.choice([np.nan, INF], shape), rng.uniform(1, 9, shape))
    matrix = raster_matrix(cost, connectivity, (2, 3))
    graph, expected = fw.Graph.from_raster(cost, connectivity=connectivity, spacing=(2, 3)), dijkstra(matrix)
    source, targets = cost.size // 2, rng.integers(0, cost.size, 4)
    np.testing.assert_allclose(fw.shortest_paths(graph, sources=[source]).distances, expected[[source]])
    near = fw.shortest_paths(graph, sources=[source], targets=targets, limit=150).distances[0]
    np.testing.assert_allclose(near, np.where(expected[source, targets] <= 150, expected[source, targets], INF))
    np.testing.assert_allclose(fw.shortest_paths(graph).along("weight"), expected)
    np.testing.assert_allclose(graph.to_scipy().toarray(), matrix.toarray())
    np.save("cost.npy", cost)
    run("solve", "cost.npy", "--raster", "--connectivity", connectivity, "--spacing", "2,3", "-o", "out.npz")
    np.testing.assert_allclose(fw.load("out.npz").distances, expected)


def test_one_search_on_a_raster_lists_no_edges():
    graph = fw.Graph.from_raster(np.ma.masked_equal(np.eye(300, 400, 1, int) + 1, 2), connectivity=4)
    assert fw.shortest_paths(graph, sources=[0]).distances[0, [400, 2]].tolist() == [1, INF]
    assert "adjacency" not in vars(graph.network) and "edge_table" not in vars(graph)


def test_the_example_learns_terrain_costs():
    example = runpy.run_path(str(ROOT / "examples" / "learn_terrain.py"))
    before, after = example["learn"](steps=60)
    assert before < 0.4 < 0.8 < after


def test_the_example_collates_in_workers(python):
    assert "distances (32," in python(
        f"import runpy; runpy.run_path({str(ROOT / 'examples/collate.py')!r}, run_name='__main__')"
    )


@pytest.mark.parametrize("is_table", [False, True])
@pytest.mark.parametrize("kind", ["real", "whole", "zeros", "gaps", "odd members", "zones", "winding"])
def test_a_member_s_answer_does_not_depend_on_its_batch(kind, is_table):
    """A large batch is swept in lanes, and a lone member is searched."""
    rng, winding = np.random.default_rng(0), np.random.default_rng(0).permutation(400)
    graph = fw.Graph.from_raster(np.ones((7, 9)))
    if kind == "zones":
        graph = graph.with_zones(range(0, 63, 5))
    if kind == "winding":
        graph = fw.Graph.from_edges(winding[1:], winding[:-1], directed=False)
    weights = rng.uniform(1, 9, (43, len(graph.edges["weight"]))).astype(np.float64 if is_table else np.float32)
    if kind in ("whole", "zeros"):
        weights = np.floor(weights / 3) + (kind == "whole")
    if kind == "gaps":
        weights[rng.random(weights.shape) < 0.7] = INF
    if kind == "odd members":
        weights[::6, 5] = -0.5
    sources, targets = (torch.tensor(rng.integers(0, 63, (43, count))) for count in (1, 3 if is_table else 1))

    def solve(members):
        tensor = torch.tensor(weights[members], requires_grad=True)
        ends = 0 if is_table else members
        found = fw.distances(graph, tensor, sources=sources[ends], targets=targets[ends], pairs=not is_table)
        found.backward(torch.ones_like(found))
        return found.detach(), tensor.grad

    alone = zip(*(solve([member]) for member in range(43)), strict=True)
    for together, expected in zip(solve(slice(None)), alone, strict=True):
        np.testing.assert_array_equal(together, torch.cat(expected))
