"""Batches, `jit`, and arrays that are split over devices."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from reference import INF, as_dtype, as_float, assert_valid_trees, matrix_of, plain_distances, random_weights

import fw_tensor as fw
from fw_tensor.dense.cpu import batch
from fw_tensor.dense.jax import callback, transforms
from fw_tensor.dense.jax import sharded as solver
from fw_tensor.dense.settings import Request

LAYOUTS = [((4,), ("x", None)), ((4,), (None, "x")), ((2, 2), ("x", "y")), ((2, 2), (("x", "y"), None))]


def split(weights, shape, spec, kind=AxisType.Auto):
    if jax.device_count() < 4:
        pytest.skip("needs four devices")
    mesh = jax.make_mesh(shape, ("x", "y")[: len(shape)], axis_types=(kind,) * len(shape))
    return jax.device_put(weights, NamedSharding(mesh, PartitionSpec(*spec)))


@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_vmap_and_leading_axes_solve_graphs_of_mixed_size(backend):
    graphs = [random_weights(size, size, potentials=5) for size in range(1, 13)]
    padded = np.float32([np.pad(graph, (0, 12 - len(graph)), constant_values=INF) for graph in graphs])
    solve = partial(fw.floyd_warshall, backend=backend)
    for function in (solve, jax.jit(jax.vmap(solve)), jax.vmap(jax.vmap(solve))):
        distances = function(jnp.asarray(padded.reshape(3, 4, 12, 12))).reshape(-1, 12, 12)
        for graph, result in zip(graphs, distances, strict=True):
            np.testing.assert_array_equal(result[: len(graph), : len(graph)], plain_distances(graph))


def test_vmap_is_one_native_call(monkeypatch):
    shapes, close_batch = [], batch.close_batch
    monkeypatch.setattr(
        batch, "close_batch", lambda *arguments: shapes.append(arguments[1].shape) or close_batch(*arguments)
    )
    jax.jit(jax.vmap(fw.floyd_warshall))(jnp.ones((100, 8, 8))).block_until_ready()
    assert shapes == [(100, 8, 8)]


@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_under_jit_a_refused_matrix_cannot_pass_for_distances(backend):
    solve = jax.jit(partial(fw.floyd_warshall, backend=backend))
    floats = solve(jnp.array([[[0, 1], [2, 0]], [[0, np.nan], [2, 0]]]))
    assert floats[0].tolist() == [[0, 1], [2, 0]] and np.isnan(floats[1]).all()
    assert (solve(jnp.asarray(as_dtype(matrix_of("0>1:100 1>2:100"), "int8"))) == 127).all()


def test_jit_works_without_the_experimental_callback(monkeypatch):
    monkeypatch.setattr(callback, "buffer_callback", None)
    transforms._host_program.cache_clear()
    weights = np.float32([random_weights(seed, 7) for seed in range(3)])
    distances = jax.jit(jax.vmap(fw.floyd_warshall))(weights)
    transforms._host_program.cache_clear()
    np.testing.assert_array_equal(distances, list(map(plain_distances, weights)))


@pytest.mark.parametrize(("shape", "spec"), LAYOUTS)
@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_a_sharded_array_comes_back_sharded_alike(shape, spec, backend):
    weights = random_weights(1, 52, density=0.06, potentials=9)
    sharded = split(np.float32(weights), shape, spec)
    distances = fw.floyd_warshall(sharded, backend=backend, block_size=5, kappa=2)
    assert distances.sharding == sharded.sharding
    np.testing.assert_array_equal(distances, plain_distances(weights))


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("dtype", ["float32", "int32"])
def test_under_jit_only_panels_travel(kind, dtype):
    weights = random_weights(2, 512, density=0.01)
    sharded = split(as_dtype(weights, dtype), (2, 2), ("x", "y"), kind)
    program = jax.jit(partial(fw.floyd_warshall, block_size=16, kappa=2)).lower(sharded).compile()
    moved = re.findall(r"= \w+\[([\d,]+)\]\S* (?:all-\w+|collective-\w+)", program.as_text())
    assert max(np.prod(list(map(int, shape.split(",")))) for shape in moved) == 32 * 256
    distances = program(sharded)
    assert distances.sharding.is_equivalent_to(sharded.sharding, 2)
    np.testing.assert_array_equal(as_float(distances), plain_distances(weights))


def test_shards_agree_on_negative_cycles_and_bad_input():
    weights = np.float32(matrix_of("0>1:2 1>6:-5 6>1:3 6>3:1 4>0:6", 8))
    np.testing.assert_array_equal(fw.floyd_warshall(split(weights, *LAYOUTS[2])), plain_distances(weights))
    weights[7, 2] = np.nan
    with pytest.raises(fw.InputError, match="NaN"):
        fw.floyd_warshall(split(weights, *LAYOUTS[2]))
    with pytest.raises(fw.DistanceOverflowError):
        fw.floyd_warshall(split(as_dtype(matrix_of("0>1:100 1>3:100"), "int8"), *LAYOUTS[2]))


@pytest.mark.parametrize("solve", [fw.floyd_warshall, jax.jit(fw.floyd_warshall)], ids=["at once", "jit"])
def test_shards_agree_that_a_cycle_is_negative_only_by_rounding(solve):
    weights = np.float32(matrix_of("0>5:0.1 5>2:0.2 2>0:-0.30000003 2>7:1", 8))
    assert weights[[0, 5, 2], [5, 2, 0]].sum(dtype=np.float64) < 0
    np.testing.assert_allclose(np.asarray(solve(split(weights, *LAYOUTS[2])))[0, [0, 2, 7]], [0, 0.3, 1.3], rtol=1e-5)


def test_a_device_needs_only_a_few_copies_of_its_share():
    weights = split(np.ones((2048, 2048), np.float32), (2, 2), ("x", "y"))
    plain_call = solver._program("auto", Request(), solver.layout_of(weights), 2048, False)
    for program, most in ((plain_call, 4), (jax.jit(fw.floyd_warshall), 6)):
        usage = program.lower(weights).compile().memory_analysis()
        needed = usage.argument_size_in_bytes + usage.output_size_in_bytes + usage.temp_size_in_bytes
        assert needed < most * weights.nbytes / 4


def test_a_batch_may_be_split_too():
    weights = np.float32([random_weights(seed, 10) for seed in range(4)])
    distances = fw.floyd_warshall(split(weights, (2, 2), ("x", "y", None)))
    np.testing.assert_array_equal(distances, list(map(plain_distances, weights)))


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
def test_paths_gradients_and_products_take_sharded_arrays(kind):
    weights = np.float32(random_weights(3, 16, density=0.5, real=True))
    sharded, gradient = split(weights, (2, 2), ("x", "y"), kind), jax.grad(lambda w: fw.floyd_warshall(w).sum())
    assert_valid_trees(weights, *fw.floyd_warshall_with_predecessors(sharded), tolerance=1e-5)
    np.testing.assert_array_equal(fw.minplus(sharded, sharded), fw.minplus(weights, weights))
    with jax.set_mesh(sharded.sharding.mesh):
        flows = jax.jit(gradient)(sharded)
    np.testing.assert_array_equal(flows, gradient(jnp.asarray(weights)))


@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_inside_the_caller_s_own_shard_map(backend):
    weights = np.float32([random_weights(seed, 6, density=1, real=True) for seed in range(4)])
    graph, spec = fw.Graph.from_edges(*np.divmod(np.arange(36), 6)), PartitionSpec("x")

    def everything(weights):
        def total(weights):
            sparse = fw.distances(graph, weights.reshape(-1, 36))
            return fw.minplus(fw.floyd_warshall(weights, backend=backend), sparse, backend=backend).sum()

        return jax.grad(total)(weights), fw.floyd_warshall_with_predecessors(weights, backend=backend)[1]

    sharded = split(weights, (4,), ("x",))
    found = jax.jit(jax.shard_map(everything, mesh=sharded.sharding.mesh, in_specs=spec, out_specs=spec))(sharded)
    np.testing.assert_array_equal(found, everything(jnp.asarray(weights)))


@pytest.mark.parametrize(("size", "dtype", "kappa"), [(2048, "float32", 1), (1001, "float32", 2), (1001, "int32", 1)])
def test_the_jax_back_end_reserves_at_most_three_matrices(size, dtype, kappa):
    solve = jax.jit(lambda weights: fw.floyd_warshall(weights, backend="jax", kappa=kappa))
    memory = solve.lower(jax.ShapeDtypeStruct((size, size), dtype)).compile().memory_analysis()
    assert memory.temp_size_in_bytes <= 3 * memory.argument_size_in_bytes
