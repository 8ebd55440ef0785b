"""Which column is what, and which row is whose: the right answer, and a warning wherever it rests on a guess."""

import io
import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference import INF, lines

import fw_tensor as fw
from fw_tensor.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CHAIN = "source,target,weight / 1,2,1 / 2,3,1 / 3,4,1"


@pytest.fixture(params=["csv", "parquet", "xlsx"])
def table(request, tmp_path):
    def stored(text):
        path, frame = tmp_path / f"table.{request.param}", pd.read_csv(io.StringIO(lines(text)))
        getattr(frame, {"xlsx": "to_excel"}.get(request.param, f"to_{request.param}"))(path, index=False)
        return path

    return stored


def from_1_to_2(path, **choices):
    return fw.read_demand(path, [1, 2], [1, 2], **choices)[0, 1]


@pytest.mark.parametrize(
    "name", ["num_trips", "Number of trips", "peak_hour_trips", "w", "No. of cars", "trips_per_hour", "passengers", "n"]
)
def test_an_amount_is_no_id(table, name):
    assert from_1_to_2(table(f"origin,destination,{name} / 1,2,50")) == 50
    assert from_1_to_2(table(f"id,origin,destination,{name},time / 7,1,2,50,9")) == 50


@pytest.mark.parametrize(
    ("text", "amount", "warning"),
    [
        ("home,work,trips / 1,2,50", 50, "source= and target="),
        ("year,home,work,trips / 2020,1,2,50", 50, "'home' and 'work'"),
        ("origin,destination,peak_hour / 1,2,50", 50, "amount="),
        ("origin,destination,num_trips,total / 1,2,50,70", 70, "not 'num_trips'"),
        ("trip_id,OTAZ,DTAZ / 1,1,2 / 2,1,2", 2, "leaves 'trip_id' unused.*amount="),
        ("origin,destination,trips / 1,2,", 0, "blank"),
    ],
)
def test_a_guess_is_never_silent(table, text, amount, warning):
    with pytest.warns(UserWarning, match=warning):
        assert from_1_to_2(table(text)) == amount


def test_a_demand_frame_goes_by_its_labels():
    result = fw.shortest_paths(fw.Graph.from_edges(["1", "2"], ["2", "1"]))
    numbered = fw.shortest_paths(fw.Graph.from_pandas(pd.DataFrame({"source": [1, 2], "target": [2, 1]})))
    demand = pd.read_csv(io.StringIO(lines(",2,1 / 2,0,7 / 1,100,0")), index_col=0)
    assert result.flows(demand).tolist() == numbered.flows(demand.astype("Int64")).tolist() == [100, 7]
    with pytest.warns(UserWarning, match="by position"):
        assert result.flows(demand.set_axis(["x", "y"]).set_axis([0, 1], axis=1)).tolist() == [7, 100]
    assert result.flows(pd.DataFrame(demand.to_numpy())).tolist() == [7, 100]


@pytest.fixture
def town(tmp_path, write):
    write(lines("link_id,from_node_id,to_node_id,directed,length / 007,3,1,1,1 / 08,1,4,1,1"), "link.csv")
    write(lines("node_id,zone_id / 1, / 3,10 / 4,20"), "node.csv")
    return tmp_path


def test_a_frame_may_be_labelled_by_zone_ids(town):
    graph = fw.read_graph(town)
    demand = pd.DataFrame([[0, 0], [50, 0]], [20, 10], ["20", "10"])
    assert fw.shortest_paths(graph, sources="zones", targets="zones").flows(demand).tolist() == [50, 50]
    assert fw.accessibility(graph, pd.Series({20: 1, 10: 5}), targets="zones").tolist() == [1, 6, 1]


