"""Where other libraries and the system meet ours: an answer or an error, and never a crash."""

import random
import shutil
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from conftest import ROOT

import fw_tensor as fw

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's own limits")

DAMAGE = """
import numpy as np, scipy.sparse, warnings
import fw_tensor as fw
warnings.simplefilter("ignore")
rng, refused = np.random.default_rng(0), 0
result = fw.shortest_paths(np.ones((6, 6)))
calls = [
    fw.shortest_paths, fw.summarize, fw.betweenness, fw.prepare, fw.Graph.from_matrix, result.flows,
    lambda m: fw.nearby(m, count=2), lambda m: fw.routes(m, [0], [1]), lambda m: fw.accessibility(m, np.ones(6)),
    fw.csgraph.floyd_warshall, lambda m: fw.csgraph.dijkstra(m, False, 0, True), fw.csgraph.johnson,
]

def damaged(array):
    array, kind = np.array(array), rng.integers(4)
    if kind == 0 or array.dtype.kind != "i":
        return array[: rng.integers(len(array))]
    array[rng.integers(len(array))] = rng.choice([-1, -(10**9), 6, 7, 40, 10**9])
    return array.astype(["", "i4", "i8", ">i4"][kind])

for _ in range(400):
    matrix = scipy.sparse.csr_array(rng.integers(1, 9, (6, 6)) * (rng.random((6, 6)) < 0.6) * 1.0)
    layout = rng.choice(["csr", "csc", "coo", "bsr", "dia", "lil"])
    matrix = matrix.tobsr((2, 3)) if layout == "bsr" else matrix.asformat(layout)
    if layout == "coo" and rng.random() < 0.7:
        matrix.coords = (damaged(matrix.row), matrix.col)[:: rng.choice([1, -1])]
    elif layout == "lil":
        matrix.rows[2] = damaged(matrix.rows[2] or [0]).tolist()
    else:
        name = rng.choice([name for name in ("indptr", "indices", "offsets", "data") if hasattr(matrix, name)])
        setattr(matrix, name, damaged(getattr(matrix, name)))
    outcomes = set()
    for call in calls:
        try:
            call(matrix)
            outcomes.add("answer")
        except fw.Error as error:
            outcomes.add("damaged" in str(error))
    assert outcomes in ({True}, {"answer"}), (layout, outcomes)
    refused += outcomes == {True}
print(refused)
"""


def test_no_damaged_sparse_matrix_reaches_machine_code(python):
    assert 300 < int(python(DAMAGE)) < 400


