"""Tables of edges and network formats: the right graph, with its columns, or a message that says what to do."""

import io
import json
import sys

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference import INF, lines

import fw_tensor as fw
from fw_tensor.io.formats import delimited


@pytest.fixture(params=["file", "parquet", "pandas", "polars", "arrow"])
def read(request, write, tmp_path):
    def read(text, source="source", target="target", weight=None, **options):
        frame = pd.read_csv(io.StringIO(lines(text)))
        if request.param == "file":
            return fw.read_graph(write(lines(text)), weight=weight, **options)
        if request.param == "parquet":
            frame.to_parquet(tmp_path / "edges.parquet")
            return fw.read_graph(tmp_path / "edges.parquet", weight=weight, **options)
        table = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "arrow": pa.table}[request.param](frame)
        return fw.Graph.from_pandas(table, source, target, weight, **options)

    return read


def test_a_cost_for_each_way(read):
    graph = read("id,source,target,cost,reverse_cost / 1,1,2,4,4 / 2,2,3,-1,5")
    assert fw.shortest_paths(graph).distances.tolist() == [[0, 4, INF], [4, 0, INF], [9, 5, 0]]
    assert graph.edges["id"].tolist() == [1, 1, 2]
    one_way = read("id,source,target,cost,reverse_cost / 1,1,2,4, / 2,2,3,-1,")
    assert fw.shortest_paths(one_way).distances[0].tolist() == [0, 4, INF]


@pytest.mark.parametrize("ways", ["directed 1 0", "oneway True False", "one_way yes no"])
def test_a_column_gives_each_row_s_direction(read, ways):
    text = "from_node_id,to_node_id,{},length / 1,2,{},3 / 2,3,{},4".format(*ways.split())
    result = fw.shortest_paths(read(text, "from_node_id", "to_node_id", "length"))
    assert (result.distance(3, 2), result.distance(2, 1), len(result.graph.edges["length"])) == (4, INF, 2)
    assert fw.shortest_paths(read(text, "from_node_id", "to_node_id", "length", directed=True)).distance(3, 2) == INF


OSMNX = "u,v,key,oneway,reversed,length,travel_time / 1,2,0,False,False,100,90 / 2,1,0,False,True,100,30"


def assert_street_is_not_doubled(graph):
    result = fw.shortest_paths(graph)
    assert result.distances.tolist() == [[0, 90], [30, 0]]
    assert result.flows([[0, 10], [7, 0]]).tolist() == [10, 7]


def test_a_street_with_a_row_for_each_direction_is_not_doubled(read):
    graph = read(OSMNX, "u", "v", "travel_time")
    assert_street_is_not_doubled(graph)


def test_the_ends_may_be_the_index_of_a_frame():
    frame = pd.read_csv(io.StringIO(lines(OSMNX))).set_index(["u", "v", "key"])
    assert_street_is_not_doubled(fw.Graph.from_pandas(frame, "u", "v", "travel_time"))


def test_parallel_streets_stay_two_way_where_each_street_has_one_row(read):
    text = "source,target,oneway,length / 1,2,0,9 / 2,1,0,4 / 2,3,0,1 / 3,4,0,1 / 4,5,0,1"
    assert fw.shortest_paths(read(text, weight="length")).distance(1, 5) == 7


def test_a_real_osmnx_table_gives_the_distances_of_its_graph(data, tmp_path):
    streets = nx.read_graphml(data / "graphml" / "maisons_laffitte.gml")
    table = nx.to_pandas_edgelist(streets, "u", "v", edge_key="key").astype({"u": int, "v": int, "length": float})
    table["minutes"] = table["length"] * np.random.default_rng(0).uniform(1, 3, len(table))
    table.to_csv(tmp_path / "edges.csv", index=False)
    expected = fw.shortest_paths(fw.Graph.from_edges(table["u"], table["v"], table["minutes"]))
    for graph in (
        fw.Graph.from_pandas(table.set_index(["u", "v", "key"]), "u", "v", "minutes"),
        fw.read_graph(tmp_path / "edges.csv", weight="minutes"),
    ):
        assert graph.reading["rows_with_a_row_back"] > 1000 and len(graph.edges["weight"]) == len(table)
        np.testing.assert_allclose(fw.shortest_paths(graph).distances, expected.distances)


@pytest.mark.parametrize("pair", ["time_ab,time_ba", "AB_time,BA_time", "ABTime,BATime", "time_ft,time_tf"])
@pytest.mark.parametrize("weight", ["time", 0, 1])
def test_a_cost_for_each_direction_under_other_names(read, pair, weight):
    text = f"link_id,a_node,b_node,direction,{pair} / 1,1,2,0,3,8 / 2,2,3,1,4,5 / 3,3,4,-1,6,7"
    graph = read(text, "a_node", "b_node", weight if weight == "time" else pair.split(",")[weight])
    entries = [graph.edges[name].tolist() for name in ("source", "target", "weight", "link_id")]
    assert entries == [[1, 2, 2, 4], [2, 1, 3, 3], [3, 8, 4, 7], [1, 1, 2, 3]]
    assert graph.reading["column_pairs"] == [pair.split(",")]


