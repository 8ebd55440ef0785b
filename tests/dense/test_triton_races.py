import os

import numpy as np
import pytest
from reference import plain_distances, random_weights

import fw_tensor as fw
from fw_tensor.dense import schedule

torch, triton = pytest.importorskip("torch"), pytest.importorskip("triton")
if os.environ.get("TRITON_INTERPRET") != "1":
    pytest.skip("the race audit needs TRITON_INTERPRET=1", allow_module_level=True)

import triton.language as tl  # noqa: E402
from race_audit import RaceError, race_audit  # noqa: E402

from fw_tensor.dense.triton import launches  # noqa: E402

OUTSIDE_THE_CORE = ["asymmetry_kernel", "strips_kernel", "rest_kernel"]


@pytest.fixture(params=[0, launches.ONE_PROGRAM_DEPTH], ids=["waves", "one-program"])
def core(request, monkeypatch):
    monkeypatch.setattr(launches, "ONE_PROGRAM_DEPTH", request.param)


@pytest.mark.parametrize("kappa", [1, 2, 3, 5])
def test_the_schedule_has_no_race(core, kappa):
    weights = random_weights(kappa, 18)
    with race_audit() as logs:
        distances = fw.floyd_warshall(weights, backend="triton", block_size=4, kappa=kappa)
    np.testing.assert_array_equal(distances, plain_distances(weights))
    assert {log.name for log in logs} == {"core_kernel", *(OUTSIDE_THE_CORE if kappa < 5 else [])}


@pytest.mark.parametrize(("size", "block_size", "kappa"), [(18, 4, 1), (18, 4, 2), (90, 16, 1)])
def test_the_symmetric_schedule_has_no_race_and_skips_half(size, block_size, kappa):
    drawn = random_weights(0, size, density=4 / size, real=True)
    symmetric, stored = np.minimum(drawn, drawn.T), {}
    for name, weights in (("symmetric", symmetric), ("mixed", np.stack([drawn, symmetric]))):
        with race_audit() as logs:
            distances = fw.floyd_warshall(weights, backend="triton", block_size=block_size, kappa=kappa)
        for matrix, found in zip(weights.reshape(-1, size, size), distances.reshape(-1, size, size), strict=True):
            np.testing.assert_allclose(found, plain_distances(matrix), rtol=1e-14)
        np.testing.assert_array_equal(found, found.T)
        stored[name] = sum(
            bool(program["store"]) for log in logs if "strips" in log.name for program in log.programs.values()
        )
    assert 3 * stored["symmetric"] == stored["mixed"]


@pytest.mark.parametrize("is_symmetric", [False, True])
def test_tiles_with_no_path_through_the_group_are_skipped(is_symmetric):
    weights = np.where(np.kron(np.tri(3) if not is_symmetric else np.eye(3), np.ones((64, 64))), 1.0, np.inf)
    with race_audit() as logs:
        np.testing.assert_array_equal(fw.floyd_warshall(weights, backend="triton", kappa=2), plain_distances(weights))
    computed = [bool(program["store"]) for log in logs if "rest" in log.name for program in log.programs.values()]
    assert (sum(computed), len(computed)) == (0 if is_symmetric else 1, 12)


def test_many_ragged_tiles_and_a_batch_have_no_race():
    weights = np.stack([random_weights(seed, 100, density=0.05) for seed in range(2)]).astype(np.float32)
    with race_audit() as logs:
        fw.floyd_warshall(weights, backend="triton", block_size=16, kappa=2)
    assert max(len(log.programs) for log in logs if log.name == "rest_kernel") == 8


def test_the_other_kernels_have_no_race():
    weights = random_weights(0, 70, density=0.1, low=0)
    with race_audit() as logs:
        fw.floyd_warshall_with_predecessors(weights, backend="triton", method="scan")
        fw.minplus(weights[:, :9], weights[:9], backend="triton")
        fw.shortest_paths(weights, sources=range(40), method="frontier", backend="triton")
    busy = {log.name for log in logs if len(log.programs) > 1}
    assert busy == {"scan_kernel", "product_kernel", "offer_kernel", "commit_kernel"}


def test_the_published_order_is_caught(monkeypatch):
    """The paper runs all lead multitiles of a layer at once, though some read what others write."""
    waves = schedule.core_waves(3)
    is_last_lead = [all(tile.stop == 3 and tile.phase in (1, 2) for tile in wave) for wave in waves]
    first = is_last_lead.index(True)
    merged = (*waves[:first], waves[first] + waves[first + 1], *waves[first + 2 :])
    monkeypatch.setattr(schedule, "core_waves", lambda layers: merged)
    monkeypatch.setattr(launches, "ONE_PROGRAM_DEPTH", 0)
    with pytest.raises(RaceError, match="writes what another"), race_audit():
        fw.floyd_warshall(random_weights(0, 12), backend="triton", block_size=4, kappa=3)


@triton.jit
def racy(cells, FAULT: tl.constexpr):
    own = cells + tl.program_id(0) * 4 + tl.arange(0, 4)
    mirrored = cells + tl.program_id(0) * 4 + 3 - tl.arange(0, 4)
    value = tl.load(own)
    if FAULT == "reads":
        value += tl.load(cells + (tl.program_id(0) + 1) % 2 * 4)
    if FAULT == "operands":
        value += tl.load(mirrored)
    tl.store(own, value)
    if FAULT == "writes":
        tl.store(cells + 8, 1)
    if FAULT == "none":
        tl.debug_barrier()
    if FAULT == "reloads" or FAULT == "none":
        tl.load(mirrored)
    if FAULT == "bounds":
        tl.store(own + 100, value)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("reads", "writes what another"),
        ("writes", "writes what another"),
        ("reloads", "its own store"),
        ("operands", "overwrites its operands"),
        ("bounds", "out of bounds"),
    ],
)
def test_a_racy_kernel_is_caught(fault, message):
    with race_audit():
        racy[(2,)](torch.zeros(9), "none")
        with pytest.raises(RaceError, match=message):
            racy[(2,)](torch.zeros(9), fault)
