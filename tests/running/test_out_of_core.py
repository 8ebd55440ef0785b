"""Results that go to a file: whole or absent, resumed after a kill, and in bounded memory."""

import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import fw_tensor as fw
from fw_tensor.dense import method as floyd_warshall
from fw_tensor.graphs import matrices
from fw_tensor.machine import mapped

KILLED_HALF_WAY = """
import os, sys, fw_tensor as fw
from fw_tensor.machine import mapped
from fw_tensor.dense import method
mapped.SAVE_EVERY_SECONDS, method.SAVED_BYTES_PER_SECOND = 0, float("inf")
fw.shortest_paths(sys.argv[1], method=sys.argv[2], out=sys.argv[3], progress=lambda done: done > 0.5 and os._exit(9))
"""


@pytest.fixture
def weights():
    rng = np.random.default_rng(0)
    return np.where(rng.random((700, 700)) < 0.01, rng.random((700, 700)), np.inf)


@pytest.mark.parametrize("method", ["floyd-warshall", "elimination", "dijkstra-heap"])
def test_a_killed_run_leaves_no_result_and_resumes(tmp_path, weights, method):
    graph, out = tmp_path / "graph.npy", tmp_path / "out.npy"
    np.save(graph, weights)
    assert subprocess.run([sys.executable, "-c", KILLED_HALF_WAY, graph, method, out]).returncode == 9
    assert not out.exists()
    with pytest.raises(ValueError, match="pickled"):
        np.load(mapped.partial_path(out))
    shutil.copy(mapped.partial_path(out), mapped.partial_path(tmp_path / "other.npy"))

    result = fw.shortest_paths(graph, method=method, out=out)
    assert 0 < result.stats["resumed_at"] < 700 and isinstance(result.distances, np.memmap)
    fw.verify(weights, np.load(out))

    other = fw.shortest_paths(weights * 2, method=method, out=tmp_path / "other.npy")
    assert other.stats["resumed_at"] == 0
    fw.verify(weights * 2, other)
    assert {path.name for path in tmp_path.iterdir()} == {"graph.npy", "out.npy", "other.npy"}


def test_a_dense_file_larger_than_memory_takes_few_deep_passes(tmp_path, weights, monkeypatch):
    monkeypatch.setattr(floyd_warshall, "available_memory", lambda: 1000)
    monkeypatch.setattr(matrices, "fits_easily", lambda needed: False)
    np.save(tmp_path / "graph.npy", weights := np.minimum(weights, 5))
    fw.read_graph(tmp_path / "graph.npy")
    tracemalloc.start()
    graph, (_, peak) = fw.read_graph(tmp_path / "graph.npy"), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < weights.nbytes / 4
    result = fw.shortest_paths(graph, method="floyd-warshall", out=tmp_path / "out.npy")
    assert result.plan.settings["kappa"] * result.plan.settings["block_size"] >= 700
    fw.verify(weights, result)


def test_too_little_disk_is_refused_before_any_work(tmp_path):
    with pytest.raises(fw.TooLargeError, match="needs 800 TB of disk"):
        fw.shortest_paths(fw.Graph.from_edges([0], [1], num_vertices=10**7), out=tmp_path / "out.npy")
    assert not list(tmp_path.iterdir())


def test_two_runs_cannot_write_one_file(tmp_path, weights):
    def meanwhile(_):
        with pytest.raises(fw.FileError, match="another run"):
            fw.shortest_paths(weights, out=tmp_path / "out.npy")

    fw.verify(weights, fw.shortest_paths(weights, out=tmp_path / "out.npy", progress=meanwhile))


@pytest.mark.parametrize("method", ["floyd-warshall", "elimination", "bellman-ford-lanes", "dijkstra-heap"])
def test_a_narrow_dtype_never_builds_a_wider_matrix(method):
    graph = fw.generate.grid(50, 60, weights=(1, 9))
    fw.shortest_paths(fw.generate.grid(20, 20, weights=(1, 9)), method=method, dtype="uint16")
    tracemalloc.start()
    try:
        result = fw.shortest_paths(graph, method=method, dtype="uint16", threads=2)
        assert tracemalloc.get_traced_memory()[1] < 2 * result.distances.nbytes  # float32 alone would be twice
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["dijkstra-heap", "bellman-ford-lanes"])
def test_a_limit_cuts_the_work(method):
    graph = fw.generate.grid(60, 60)
    whole, near = (fw.shortest_paths(graph, sources=range(32), method=method, limit=limit) for limit in (None, 5000))
    assert 10 * near.stats["scans"] < whole.stats["scans"]


@pytest.mark.parametrize("method", ["floyd-warshall", "elimination", "dijkstra-heap"])
@pytest.mark.parametrize("size", [3, 400])
def test_a_failed_run_lets_go_of_its_file(size, method, tmp_path):
    """Windows could not delete it otherwise, and elsewhere its space would stay taken."""
    chain = fw.Graph.from_edges(range(size - 1), range(1, size), np.full(size - 1, 200))
    with pytest.raises(fw.Error, match="overflows") as kept:
        fw.shortest_paths(chain, method=method, dtype="uint8", out=tmp_path / "out.npy")
    assert kept.value.__traceback__ and not list(tmp_path.iterdir())
    if sys.platform == "linux":
        assert str(tmp_path) not in Path("/proc/self/maps").read_text()
