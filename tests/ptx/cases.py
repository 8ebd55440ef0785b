"""The back end's own calls, with every launch compiled and run as PTX. `test_triton_compile.py` runs this file."""

import re
from functools import partial

import numpy as np
import pytest
import torch
from reference import (
    as_dtype,
    as_float,
    assert_best_paths,
    assert_valid_trees,
    plain_distances,
    plain_minplus,
    random_probabilities,
    random_weights,
)
from simulated import SimulatedDriver

import fw_tensor as fw
from autotune import audit
from fw_tensor.dense import devices
from fw_tensor.dense.settings import Request
from fw_tensor.dense.triton import launches
from fw_tensor.dense.triton.backend import TritonBackend
from fw_tensor.dense.triton.tuning import TUNABLE
from ptx import machine
from ptx.memory import PtxError
from ptx.offsets import narrow_offsets

SIZE = 200  # four blocks, the last of them ragged
OTHER_TYPES = {"sm_75": "int32", "sm_80": "float64", "sm_90": "int32", "sm_100": "uint8"}


class Gpu(SimulatedDriver):
    def __init__(self, target):
        super().__init__()
        self.family, self.launched, self.edit = target, [], lambda name, text: text

    def run(self, launch):
        compiled = audit.compile_for(launch, audit.target_named(self.family))
        assert narrow_offsets(compiled.asm["ttir"]) == []
        kinds = compiled.src.signature.values()
        arguments = [value for value, kind in zip(launch.arguments, kinds, strict=False) if kind != "constexpr"]
        arguments = [value.view(torch.uint8) if torch.is_tensor(value) else value for value in arguments]
        self.launched.append((compiled.name, text := self.edit(compiled.name, compiled.asm["ptx"])))
        machine.run(text, launch.programs, arguments, compiled.metadata.shared)


@pytest.fixture(params=OTHER_TYPES)
def gpu(request, monkeypatch):
    monkeypatch.setattr(devices, "driver", gpu := Gpu(request.param))
    monkeypatch.setattr(launches.Launch, "run", lambda launch: gpu.run(launch))
    return gpu


def solve(weights, size=4096):
    """With the built-in settings of a large matrix."""
    request = Request.exactly(TUNABLE.rule(weights.dtype, size))
    return TritonBackend(request).on_copies("distances", weights)


def test_blocked(gpu):
    drawn = np.float32(random_weights(0, SIZE, density=0.02))
    weights = np.stack([drawn, np.minimum(drawn, drawn.T)])[
        {"sm_75": [0], "sm_80": [0, 1], "sm_90": [1], "sm_100": [0]}[gpu.family]
    ]
    np.testing.assert_array_equal(solve(weights), list(map(plain_distances, weights)))
    assert {name for name, _ in gpu.launched} == {"asymmetry_kernel", "core_kernel", "strips_kernel", "rest_kernel"}
    assert {"cp.async" in text for name, text in gpu.launched if name == "rest_kernel"} == {gpu.family != "sm_75"}


def test_another_type(gpu):
    weights = as_dtype(random_weights(1, 70, density=0.05), OTHER_TYPES[gpu.family])
    np.testing.assert_array_equal(as_float(solve(weights, 1024)), plain_distances(weights))


def test_scan_product_and_witness(gpu):
    weights = np.float32(random_weights(2, 20, density=0.2))
    distances, parents = fw.floyd_warshall_with_predecessors(weights, backend="triton", method="scan")
    np.testing.assert_array_equal(distances, plain_distances(weights))
    assert_valid_trees(weights, distances, parents)
    a, b = distances[:7], weights[:, :13]
    np.testing.assert_array_equal(fw.minplus(a, b, backend="triton"), plain_minplus(a, b))


@pytest.mark.parametrize("gpu", ["sm_80"], indirect=True)
@pytest.mark.parametrize("semiring", ["max-min", "max-times"])
def test_another_semiring(gpu, semiring):
    weights = random_probabilities(5, 70, 0.04, "float32")
    found = fw.floyd_warshall(weights, backend="triton", block_size=32, kappa=1, semiring=semiring)
    assert_best_paths(found, weights, semiring)
    assert "rest_kernel" in {name for name, _ in gpu.launched}


def test_frontier(gpu):
    weights = random_weights(3, 30, density=0.1)
    found = fw.shortest_paths(weights, sources=range(5), method="frontier", backend="triton")
    np.testing.assert_array_equal(found.distances, plain_distances(weights)[:5])


@pytest.mark.parametrize("gpu", ["sm_90"], indirect=True)
def test_two_cells_an_instruction(gpu, monkeypatch):
    monkeypatch.setattr(devices, "GPU_FROM_SIZE", 130)
    drawn = np.float32(random_weights(4, 130, density=0.01)) * 50
    weights = np.minimum(drawn, drawn.T)
    np.testing.assert_array_equal(solve(weights, 1024), plain_distances(weights))
    assert {"add.u16x2" in text for name, text in gpu.launched if name == "rest_kernel"} == {True}


def replacing(kernel, pattern, new, number, name, text):
    """The number-th match in one kernel, or all of them."""
    matches = iter(range(1 << 30))
    return re.sub(pattern, lambda old: new if name == kernel and number in (next(matches), None) else old[0], text)


@pytest.mark.parametrize("gpu", ["sm_80"], indirect=True)
@pytest.mark.parametrize(
    ("kernel", "pattern", "new", "number", "message"),
    [
        ("rest_kernel", r"bar\.sync\s+0;", "", None, "shared memory: .* no barrier"),
        ("rest_kernel", r"cp\.async\.wait_group\s+[1-9]\d*;", "", None, "not been waited for"),
        ("rest_kernel", r"min\.f32", "copysign.f32", 0, "copysign.f32 is not known"),
        ("rest_kernel", r"%ctaid\.x", "0", None, "what another (writes|uses)"),
        ("strips_kernel", r"%ctaid\.x", "99", None, "out of bounds"),
        ("core_kernel", r"bar\.sync\s+0;", "", 1, "no barrier"),
    ],
)
def test_a_planted_fault_is_caught(gpu, kernel, pattern, new, number, message):
    gpu.edit = partial(replacing, kernel, pattern, new, number)
    with pytest.raises(PtxError, match=message):
        solve(np.float32(random_weights(0, 130, density=0.02)), 1024)


@pytest.mark.parametrize("gpu", ["sm_80"], indirect=True)
def test_a_planted_slip_in_the_arithmetic_shows(gpu):
    gpu.edit = partial(replacing, "rest_kernel", r"add\.rn\.f32", "sub.f32", 0)
    weights = np.float32(random_weights(0, 70, density=0.3))
    assert (solve(weights, 1024) != plain_distances(weights)).any()


@pytest.mark.parametrize("gpu", ["sm_80"], indirect=True)
def test_a_planted_stride_of_32_bits_is_caught(gpu):
    settings = TUNABLE.resolve(Request(), np.dtype("float32"), 1024)
    for launch in audit.distinct(audit.blocked_launches("float32", 1024, settings, "sm_80")):
        ir = audit.compile_for(launch, audit.target_named("sm_80")).asm["ttir"]
        assert not narrow_offsets(ir) and narrow_offsets(ir.replace("i64", "i32"))
