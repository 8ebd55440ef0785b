"""The Triton kernels inside JAX programs, and `auto` beside a GPU whose answers are simulated."""

import os
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec
from reference import as_dtype, as_float, assert_valid_trees, plain_distances, plain_minplus, random_weights
from simulated import SimulatedDriver

import fw_tensor as fw
from fw_tensor.dense import devices

torch, triton = pytest.importorskip("torch"), pytest.importorskip("triton")
if os.environ.get("TRITON_INTERPRET") != "1":
    pytest.skip("a GPU is simulated only in the interpreter", allow_module_level=True)

from race_audit import race_audit  # noqa: E402

from fw_tensor.dense.triton import bands, launches, workspace  # noqa: E402

WEIGHTS = np.float32(random_weights(0, 10))
solve = partial(fw.floyd_warshall, backend="triton", block_size=4, kappa=1)


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(devices, "driver", SimulatedDriver())
    monkeypatch.setattr(devices, "GPU_FROM_SIZE", 130)
    jax.clear_caches()
    yield devices.driver
    jax.clear_caches()


@pytest.fixture
def launched(monkeypatch):
    names, run = [], launches.Launch.run
    monkeypatch.setattr(launches.Launch, "run", lambda self: names.append(self.kernel.fn.__name__) or run(self))
    return names


@pytest.mark.parametrize(
    ("dtype", "potentials"), [("float32", 0), ("float32", 9), ("int32", 0), ("int32", 9), ("uint8", 0)]
)
def test_under_jit_and_vmap(dtype, potentials, launched):
    weights = as_dtype(np.stack([random_weights(seed, 10, potentials=potentials) for seed in range(2)]), dtype)
    with_paths = partial(fw.floyd_warshall_with_predecessors, **solve.keywords)
    for matrix, distances, parents in zip(weights, *jax.jit(jax.vmap(with_paths))(weights), strict=True):
        np.testing.assert_array_equal(as_float(distances), plain_distances(matrix))
        assert_valid_trees(matrix, distances, parents)
    product = jax.jit(partial(fw.minplus, backend="triton"))(weights[0], weights)
    np.testing.assert_array_equal(as_float(product), plain_minplus(weights[0], weights))
    assert {"rest_kernel", "product_kernel"} <= set(launched)


def test_under_jit_there_is_no_race_and_no_bad_matrix_passes():
    with race_audit() as logs:
        found = np.asarray(jax.jit(solve)(np.stack([WEIGHTS, np.where(WEIGHTS == 0, np.nan, WEIGHTS)])))
    np.testing.assert_array_equal(found[0], plain_distances(WEIGHTS))
    assert np.isnan(found[1]).all() and logs


@pytest.mark.parametrize("spec", [("x", "y"), (("x", "y"), None)])
def test_the_sharded_solver_launches_the_kernels(spec, launched):
    weights = np.float32(random_weights(0, 12))
    mesh = jax.make_mesh((2, 2), ("x", "y"), axis_types=(jax.sharding.AxisType.Auto,) * 2)
    distances = solve(jax.device_put(weights, NamedSharding(mesh, PartitionSpec(*spec))))
    np.testing.assert_array_equal(distances, plain_distances(weights))
    assert {"core_kernel", "product_kernel"} <= set(launched)


def test_under_shard_map_each_device_solves_its_own_graphs():
    weights, spec = np.float32([random_weights(seed, 10) for seed in range(4)]), PartitionSpec("x")
    mesh = jax.make_mesh((4,), ("x",), axis_types=(jax.sharding.AxisType.Auto,))
    for check_vma in (False, True):
        found = jax.jit(jax.shard_map(solve, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=check_vma))(weights)
        np.testing.assert_array_equal(found, list(map(plain_distances, weights)))


def lowered(function, platform):
    return jax.jit(function).trace(WEIGHTS).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize(
    "function",
    [
        fw.floyd_warshall,
        fw.floyd_warshall_with_predecessors,
        lambda weights: fw.minplus(weights, weights),
        jax.grad(lambda weights: fw.floyd_warshall(weights).sum()),
    ],
)
def test_auto_lowers_for_cuda_to_an_aliased_device_callback(gpu, function):
    text = lowered(function, "cuda")
    calls = re.findall(r"custom_call @(\w*callback\w*)(.*)", text)
    assert {name for name, _ in calls} == {"xla_buffer_python_gpu_callback"}
    assert all("output_operand_alias" in attributes for _, attributes in calls)
    assert not re.search(r"stablehlo\.(send|recv)|pinned_host", text)


def test_where_no_callback_can_work_the_program_is_plain_xla():
    assert "callback" not in lowered(fw.floyd_warshall, "tpu") + lowered(fw.floyd_warshall, "cuda")
    assert jax.export.export(jax.jit(fw.floyd_warshall), platforms=["tpu"])(WEIGHTS).platforms == ("tpu",)
    exported = jax.export.export(jax.jit(partial(fw.floyd_warshall, backend="jax")))(WEIGHTS)
    np.testing.assert_array_equal(exported.call(WEIGHTS), plain_distances(WEIGHTS))