def test_amounts_go_by_label_or_row_by_row():
    graph = fw.Graph.from_edges([0, 1], [1, 2])
    as_text = pd.Series({"2": 100, "0": 1, "1": 10})
    assert fw.accessibility(graph, as_text, limit=0).tolist() == [1, 10, 100]
    assert fw.accessibility(graph, as_text, targets=[2, 0], limit=0).tolist() == [1, 0, 100]
    frame = pd.DataFrame({"node": [2, 0, 1], "jobs": pd.array([100, 1, 10], "Int64"), "shop": [True, False, True]})
    with pytest.warns(UserWarning, match="row by row"):
        found = fw.accessibility(graph, frame[["jobs", "shop"]], targets=frame["node"], limit=0)
    assert found.tolist() == [[1, 0], [10, 1], [100, 1]]
    with pytest.raises(fw.InputError, match="2 labels"):
        fw.accessibility(graph, as_text[:2])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,nodeid,jobs / 1,4,100", ["source,jobs", "4,100"]),
        ("node,x,y,jobs_x,jobs_y / 4,0.5,0.5,1,2", ["source,jobs_x,jobs_y", "4,1,2"]),
        ("node,2020,2030 / 4,1,2", ["source,2020,2030", "4,1,2"]),
        ("node,num_jobs,has_shop / 4,3,True / 4,,False / 4,1,True", ["source,num_jobs,has_shop", "4,4,2"]),
    ],
)
def test_every_column_of_amounts_is_summed(table, write, run, text, expected):
    assert run("accessibility", write(lines(CHAIN)), table(text), "--limit", 0, "--sources", 4).split() == expected


def test_a_relation_is_no_vertex(write):
    graph = fw.read_graph(write(lines("A1 pp B2 / B2 pd C3"), "net.sif"))
    assert (graph.labels, graph.edges["interaction"].tolist()) == (["A1", "B2", "C3"], ["pp", "pd"])
    graph = fw.read_graph(write("a b\tpp\tc\td\nlone\n", "net.sif"))
    assert (graph.labels, graph.edges["target"].tolist()) == (["a b", "c", "d", "lone"], ["c", "d"])


@pytest.mark.parametrize("weight", [3, "length"])
def test_a_header_stays_when_a_column_is_given_by_number(write, weight):
    path = write(lines("# edge-id; left-stop-id; right-stop-id; length / 1; 11; 12; 0.5"))
    with pytest.warns(UserWarning, match="source="):
        assert fw.shortest_paths(fw.read_graph(path, weight=weight)).distance(11, 12) == 0.5


def test_a_one_way_link_is_no_way_back(table):
    path = table("link_id,from_node_id,to_node_id,directed,length / 1,1,2,false,1 / 2,2,1,true,9")
    assert fw.shortest_paths(path).distance(2, 1) == 1


def test_the_attributes_of_an_open_matrix(tmp_path):
    with pytest.importorskip("h5py").File(path := tmp_path / "skim.omx", "w") as file:
        file["data/time"] = np.float32([[5, 0], [0, 9999.99]])
        file["data/time"].attrs["NA"] = np.float64(9999.99)
        for axis, (name, zones) in enumerate({"rows": [1, 2], "columns": [2, 1]}.items()):
            file[f"lookup/{name}"] = zones
            file[f"lookup/{name}"].attrs["DIM"] = axis
    assert fw.shortest_paths(path).distances.tolist() == [[0, 5], [INF, 0]]
    assert fw.read_demand(path, [1, 2], [1, 2]).tolist() == [[0, 5], [0, 0]]


def test_a_mostly_empty_open_matrix_opens(tmp_path):
    with pytest.importorskip("h5py").File(path := tmp_path / "trips.omx", "w") as file:
        file.create_dataset("data/trips", (6000, 6000), "f8", chunks=(1, 6000), compression="gzip")[0, 1] = 50
    assert fw.read_demand(path, range(1, 6001), range(1, 6001))[0, 1] == 50


def test_a_thousands_separator_can_be_settled(write, run):
    graph, trips = write(lines(CHAIN)), write(lines('origin,destination,trips / 1,2,"1,200"'), "trips.csv")
    assert from_1_to_2(trips, decimal=".") == 1200
    assert "--demand-decimal '.'" in run("flows", graph, trips, code=1)
    for flag in ("--decimal", "--demand-decimal"):
        assert run("flows", graph, trips, flag, ".").split()[1] == "1,2,1,1200"
    jobs = write(lines('node,jobs / 1,"1,200"'), "jobs.csv")
    assert run("accessibility", graph, jobs, "--decimal", ".").split()[1] == "1,1200"


def test_ordinary_files_open(write):
    assert from_1_to_2(write("<NUMBER OF ZONES> 2\nOrigin 1\n 1 : 0.0   2 : 50.0\nOrigin 2 1 : 3\n")) == 50
    nodes = [{"id": 1, "name": None}, {"id": 2}]
    assert fw.read_graph(write(json.dumps({"nodes": nodes, "edges": [{"source": 1, "target": 2}]}))).labels == [1, 2]


