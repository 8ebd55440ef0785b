"""Demand files and zones as planning programs write them: the right loads, or a refusal that names the argument."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from reference import lines

import fw_tensor as fw
from fw_tensor.cli.main import main

LINKS = "link_id,from_node_id,to_node_id,directed,length,toll / 1,3,1,1,1,5 / 2,1,2,1,1,5 / 3,2,4,1,1,5"
NODES = "node_id,zone_id / 1, / 2, / 3,1 / 4,2"
TRIPS = "o_zone_id,d_zone_id,volume / 1,2,50"


@pytest.fixture
def gmns(tmp_path):
    def folder(links=LINKS, nodes=NODES, demand=TRIPS):
        (tmp_path / "town").mkdir(exist_ok=True)
        for name, text in {"link": links, "node": nodes, "demand": demand}.items():
            (tmp_path / "town" / f"{name}.csv").write_text(lines(text))
        return tmp_path / "town"

    return folder


@pytest.fixture
def omx(tmp_path):
    def file(matrices, **lookups):
        with pytest.importorskip("h5py").File(tmp_path / "trips.omx", "w") as out:
            out.attrs.update(OMX_VERSION=b"0.2", SHAPE=np.int32(np.shape(next(iter(matrices.values())))))
            for group, arrays in {"data": matrices, "lookup": lookups}.items():
                out.create_group(group).update({name: np.array(values) for name, values in arrays.items()})
        return tmp_path / "trips.omx"

    return file


@pytest.fixture(params=["csv", "parquet"])
def demand(request, write, tmp_path):
    def read(text, zones=(1, 2, 3), **choices):
        path = write(lines(text), "trips.csv")
        if request.param == "parquet":
            pd.read_csv(path).to_parquet(path := tmp_path / "trips.parquet")
        found = fw.read_demand(path, zones, zones, **choices)
        return {(zones[row], zones[column]): found[row, column] for row, column in np.argwhere(found)}

    return read


def flows_in(output):
    return [float(row["flow"]) for row in csv.DictReader(io.StringIO(output))]


def test_gmns_zones_are_not_its_nodes(gmns, run):
    folder = gmns()
    assert flows_in(run("flows", folder, folder / "demand.csv")) == [50, 50, 50]
    graph = fw.read_graph(folder)
    assert (graph.zones, graph.zone_ids, graph.labels) == ([3, 4], [1, 2], [1, 2, 3, 4])
    result = fw.shortest_paths(graph, sources="zones", targets="zones")
    assert result.distances[0].tolist() == [0, 3]
    assert result.flows(fw.read_demand(folder / "demand.csv", graph.zone_ids, graph.zone_ids)).tolist() == [50] * 3


def test_a_zone_of_several_nodes_needs_a_centroid(gmns, run):
    folder = gmns(nodes="node_id,zone_id / 1,1 / 2,2 / 3,1 / 4,2")
    assert "no centroid" in run("flows", folder, folder / "demand.csv", code=1)
    with pytest.raises(fw.InputError, match="several nodes"):
        fw.shortest_paths(fw.read_graph(folder), sources="zones")
    gmns(nodes="node_id,zone_id,node_type / 1,1, / 2,2, / 3,1,centroid / 4,2,centroid")
    assert flows_in(run("flows", folder, folder / "demand.csv")) == [50, 50, 50]


def test_paths_cross_gmns_zones_unless_told_otherwise(gmns, tmp_path):
    folder = gmns(f"{LINKS} / 4,3,4,1,10,0", "node_id,zone_id / 1, / 2,7 / 3,5 / 4,6")
    assert fw.shortest_paths(fw.read_graph(folder)).distance(3, 4) == 3
    fw.read_graph(folder, cross_zones=False).save(tmp_path / "town.npz")
    graph = fw.read_graph(tmp_path / "town.npz")
    for each in (graph, fw.prepare(graph), graph.with_weights("length")):
        result = fw.shortest_paths(each, sources="zones", targets="zones")
        assert (each.zone_ids, result.distances[0].tolist(), result.path(3, 2)) == ([5, 6, 7], [0, 10, 2], [3, 1, 2])
        assert fw.routes(each, [3, 3], [4, 2]).distances.tolist() == [10, 2]
    result.save(tmp_path / "result.npz")
    assert fw.load(tmp_path / "result.npz").graph.zone_ids == [5, 6, 7]


def test_cross_zones_overrides_a_tntp_header(data):
    path = data / "tntp" / "Anaheim_net.tntp"
    closed, crossed = (fw.shortest_paths(fw.read_graph(path, cross_zones=each)).distances for each in (None, True))
    assert (crossed < closed + 1e-9).all() and (crossed < closed - 1).any()


def test_a_blank_gmns_length_is_named(gmns):
    with pytest.raises(fw.InputError, match="length"):
        fw.read_graph(gmns(LINKS.replace("1,1,2,1,1,5", "1,1,2,1,,5").replace("2,1,2,1,1,5", "2,1,2,1,,5")))


def test_the_demand_of_lima_names_its_nodes(data, run):
    folder = data / "gmns" / "Lima"
    graph, trips = fw.read_graph(folder), pd.read_csv(folder / "demand.csv")
    expected = fw.routes(graph, trips.iloc[:, 0], trips.iloc[:, 1]).distances @ trips.iloc[:, 2]
    assert flows_in(run("flows", folder, folder / "demand.csv")) @ graph.edges["weight"] == pytest.approx(expected)


def test_the_summary_shows_each_decision(write, capfd):
    links = write(lines("u,v,oneway,length / 1,2,False,3 / 2,3,True,4"), "links.csv")
    assert main(["flows", str(links), str(write(lines("DTAZ,OTAZ,trips / 3,1,7 / 9,1,0")))]) == 0
    summary = " ".join(capfd.readouterr().err.split())
    assert all(part in summary for part in ("Two-way rows 1", "source: OTAZ", "no amount: 1"))


@pytest.mark.parametrize(
    ("text", "choices", "expected"),
    [
        ("DTAZ,OTAZ,trips / 2,1,7", {}, {(1, 2): 7}),
        ("D,O,trips / 2,1,7", {}, {(1, 2): 7}),
        ("trip_id,OTAZ,DTAZ / 1,2,3 / 2,2,3", {}, {(2, 3): 2}),
        ("hhno,pno,otaz,dtaz,mode,trexpfac / 9,1,2,3,4,1.5 / 9,2,2,3,4,2", {}, {(2, 3): 3.5}),
        ("trip_id,trip_count,destination,origin,depart / 7,4,3,2,8 / 8,4,3,2,9", {}, {(2, 3): 2}),
        ("origin,destination,trips / 1,2, / 2,1,4 / 1,99,0", {}, {(2, 1): 4}),
        ("p,q,am,pm / 1,2,5,6", {"source": "q", "target": "p", "amount": "pm"}, {(2, 1): 6}),
        ("origin,destination,am,pm / 1,2,5,6", {"amount": False}, {(1, 2): 1}),
    ],
)
def test_columns_of_a_demand_go_by_name(demand, text, choices, expected):
    assert demand(text, **choices) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,cost,trips / 1,2,7", "source.*target"),
        ("origin,destination,am,pm / 1,2,5,6", "'am' or 'pm'.*amount"),
        ("origin,destination,trips / 1,99,2", "destination 99"),
    ],
)
def test_a_doubtful_demand_is_refused(demand, text, message):
    with pytest.raises(fw.InputError, match=message):
        demand(text)


def test_a_row_of_totals_is_no_trip(write):
    with pytest.raises(fw.InputError, match=r"line 4 .* a sum"):
        fw.read_demand(write(lines("trip_id,OTAZ,DTAZ / 1,1,2 / 2,2,1 / Total,3,3")), [1, 2, 3], [1, 2, 3])


def test_a_demand_with_no_rows_draws_a_warning(demand):
    with pytest.warns(UserWarning, match="no rows"):
        assert demand("origin,destination,trips") == {}


def test_lists_of_pairs_choose_their_columns_alike(write, run):
    graph, pairs = write(lines("source,target,weight / 1,2,5 / 2,1,8")), write(lines("id,DTAZ,OTAZ / 7,1,2"), "p.csv")
    assert run("routes", graph, pairs).splitlines()[1].split(",")[:3] == ["2", "1", "8"]


def test_several_lookups_need_a_choice(omx):
    path = omx({"trips": [[0, 7], [0, 0]]}, district=[2, 1], zone=[1, 2])
    assert fw.read_demand(path, [1, 2], [1, 2]).tolist() == [[0, 7], [0, 0]]
    assert fw.read_demand(path, [1, 2], [1, 2], lookup="district").tolist() == [[0, 0], [7, 0]]
    with pytest.raises(fw.InputError, match="lookup"):
        fw.read_demand(omx({"trips": [[0, 7], [0, 0]]}, old=[2, 1], new=[1, 2]), [1, 2], [1, 2])


def test_a_missing_lookup_shifts_no_zone(omx):
    path = omx({"trips": [[0, 7], [0, 0]]})
    assert fw.read_demand(path, [0, 1], [0, 1])[0, 1] == 7
    with pytest.raises(fw.InputError, match="no lookup"):
        fw.read_demand(path, [0, 1, 2], [0, 1, 2])


def test_an_error_lists_only_a_few_matrices(omx):
    with pytest.raises(fw.InputError, match=r"\d+ more") as caught:
        fw.read_demand(path := omx({f"skim_{number}": [[0]] for number in range(800)}), [1], [1])
    assert len(str(caught.value)) < len(str(path)) + 300


@pytest.mark.parametrize(("label", "dtype"), [(7, "int32"), (2**40, "int64")])
def test_lookups_have_32_bits_where_they_fit(tmp_path, label, dtype):
    fw.shortest_paths(fw.Graph.from_edges([1], [label], [2.0])).to_omx(tmp_path / "skim.omx")
    with pytest.importorskip("h5py").File(tmp_path / "skim.omx") as file:
        assert {str(lookup.dtype) for lookup in file["lookup"].values()} == {dtype}
