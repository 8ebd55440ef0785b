"""The Triton kernels inside JAX programs, and `auto` beside a GPU whose answers are simulated."""

import os
import re
from contextlib import contextmanager
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec
from reference import as_dtype, as_float, assert_valid_trees, plain_distances, plain_minplus, random_weights

import fw_tensor as fw
from fw_tensor.dense import devices

torch, triton = pytest.importorskip("torch"), pytest.importorskip("triton")
if os.environ.get("TRITON_INTERPRET") != "1":
    pytest.skip("a GPU is simulated only in the interpreter", allow_module_level=True)

from race_audit import race_audit  # noqa: E402

from fw_tensor.dense.triton import launches  # noqa: E402

WEIGHTS = np.float32(random_weights(0, 10))
solve = partial(fw.floyd_warshall, backend="triton", block_size=4, kappa=1)


class SimulatedDriver(devices.Driver):
    """Its GPU number 1 holds every PyTorch and JAX array, and runs kernels in the interpreter."""

    def __init__(self):
        self.questions, self.free, self.failure, self.current = [], 1 << 40, None, 0

    def shows_signs(self):
        return True

    def gpu_of(self, array):
        return 1

    def serves_jax(self):
        return True

    def names(self):
        return ("simulated", "sm_80")

    def torch_device(self):
        return "cpu"

    @contextmanager
    def on_gpu(self, number):
        before, self.current = self.current, number
        yield
        self.current = before

    def sees_gpu(self):
        self.questions.append("sees_gpu")
        return True

    def free_bytes(self):
        self.questions.append("free_bytes")
        return self.free

    def launch_a_kernel(self):
        self.questions.append("launch_a_kernel")
        if self.failure:
            raise self.failure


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


@pytest.mark.parametrize("dtype", ["float32", "float64", "int32", "uint8"])
def test_the_peak_on_the_device_is_within_what_was_checked(gpu, dtype, monkeypatch):
    monkeypatch.setattr(launches.Launch, "run", lambda self: None)
    weights = torch.ones((4096, 4096), dtype=getattr(torch, dtype))
    with torch.profiler.profile(profile_memory=True) as profile:
        fw.floyd_warshall(weights, backend="triton")
    events = sorted(profile.profiler.kineto_results.events(), key=lambda event: event.start_ns())
    peak = np.cumsum([event.nbytes() for event in events if event.name() == "[memory]"]).max()
    assert weights.nbytes <= peak <= devices.PEAK_FACTOR * weights.nbytes


def test_results_stay_on_their_device_and_operands_must_share_one():
    first, second = jax.devices()[1:3]
    assert fw.floyd_warshall(jax.device_put(np.zeros((0, 0), np.float32), first)).device == first
    assert fw.floyd_warshall(torch.zeros((0, 0), device="meta")).device.type == "meta"
    with pytest.raises(fw.InputError, match="device"):
        fw.minplus(jax.device_put(WEIGHTS, first), jax.device_put(WEIGHTS, second))
