"""Batches, gradients, devices and processes, in float32."""

import json
import statistics
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

import fw_tensor as fw
from benchmarks.devices import model
from benchmarks.harness import (
    at_least,
    at_most,
    close_to,
    medians,
    peak_memory,
    random_matrix,
    run_python,
    short,
    table,
)
from fw_tensor.cli.launcher import child_environment, free_address
from fw_tensor.dense.jax.closure import close_scan

BATCH_CELLS = 1 << 22
BATCH_SIZES = (8, 13, 17, 24, 31, 33, 48, 63, 65, 70, 81, 97, 110, 129, 160, 190, 256, 257, 330, 420, 512)


def batch(flags):
    rng = np.random.default_rng(0)
    weights = np.where(rng.random((10_000, 32, 32)) < 0.5, rng.uniform(1, 1000, (10_000, 32, 32)), np.inf).astype("f4")
    weights[:, np.arange(32), np.arange(32)] = 0
    on_device, mapped, plain = (
        jax.device_put(weights),
        jax.jit(jax.vmap(fw.floyd_warshall)),
        jax.jit(jax.vmap(close_scan)),
    )
    runs = {
        "leading axis": partial(fw.floyd_warshall, weights),
        "`jit(vmap(...))`": lambda: mapped(on_device).block_until_ready(),
        "scipy": lambda: np.array([csgraph.floyd_warshall(matrix) for matrix in weights]),
        "scan": lambda: plain(on_device).block_until_ready(),
        "copy": weights.copy,
    }
    checks = dict.fromkeys(runs, close_to(runs["scipy"](), tolerance=1e-5)) | {"copy": close_to(weights)}
    seconds = medians(runs, checks, 2 * flags.rounds)
    rows = [
        (way, seconds[way], at_least(seconds["scipy"] / seconds[way], 150), at_least(seconds["scan"] / seconds[way], 3))
        for way in list(runs)[:2]
    ]
    table(
        f"10,000 graphs of 32 vertices; copying them takes {seconds['copy']:.3f} s",
        ["As", "Seconds", "Against a loop over SciPy", "Against `vmap` of the scan"],
        rows,
    )