@pytest.mark.parametrize("backward", ["\u22121", "(1)", "1-", "-1.0"])
def test_a_direction_keeps_its_sign_however_that_is_written(write, backward):
    graph = fw.read_graph(write(lines(f"a_node,b_node,direction,length / 1,2,{backward},3")))
    assert graph.edges["source"].tolist() == [2]


def test_every_pair_of_columns_gives_each_entry_its_own_value(read):
    graph = read("id,source,target,cost,reverse_cost,cost_s,reverse_cost_s / 1,1,2,-1,4,-20,55", weight="cost")
    assert fw.shortest_paths(graph).along("cost_s").tolist() == [[0, INF], [55, 0]]


def test_weight_beside_a_pair_of_costs_draws_a_warning(write):
    path = write(lines("source,target,weight,cost,reverse_cost / 1,2,9,4,5"))
    with pytest.warns(UserWarning, match="weight="):
        assert fw.read_graph(path).edges["weight"].tolist() == [4, 5]
    assert fw.read_graph(path, weight="weight").edges["weight"][0] == 9


def test_links_may_name_their_ends_by_position(write):
    document = {"directed": True, "nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 0, "target": 1}]}
    assert fw.shortest_paths(fw.read_graph(write(json.dumps(document)))).path("a", "b") == ["a", "b"]


def test_pajek_with_a_description_and_relations(write):
    graph = fw.read_graph(write('*Description a town\n*Vertices 2\n*Arcs :1 "road"\n1: 1 2 4\n'))
    assert fw.shortest_paths(graph).distances.tolist() == [[0, 4], [INF, 0]]


def test_dir_flag_is_no_direction(read):
    graph = read("from_node_id,to_node_id,dir_flag,length / 1,2,0,3 / 2,3,-1,4", "from_node_id", "to_node_id", "length")
    assert fw.shortest_paths(graph).distances.tolist() == [[0, 3, 7], [INF, 0, 4], [INF, INF, 0]]


def test_entries_keep_their_order_and_columns(read, tmp_path):
    graph = read("source,target,weight,toll,name / b,a,5,1,x / a,a,1,2,y / b,a,3,4,z")
    graph.save(tmp_path / "graph.npz")
    fw.shortest_paths(graph).save(tmp_path / "result.npz")
    for kept in (graph, fw.read_graph(tmp_path / "graph.npz"), fw.load(tmp_path / "result.npz").graph):
        columns = {name: values.tolist() for name, values in kept.edges.items()}
        assert columns == {"source": list("bab"), "target": list("aaa"), "weight": [5, 1, 3], "toll": [1, 2, 4]}
        assert [fw.shortest_paths(kept.with_weights(new)).distance("b", "a") for new in ("toll", [INF] * 3)] == [1, INF]
    with pytest.raises(ValueError, match="read-only"):
        graph.edges["toll"][0] = 0
    with pytest.raises(fw.Error, match="did you mean 'toll'"):
        graph.with_weights("tol")


def test_columns_are_chosen_by_their_whole_meaning(write):
    text = "origin_lat,origin_lon,origin_id,destination_id,cost,minutes / 41.8,-87.6,7,8,,5 / 41.9,-87.7,8,9,,6"
    graph = fw.read_graph(write(lines(text)))
    assert (fw.shortest_paths(graph).distance(7, 9), graph.reading["passed_over"]) == (11, ["origin_lat", "origin_lon"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("% asym dynamic / 1 2 +1 10 / 2 3 +1 20 / 2 3 -1 30", "dynamic"),
        ("a;b;c;d / #DIV/0!;1;2;7 / 1;0;3;8 / 2;3;0;9 / 7;8;9;0", "line 2"),
        ("id,source,target,cost / 1,1,2,4 / 2,2,3,5 / Total,3,5,9", "line 4 begins with 'Total'"),
        ("from,to,minutes,km / a,b,1,2", "minutes.*km"),
        ("1,2,2,5 / 0,1,2,4 / 1,0,3,4 / 2,3,0,4 / 4,4,4,0", "label '2' a second time"),
        ("digraph roads { a -> b }", "DOT.*gv2gml"),
        ("33D32945 STP File, STP Format Version 1.0 / SECTION Graph", "SteinLib"),
        ("\0\0\x27\x0a\0\0", "shapefile"),
        ('{"nodes": ' + "[" * 100_000, "nest"),
        ("*Vertices 99999999999 / *Arcs / 1 2", "vertices"),
    ],
    ids=lambda text: text[:12],
)
def test_a_refusal_names_its_cause(write, text, message):
    with pytest.raises(fw.Error, match=message):
        fw.read_graph(write(lines(text)))


def test_a_length_is_not_passed_over_in_silence():
    frame = pd.DataFrame({"source": [0], "target": [1], "length": [5]})
    for make in (lambda: fw.Graph.from_pandas(frame), lambda: nx.DiGraph([(0, 1, {"length": 5})])):
        with pytest.warns(UserWarning, match="weight='length'"):
            assert fw.shortest_paths(make()).distance(0, 1) == 1


def test_a_nested_graph_has_its_own_direction(write):
    text = """<graphml><graph edgedefault="directed"><node id="a"><graph edgedefault="undirected">
    <node id="b"/><node id="c"/><edge source="b" target="c"/></graph></node><edge source="a" target="b"/>
    </graph></graphml>"""
    result = fw.shortest_paths(write(text))
    assert (result.distance("c", "b"), result.distance("b", "a")) == (1, INF)


def test_one_name_typed_two_ways_draws_a_warning(write):
    with pytest.warns(UserWarning, match="'Birch'.*'BIRCH'|'BIRCH'.*'Birch'"):
        assert fw.read_graph(write(lines("from,to,km / Ash,Birch,4 / BIRCH,Cedar,5"))).num_vertices == 4


def write_json(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph, edges="links")))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("save", [nx.write_pajek, nx.write_gexf, write_json])
def test_what_networkx_writes(save, kind, tmp_path):
    graph = kind([("São Paulo", "b", {"weight": 2.5}), ("b", "c", {"weight": 1.0}), ("c", "d", {"weight": 0.0})])
    graph.add_node("alone")
    graph.add_edge("b", "c", weight=4.0)
    save(graph, tmp_path / "graph")
    result = fw.shortest_paths(tmp_path / "graph")
    assert result.labels == list(graph)
    np.testing.assert_array_equal(result.distances, nx.floyd_warshall_numpy(graph))


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("% a path and a lone vertex / 4 2 / 2 / 1 3 / 2 / ", [0, 1, 2, INF]),
        ("3 2 011 / 7 2 5 / 7 1 5 3 4 / 7 2 4", [0, 5, 9]),
    ],
)
def test_metis(write, text, row):
    assert fw.shortest_paths(write(lines(text), "mesh.graph")).distances[0].tolist() == row


