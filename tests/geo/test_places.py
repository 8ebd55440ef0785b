"""Points on streets, against a graph in which each place is a vertex."""

import pickle
import warnings

import numpy as np
import pytest
from reference import INF

import fw_tensor as fw

shapely = pytest.importorskip("shapely")
geopandas = pytest.importorskip("geopandas")
pyproj = pytest.importorskip("pyproj")


def town(seed, size=14):
    """Some streets are one-way, and some are listed once for each way with a weight of their own."""
    rng = np.random.default_rng(seed)
    pairs = np.unique(np.sort(rng.integers(0, size, (2 * size, 2)), 1), axis=0)
    pairs = rng.permuted(pairs[pairs[:, 0] != pairs[:, 1]], axis=1)
    pairs = np.concatenate([pairs, pairs[rng.random(len(pairs)) < 0.5 * (seed % 2), ::-1]])
    graph = fw.Graph.from_edges(*pairs.T, rng.uniform(1, 9, len(pairs)), num_vertices=size, directed=bool(seed % 2))
    graph = graph.with_coordinates(*rng.uniform(0, 100, (2, size))).with_zones([0, 1][: seed % 3])
    turns = graph.list_turns()
    return (
        graph.with_turns(turns, rng.choice([0, 2, INF], len(turns["via"])), u_turns=seed % 8 < 6)
        if seed % 4 > 1
        else graph
    )


def by_ways(graph, places, costs):
    """From the distances between the ends of whole ways."""
    tails, heads, ways = graph.edge_table.ways()
    weights, (arriving, leaving) = graph.edges["weight"][ways >> 1], np.nonzero(heads[:, None] == tails)
    penalties = (
        graph.turns.penalties_of(ways[arriving], ways[leaving], heads[leaving] == tails[arriving]) if graph.turns else 0
    )
    gaps = np.full((len(ways),) * 2, INF)
    gaps[arriving, leaving] = np.where(np.isin(heads[arriving], graph.zones), INF, penalties)
    for way, weight in enumerate(weights):
        gaps = np.minimum(gaps, gaps[:, [way]] + weight + gaps[way])
    starts, ends = (graph.edges[end][places.edges, None] for end in ("source", "target"))
    fractions = places.fractions[:, None]
    along = np.where(
        (tails == starts) & (heads == ends),
        fractions,
        np.where((tails == ends) & (heads == starts), 1 - fractions, np.nan),
    )
    table = np.full((len(places),) * 2, INF)
    for source, target in np.ndindex(table.shape):
        round_about = ((1 - along[source]) * weights)[:, None] + gaps + along[target] * weights
        direct = (along[target] - along[source]) * weights
        table[source, target] = np.nanmin([*round_about.ravel(), *direct[direct >= 0]]) + costs[source] + costs[target]
    return table


