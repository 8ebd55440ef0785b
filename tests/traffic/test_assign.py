import pickle

import numpy as np
import pytest
from conftest import ROOT
from reference import INF, streets
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

import fw_tensor as fw
from fw_tensor.traffic import loading, rounds

pytestmark = pytest.mark.filterwarnings("error")
TOWN = ROOT / "examples" / "town.tntp", ROOT / "examples" / "town_trips.csv"


def braess(middle=9.5):
    """The times are 0.5 + 10x, 50 + x, 50 + x, 0.5 + 10x and 9.5 + x."""
    graph = fw.Graph.from_edges([0, 0, 1, 2, 1], [1, 2, 3, 3, 2], [0.5, 50, 50, 0.5, middle]).with_zones([0, 3])
    return graph, {"capacity": [0.05, 50, 50, 0.05, 9.5], "alpha": 1, "beta": 1, "gap": 1e-14}


def test_braess_s_paradox():
    graph, links = braess()
    with_road = fw.assign(graph, [[0, 6], [0, 0]], **links)
    np.testing.assert_allclose(with_road.flows, [4, 2, 2, 4, 2])
    assert with_road.skim().distance(0, 3) == pytest.approx(92.5)
    table, flows = with_road.through([4])
    np.testing.assert_allclose([table[0, 1], *flows], [2, 2, 0, 0, 2, 2], atol=1e-9)
    np.testing.assert_allclose(with_road.through([0, 3])[0], [[0, 6], [0, 0]])
    without = fw.assign(braess(INF)[0], [[0, 6], [0, 0]], start=pickle.loads(pickle.dumps(with_road)), **links)
    np.testing.assert_allclose(without.flows, [3, 3, 3, 3, 0])
    assert without.skim().distance(0, 3) == pytest.approx(83.5)


class City:
    """Random streets, with links of no time or no power, a preload, and lorries that are barred from some."""

    def __init__(self, seed, side=8):
        rng = self.rng = np.random.default_rng(seed)
        graph = streets(seed, side, real=seed % 2 == 0).largest_component()
        self.graph = graph.with_zones(graph.labels[:9], cross=seed % 3 > 0)
        count, self.is_conical = len(graph.edges["weight"]), seed % 4 == 3
        shapes = (
            {"alpha": rng.uniform(2, 12, count), "curve": "conical"}
            if self.is_conical
            else {"alpha": rng.choice([0, 0.15, 2], count), "beta": rng.choice([0, 1, 2.5, 4, 9], count)}
        )
        self.links = {"capacity": rng.uniform(20, 90, count), "preload": rng.uniform(0, 9, count), **shapes}
        self.tolls = {"car": np.zeros(count), "lorry": rng.choice([0, 0.5, INF], count, p=[0.6, 0.37, 0.03])}

    def classes(self, graph):
        def trips(tolls):
            costs = fw.shortest_paths(
                graph.with_weights(graph.edges["weight"] + tolls), sources="zones", targets="zones"
            )
            return np.isfinite(costs.distances) * self.rng.choice([0, 3, 10], (9, 9))

        return {
            name: fw.VehicleClass(trips(tolls), pce=pce, fixed_cost=tolls)
            for (name, tolls), pce in zip(self.tolls.items(), (1, 2.5), strict=True)
        }

    def times(self, entries, flows):
        x = (flows + self.links["preload"][entries]) / self.links["capacity"][entries]
        a = self.links["alpha"][entries]
        if not self.is_conical:
            return self.graph.edges["weight"][entries] * (1 + a * x ** self.links["beta"][entries])
        b = (2 * a - 1) / (2 * a - 2)
        return self.graph.edges["weight"][entries] * (2 + np.hypot(a * (1 - x), b) - a * (1 - x) - b)


def least_costs(graph, costs):
    """Between the zones, by SciPy."""
    table, zones = graph.edge_table, graph.zone_positions(graph.zone_count)
    matrix = np.full((graph.num_vertices,) * 2, INF)
    np.minimum.at(matrix, (table.tails, table.heads), costs)
    rows = []
    for zone in zones:
        own = matrix.copy()
        own[[other for other in zones[: graph.closed_count] if other != zone]] = INF
        rows.append(dijkstra(csgraph_from_dense(own, null_value=INF), indices=zone)[zones])
    return np.array(rows)


