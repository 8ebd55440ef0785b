"""What users store must open whole in every later release. tests/stored holds a file of each version."""

import shutil
import zipfile

import numpy as np
import pytest
from conftest import ROOT
from reference import matrix_of

import fw_tensor as fw
from autotune import storage
from fw_tensor.graphs import storage as graphs
from fw_tensor.io.formats import saved_result as results
from fw_tensor.machine import profiles

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize(
    ("name", "module"),
    [("result-{}.npz", results), ("graph-{}.npz", graphs), ("profiles-{}.json", profiles), ("study-{}.db", storage)],
)
def test_every_version_has_its_file(name, module):
    assert all((STORED / name.format(version)).exists() for version in range(1, module.VERSION + 1))


def test_result_version_1():
    result = fw.load(STORED / "result-1.npz")
    assert (result.sources, result.limit, result.plan.method) == (["Harbour", "Summit"], 79, "dijkstra-heap")
    assert result.distances[0].tolist() == [0, 25, 10, 25, 45, np.inf, 19]
    assert result.path("Harbour", "Quarry") == ["Harbour", "Market", "Mill", "Orchard", "Quarry"]


def test_result_version_2():
    result = fw.load(STORED / "result-2.npz")
    assert (result.sources, result.distances.tolist()) == (["a"], [[0, 2, 5]])
    assert result.along("toll").tolist() == [[0, 10, 30]]


def test_graph_version_1():
    graph = fw.read_graph(STORED / "graph-1.npz")
    assert repr(graph) == "Graph(3 vertices, 4 edges, prepared)"
    assert {name: values.tolist() for name, values in graph.edges.items()} == {
        "source": ["a", "b", "a"],
        "target": ["b", "c", "c"],
        "weight": [2, 3, 9],
        "minutes": [2, 3, 9],
        "toll": [10, 20, 1],
        "directed": [1, 0, 1],
    }
    assert fw.routes(graph, ["a", "c"], ["c", "b"]).distances.tolist() == [5, 3]


def test_graph_version_2_and_result_version_3():
    result = fw.load(STORED / "result-3.npz")
    assert result.distances.tolist() == [[0, 5, np.inf], [np.inf, 0, np.inf], [1, 12, 0]]
    for graph in (fw.read_graph(STORED / "graph-2.npz"), result.graph):
        assert (graph.zones, graph.zone_ids) == (["a", "c", "d"], [10, 20, 30])
        assert fw.routes(graph, ["d"], ["c"]).distances.tolist() == [12]


def test_graph_version_3_and_result_version_4():
    result = fw.load(STORED / "result-4.npz")
    assert result.distances.tolist() == [[0, 10], [np.inf, 0]]
    for graph in (fw.read_graph(STORED / "graph-3.npz"), result.graph):
        assert (graph.zones, graph.edges["link_id"].tolist()) == (["d", "c"], ["ab", "bc", "ac", "da"])
        assert fw.routes(graph, ["d", "d"], ["b", "c"]).distances.tolist() == [10, 10]


@pytest.mark.parametrize("name", ["graph-1.npz", "result-2.npz", "graph-2.npz", "result-3.npz", "graph-3.npz"])
def test_a_cut_off_or_changed_file_is_refused_or_still_right(tmp_path, name):
    whole, path, rng = (STORED / name).read_bytes(), tmp_path / name, np.random.default_rng(0)
    for length in range(4, len(whole), 211):
        path.write_bytes(whole[:length])
        with pytest.raises(fw.InputError):
            fw.read_graph(path)
    with np.load(STORED / name) as saved:
        arrays, refused = dict(saved), 0
    for key in (key for key, values in arrays.items() if values.dtype.kind in "iu"):
        for wrong in (arrays[key] + 1000, -1 - arrays[key], arrays[key].ravel()[1:], rng.random(arrays[key].shape)):
            np.savez(path, **{**arrays, key: wrong})
            try:
                graph = fw.load(path).graph if name.startswith("result") else fw.read_graph(path)
            except fw.InputError:
                refused += 1
            else:
                assert fw.routes(graph, ["a"], ["c"]).distances.tolist() == [5], key
    assert refused >= 12


def test_profiles_version_1(cache):
    cache.mkdir()
    shutil.copy(STORED / "profiles-1.json", profiles.profile_path())
    profile = profiles.find_profile(("znver3 (avx2)",), "cpu", "float32", 2000)
    assert profile.settings == {"block_size": 64, "kappa": 4, "shape": "5x2", "form": "fma"}


def test_study_version_1(tmp_path):
    (trial,) = storage.load_study(shutil.copy(STORED / "study-1.db", tmp_path)).trials
    assert (trial.params["block_size"], trial.value, trial.user_attrs["state"]) == (64, 0.25, "timed")


@pytest.mark.parametrize("labels", [[5, 70, 2], ["a", "ü\0", "=c"], [("x", 1), 2.5, "z"]])
def test_a_saved_result_comes_back_whole_and_numpy_reads_it(tmp_path, labels):
    graph = fw.Graph.from_edges(labels[:2], labels[1:], np.float32([1.5, -2]))
    result = fw.shortest_paths(graph, targets=labels[::-1])
    result.save(tmp_path / "saved.npz")
    loaded = fw.load(tmp_path / "saved.npz")
    assert (loaded.labels, loaded.targets, loaded.plan, loaded.stats) == (
        graph.labels,
        labels[::-1],
        result.plan,
        result.stats,
    )
    assert loaded.path(labels[0], labels[2]) == labels
    with np.load(tmp_path / "saved.npz", allow_pickle=False) as arrays:
        np.testing.assert_array_equal(dict(arrays)["distances"], result.distances, strict=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 99}, "version 99"),
        ({"heads": np.int32([99] * 14)}, "out of range"),
        ({"labels": np.array([None])}, "pickled"),
    ],
)
def test_a_newer_or_damaged_result_is_refused(tmp_path, changes, message):
    with np.load(STORED / "result-1.npz") as arrays:
        np.savez(tmp_path / "changed.npz", **{**arrays, **changes})
    with pytest.raises(fw.InputError, match=message):
        fw.load(tmp_path / "changed.npz")


def test_a_save_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    path = shutil.copy(STORED / "result-1.npz", tmp_path)
    with monkeypatch.context() as patch, pytest.raises(fw.FileError, match="No space"):
        patch.setattr(zipfile.ZipFile, "open", full_disk)
        fw.shortest_paths(matrix_of("0>1:1")).save(path)
    assert fw.load(path).limit == 79 and len(list(tmp_path.iterdir())) == 1
