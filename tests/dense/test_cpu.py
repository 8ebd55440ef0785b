"""What only the `cpu` back end has: instruction sets, lane types, narrowing and threads."""

import os
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    INF,
    as_dtype,
    as_float,
    assert_valid_trees,
    matrix_of,
    plain_distances,
    plain_minplus,
    random_weights,
)
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import fw_tensor as fw
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.dense.cpu.microkernel import Design, microkernel_unit
from fw_tensor.dense.cpu.tuning import TUNABLE
from fw_tensor.dense.settings import Request
from fw_tensor.dense.survey import survey
from fw_tensor.kernels import isa
from fw_tensor.kernels.loader import load_compiler
from fw_tensor.machine.threads import Job
from fw_tensor.vectors.arithmetic import Arithmetic

ALL_DTYPES = ["float32", "float64", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"]


def test_the_worked_examples():
    first = matrix_of("0>1:5 0>3:2 1>2:2 2>0:3 2>4:7 3>2:4 3>4:1 4>0:1 4>1:3")
    assert fw.floyd_warshall(first).tolist() == [
        [0, 5, 6, 2, 3],
        [5, 0, 2, 7, 8],
        [3, 8, 0, 5, 6],
        [2, 4, 4, 0, 1],
        [1, 3, 5, 3, 0],
    ]
    second = fw.floyd_warshall(matrix_of("0>1:5 0>2:9 1>2:1 2>3:2 3>1:3"), block_size=2)
    assert second.tolist() == [[0, 5, 6, 8], [INF, 0, 1, 3], [INF, 5, 0, 2], [INF, 3, 4, 0]]


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    seed=st.integers(0, 999),
    size=st.integers(1, 70),
    dtype=st.sampled_from(ALL_DTYPES),
    block_size=st.integers(1, 40),
    kappa=st.integers(1, 9),
    low=st.sampled_from([1, 0, -1]),
    potentials=st.sampled_from([0, 20]),
    method=st.sampled_from(["blocked", "blocked", "scan"]),
)
def test_any_size_block_and_dtype(seed, size, dtype, block_size, kappa, low, potentials, method):
    signed = np.dtype(dtype).kind != "u"
    weights = random_weights(
        seed, size, density=2.5 / size, low=low if signed else 0, high=4, potentials=potentials * signed
    )
    distances, predecessors = fw.floyd_warshall_with_predecessors(
        as_dtype(weights, dtype), method=method, block_size=block_size, kappa=kappa
    )
    assert distances.dtype == dtype
    np.testing.assert_array_equal(as_float(distances), plain_distances(weights))
    assert_valid_trees(weights, distances, predecessors)


@pytest.mark.compiles
@pytest.mark.parametrize("name", list(isa.supported_sets()))
def test_every_instruction_set_shape_and_form(name, monkeypatch):
    monkeypatch.setenv("FW_TENSOR_ISA", name)
    assert isa.active_set().name == name
    weights = random_weights(0, 150, density=0.05, high=9)
    for dtype in map(np.dtype, ("float32", "float64", "uint8", "uint16", "uint32")):
        choices = TUNABLE.choices(dtype)
        for shape, form in zip(choices["shape"], list(choices["form"]) * 5, strict=False):
            backend = CpuBackend(Request.exactly({"shape": shape, "form": form}))
            np.testing.assert_array_equal(
                as_float(backend.distances(as_dtype(weights, dtype))), plain_distances(weights)
            )


@pytest.mark.parametrize("steepness", [0, 7], ids=["not negative", "negative"])
@pytest.mark.parametrize("processor", ["znver5", "znver4", "sapphirerapids"])
def test_the_form_of_each_processor(processor, steepness, monkeypatch):
    """The bits of negative floats are in the wrong order for a minimum of integers."""
    monkeypatch.setattr("fw_tensor.dense.cpu.tuning.processor_name", lambda: processor)
    heights = np.arange(600) * steepness % 50
    weights = random_weights(0, 600, density=0.05, high=9) / (1 if steepness else 4) + heights[:, None] - heights
    expected = plain_distances(weights)
    np.testing.assert_array_equal(fw.floyd_warshall(weights), expected)
    np.testing.assert_array_equal(fw.shortest_paths(weights, method="floyd-warshall").distances, expected)
    np.testing.assert_array_equal(fw.minplus(expected, expected), expected)


