"""Sources shared among the workers of an executor."""

import os
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from conftest import ROOT
from reference import streets

import fw_tensor as fw


def local_cluster(**how):
    distributed = pytest.importorskip("distributed")
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    return distributed.LocalCluster(
        n_workers=2, worker_dashboard_address="127.0.0.1:0", silence_logs=50, **addresses, **how
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(threads_per_worker=2) as cluster, cluster.get_client() as client:
        yield client


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
        return
    with ThreadPoolExecutor(3) if request.param == "threads" else ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("kind", [{"zones": 9, "low": 1}, {"potentials": 9}, {"real": True}])
def test_the_answers_are_the_same(executor, kind, tmp_path):
    graph, fractions = streets(1, 18, **kind), []
    graph = fw.prepare(graph.with_turns(None, u_turns=False)) if "zones" in kind else graph
    for ends in ({}, {"targets": [5, 300], "limit": 20}, {"sources": []}):
        alone = fw.shortest_paths(graph, **ends)
        for out in (None, tmp_path / "out.npy"):
            shared = fw.shortest_paths(graph, **ends, out=out, executor=executor, progress=fractions.append)
            np.testing.assert_allclose(shared.distances, alone.distances, rtol=1e-12)
    assert fractions[-1] == 1 and min(fractions) < 0.5
    amounts = np.arange(graph.num_vertices)
    for question in (
        lambda **how: fw.nearby(graph, limit=4, **how).toarray(),
        lambda **how: np.sort(fw.nearby(graph, count=3, **how).data),
        lambda **how: fw.summarize(graph, **how).closeness,
        lambda **how: fw.summarize(graph, bins=4, **how).histogram[0],
        lambda **how: fw.betweenness(graph, targets=range(99), limit=15, **how).edges,
        lambda **how: fw.accessibility(graph, amounts, limit=[3, 30], decay=lambda d: np.exp(-d / 9), **how),
    ):
        np.testing.assert_allclose(question(executor=executor), question(), rtol=1e-10)


def test_an_error_arrives_as_it_is(executor):
    with pytest.raises(fw.NegativeCycleError) as caught:
        fw.summarize([[0, 1], [-2, 0]], executor=executor)
    assert caught.value.cycle == [0, 1]


def test_ctrl_c_ends_the_call_and_leaves_no_file(executor, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fw.shortest_paths(streets(1, 30), out=tmp_path / "out.npy", executor=executor, progress=interrupt)
    assert not list(tmp_path.glob("out*"))


def test_a_lost_worker_costs_only_its_share(tmp_path):
    graph, mark = streets(1, 30), tmp_path / "lost"

    def decay(distances):
        if not os.path.exists(mark):
            mark.touch()
            os._exit(1)
        return 1 / (1 + distances)

    with local_cluster(threads_per_worker=1) as cluster, cluster.get_client() as client:
        shared = fw.accessibility(graph, np.ones(900), decay=decay, executor=client)
    assert mark.exists()
    np.testing.assert_allclose(shared, fw.accessibility(graph, np.ones(900), decay=decay))


def test_the_graph_goes_to_a_worker_only_when_it_lacks_it():
    class Counting(ProcessPoolExecutor):
        parcels = tasks = 0

        def submit(self, function, token, parcel, rows):
            self.parcels, self.tasks = self.parcels + (parcel is not None), self.tasks + 1
            return super().submit(function, token, parcel, rows)

    with Counting(1, get_context("spawn")) as pool:
        fw.summarize(streets(1, 30), executor=pool)
    assert pool.parcels == 1 and pool.tasks > 10


def test_the_commands_take_a_scheduler(client, run):
    town = ROOT / "examples" / "town.tntp"
    for words in (
        ["solve", town, "-o", "-"],
        ["nearby", town, "--count", 2],
        ["betweenness", town],
        ["summarize", town],
    ):
        assert run(*words, "--scheduler", client.scheduler.address) == run(*words)


def test_a_pickle_holds_no_shortcuts():
    graph = streets(1, 60)
    result = fw.shortest_paths(fw.prepare(graph), sources=[0, 1], targets=[2, 3])
    assert len(pickle.dumps(result)) < len(pickle.dumps(graph)) + 5 * graph.num_vertices + 3000
    summary = fw.summarize(graph, sources=[0])
    assert pickle.loads(pickle.dumps(summary)).histogram[0].sum() == summary.reached.sum()
    assert "histogram" not in vars(summary)
