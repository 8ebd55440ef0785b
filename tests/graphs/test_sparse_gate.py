"""Every sparse matrix is checked before machine code sees it."""

import numpy as np
import pytest
import scipy.sparse

import fw_tensor as fw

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