def test_published_link_flows_open(data):
    graph = fw.read_graph(data / "demand" / "ChicagoRegional_flow.tntp")
    assert (len(graph.edges["Volume"]), graph.edges["weight"][0]) == (39018, 0.1125)


@pytest.mark.parametrize("spelling", [r'"say \"hi\" \\"', '"say &#34;hi&#34; \\\\"'])
def test_quotes_in_a_pajek_name(write, spelling):
    path = write(f'*Vertices 2\n1 {spelling} 0.0 0.0\n2 "C:\\dir"\n*Arcs\n1 2 1\n')
    assert fw.read_graph(path).labels == ['say "hi" \\', "C:\\dir"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("$VISION / * a town / $NODE:NO;XCOORD / 1;0.5", "Visum"),
        ("c Emme Module / t nodes init / a* 1 0.5 0.5 / t links init / a 1 2 0.5 c 1 1 1", "Emme"),
        (",a,b,c / a,0,1,2 / b,1,0,3 / c,2,3,0 / Total,3,4,5", "line 5 is a row of totals"),
        (",a,b,Total / a,0,1,1 / b,2,0,2 / Total,2,1,3", "line 4 is a row of totals"),
        ("from,to,length / ,,km / 1,2,5 / 2,3,6", "line 2 .* a row of units"),
        ("from,to,length / -,-,[m] / a,b,5 / b,c,6", "line 2 .* a row of units"),
    ],
)
def test_a_refusal_names_the_format_or_the_row(write, text, cause):
    with pytest.raises(fw.InputError, match=cause):
        fw.read_graph(write(lines(text)))


def test_a_table_of_movements_is_mentioned(town, write, run):
    write("mvmt_id,node_id,ib_link_id,ob_link_id\n", "movement.csv")
    assert "movement.csv" in run("solve", town)


def test_text_that_identifies_or_classifies_is_kept(table, tmp_path):
    graph = fw.read_graph(table("link_id,u,v,length,highway,note / a1,1,2,5,primary,x / a2,2,3,6,,y"))
    graph.save(tmp_path / "graph.npz")
    for kept in (graph, fw.read_graph(tmp_path / "graph.npz"), pickle.loads(pickle.dumps(graph))):
        frame = pd.DataFrame(kept.edges)
        assert list(frame) == ["source", "target", "weight", "link_id", "length", "highway"]
        assert frame.to_numpy().tolist() == [[1, 2, 5, "a1", 5, "primary"], [2, 3, 6, "a2", 6, ""]]
        assert frame.equals(kept.to_pandas())
    with pytest.raises(fw.InputError, match="text"):
        graph.with_weights("highway")
    with pytest.raises(TypeError):
        graph.edges["length"] = np.ones(2)
    assert fw.Graph.from_networkx(nx.DiGraph([(0, 1, {"highway": "path"})])).edges["highway"].tolist() == ["path"]


def test_a_table_by_edge_ends_with_the_link_s_id(town, write, capfd):
    trips = write(lines("o_zone_id,d_zone_id,volume / 10,20,5"), "trips.csv")
    for words in (["flows", town, trips], ["betweenness", town, "--edges"]):
        assert main(list(map(str, words))) == 0
        assert [line.rpartition(",")[2] for line in capfd.readouterr().out.split()] == ["link_id", "007", "08"]


def test_an_entry_for_each_way(write):
    graph = fw.read_graph(write(lines("u,v,oneway,length,lanes_ab,lanes_ba / 1,2,0,5,1,2 / 2,3,1,6,3,4"))).to_directed()
    assert [graph.edges[name].tolist() for name in ("source", "entry", "lanes_ab")] == [[1, 2, 2], [0, 0, 1], [1, 2, 3]]
    assert fw.shortest_paths(graph).flows([[0, 10, 0], [7, 0, 0], [0, 0, 0]]).tolist() == [10, 7, 0]


def test_the_largest_component_keeps_its_labels_columns_and_zones(data):
    whole = fw.read_graph(data / "tntp" / "ChicagoRegional_net.tntp")
    part = whole.largest_component()
    assert 12_000 < part.num_vertices < whole.num_vertices and set(part.edges) == set(whole.edges)
    ours, theirs = (fw.shortest_paths(each, sources=part.zones[:9], targets=part.labels) for each in (part, whole))
    assert 1780 < part.closed_count == len(part.zones) < 1790 and np.isfinite(ours.distances).all()
    np.testing.assert_allclose(ours.distances, theirs.distances)
    assert fw.Graph.from_edges([], []).largest_component().num_vertices == 0