@pytest.mark.filterwarnings("ignore:.*cut off")
@pytest.mark.parametrize("seed", range(24))
def test_places_obey_ways_zones_and_turns(seed):
    graph, points = town(seed), np.random.default_rng(seed).uniform(-10, 110, (2, 30))
    points[:, 1] = points[:, 0]
    places = fw.snap(graph, *points, offset_cost=0.1 * (seed % 5))
    np.testing.assert_allclose(
        places.offsets, shapely.distance(shapely.points(*points), graph.to_geopandas().union_all()), atol=1e-9
    )
    expected = by_ways(graph, places, costs := places.offsets * places.offset_cost)
    expected[:2, :2] = 0
    np.fill_diagonal(expected, 0)
    graph = fw.prepare(graph) if seed % 3 else graph
    result = pickle.loads(pickle.dumps(fw.shortest_paths(graph, sources=places, targets=places)))
    np.testing.assert_allclose(result.distances, expected, atol=1e-9)
    np.testing.assert_allclose(
        fw.accessibility(graph, np.ones(30), sources=places, targets=places, limit=[5, 9]),
        (expected[..., None] <= [5, 9]).sum(1),
    )
    others = fw.snap(graph, *points[:, ::-1], offset_cost=places.offset_cost)
    nearest = fw.nearby(graph, sources=places, targets=others, count=3)
    np.testing.assert_allclose(
        np.sort(nearest.data), np.sort((least := np.sort(expected)[:, :3])[least < INF]), atol=1e-9
    )

    routes, values = fw.routes(graph, places, others), np.arange(1.0, len(graph.edge_table) + 1)
    np.testing.assert_allclose(routes.distances, np.fliplr(expected).diagonal(), atol=1e-9)
    has_path, demand = routes.distances < INF, np.isfinite(expected) * 1.0
    np.testing.assert_allclose(result.flows(demand) @ values, result.along(values)[expected < INF].sum())
    lengths = np.nan_to_num(routes.to_geopandas().length)
    np.testing.assert_allclose(lengths, routes.incidence() @ graph.to_geopandas().length.to_numpy(), atol=1e-9)
    if not graph.turns:
        on_streets = (routes.distances - costs - costs[::-1])[has_path]
        np.testing.assert_allclose((routes.incidence() @ graph.edges["weight"])[has_path], on_streets, atol=1e-9)
    for source, target in np.argwhere(expected < INF)[::17].tolist():
        assert sum(leg[2] for leg in result.legs(source, target)) == pytest.approx(expected[source, target])


def street(directed=True):
    return fw.Graph.from_edges([0], [1], [10], directed=directed).with_coordinates([0, 100], [0, 0])


@pytest.mark.filterwarnings("error")
def test_two_places_on_one_street():
    for directed, back in ((True, INF), (False, 5)):
        places = fw.snap(graph := street(directed), [20, 70], [1, 1], labels=["a", "b"])
        result = fw.shortest_paths(graph, sources=places, targets=places)
        np.testing.assert_allclose(result.distances, [[0, 5], [back, 0]])
        assert result.path("a", "b") == ["a", "b"] and result.flows([[0, 4], [0, 0]]) == pytest.approx([2])
    assert fw.shortest_paths(graph, sources=places).distances.tolist() == [[2, 8], pytest.approx([7, 3])]
    for refused in (
        lambda: fw.betweenness(graph, sources=places),
        lambda: fw.alternatives(graph, places, places, 2),
        lambda: fw.distances(graph, np.ones(1), sources=places),
        lambda: fw.verify(graph, result),
        lambda: result.predecessors,
        lambda: result.save("never.npz"),
        lambda: fw.shortest_paths(graph.to_directed(), sources=places),
    ):
        with pytest.raises(fw.InputError, match="places"):
            refused()
    with pytest.raises(fw.InputError, match="0 is 3 from the nearest edge, and max_distance is 2"):
        fw.snap(graph, [5], [3], max_distance=2)


@pytest.mark.parametrize("crs", [4326, 3857, 4087])
@pytest.mark.parametrize(("longitude", "latitude"), [(24.9, 60.2), (-70, -33), (15.6, 78.2)])
def test_metres_are_on_the_ground(crs, longitude, latitude):
    earth = pyproj.Geod(ellps="WGS84")
    east, north = (earth.fwd(longitude, latitude, bearing, metres)[:2] for bearing, metres in ((90, 80), (0, 100)))
    lines = [
        shapely.LineString([earth.fwd(*east, 180, 50)[:2], earth.fwd(*east, 0, 150)[:2]]),
        shapely.LineString([north, earth.fwd(*north, 270, 30)[:2]]),
    ]
    graph = fw.Graph.from_geopandas(geopandas.GeoSeries(lines, crs=4326).to_crs(crs))
    places = fw.snap(graph, [longitude], [latitude], crs=4326)
    np.testing.assert_allclose(
        [*graph.edges["weight"], *places.edges, *places.fractions, *places.offsets], [200, 30, 0, 0.25, 80], rtol=1e-3
    )
    with pytest.raises(fw.InputError, match="swapped"):
        fw.snap(graph, [latitude], [longitude], crs=4326)