@pytest.mark.parametrize("seed", range(24))
def test_wardrop_s_condition(seed, monkeypatch):
    if seed % 2:  # as on a large network
        monkeypatch.setattr(loading, "MOST_LINKS", 0)
        monkeypatch.setattr(loading, "FEWEST_PER_BLOCK", 100)
        monkeypatch.setattr(rounds, "VERTICES_PER_GROUP", 200)
        monkeypatch.setattr(rounds, "WORTH_THREADS", 0)
    city = City(seed)
    classes = city.classes(city.graph)
    found = fw.assign(city.graph, classes, **city.links, gap=1e-11)
    table, entries, paid, least = found.graph.edge_table, found.graph.edges["entry"], 0, 0
    np.testing.assert_allclose(table.weights, city.times(entries, found.flows))
    for name, each in classes.items():
        flows, costs, size = found.class_flows[name], table.weights + each.fixed_cost[entries], city.graph.num_vertices
        balance = np.bincount(table.heads, flows, size) - np.bincount(table.tails, flows, size)
        np.testing.assert_allclose(balance, np.pad(each.demand.sum(0) - each.demand.sum(1), (0, size - 9)), atol=1e-7)
        np.testing.assert_allclose(found.skim(name).distances, between := least_costs(found.graph, costs))
        paid += each.pce * flows[flows > 0] @ costs[flows > 0]
        least += each.pce * each.demand[each.demand > 0] @ between[each.demand > 0]
    assert abs(1 - least / paid) < 2e-11 and found.gap <= 1e-11
    areas = [
        quad(lambda x, entry=entry: city.times(entry, x), 0, flow)[0]
        for entry, flow in zip(entries, found.flows, strict=True)
    ]
    tolls = 2.5 * found.class_flows["lorry"] @ np.nan_to_num(city.tolls["lorry"], posinf=0)[entries]
    assert found.objective == pytest.approx(sum(areas) + tolls, rel=1e-7)
    np.testing.assert_array_equal(fw.assign(city.graph, classes, **city.links, gap=1e-11).flows, found.flows)

    busiest = np.argsort(found.flows)[-3:]
    table, flows = found.through(busiest[-1])
    np.testing.assert_allclose([table.sum(), flows[busiest[-1]]], found.flows[busiest[-1]])
    table, flows = found.through(busiest, "lorry")
    assert (table <= classes["lorry"].demand + 1e-9).all() and (flows <= found.class_flows["lorry"] + 1e-9).all()
    np.testing.assert_allclose(flows[busiest], found.class_flows["lorry"][busiest], atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_warm_start_with_turns_reaches_the_same_equilibrium(seed, monkeypatch):
    monkeypatch.setattr(loading, "MOST_LINKS", seed // 4 * 10**6)
    city = City(seed)
    turns = city.graph.list_turns()
    graph = city.graph.with_turns(turns, city.rng.choice([0, 0.7, INF], len(turns["via"]), p=[0.6, 0.35, 0.05]))
    base = fw.assign(graph, city.classes(graph), **city.links)
    closed = base.graph.edges["entry"][np.argsort(base.flows)[-9]]
    scenario = graph.with_weights(np.where(np.arange(len(graph.edge_table)) == closed, INF, graph.edges["weight"]))
    classes = city.classes(scenario)
    warm, cold = (fw.assign(scenario, classes, **city.links, gap=1e-11, start=start) for start in (base, None))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-8)
    assert not warm.flows[warm.graph.edges["entry"] == closed].any()


def test_turn_penalties_against_a_solver_over_paths():
    graph = fw.Graph.from_edges([0, 1, 1, 2, 0, 3], [1, 3, 2, 3, 2, 4], [1, 4, 1, 1, 3, 1]).with_zones([0, 4])
    found = fw.assign(graph.with_turns({(0, 1, 2): 0.3, (2, 3, 4): 0.2}), [[0, 30], [0, 0]], capacity=10, gap=1e-13)
    paths = np.array([[1, 1, 0, 0, 0, 1], [1, 0, 1, 1, 0, 1], [0, 0, 0, 1, 1, 1]])

    def beckmann(trips):
        return graph.edges["weight"] @ ((flows := trips @ paths) + 0.3 * (flows / 10) ** 5) + trips @ [0, 0.5, 0.2]

    best = minimize(
        beckmann, [10] * 3, bounds=[(0, 30)] * 3, constraints={"type": "eq", "fun": lambda x: x.sum() - 30}, tol=1e-12
    )
    np.testing.assert_allclose(found.flows, best.x @ paths, atol=1e-4)
    assert found.objective == pytest.approx(best.fun)


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "ChicagoSketch"])
def test_published_flows(data, name):
    graph = fw.read_graph(data / "tntp" / f"{name}_net.tntp")
    costs = (0.02 * graph.edges["toll"] + 0.04 * graph.edges["length"]) * (name == "ChicagoSketch")
    found = fw.assign(graph, fw.VehicleClass(data / "demand" / f"{name}_trips.tntp", fixed_cost=costs), gap=1e-12)
    published = np.loadtxt(data / "demand" / f"{name}_flow.tntp", skiprows=1, usecols=2)
    congests = graph.edges["weight"] * graph.edges["b"] > 0
    np.testing.assert_allclose(found.flows[congests], published[congests], atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": [[0, 1], [2, 0]]}, "demand of 2 from 3 to 0, but no path"),
        ({"demand": [[0, -1], [0, 0]]}, "from 0 to 3 is -1"),
        ({"demand": [[1]]}, "has 2 zones"),
        ({"demand": fw.VehicleClass([[0, 1], [0, 0]], fixed_cost=-1)}, "0 -> 1 has the fixed cost -1"),
        ({"capacity": [1, 1, 0, 1, 1]}, "1 -> 3 has the capacity 0"),
        ({"capacity": "capacity"}, "no column 'capacity'"),
        ({"beta": 0.5}, "0 -> 1 has the power 0.5"),
        ({"curve": "conical"}, "alpha 1; in a conical curve"),
        ({"preload": [1, 2]}, "preload has shape"),
    ],
)
def test_bad_input_names_its_pair_or_link(changes, message):
    graph, links = braess()
    with pytest.raises(fw.Error, match=message):
        fw.assign(graph, **{"demand": [[0, 6], [0, 0]], **links, **changes})