def test_an_instruction_set_that_is_not_here_is_refused(monkeypatch):
    monkeypatch.setenv("FW_TENSOR_ISA", "avx2" if "neon" in isa.supported_sets() else "neon")
    with pytest.raises(fw.BackendError, match="this processor runs only"):
        fw.floyd_warshall(np.ones((3, 3)))


@pytest.mark.parametrize(
    ("target", "shape", "add"),
    [(isa.AVX512, (6, 4), r"vaddps.*zmm"), (isa.AVX2, (6, 2), r"vaddps.*ymm"), (isa.NEON, (6, 4), r"fadd\s+v\d+\.4s")],
    ids=["avx512", "avx2", "neon"],
)
def test_the_tile_compiles_to_full_vectors_for_each_target(target, shape, add):
    design = Design(target, Arithmetic(np.dtype("float32"), "add"), *shape)
    triple = f"{'aarch64' if target is isa.NEON else 'x86_64'}-unknown-linux-gnu"
    tile = load_compiler().assembly(microkernel_unit(design), target, triple).partition("pack:")[0]
    assert len(re.findall(add, tile)) == shape[0] * shape[1] * (design.unroll + 1)


@pytest.mark.parametrize("form", ["add", "fma", "mixed"])
def test_the_wide_tile_keeps_its_accumulators_in_registers(form):
    design = Design(isa.AVX512, Arithmetic(np.dtype("float32"), form), 6, 4)
    assembly = load_compiler().assembly(microkernel_unit(design), isa.AVX512, "x86_64-unknown-linux-gnu")
    assert not re.search(r"zmm.*\(%rsp\)", assembly.partition("pack:")[0])


@pytest.mark.parametrize(("high", "lanes"), [(3, "uint8"), (900, "uint16"), (10**6, "uint32"), (10**11, "float64")])
def test_whole_weights_narrow_and_stay_exact(high, lanes):
    weights = random_weights(1, 300, density=0.02, high=high)
    result = fw.shortest_paths(weights, method="floyd-warshall")
    assert result.plan.settings["lanes"] == lanes
    np.testing.assert_array_equal(result.distances, dijkstra(csgraph_from_dense(weights, null_value=INF)))


@pytest.mark.parametrize("far", [126, 127, 128, 254, 255, 256, 32767, 65535, 65536, 2**31 - 1, 2**32 - 1, 2**32])
def test_one_far_pair_that_no_probe_sees_is_still_exact(far):
    weights = random_weights(2, 200, high=2)
    weights[197:], weights[:, 197:] = INF, INF
    weights[197, 198], weights[198, 199] = far - 1, 1
    np.testing.assert_array_equal(fw.floyd_warshall(weights), plain_distances(weights))


@pytest.mark.parametrize("dtype", ALL_DTYPES[2:])
def test_integers_use_their_whole_range_and_no_more(dtype):
    top = np.iinfo(dtype).max
    weights = np.full((3, 3), top, dtype)
    weights[0, 1], weights[1, 2] = top - 2, 1
    assert fw.floyd_warshall(weights)[0, 2] == top - 1
    weights[1, 2] = 2
    with pytest.raises(fw.DistanceOverflowError, match=dtype):
        fw.floyd_warshall(weights)


