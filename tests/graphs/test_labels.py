"""Labels and entries come out as they came in."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fw_tensor as fw

CELLS = [2**63 + 5, 2**64 - 1, 7]


@pytest.mark.parametrize(
    ("make", "labels"),
    [
        (lambda: fw.Graph.from_edges(CELLS[:2], CELLS[1:]), CELLS),
        (lambda: fw.Graph.from_edges(np.uint64(CELLS[:2]), np.uint64(CELLS[1:])), CELLS),
        (lambda: fw.Graph.from_pandas(pd.DataFrame({"source": CELLS[:2], "target": CELLS[1:]})), CELLS),
        (lambda: fw.Graph.from_pandas(pd.DataFrame({"source": [4, 9], "target": [9, 2]}, dtype="Int64")), [4, 9, 2]),
        (lambda: pd.DataFrame([[0, 1], [1, 0]], index=[1, 2], columns=["1", "2"]), [1, 2]),
    ],
)
def test_labels_come_out_as_they_came_in(make, labels, tmp_path):
    fw.shortest_paths(make()).save(tmp_path / "saved.npz")
    for result in (fw.shortest_paths(make()), fw.load(tmp_path / "saved.npz")):
        path = result.path(labels[0], labels[-1])
        assert path == labels and {type(label) for label in path} == {int}


def test_a_tuple_that_is_a_label_is_one_vertex():
    assert fw.shortest_paths(nx.grid_2d_graph(2, 2), sources=(0, 0)).distances.tolist() == [[0, 1, 1, 2]]


def test_a_sparse_tensor_s_entries_are_the_edges():
    torch = pytest.importorskip("torch")
    tensor = torch.sparse_coo_tensor([[0, 1], [1, 2]], [0.0, 2.0], (3, 3), check_invariants=True)
    assert fw.shortest_paths(tensor).distances[0].tolist() == [0, 0, 2]
