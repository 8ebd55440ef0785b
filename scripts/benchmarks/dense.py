"""Dense graphs with half of all edges, warm, whole call included."""

import os
import statistics
import time
from functools import partial
from itertools import pairwise
from unittest import mock

import numba
import numpy as np
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks import graphs, limit
from benchmarks.harness import at_least, at_most, close_to, like_scipy, medians, peak_memory, random_matrix, table
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.kernels.isa import supported_sets
from fw_tensor.machine.threads import Job

SIZE = 2048


def _rustworkx(weights):
    import rustworkx

    graph = rustworkx.PyDiGraph.from_adjacency_matrix(weights.astype(np.float64), null_value=np.inf)
    return partial(rustworkx.digraph_floyd_warshall_numpy, graph, weight_fn=float)


def peers(flags):
    def rows():
        cases = (
            ("real float64", "float64", False, 35),
            ("real float32", "float32", False, 70),
            ("1..1000 as float64", "float64", True, 150),
        )
        for name, dtype, whole, goal in cases:
            weights = random_matrix(SIZE, dtype, whole=whole)
            runs = {
                "ours": partial(fw.floyd_warshall, weights),
                "scipy": partial(csgraph.floyd_warshall, weights),
                "rustworkx": _rustworkx(weights),
            }
            if dtype == "float32":
                runs["jax"] = partial(fw.floyd_warshall, weights, backend="jax")
            seconds = medians(runs, like_scipy(weights, 64, 20 * np.finfo(dtype).eps), 3 * flags.rounds)
            for who, label, wanted in (("ours", name, goal), ("jax", f'{name}, `backend="jax"`', 8))[: len(runs) - 2]:
                yield (
                    label,
                    seconds[who],
                    seconds["scipy"],
                    at_least(seconds["scipy"] / seconds[who], wanted),
                    f"{seconds['rustworkx'] / seconds[who]:.0f}×",
                )

    table(
        f"Floyd-Warshall, n = {SIZE}",
        ["Weights", "fw-tensor (s)", "SciPy (s)", "Against SciPy", "Against rustworkx"],
        rows(),
    )


def _share_of_limit(weights, rounds):
    """Each solve lies between two measurements of the limit, since a shared machine drifts within seconds."""
    dtype, size = weights.dtype.name, len(weights)
    like_scipy(weights, 4)(fw.floyd_warshall(weights))
    rates = {form: max(limit.rate_of_form(dtype, form) for _ in range(3)) for form in limit.forms_of(dtype)}
    form, samples = max(rates, key=rates.get), 1 + size // 600

    def sample_limit():
        return statistics.harmonic_mean([limit.rate_of_form(dtype, form) for _ in range(samples)])

    limits, speeds, tiles = [sample_limit()], [], []
    for _ in range(rounds):
        started = time.perf_counter()
        fw.floyd_warshall(weights)
        speeds.append(size**3 / (time.perf_counter() - started))
        tiles.append(limit.rate_of_tile(dtype))
        limits.append(sample_limit())
    shares = [2 * speed / (before + after) for speed, (before, after) in zip(speeds, pairwise(limits), strict=True)]
    return *(statistics.median(rates) / 1e9 for rates in (limits, tiles, speeds)), 100 * statistics.median(shares)


def limits(flags):
    def rows():
        for dtype in ("float64", "float32"):
            for size, goal in ((4096, 72), (1000, 65), (512, 50)):
                weights = random_matrix(size, dtype, density=1)
                *rates, share = _share_of_limit(weights, flags.rounds * (1 if size > 2000 else 4))
                yield dtype, size, *rates, at_least(share, goal, "%")

    header = ["Lanes", "n", "Registers only", "The tile alone", "Reached", "Of the limit"]
    table("Against the limit, in 10⁹ relaxations a second, with none skipped", header, rows())


def skipping(flags):
    size, rng = 2 * SIZE, np.random.default_rng(0)

    def compare(runs, matrices, rounds):
        seconds = medians(
            runs, {name: like_scipy(matrix, 2) for name, matrix in zip(runs, matrices, strict=True)}, rounds
        )
        return seconds["less"], seconds["all"] / seconds["less"]

    def rows():
        for dtype in ("float64", "float32", "int32", "uint16", "uint8"):
            heaviest = 1000 if "float" in dtype else np.iinfo(dtype).max // 4
            weights = rng.uniform(heaviest / 2, heaviest, (size, size)).astype(dtype)
            matrices = weights, np.minimum(weights, weights.T)
            runs = {
                name: partial(fw.floyd_warshall, matrix) for name, matrix in zip(("all", "less"), matrices, strict=True)
            }
            seconds, speed = compare(runs, matrices, flags.rounds)
            yield f"Symmetric against asymmetric, {dtype}", seconds, at_least(speed, 1.7)
        for name, weights, goal in (
            ("uniform weights", rng.random((size, size)), 3),
            ("inverse strengths with a heavy tail", 1 / rng.lognormal(0, 2, (size, size)), 1.7),
            ("noisy Euclidean distances", graphs.noisy_euclidean(size), 0.97),
        ):
            solve = partial(fw.shortest_paths, weights)
            seconds, speed = compare(
                {"all": partial(solve, method="floyd-warshall"), "less": solve}, [weights] * 2, flags.rounds
            )
            yield f"`auto` against `floyd-warshall`, {name}", seconds, at_least(speed, goal)

    table(f"Work that is skipped, n = {size}", ["Case", "Seconds", "Speed-up"], rows())


