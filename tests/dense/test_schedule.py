from collections import Counter

import numpy as np
import pytest
from reference import plain_distances

import fw_tensor as fw
from fw_tensor.dense import schedule
from fw_tensor.dense.cpu import blocked, executor, stages


@pytest.mark.parametrize("blocks", [1, 2, 5, 7, 8])
def test_each_tile_runs_exactly_once(blocks):
    for kappa in range(1, blocks + 2):
        multitiles = list(schedule.multitiles(blocks, kappa))
        tiles = Counter((k, tile.row, tile.column) for tile in multitiles for k in range(tile.first, tile.stop))
        assert tiles == Counter(np.ndindex(blocks, blocks, blocks))
        assert schedule.traffic(blocks, kappa).stores == len(multitiles)


def test_block_stores_are_those_of_the_paper():
    assert [schedule.traffic(8, kappa).stores for kappa in (1, 2, 4, 8)] == [512, 316, 218, 169]
    assert [schedule.traffic(256, kappa).stores for kappa in (1, 8)] == [16_777_216, 2_211_616]


@pytest.mark.parametrize("layers", range(1, 9))
def test_no_multitile_of_a_wave_reads_what_another_writes(layers):
    for wave in schedule.core_waves(layers):
        written = {(tile.row, tile.column) for tile in wave}
        for _, i, j, first, stop in wave:
            assert not {block for k in range(first, stop) for block in ((i, k), (k, j))} & (written - {(i, j)})


def test_kappa_cuts_the_stores_that_the_cpu_really_makes(monkeypatch):
    stores, run = Counter(), blocked._run

    def counting(some, *rest):
        updates = stages.program_of(some).updates
        sizes = updates[:, 2::2] - updates[:, 1::2]
        stores[kappa] += int((sizes[:, 0] * sizes[:, 1]).sum()) // 16**2
        assert set(updates[:, 0]) <= {executor.PRODUCT, executor.PIVOTS}
        run(some, *rest)

    monkeypatch.setattr(blocked, "_run", counting)
    for kappa in (1, 2, 4, 8):
        fw.floyd_warshall(np.tri(512) + 0.5, block_size=16, kappa=kappa)
        # The last layer of a lead multitile in the core reads its own block, which costs one store more.
        # A block of a strip takes its whole group in one product, which saves the reverse pass.
        in_core, in_strips = (kappa - 1) * (2 * kappa - 3), 2 * (32 - kappa) * (kappa - 1)
        assert stores[kappa] - schedule.traffic(32, kappa).stores == 32 // kappa * (in_core - in_strips)
    assert stores[8] * 5 < stores[1]


@pytest.mark.parametrize("dtype", ["float64", "float32", "int32", "uint16", "uint8"])
def test_a_symmetric_matrix_takes_about_half_the_relaxations(dtype, monkeypatch):
    relaxations, run = Counter(), blocked._run

    def counting(some, code, *rest):
        updates = stages.program_of(some).updates
        relaxing = updates[updates[:, 0] <= executor.PIVOTS]
        relaxations[name] += int(np.prod(relaxing[:, 2::2] - relaxing[:, 1::2], axis=1).sum())
        run(some, code, *rest)

    monkeypatch.setattr(blocked, "_run", counting)
    monkeypatch.setattr(stages, "packed_columns", lambda code, depth: code.columns)
    stages.group_stages.cache_clear()
    drawn = np.random.default_rng(0).uniform(1, 200, (601, 601))
    symmetric = np.minimum(drawn, drawn.T).astype(dtype)
    nearly = symmetric.copy()
    nearly[597, 599] = 0
    for name, weights in (("symmetric", symmetric), ("nearly", nearly)):
        distances = fw.floyd_warshall(weights, block_size=16, kappa=2)
        np.testing.assert_allclose(distances, plain_distances(weights), rtol=1e-6)
        assert (distances == distances.T).all() == (name == "symmetric")
    stages.group_stages.cache_clear()
    assert relaxations["symmetric"] < 0.65 * relaxations["nearly"]


@pytest.mark.parametrize("shape", [(40, 9, 9), (1, 70, 70)])
@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_a_symmetric_matrix_gives_an_exactly_symmetric_result(backend, shape, either_way):
    drawn = np.random.default_rng(0).random(shape) ** 4
    distances = fw.floyd_warshall(np.minimum(drawn, drawn.mT), backend=backend)
    np.testing.assert_array_equal(distances, distances.mT)