def crossing(**columns):
    """The second meets the first at a bend, and the third only crosses it."""
    lines = ["LINESTRING (0 0, 100 0, 400 0)", "LINESTRING (100 0, 100 50, 150 50)", "LINESTRING (200 -9, 200 9)"]
    return geopandas.GeoDataFrame(columns, geometry=geopandas.GeoSeries.from_wkt(lines).translate(5e5, 6e6), crs=32635)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "shp.zip", "parquet", "csv"])
def test_lines_meet_at_ends_and_bends(suffix, tmp_path):
    layer, path = crossing(minutes=[8.0, 1, 1], oneway=["no", "yes", "no"]), tmp_path / f"streets.{suffix}"
    {"parquet": layer.to_parquet, "csv": lambda path: layer.to_csv(path, index=False)}.get(suffix, layer.to_file)(path)
    graph = fw.read_graph(path, weight="minutes", crs=32635 if suffix == "csv" else None)
    assert (graph.num_vertices, graph.num_edges, graph.edges["row"].tolist()) == (6, 7, [0, 0, 1, 2])
    np.testing.assert_allclose(
        [graph.edges["weight"], graph.edges["length"]], [[2, 6, 1, 1], [100, 300, 100, 18]], rtol=1e-3
    )
    fw.prepare(graph.with_weights("length")).save(tmp_path / "saved.npz")
    assert fw.read_graph(tmp_path / "saved.npz").to_geopandas().geometry[2] == layer.geometry[1]


@pytest.mark.parametrize("make", [fw.Graph.from_geopandas, lambda layer: fw.Graph.from_pandas(layer, weight=False)])
def test_ids_decide_and_a_line_may_be_drawn_backwards(make):
    lines = geopandas.GeoSeries.from_wkt(
        ["LINESTRING (0 0, 5 5, 9 0)", "LINESTRING (9 9, 9 0)", "LINESTRING (9 0, 20 0)"]
    )
    graph = make(geopandas.GeoDataFrame({"u": ["a", "b", "b"], "v": ["b", "c", "d"]}, geometry=lines, crs=3067))
    assert [graph.vertices[name].tolist() for name in ("label", "x", "y")] == [
        list("abcd"),
        [0, 9, 9, 20],
        [0, 0, 9, 0],
    ]
    turns = graph.list_turns()
    assert turns["angle"][(turns["from"] == "a") & (turns["to"] == "c")] == pytest.approx(141.34, abs=0.01)


def test_bad_layers_are_named(tmp_path):
    layer = crossing()
    layer.to_file(path := tmp_path / "two.gpkg", layer="roads")
    layer.to_file(path, layer="rails")
    with pytest.raises(fw.InputError, match=r"'roads'.*'rails'.*choose one with layer="):
        fw.read_graph(path)
    assert fw.read_graph(path, layer="rails").num_vertices == 6
    with pytest.raises(fw.InputError, match="row 0 is a Point"):
        fw.Graph.from_geopandas(layer.centroid)
    with (
        pytest.warns(UserWarning, match="no CRS"),
        pytest.warns(UserWarning, match="row 3, have an empty or invalid line"),
    ):
        assert (
            fw.Graph.from_geopandas(geopandas.GeoSeries([*layer.geometry, None, shapely.LineString()])).num_vertices
            == 6
        )


def test_isochrones_are_cut_where_the_limit_falls():
    graph = fw.Graph.from_geopandas(crossing(cost=[400.0, 100, 18]), "cost")
    door = fw.snap(graph, [5e5 + 50], [6e6 - 10], labels=["door"], offset_cost=1)
    lines = fw.isochrones(graph, door, [5, 30, 130], shape="lines")
    assert lines["source"].tolist() == ["door"] * 3
    np.testing.assert_allclose(lines.length, [0, 40, 50 + 120 + 70])
    areas = fw.isochrones(graph, door, [5, 30, 130])
    assert areas.is_valid.all() and areas[1:].contains(lines[1:]).all() and areas.area.is_monotonic_increasing