def _graphs(kind, count, size):
    rng, shape = np.random.default_rng(size), (count, size, size)
    if kind == "molecules":  # a tree and a few rings, with unit weights, numbered at random
        later, weights = np.arange(1, size), np.full(shape, np.inf)
        for matrix in weights:
            ends = np.append(
                [later, rng.integers(np.maximum(later - 3, 0), later)], rng.integers(0, size, (2, size // 8)), 1
            )
            tails, heads = rng.permutation(size)[ends]
            matrix[tails, heads] = matrix[heads, tails] = 1
    elif kind == "points":  # complete, and every edge is a shortest path
        weights = np.array([cdist(points, points) for points in rng.random((count, size, 3))])
    else:
        weights = np.where(rng.random(shape) < 0.5, rng.uniform(0, 20, shape), np.inf)
        weights = weights.round() if kind == "rounded, some zero" else weights
    weights[:, np.arange(size), np.arange(size)] = 0
    return weights.astype("f4")


def _check_parents(weights, expected, outcome):
    distances, parents = (np.asarray(array)[: len(expected)] for array in outcome)
    close_to(expected, tolerance=1e-5)(distances)
    np.testing.assert_array_equal(parents >= 0, np.isfinite(expected) & ~np.eye(weights.shape[-1], dtype=bool))
    graphs, sources, heads = np.nonzero(parents >= 0)
    tails = parents[graphs, sources, heads]
    np.testing.assert_allclose(
        expected[graphs, sources, tails] + weights[graphs, tails, heads], expected[graphs, sources, heads], 1e-5
    )


def _batch_ratios(kind, size, rounds):
    """SciPy solves a sample of the batch, given as it takes graphs fastest while keeping their zeros."""
    weights = _graphs(kind, min(max(BATCH_CELLS // size**2, 8), 4096), size)
    sample = weights[: min(max(10**7 // size**3, 1), 64)].astype("f8")
    sample = sample if kind != "rounded, some zero" else [csgraph.csgraph_from_dense(one, np.inf) for one in sample]
    on_device, scale = jax.device_put(weights), len(weights) / len(sample)
    ours = fw.floyd_warshall, fw.floyd_warshall_with_predecessors, jax.value_and_grad(_finite_total)
    runs = {
        name: lambda program=jax.jit(function): jax.block_until_ready(program(on_device))  # noqa: B008
        for name, function in zip(("distances", "parents", "gradient"), ours, strict=True)
    }
    runs["loop"] = lambda: np.array([csgraph.floyd_warshall(one) for one in sample])
    runs["loop with parents"] = lambda: np.array([csgraph.floyd_warshall(one, True, True)[0] for one in sample])
    checks = dict.fromkeys(runs, close_to(expected := runs["loop"](), slice(len(sample)), 1e-5))
    checks |= {"parents": partial(_check_parents, weights, expected), "gradient": partial(check_gradient, weights)}
    seconds = medians(runs, checks, rounds)
    return (
        scale * seconds["loop"] / seconds["distances"],
        scale * seconds["loop with parents"] / seconds["parents"],
        seconds["gradient"] / seconds["parents"],
    )


def sizes(flags):
    kinds, found = ("random", "rounded, some zero", "molecules", "points"), {}

    def rows():
        for size in BATCH_SIZES:
            found.update({(size, kind): _batch_ratios(kind, size, flags.rounds) for kind in kinds})
            yield size, *(" / ".join(map(short, found[size, kind])) for kind in kinds)

    title = "Batches under `jit`: distances and predecessors against a loop over SciPy / gradient against predecessors"
    table(title, ["Vertices", *kinds], rows())
    distances, parents, gradients = ({case: ratios[place] for case, ratios in found.items()} for place in range(3))
    worst = [
        ("Distances", case := min(distances, key=distances.get), at_least(distances[case], 35)),
        ("With predecessors", case := min(parents, key=parents.get), at_least(parents[case], 15)),
        ("Value and gradient", case := max(gradients, key=gradients.get), at_most(gradients[case], 2)),
    ]
    table("The worst of them", ["", "At", "Measured"], worst)


def _finite_total(weights):
    return jnp.nan_to_num(fw.floyd_warshall(weights), posinf=0).sum()


def total_distance(weights):
    return fw.floyd_warshall(weights).sum()


def check_gradient(weights, outcome):
    """Distances are linear in the weights along their paths, so weights times gradient is the value again."""
    value, gradient = outcome
    np.testing.assert_allclose(
        (np.nan_to_num(weights, posinf=0) * np.asarray(gradient)).sum(dtype="f8"), value, rtol=1e-4
    )


def gradient(flags):
    weights = random_matrix(1024, "float32")
    on_device, forward, both = (
        jnp.asarray(weights),
        jax.jit(total_distance),
        jax.jit(jax.value_and_grad(total_distance)),
    )
    runs = {program: lambda program=program: jax.block_until_ready(program(on_device)) for program in (forward, both)}
    expected = csgraph.dijkstra(weights).sum()
    checks = {
        forward: partial(np.testing.assert_allclose, desired=expected, rtol=1e-4),
        both: partial(check_gradient, weights),
    }
    seconds = medians(runs, checks, 5 * flags.rounds)
    setup = "from benchmarks.transforms import *\nweights = jnp.asarray(random_matrix(4096, 'float32'))"
    work = "outcome = jax.block_until_ready(jax.jit(jax.value_and_grad(total_distance))(weights))"
    peak, _ = peak_memory(setup, work, "check_gradient(np.asarray(weights), outcome)")
    row = seconds[both], at_most(seconds[both] / seconds[forward], 6), at_most(peak / 1e9, 2, " GB")
    table("Value and gradient", ["Seconds, n = 1024", "Against the forward time", "Whole process, n = 4096"], [row])


def _timed_processes(count):
    address = free_address()
    environment = {**child_environment(count), "FW_TENSOR_THREADS": "1"}
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "benchmarks.member", address, str(count), str(rank)],
            env=environment,
            stdout=subprocess.PIPE,
        )
        for rank in range(count)
    ]
    outputs = [process.communicate()[0] for process in processes]
    assert not any(process.returncode for process in processes)
    return max(float(output.split()[-1]) for output in outputs)


def processes(flags):
    turns = [[_timed_processes(count) for count in (1, 2)] for _ in range(3)]
    one, two = map(statistics.median, zip(*turns, strict=True))
    table(
        "Processes of one thread, n = 4096, warm",
        ["One (s)", "Two (s)", "Gain"],
        [(one, two, at_least(one / two, 1.5))],
    )


def devices(flags):
    environment = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    alone, *meshes = json.loads(run_python("from benchmarks.devices import report; report()", **environment))
    rows = [
        (
            mesh["name"],
            mesh["memory"] / 1e6,
            at_most(100 * mesh["memory"] / alone["memory"], 45, "%"),
            mesh["model_memory"] / 1e6,
            mesh["under_jit"] / 1e6,
            mesh["moved"] / 1e6,
            mesh["model_moved"] / 1e6,
            mesh["largest"] / 1e6,
        )
        for mesh in meshes
    ]
    header = [
        "Mesh",
        "Memory (MB)",
        "Of one device's",
        "Model",
        "Under `jit`",
        "Panels (MB)",
        "Model",
        "Largest collective (MB)",
    ]
    table(f"Each of 4 devices, n = 4096; one device alone takes {alone['memory'] / 1e6:.0f} MB", header, rows)


def million(flags):
    size, depth, rate, link = 10**6, 1024, 5e12, 25e9

    def row(side):
        memory, moved = model(size, side, side, depth).values()
        return f"{side} × {side}", memory / 1e9, moved / 1e9, size**3 / side**2 / rate, moved / link

    speeds = f"{rate / 1e12:g}·10¹² relaxations and {link / 1e9:g} GB a second"
    title = f"Model only: a million vertices, r·κ = {depth}, {speeds}"
    header = ["GPUs", "Memory each (GB)", "Panels each (GB)", "Relaxing (s)", "Sending (s)"]
    table(title, header, map(row, (16, 32, 64)))


PARTS = {part.__name__: part for part in (batch, sizes, gradient, processes, devices, million)}