def test_damaged_tensors_are_refused():
    torch = pytest.importorskip("torch")
    for offsets, columns in (([0, 1, 1], [10**9]), ([0, 1, 10**6], [1])):
        with pytest.raises(fw.InputError, match="damaged"):
            fw.shortest_paths(torch.sparse_csr_tensor(offsets, columns, [1.0], (2, 2), check_invariants=False))
    dense = torch.tensor([[0, 2.0, 0, 0], [0, 0, 3, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
    for tensor in (dense.to_sparse_csc(), dense.to_sparse_bsr((2, 2)), dense.to_sparse_bsc((2, 1))):
        assert fw.shortest_paths(tensor).distances[0].tolist() == [0, 2, 5, 6]


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
def test_every_sound_layout_gives_the_answer(layout):
    matrix = scipy.sparse.csr_array([[0, 2.0, 0], [0, 0, 3], [0, 0, 0]]).asformat(layout)
    for name in {"indptr", "indices"} & set(vars(matrix)):
        setattr(matrix, name, getattr(matrix, name).astype(">i4"))
    assert fw.shortest_paths(matrix).distances[0].tolist() == fw.csgraph.dijkstra(matrix)[0].tolist() == [0, 2, 5]


def test_padding_is_no_edge_unless_scipy_takes_it_for_one():
    matrix = scipy.sparse.csr_array(np.diag([2.0, 3, 4], 1)).tobsr((2, 2))
    assert fw.shortest_paths(matrix).distances[0].tolist() == [0, 2, 5, 9]
    np.testing.assert_array_equal(fw.csgraph.dijkstra(matrix), scipy.sparse.csgraph.dijkstra(matrix))


def test_the_drop_in_has_all_of_scipy_s_names():
    names = {}
    exec("from fw_tensor.csgraph import *", names)
    assert set(scipy.sparse.csgraph.__all__) <= set(names) & set(dir(fw.csgraph))
    assert names["dijkstra"].__module__.startswith("fw_tensor")


@on_linux
@pytest.mark.parametrize("cap", [100, 3000, 200_000])
def test_the_process_outlives_a_failed_write(python, tmp_path, cap):
    pytest.importorskip("h5py")
    program = f"""
import resource, h5py, numpy as np, fw_tensor as fw
result = fw.shortest_paths(np.random.default_rng(0).random((400, 400)))
resource.setrlimit(resource.RLIMIT_FSIZE, ({cap}, {cap}))
try:
    result.to_omx({str(tmp_path / "skim.omx")!r})
except fw.FileError as error:
    print(error)
"""
    assert "too large" in python(program) and not list(tmp_path.glob("*skim*"))


@on_linux
def test_a_host_that_denies_executable_memory_is_named(python):
    program = """
import ctypes, fw_tensor as fw
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE
    raise SystemExit(print("unknown"))
try:
    fw.shortest_paths([[0, 1], [2, 0]])
except fw.BackendError as error:
    print(error)
"""
    if (said := python(program)) == "unknown\n":
        pytest.skip("this kernel cannot deny executable memory")
    assert "MemoryDenyWriteExecute" in said


SHIPPED_CODE_RUNS = """
import sys, fw_tensor as fw
print(fw.shortest_paths([[0, 1], [2, 0]]).distance(1, 0), "numba" in sys.modules, fw.__file__)
"""


def test_the_process_decides_which_code_runs_and_not_the_machine(python):
    assert python("import platform; platform.machine = lambda: 'ARM64'" + SHIPPED_CODE_RUNS).startswith("2.0 False")


def test_the_shipped_code_runs_from_a_zip(python, tmp_path):
    archive = shutil.make_archive(tmp_path / "package", "zip", ROOT, "fw_tensor")
    assert python(f"import sys; sys.path.insert(0, {archive!r})" + SHIPPED_CODE_RUNS).startswith(f"2.0 False {archive}")


@pytest.mark.parametrize("seeded", [random.Random, np.random.RandomState, int])
def test_a_call_that_is_handed_back_uses_its_seed_once(seeded):
    graph = nx.path_graph(30)
    nx.set_edge_attributes(graph, {edge: edge[0] % 3 for edge in graph.edges}, "weight")
    for function in (nx.betweenness_centrality, nx.edge_betweenness_centrality):
        ours, theirs = (
            function(graph, 5, weight="weight", seed=seeded(1), backend=name) for name in ("fw_tensor", "networkx")
        )
        assert ours == theirs


def test_an_overflow_names_the_true_limit():
    with pytest.raises(fw.DistanceOverflowError, match=r"2\*\*53"):
        fw.distances(fw.Graph.from_edges([0, 1, 2], [1, 2, 3]), np.array([2**53, 1, 1]))


def test_a_bare_operator_has_no_silent_forward_derivative():
    torch = pytest.importorskip("torch")

    class Closure(torch.nn.Module):
        def forward(self, weights):
            return fw.floyd_warshall(weights)

    weights = torch.rand(3, 3) + 1
    exported = torch.export.export(Closure(), (weights,)).module()
    for function in (exported, lambda w: torch.ops.fw_tensor.floyd_warshall(w, "auto", "blocked", None, None)):
        assert torch.equal(function(weights), fw.floyd_warshall(weights))
        with pytest.raises(fw.BackendError, match="forward derivative"):
            torch.func.jvp(function, (weights,), (torch.ones(3, 3),))


def test_distances_on_a_mesh_with_explicit_axes():
    import jax

    graph, weights = fw.Graph.from_edges([0, 1, 0], [1, 2, 2]), np.tile(np.float32([2, 3, 9]), (4, 1))
    mesh = jax.make_mesh((len(jax.devices()[:4]),), ("batch",), (jax.sharding.AxisType.Explicit,))
    with jax.set_mesh(mesh):
        sharded = jax.device_put(weights, jax.sharding.PartitionSpec("batch"))
        gradient = jax.jit(jax.grad(lambda w: fw.distances(graph, w, sources=[0]).sum()))(sharded)
    assert gradient.tolist() == [[2, 1, 0]] * 4


def test_distances_under_the_rarer_transforms_of_pytorch():
    torch = pytest.importorskip("torch")
    graph, weights = fw.Graph.from_edges([0, 1, 0], [1, 2, 2]), torch.tensor([2.0, 3, 9])

    def rows(weights, sources=0):
        return fw.distances(graph, weights, sources=sources)

    assert torch.func.linearize(rows, weights)[1](torch.tensor([1.0, 10, 100])).tolist() == [[0, 1, 11]]
    assert torch.vmap(rows)(weights.expand(0, 3)).shape == (0, 1, 3)
    compiled = torch.compile(rows, fullgraph=True, backend="aot_eager")
    for sources in (0, 1, range(2), range(1, 3), [np.int64(1), np.int64(0)], [np.int64(2), np.int64(1)]):
        assert compiled(weights, sources).tolist() == rows(weights, sources).tolist()