def _check_paths(weights, check, result):
    check(result[0])
    rows, columns = np.nonzero(result[1] >= 0)
    assert len(rows) == np.isfinite(result[0]).sum() - len(weights)
    tails = result[1][rows, columns]
    np.testing.assert_allclose(result[0][rows, tails] + weights[tails, columns], result[0][rows, columns], rtol=1e-5)


def features(flags):
    import jax
    import tropical_gemm

    weights, other, large = (
        random_matrix(SIZE, "float32"),
        random_matrix(SIZE, "float32", seed=1),
        random_matrix(2 * SIZE, "float32"),
    )
    check, jitted, on_device = like_scipy(weights), jax.jit(fw.floyd_warshall), jax.device_put(weights)

    def rows():
        runs = {
            "plain": partial(fw.floyd_warshall, weights),
            "paths": partial(fw.floyd_warshall_with_predecessors, weights),
            "jit": lambda: jitted(on_device).block_until_ready(),
        }
        seconds = medians(
            runs, {"plain": check, "jit": check, "paths": partial(_check_paths, weights, check)}, 3 * flags.rounds
        )
        yield "With predecessors, against without", at_most(seconds["paths"] / seconds["plain"], 3)
        yield "`auto` inside `jax.jit`, against the direct call", at_most(seconds["jit"] / seconds["plain"], 1.15)
        runs = {
            "ours": partial(fw.minplus, weights, other),
            "peer": lambda: np.reshape(tropical_gemm.minplus_matmul(weights, other), weights.shape),
        }
        seconds = medians(runs, close_to((weights[:8, :, None] + other).min(1), slice(8)), flags.rounds)
        yield "`minplus`, against tropical-gemm", at_least(seconds["peer"] / seconds["ours"], 5)
        seconds = medians(
            {count: partial(CpuBackend(job=Job(count)).distances, large) for count in (1, 2)},
            like_scipy(large, 4),
            flags.rounds,
        )
        yield f"Two threads against one, n = {len(large)}", at_least(seconds[1] / seconds[2], 1.8)
        setup = "weights = random_matrix(8192, 'float32'); fw.floyd_warshall(weights[:600, :600])"
        peak, before = peak_memory(setup, "result = fw.floyd_warshall(weights)", "like_scipy(weights, 2)(result)")
        yield "Peak extra memory against the result, n = 8192", at_most((peak - before) / (4 * 8192**2), 1.1)

    table(f"float32, n = {SIZE} unless stated", ["Case", "Measured"], rows())


@numba.njit
def _scalar(weights):
    d = weights.copy()
    for k in range(len(d)):
        for i in range(len(d)):
            for j in range(len(d)):
                d[i, j] = min(d[i, j], d[i, k] + d[k, j])  # d[i, k] may be what is stored, so this stays scalar
    return d


def steps(flags):
    weights = random_matrix(SIZE, "float32")

    def run(environment, **options):
        with mock.patch.dict(os.environ, environment):
            return fw.floyd_warshall(weights, **options)

    runs = {"Scalar loop": partial(_scalar, weights)}
    for isa in reversed(supported_sets().values()):
        runs[f"Scan on {8 * isa.vector_bytes}-bit vectors"] = partial(
            run, {"FW_TENSOR_ISA": isa.name, "FW_TENSOR_THREADS": "1"}, method="scan"
        )
    runs["and on all threads"] = partial(run, {}, method="scan")
    runs["Blocked, r = 32, κ = 1"] = partial(run, {}, block_size=32, kappa=1)
    runs["Blocked, r = 32, κ = 8"] = partial(run, {}, block_size=32, kappa=8)
    runs["Default settings"] = partial(run, {})
    seconds = medians(runs, like_scipy(weights), flags.rounds)
    rows = [(name, time, f"{seconds['Scalar loop'] / time:.1f}×") for name, time in seconds.items()]
    table(f"What each step buys, float32, n = {SIZE}", ["Step", "Seconds", "Against the scalar loop"], rows)


PARTS = {part.__name__: part for part in (peers, limits, skipping, features, steps)}
