"""Public graph files, against answers that an independent solver found."""

import json
import re

import numpy as np
import pytest
from conftest import DATA

import fw_tensor as fw

CASES = json.loads((DATA / "expected.json").read_text()) if DATA.is_dir() else [{"file": "absent"}]


def assert_totals(distances, case):
    finite = np.isfinite(distances)
    assert len(distances) == case["vertices"]
    assert np.count_nonzero(finite) == case["finite_entries"]
    assert distances.sum(where=finite) == pytest.approx(case["sum"], rel=1e-9)
    assert distances.max(where=finite, initial=0) == pytest.approx(case["max"], rel=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_file_gives_its_answer(data, case):
    if "error" in case:
        with pytest.raises(fw.InputError, match=re.escape(case["error"])):
            fw.read_graph(data / case["file"], **case["options"])
        return
    graph = fw.read_graph(data / case["file"], **case["options"])
    if case.get("negative_cycle"):
        with pytest.raises(fw.NegativeCycleError) as caught:
            fw.shortest_paths(graph)
        cycle = [graph.labels.position(label) for label in caught.value.cycle]
        assert sum(map(graph.network.weight, cycle, cycle[1:] + cycle[:1])) < 0
        return
    result = fw.shortest_paths(graph)
    assert_totals(result.distances, case)
    if graph.num_vertices < 1000:
        fw.verify(graph, result)


def test_rome_on_the_vector_kernel(data):
    result = fw.shortest_paths(data / "dimacs/rome99.gr", method="floyd-warshall")
    assert_totals(result.distances, next(case for case in CASES if "rome99" in case["file"]))
    assert sum(weight for *_, weight in result.legs(1, 3353)) == result.distance(1, 3353)


def test_ldbc_distances(data):
    lines = (data / "mtx/ldbc-directed-example.sssp").read_text().split()
    result = fw.shortest_paths(data / "mtx/ldbc-directed-example.mtx", sources=[1])
    for vertex, distance in zip(lines[::2], lines[1::2], strict=True):
        assert result.distance(1, int(vertex)) == pytest.approx(float(distance))


def test_no_route_crosses_a_zone(data):
    result = fw.shortest_paths(data / "tntp/Anaheim_net.tntp", sources="zones", targets="zones")
    assert result.distances.shape == (38, 38)
    assert min(min(result.path(1, zone)[1:-1]) for zone in range(2, 39)) >= 39
