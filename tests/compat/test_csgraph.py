import inspect
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse.csgraph as scipy_csgraph
from reference import INF, assert_valid_trees, random_weights
from scipy import sparse

import fw_tensor as fw
from fw_tensor import csgraph
from fw_tensor.planning import choosing

NAMES = ["shortest_path", "floyd_warshall", "dijkstra", "bellman_ford", "johnson", "yen"]
SCIPY_SUITE = """
import sys, pytest, scipy.sparse.csgraph as theirs
from fw_tensor import csgraph as ours
from fw_tensor.planning import choosing
choosing.ALWAYS_SMALL = choosing.SMALL = {largest}
for name in {names}:
    setattr(theirs, name, getattr(ours, name))
module = "scipy.sparse.csgraph.tests.test_shortest_path"
code = pytest.main(["--pyargs", module, "-q", "-p", "no:cacheprovider", "-k", {wanted!r}])
assert sys.modules["scipy.sparse.csgraph.tests.test_shortest_path"].dijkstra is ours.dijkstra
sys.exit(code)
"""


@pytest.fixture(params=[choosing.SMALL, 0], ids=["small", "engine"])
def largest(request, monkeypatch):
    monkeypatch.setattr(choosing, "ALWAYS_SMALL", request.param)
    monkeypatch.setattr(choosing, "SMALL", request.param)
    return request.param


def as_csr(weights):
    rows, columns = np.nonzero(np.isfinite(weights) & ~np.eye(len(weights), dtype=bool))
    return sparse.csr_array((weights[rows, columns], (rows, columns)), weights.shape)


def test_scipys_own_tests_pass(largest, tmp_path):
    # One test pins SciPy's choice between equal paths, which only the code for small graphs shares.
    program = SCIPY_SUITE.format(largest=largest, names=NAMES, wanted="" if largest else "not test_predecessors")
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr


@pytest.mark.parametrize("name", NAMES)
def test_arguments_are_scipys(name):
    documented = getattr(scipy_csgraph, name).__doc__.partition("(")[2].partition(")")[0]
    expected = [word.partition("=")[0].strip() for word in documented.replace("*,", "").split(",")]
    assert list(inspect.signature(getattr(csgraph, name)).parameters) == expected


@pytest.mark.parametrize("indices", [None, 3, -1, [], [5, 0, 5], [[1, 2], [3, 4]], range(20)])
@pytest.mark.parametrize("directed", [True, False])
def test_results_equal_scipys(largest, indices, directed):
    matrix = as_csr(random_weights(1, 30, density=0.08, real=True))
    for extra in ({}, {"limit": 20.0}, {"min_only": True}) if indices != [] else ({},):
        arguments = {"directed": directed, "indices": indices, "return_predecessors": True, **extra}
        for ours, theirs in zip(
            csgraph.dijkstra(matrix, **arguments), scipy_csgraph.dijkstra(matrix, **arguments), strict=True
        ):
            assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
            np.testing.assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_negative_weights_and_zero_cycles(largest, seed):
    weights = random_weights(seed, 25, low=0, high=2, potentials=30)
    for indices in (range(25), [4]):
        distances, parents = csgraph.dijkstra(as_csr(weights), indices=indices, return_predecessors=True)
        np.testing.assert_array_equal(distances, scipy_csgraph.bellman_ford(as_csr(weights), indices=indices))
        assert_valid_trees(weights, distances, parents, indices)


def test_it_is_right_where_scipy_is_not(largest):
    tiny = np.array([[0, 3e-9, 1], [0, 0, 4e-9], [0, 0, 0]])
    np.testing.assert_allclose(csgraph.floyd_warshall(tiny)[0], [0, 3e-9, 7e-9])
    assert csgraph.floyd_warshall(np.asfortranarray([[0, 1.0, 9], [0, 0, 1], [0, 0, 0]]))[0, 2] == 2
    repeated = sparse.coo_array(([2, 9, 6, 1], ([0, 0, 0, 1], [1, 1, 1, 2])), (3, 3))
    assert csgraph.shortest_path(repeated)[0].tolist() == [0, 2, 3]
    cancelling = np.array([[0, 0.3, 0], [0, 0, -0.1], [-0.2, 0, 0]])
    np.testing.assert_allclose(csgraph.johnson(cancelling)[0], [0, 0.3, 0.2], atol=1e-15)
    far_cycle = np.array([[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, -2], [0, 0, 1, 0]])
    assert csgraph.johnson(far_cycle, indices=0).tolist() == [0, 1, INF, INF]


@pytest.mark.parametrize("name", NAMES)
def test_a_negative_loop_raises_both_classes(largest, name):
    with pytest.raises(scipy_csgraph.NegativeCycleError) as caught:
        getattr(csgraph, name)(np.array([[0, 1], [0, -2]]), *(0, 1, 2) * (name == "yen"))
    assert isinstance(caught.value, fw.NegativeCycleError)
    assert caught.value.cycle == [1]


def test_conventions_for_missing_edges(largest):
    assert csgraph.dijkstra([[0, np.nan, 0], [INF, 0, 1], [0, 0, 0]], indices=0).tolist() == [0, INF, INF]
    masked = np.ma.masked_equal([[9, 0, 9], [9, 9, 4], [9, 9, 9]], 9)
    assert csgraph.dijkstra(masked, indices=0).tolist() == [0, 0, 4]
    assert csgraph.dijkstra(masked, indices=0, unweighted=True).tolist() == [0, 1, 2]
    assert csgraph.connected_components is scipy_csgraph.connected_components


@pytest.mark.parametrize("arguments", [{"csgraph": np.ones((2, 3))}, {"indices": 2}, {"indices": -3}, {"limit": -1}])
def test_bad_arguments_raise_value_error(arguments):
    with pytest.raises(ValueError, match=r"must be|out of range"):
        csgraph.dijkstra(**{"csgraph": np.ones((2, 2)), **arguments})