@pytest.mark.parametrize("labels", [[30, 10, 20], ["ü", "b", "=c"]])
def test_the_openmatrix_package_opens_ours(labels, tmp_path):
    result = fw.shortest_paths(fw.Graph.from_pandas(pd.DataFrame({"source": labels[:2], "target": labels[1:]})))
    openmatrix = pytest.importorskip("openmatrix")
    result.to_omx(path := tmp_path / "skim.omx")
    with openmatrix.open_file(path) as file:
        assert (file.list_matrices(), tuple(file.shape()), len(file.mapping(file.list_mappings()[0]))) == (
            ["distance"],
            (3, 3),
            3,
        )
        np.testing.assert_array_equal(file["distance"], result.distances)
    again = fw.shortest_paths(path)
    assert again.labels == result.labels and (again.distances == result.distances).all()


def test_a_missing_extra_gives_the_line_that_installs_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(fw.Error, match=r"pip install .*\[omx\]"):
        fw.shortest_paths([[0]]).to_omx(tmp_path / "skim.omx")


@pytest.mark.parametrize("name", ["{}", "v{}"])
def test_a_file_that_is_read_in_pieces_gives_the_same_graph(write, name, monkeypatch):
    rows = np.random.default_rng(0).integers(1, 400, (3000, 4)).tolist()
    text = "".join(f"{name.format(u)},{name.format(v)},{w / 4},{toll},{w % 2}\n" for u, v, w, toll in rows)
    path = write("source,target,weight,toll,directed\n" + text)
    whole = fw.read_graph(path)
    monkeypatch.setattr(delimited, "PIECE_BYTES", 5000)
    pieced = fw.read_graph(path)
    assert (pieced.labels, pieced.num_edges) == (whole.labels, whole.num_edges)
    assert all(np.array_equal(pieced.edges[column], values) for column, values in whole.edges.items())


def test_gmns_networks(data):
    cases = [case for case in json.loads((data / "expected-networks.json").read_text()) if "edge_entries" in case]
    for case in cases:
        for path in (data / case["file"], (data / case["file"]).parent):
            graph = fw.read_graph(path)
            distances = fw.shortest_paths(graph).distances
            finite = distances[distances < INF]
            found = len(graph.edges["length"]), graph.num_vertices, finite.size, finite.sum(), finite.max()
            names = "edge_entries", "vertices", "finite_entries", "sum", "max"
            assert found == pytest.approx([case[name] for name in names]) and not graph.zone_count
    assert len(cases) == 3