def test_real_layers(data):
    prague = fw.read_graph(data / "geo" / "bubenec.gpkg", layer="streets")
    assert prague.edges["weight"].sum() / prague.to_geopandas().length.sum() == pytest.approx(1 / 1.56, rel=0.01)
    anaheim, published = (
        fw.read_graph(data / "geo" / "anaheim.geojson", weight="free_flow_time", directed=True),
        data / "tntp" / "Anaheim_net.tntp",
    )
    ends = {"sources": range(1, 99), "targets": range(1, 99)}
    np.testing.assert_allclose(
        *(fw.shortest_paths(each, **ends).distances for each in (anaheim, fw.read_graph(published, cross_zones=True)))
    )
    osmnx = fw.read_graph(data / "graphml" / "maisons_laffitte.gml")
    np.testing.assert_allclose(osmnx.to_geopandas().to_crs(2154).length, osmnx.edges["weight"], rtol=0.01, atol=0.05)
    for file in ("tntp/SiouxFalls_net.tntp", "gmns/Lima", "gmns/Arlington_Signals"):
        assert np.isfinite(fw.read_graph(data / file).vertices["x"]).all()


def test_from_an_extract_and_two_lists_to_a_map(data, run, write):
    extract = data / "geo" / "Helsinki.osm.pbf"
    walk, drive = (fw.read_graph(extract, mode=mode, weight="travel_time") for mode in ("walk", "drive"))
    assert (walk.to_scipy() != walk.to_scipy().T).nnz == 0 < (drive.to_scipy() != drive.to_scipy().T).nnz
    with pytest.warns(UserWarning, match="largest_component"):
        fw.snap(walk, walk.vertices["x"], walk.vertices["y"])
    homes = write("id,lon,lat\nh1,24.940,60.168\nh2,24.950,60.172\n", "homes.csv")
    clinics = write("name,latitude,longitude,doctors\nA,60.170,24.945,3\nB,60.166,24.948,5\n", "clinics.csv")
    how = extract, "--mode", "walk", "--weight", "minutes", "--largest-component", "--offset-cost", 0.012
    with warnings.catch_warnings(action="error", category=UserWarning):
        run(
            "nearby",
            *how,
            "--sources",
            homes,
            "--targets",
            clinics,
            "--count",
            2,
            "-o",
            "near.gpkg",
            "--plot",
            "near.png",
        )
    near = geopandas.read_file("near.gpkg")
    assert (near["source"].tolist(), near["rank"].tolist(), near.crs) == (["h1", "h1", "h2", "h2"], [1, 2, 1, 2], 4326)
    assert near["distance"].between(3, 15).all()
    run("isochrones", *how, "--sources", clinics, "--limits", "2,5", "-o", "areas.geojson", "--plot", "areas.png")
    assert geopandas.read_file("areas.geojson")["source"].tolist() == ["A", "A", "B", "B"]
    reach = run("accessibility", *how, clinics, "--sources", homes, "--targets", clinics, "--limits", 1, 30)
    assert reach.splitlines() == ["source,doctors_1,doctors_30", "h1,0,8", "h2,0,8"]


@pytest.mark.parametrize(
    "words",
    [
        ["solve"],
        ["summarize"],
        ["betweenness"],
        ["betweenness", "--edges"],
        ["routes", "pairs.csv"],
        ["flows", "pairs.csv"],
        ["alternatives", 0, 2],
        ["assign", "pairs.csv", "--capacity", 9, "--zones", "0-5", "--cross-zones"],
    ],
)
def test_every_command_writes_a_layer_and_a_map(run, write, words):
    crossing().to_file("streets.gpkg")
    write("source,target\n0,2\n", "pairs.csv")
    run(words[0], "streets.gpkg", *words[1:], "-o", "out.gpkg", "--plot", "out.png")
    layer = geopandas.read_file("out.gpkg")
    assert len(layer) and layer.crs == 32635 and layer.geometry.notna().all()