@pytest.mark.parametrize("convert", [torch.tensor, jnp.asarray])
def test_an_array_is_solved_on_its_own_gpu(gpu, convert, monkeypatch):
    places, run = set(), launches.Launch.run
    monkeypatch.setattr(launches.Launch, "run", lambda self: places.add(gpu.current) or run(self))
    np.testing.assert_array_equal(fw.floyd_warshall(convert(WEIGHTS)), plain_distances(WEIGHTS))
    assert places == {1}


def test_auto_says_once_that_triton_cannot_run_and_carries_on(gpu, launched, recwarn):
    gpu.failure = RuntimeError("Failed to find C compiler")
    for weights in (torch.tensor(WEIGHTS), jnp.asarray(WEIGHTS)):
        np.testing.assert_array_equal(fw.floyd_warshall(weights), plain_distances(WEIGHTS))
    assert "callback" not in lowered(fw.floyd_warshall, "cuda")
    assert sum("C compiler" in str(warning.message) for warning in recwarn) == 1 and not launched
    with pytest.raises(fw.BackendError, match="C compiler"):
        solve(WEIGHTS)


def metric(size):
    points = np.random.default_rng(0).random((size, 2))
    return np.float32(np.linalg.norm(points[:, None] - points, axis=2) ** 0.9)


def test_work_on_the_cpu_never_asks_the_driver(gpu):
    fw.shortest_paths(fw.Graph.from_edges(range(2999), range(1, 3000)))
    fw.floyd_warshall(WEIGHTS)
    on_cpu = fw.plan(metric(400), backend="cpu")
    assert gpu.questions == []
    on_gpu = fw.plan(metric(400))
    assert on_gpu.backend == "triton" and on_cpu.estimates["floyd-warshall"] > 5 * on_gpu.estimates["floyd-warshall"]


def test_what_does_not_fit_the_gpu_goes_to_the_cpu(gpu, launched, tmp_path):
    gpu.free, weights = 100, metric(400)
    result = fw.shortest_paths(weights, out=tmp_path / "out.npy")
    assert result.plan.backend == "cpu"
    np.testing.assert_array_equal(result.distances, weights)
    np.testing.assert_array_equal(fw.floyd_warshall(torch.tensor(WEIGHTS)), plain_distances(WEIGHTS))
    with pytest.raises(fw.TooLargeError, match="on the GPU"):
        solve(WEIGHTS)
    assert not launched