@pytest.mark.parametrize("dtype", ["float32", "float64", "int32"])
@pytest.mark.parametrize("size", [1, 7, 32, 70])
def test_batches_of_small_graphs_padded_with_inf(dtype, size):
    weights = np.stack([random_weights(seed, size, low=-(seed == 5)) for seed in range(70)])
    weights[3, size // 2 :], weights[3, :, size // 2 :] = INF, INF
    np.testing.assert_array_equal(
        as_float(fw.floyd_warshall(as_dtype(weights, dtype))), list(map(plain_distances, weights))
    )


def test_a_deep_ragged_product():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(37, 700)), rng.normal(size=(700, 301))
    np.testing.assert_array_equal(fw.minplus(a, b), plain_minplus(a, b))


def test_memory_layout_does_not_change_the_answer():
    weights = matrix_of("0>1:1 1>2:1 0>2:9")
    frozen, spaced = weights.copy(), np.zeros((6, 6))
    frozen.flags.writeable, spaced[::2, ::2] = False, weights
    for layout in (
        np.asfortranarray(weights),
        spaced[::2, ::2],
        frozen,
        weights.astype(">f8"),
        weights.astype(np.float16),
        np.ma.masked_invalid(weights),
    ):
        assert (
            fw.floyd_warshall(layout)[0, 2]
            == fw.shortest_paths(layout).distances[0, 2]
            == fw.minplus(layout, layout)[0, 2]
            == 2
        )


@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        (np.ones((2, 3)), {}, "not square"),
        (np.ones(3), {}, "two axes"),
        ([[1, 2], [3]], {}, "rectangular"),
        (np.ones((2, 2), complex), {}, "complex"),
        (np.full((2, 2), -INF), {}, "not a weight"),
        (np.ones((2, 2)), {"kappa": 0}, "kappa"),
        (np.ones((2, 2)), {"block_size": 2.5}, "block_size"),
        (np.ones((2, 2)), {"backend": "cuda"}, "backend"),
        (np.ones((2, 2)), {"method": "fast"}, "method"),
        (np.broadcast_to(1.0, (10**6, 10**6)), {}, "8 TB"),
    ],
)
def test_bad_input_names_its_cause(weights, options, message):
    with pytest.raises(fw.Error, match=message):
        fw.floyd_warshall(weights, **options)


def test_empty_arrays():
    assert fw.floyd_warshall(np.ones((0, 0))).shape == (0, 0)
    assert fw.minplus(np.ones((2, 0)), np.ones((0, 1))).tolist() == [[INF], [INF]]


def test_calls_from_several_threads():
    matrices = [random_weights(seed, 400, real=True) for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(fw.floyd_warshall, matrices))
    np.testing.assert_array_equal(together, list(map(fw.floyd_warshall, matrices)))


def test_threads_take_each_item_once():
    """Only a Python with no GIL can get this wrong."""
    taken, items = [], range(100_000)
    assert Job(4).map(lambda item: taken.append(item) or item, items) == sorted(taken) == list(items)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_calls_after_fork(python):
    program = """
import multiprocessing, numpy as np, fw_tensor as fw
weights = np.random.default_rng(0).random((500, 500))
before = fw.floyd_warshall(weights)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(all((after == before).all() for after in pool.map(fw.floyd_warshall, [weights] * 2)))
"""
    assert python(program, timeout=120) == "True\n"


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("odd", [0.0, -0.0, 0.5, -3, 9, np.inf, -np.inf, np.nan, -np.nan, "largest", "lowest"])
def test_the_survey_finds_one_odd_weight_anywhere(dtype, odd):
    odd = {"largest": np.finfo(dtype).max, "lowest": np.finfo(dtype).min}.get(odd, odd)
    for place in (0, 1023, 1024, 2998):
        weights = np.tile(np.array([1, 7, np.inf], dtype), 1000)
        weights[place] = odd
        found, finite = survey(weights, 100), weights[np.isfinite(weights)]
        assert found.invalid == (not odd > -np.inf)
        assert found.invalid or found[1:] == (odd < 0, odd == 0.5, abs(finite).max() > 1e30, finite.max())