def test_no_demand_and_too_few_iterations():
    graph, links = braess()
    assert fw.assign(graph, np.eye(2), **links).flows.tolist() == [0] * 5
    with pytest.warns(UserWarning, match="raise max_iterations="):
        assert fw.assign(graph, [[0, 6], [0, 0]], **links, max_iterations=1, progress=True).iterations == 1


def test_the_command_with_two_classes(run):
    openmatrix, pandas = pytest.importorskip("openmatrix"), pytest.importorskip("pandas")
    run("assign", *TOWN, TOWN[1], "--pce", 1, 2, "--distance-factor", "0,0.5", "--skims", "skims.omx", "-o", "out.csv")
    lorries = fw.VehicleClass(TOWN[1], pce=2, fixed_cost=0.5 * fw.read_graph(TOWN[0]).edges["length"])
    found, written = fw.assign(TOWN[0], {"cars": TOWN[1], "lorries": lorries}), pandas.read_csv("out.csv")
    for column in ("flow", "time", "flow_over_capacity"):
        np.testing.assert_allclose(written[column], found.to_pandas()[column])
    with openmatrix.open_file("skims.omx") as skims:
        assert len(skims.list_matrices()) == 6
        np.testing.assert_allclose(skims["town_trips_2_time"], found.skim("lorries").along(found.graph.edges["weight"]))


def test_the_command_on_gmns(run, write, tmp_path):
    write(
        "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes\nab,1,2,0,2000,60,50,2\n", "link.csv"
    )
    write("long_length,speed\nkm,kph\n", "config.csv")
    trips = write("origin,destination,trips\n1,2,100\n", "trips.csv")
    assert run("assign", tmp_path, trips, "--zones", "1-2", "--length-unit", "m").splitlines() == [
        "source,target,free_flow_time,flow,time,flow_over_capacity,link_id",
        "1,2,2,100,2.3,1,ab",
        "2,1,2,0,2,0,ab",
    ]
    assert "--zones" in run("assign", tmp_path, trips, code=1)