def test_a_result_from_the_gpu_can_go_to_disk(gpu, tmp_path):
    fw.shortest_paths(WEIGHTS, backend="triton", out=tmp_path / "out.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), plain_distances(WEIGHTS))


def profiled(work):
    with torch.profiler.profile(profile_memory=True) as profile:
        work()
    return sorted(profile.profiler.kineto_results.events(), key=lambda event: event.start_ns())


@pytest.mark.parametrize(
    ("shape", "dtype", "weight", "solve", "most"),
    [
        *(((4096, 4096), dtype, 1, fw.floyd_warshall, 1.3) for dtype in ("float32", "float64", "int32", "uint8")),
        ((4095, 4095), "float32", 0.5, fw.floyd_warshall, 1.3),
        ((4095, 4095), "float32", 1, fw.floyd_warshall, 1.3),
        ((20000, 33, 33), "float32", 1, fw.floyd_warshall, 1.3),
        ((3001, 3001), "float32", -0.1, fw.floyd_warshall, 6.5),
        ((3001, 3001), "int32", -1, fw.floyd_warshall, 6),
        ((3001, 3001), "float32", 1, fw.floyd_warshall_with_predecessors, 12),
    ],
)
def test_the_peak_on_the_device_is_within_what_was_checked(gpu, shape, dtype, weight, solve, most, monkeypatch):
    monkeypatch.setattr(launches.Launch, "run", lambda self: None)
    monkeypatch.setattr(devices, "require_gpu_memory", (checked := []).append)
    gpu.family, weights = "sm_90", torch.ones(shape, dtype=getattr(torch, dtype))
    weights[..., 0, 1] = weight
    events = profiled(lambda: solve(weights, backend="triton"))
    peak = np.cumsum([event.nbytes() for event in events if event.name() == "[memory]"]).max()
    assert weights.nbytes <= peak <= most * weights.nbytes
    assert peak <= max(checked) <= 1.6 * peak


@pytest.mark.parametrize(("family", "weight", "waits"), [("sm_80", 1, 1), ("sm_90", 0.5, 1), ("sm_90", 9, 2)])
def test_the_host_waits_once_or_twice(gpu, family, weight, waits, monkeypatch):
    monkeypatch.setattr(launches.Launch, "run", lambda self: None)
    reads = []
    for name in ("tolist", "item", "cpu", "__bool__", "__float__", "__int__"):
        read = getattr(torch.Tensor, name)
        monkeypatch.setattr(torch.Tensor, name, lambda self, read=read: reads.append(0) or read(self))
    gpu.family = family
    fw.floyd_warshall(torch.full((4095, 4095), float(weight)))
    assert len(reads) == waits


def test_a_program_of_distances_has_no_branch_to_wait_for(gpu):
    assert not re.search(r"stablehlo\.(while|if|case)", lowered(solve, "cuda"))


@pytest.mark.parametrize("dtype", ["float32", "float64", "int32"])
@pytest.mark.parametrize(("heaviest", "lanes"), [(100, 1), (4000, 2), (5000, 1)])
def test_narrow_lanes_are_kept_only_where_nothing_saturated(gpu, dtype, heaviest, lanes, monkeypatch):
    used, run = [], launches.Launch.run
    monkeypatch.setattr(launches.Launch, "run", lambda self: used.append(self.arguments[0].dtype) or run(self))
    monkeypatch.setattr(devices, "GPU_FROM_SIZE", 8)
    gpu.family, chain = "sm_90", np.where(np.eye(11, k=1), heaviest, np.inf)
    np.testing.assert_array_equal(as_float(solve(as_dtype(chain, dtype))), plain_distances(chain))
    assert len(set(used)) == lanes and (used[0] == torch.int16) == (heaviest < 5000)


@pytest.mark.parametrize("lanes", [torch.int16, torch.float32, torch.float64])
@pytest.mark.parametrize(
    ("count", "size", "padded"), [(1, 61, 64), (1, 64, 64), (2, 63, 64), (41, 9, 16), (41, 16, 16)]
)
def test_a_workspace_never_overwrites_what_it_has_yet_to_read(count, size, padded, lanes, monkeypatch):
    monkeypatch.setattr(bands, "LEAST_CELLS", 1)
    monkeypatch.setattr(workspace, "LEAST_TURN_CELLS", 1)
    weights = torch.arange(1.0 * count * size * size).reshape(count, size, size)
    room = workspace.Workspace(count, size, padded, weights.dtype, lanes)
    assert torch.equal(room.solve(weights, weights.device, lambda turn: turn.add_(1)), weights + 1)


def test_the_cpu_takes_over_when_the_gpu_runs_out_midway(gpu, monkeypatch):
    def run_out(launch):
        raise torch.OutOfMemoryError

    weights = torch.tensor(WEIGHTS, requires_grad=True)
    total = fw.floyd_warshall(weights).sum()
    monkeypatch.setattr(launches.Launch, "run", run_out)
    expected = torch.autograd.grad(fw.floyd_warshall(weights, backend="cpu").sum(), weights)
    torch.testing.assert_close(torch.autograd.grad(total, weights), expected)
    assert fw.plan(metric(400)).backend == "triton"
    result = fw.shortest_paths(metric(400))
    np.testing.assert_array_equal(result.distances, metric(400))
    assert result.plan.backend == "cpu" and "ran out of memory" in result.plan.reason
    with pytest.raises(fw.TooLargeError, match="XLA_PYTHON_CLIENT_PREALLOCATE"):
        monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE")
        fw.shortest_paths(metric(400), backend="triton")


def test_a_jax_array_uses_the_memory_that_jax_reserved(gpu, launched):
    gpu.free, gpu.free_in_jax = 100, 1 << 30
    np.testing.assert_array_equal(solve(jnp.asarray(WEIGHTS)), plain_distances(WEIGHTS))
    assert "rest_kernel" in launched
    signed = np.float32(random_weights(0, 10, potentials=9))  # its rules find no room, and go to the CPU
    np.testing.assert_array_equal(jax.jit(solve)(signed), plain_distances(signed))
    with pytest.raises(fw.InputError, match="nan"):
        fw.floyd_warshall(jnp.asarray(WEIGHTS).at[0, 1].set(np.nan))


def test_triton_under_jit_says_so_where_only_pytorch_sees_the_gpu(gpu):
    gpu.serves_jax = lambda: False
    with pytest.raises(fw.BackendError, match="JAX does not"):
        jax.jit(solve)(WEIGHTS)
    np.testing.assert_array_equal(jax.jit(fw.floyd_warshall)(WEIGHTS), plain_distances(WEIGHTS))


def test_results_stay_on_their_device_and_operands_must_share_one():
    first, second = jax.devices()[1:3]
    assert fw.floyd_warshall(jax.device_put(np.zeros((0, 0), np.float32), first)).device == first
    assert fw.floyd_warshall(torch.zeros((0, 0), device="meta")).device.type == "meta"
    with pytest.raises(fw.InputError, match="device"):
        fw.minplus(jax.device_put(WEIGHTS, first), jax.device_put(WEIGHTS, second))
