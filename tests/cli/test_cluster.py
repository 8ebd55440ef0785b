"""Real processes under jax.distributed. Everything binds and connects to 127.0.0.1."""

import json
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from reference import as_float, matrix_of, plain_distances, random_weights

import fw_tensor as fw
from fw_tensor.cli.launcher import LAUNCHED, child_environment, free_address


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.delenv("XLA_FLAGS")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    started = []

    def run(weights, *words, program=None, **options):
        if not (graph := tmp_path / "graph.npy").exists():
            np.save(graph, weights)
        command = [
            sys.executable,
            *(["-c", program] if program else ["-m", "fw_tensor"]),
            "cluster",
            graph,
            "-o",
            tmp_path / "out.npy",
            "--json",
            *words,
        ]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options))
        return started[-1]

    yield run
    for process in started:
        process.kill()


def summary_of(process):
    out, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    return json.loads(out or "{}")


def test_two_processes_share_a_dense_matrix_by_block(start, tmp_path):
    weights = random_weights(0, 301, density=0.02, potentials=9)
    summary = summary_of(start(weights, "--dtype", "int32", "--block-size", "16", "--kappa", "3"))
    assert (summary["processes"], summary["split_by"]) == (2, "block")
    np.testing.assert_array_equal(as_float(np.load(tmp_path / "out.npy")), plain_distances(weights))


def test_processes_under_a_scheduler_share_a_sparse_graph_by_source(start, tmp_path):
    weights, address = random_weights(1, 101, density=0.03), free_address()
    environment = {name: value for name, value in child_environment(2).items() if name != LAUNCHED}
    words = "--coordinator", address, "--method", "elimination", "--targets", "7", "3", "5"
    processes = [
        start(weights, *words, env={**environment, "SLURM_NTASKS": "2", "SLURM_PROCID": rank}) for rank in "01"
    ]
    assert [summary_of(process).get("split_by") for process in processes] == ["source", None]
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), plain_distances(weights)[:, [7, 3, 5]])


def test_a_fault_in_one_share_ends_the_run_with_its_message(start, tmp_path):
    process = start(matrix_of("0>1:1 1>2:1 2>3:1") + np.diag([0, 0, 0, np.nan]))
    errors = process.communicate(timeout=200)[1]
    assert process.returncode == 1 and "the edge 3 -> 3 has weight nan" in errors and errors.count("\n") == 1
    assert not (tmp_path / "out.npy").exists()


def test_a_process_that_dies_ends_the_run_and_the_old_result_stays(start, tmp_path):
    np.save(tmp_path / "out.npy", [42])
    launcher, connections = start(np.ones((6000, 6000), np.float32), "--block-size", "2", "--kappa", "1"), []
    # The coordinator listens, and so do the collectives of each process once they are at work.
    while sum(link.status == psutil.CONN_LISTEN for link in connections) < 3:
        assert launcher.poll() is None, launcher.stderr.read()
        time.sleep(0.1)
        members = psutil.Process(launcher.pid).children()
        connections = [link for member in members for link in member.net_connections()]
    assert {end.ip.removeprefix("::ffff:") for link in connections for end in (link.laddr, link.raddr) if end} == {
        "127.0.0.1"
    }
    members[1].kill()
    errors = launcher.communicate(timeout=200)[1]
    assert launcher.returncode == 1 and "was ended by SIGKILL" in errors
    assert not any(member.is_running() for member in members)
    assert np.load(tmp_path / "out.npy").tolist() == [42]


def test_under_open_mpi_inside_slurm_the_rank_is_open_mpi_s(start, tmp_path):
    weights, words = (
        random_weights(1, 101, density=0.03),
        ["--coordinator", free_address(), "--summarize", "--bins", "4"],
    )
    environment = {name: value for name, value in child_environment(2).items() if name != LAUNCHED}
    environment |= {"SLURM_NTASKS": "1", "SLURM_PROCID": "0", "OMPI_COMM_WORLD_SIZE": "2"}
    processes = [
        start(weights, *words, "-o", tmp_path / "out.csv", env={**environment, "OMPI_COMM_WORLD_RANK": rank})
        for rank in "01"
    ]
    figures, expected = summary_of(processes[0]), fw.summarize(weights, bins=4)
    assert summary_of(processes[1]) == {} and figures["processes"] == 2
    assert (figures["mean"], figures["histogram"]["counts"]) == (expected.mean, expected.histogram[0].tolist())
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 102


KILLED_AFTER_A_SAVE = """
import os, sys
from fw_tensor.api import cluster
from fw_tensor.cli.main import main
cluster.mapped.SAVE_EVERY_SECONDS, cluster.SAVED_BYTES_PER_SECOND, save = 0, 1e99, cluster.Share.save
cluster.Share.save = lambda self, done: (save(self, done), os._exit(9))
main(sys.argv[1:])
"""


@pytest.mark.parametrize("words", [["--method", "elimination"], ["--block-size", "16", "--kappa", "2"]], ids=str)
def test_a_cluster_resumes_after_a_kill(start, tmp_path, words):
    weights, address = random_weights(0, 300, density=0.02, real=True), free_address()
    environment = {name: value for name, value in child_environment(2).items() if name != LAUNCHED}
    member = ["--coordinator", address, "-n", "2", "--process-id"]
    killed = [start(weights, *words, *member, rank, program=KILLED_AFTER_A_SAVE, env=environment) for rank in "01"]
    for process in killed:
        assert process.wait(200), process.stderr.read()
    assert not (tmp_path / "out.npy").exists()
    assert summary_of(start(weights, *words))["resumed_at"] > 0
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), plain_distances(weights), rtol=1e-13)
    assert sorted(path.name for path in tmp_path.glob("*out*")) == ["out.npy"]
