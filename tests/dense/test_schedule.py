from collections import Counter

import numpy as np
import pytest
from reference import plain_distances

import fw_tensor as fw
from fw_tensor.dense import schedule
from fw_tensor.dense.cpu import blocked, executor, stages
from fw_tensor.dense.cpu.microkernel import Microkernel
from fw_tensor.dense.cpu.tuning import usual_designs
from fw_tensor.kernels import isa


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


def updates_of(design, size, block_size, kappa, is_symmetric):
    """All that a solve would run, for a tile that this processor need not have."""
    code = Microkernel.of(design, 0, 0, 0, 0)
    layout = stages.Layout(code, size, block_size, is_symmetric, threads=2, band_rows=size)
    groups = schedule.groups(schedule.block_count(size, block_size), kappa)
    program = [stages.core_stage(layout, groups[0])]
    for group, next_group in zip(groups, [*groups[1:], range(0)], strict=True):
        program += stages.group_stages(layout, group, next_group)
    return code, stages.program_of(program).updates.tolist()


def relaxations(code, updates):
    """Tile by tile, as the executor takes them."""
    total = 0
    for kind, top, bottom, left, right, first, stop in updates:
        for column in range(left, right, code.columns) if kind <= executor.PIVOTS else ():
            lowest = min(bottom, column + code.columns) if kind == executor.UPPER_PRODUCT else bottom
            total += max(lowest - top, 0) * min(code.columns, right - column) * (stop - first)
    return total


TILES = {
    design.variant: design for each in (isa.AVX512, isa.AVX2, isa.SSE2, isa.NEON) for design in usual_designs(each)
}
WIDTHS = {(design.vectors * design.lanes, design.arithmetic.dtype.itemsize): design for design in TILES.values()}


@pytest.mark.parametrize("design", WIDTHS.values(), ids=lambda design: design.variant)
def test_a_symmetric_matrix_takes_about_half_the_relaxations(design):
    """The tiles on the diagonal are computed whole. That adds half a tile's width to each row, whatever the size."""
    for size in (601, 4096):
        code, updates = updates_of(design, size, 16, 2, is_symmetric=True)
        share = relaxations(code, updates) / relaxations(*updates_of(design, size, 16, 2, is_symmetric=False))
        assert 0.5 < share < 0.5 + (code.columns / 2 + 16) / size


@pytest.mark.parametrize("design", TILES.values(), ids=TILES)
def test_every_tile_gets_products_that_fit_its_scratch_and_cover_the_matrix(design):
    code, updates = updates_of(design, 1301, 64, 12, is_symmetric=False)
    assert relaxations(code, updates) >= 1301**3
    for kind, _, _, left, right, first, stop in updates:
        panels = -(-(right - left) // code.columns) * (kind == executor.PRODUCT)
        assert panels * code.columns * code.item_bytes * (stop - first) <= code.panel_bytes <= executor.PANEL_BYTES
    assert code.rows * code.columns * code.item_bytes <= executor.EDGE_BYTES
    assert code.rows * executor.MAX_DEPTH * code.item_bytes <= executor.ROWS_BYTES


@pytest.mark.parametrize("dtype", ["float64", "float32", "int32", "uint16", "uint8"])
def test_only_a_matrix_that_is_symmetric_in_every_cell_is_taken_as_such(dtype, monkeypatch):
    verdicts, is_symmetric = [], blocked._is_symmetric
    monkeypatch.setattr(blocked, "_is_symmetric", lambda *given: verdicts.append(is_symmetric(*given)) or verdicts[-1])
    drawn = np.random.default_rng(0).uniform(1, 200, (601, 601))
    symmetric = np.minimum(drawn, drawn.T).astype(dtype)
    nearly = symmetric.copy()
    nearly[597, 599] = 0
    for weights in (symmetric, nearly):
        distances = fw.floyd_warshall(weights, block_size=16, kappa=2)
        np.testing.assert_allclose(distances, plain_distances(weights), rtol=1e-6)
        assert (distances == distances.T).all() == verdicts[-1] == (weights is symmetric)


@pytest.mark.parametrize("shape", [(40, 9, 9), (1, 70, 70)])
@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_a_symmetric_matrix_gives_an_exactly_symmetric_result(backend, shape):
    drawn = np.random.default_rng(0).random(shape) ** 4
    distances = fw.floyd_warshall(np.minimum(drawn, drawn.mT), backend=backend)
    np.testing.assert_array_equal(distances, distances.mT)
