"""Sums, flows and gradients along shortest paths."""

import json
import runpy
import sys
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from conftest import ROOT
from reference import INF, distances_of, graph_of, streets

import fw_tensor as fw

KINDS = [{}, {"real": True}, {"zones": 30}, {"potentials": 9, "zones": 5}, {"potentials": 9, "real": True}]


def solved(seed, prepares):
    rng, graph = np.random.default_rng(seed), streets(seed, **KINDS[seed % len(KINDS)])
    sources, targets = (rng.integers(0, 196, rng.choice([1, 5, 90])) for _ in range(2))
    limit = rng.choice([None, 9.5])
    result = fw.shortest_paths(fw.prepare(graph) if prepares else graph, sources=sources, targets=targets, limit=limit)
    return result, rng.random(result.distances.shape) * (result.distances < INF)


@pytest.mark.parametrize("prepares", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_flows_are_conserved_and_follow_the_paths(seed, prepares):
    result, demand = solved(seed, prepares)
    edges, flows, has_path = result.graph.edges, result.flows(demand), result.distances < INF
    lengths = result.along("length")
    np.testing.assert_array_equal(lengths < INF, has_path)
    np.testing.assert_allclose(result.along("weight"), result.distances, atol=1e-12)
    np.testing.assert_allclose(flows @ edges["weight"], demand[has_path] @ result.distances[has_path], atol=1e-9)
    np.testing.assert_allclose(flows @ edges["length"], demand[has_path] @ lengths[has_path])
    np.testing.assert_allclose(result.flows(scipy.sparse.coo_array(demand)), flows)

    # Both ways of an entry add up, so the load between two vertices is what the paths conserve.
    by_paths, by_flows = np.zeros((2, 196, 196))
    demand[:, 6:] = 0
    for row, column in np.argwhere(demand):
        for step in pairwise(result.path(result.sources[row], result.targets[column])):
            by_paths[step] += demand[row, column]
    np.add.at(by_flows, (edges["source"], edges["target"]), result.flows(demand))
    np.testing.assert_allclose(by_flows + by_flows.T, by_paths + by_paths.T, atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_what_enters_a_vertex_leaves_it_or_ends_there(seed):
    graph = streets(seed, potentials=1 + seed % 2, zones=40)  # every entry is one way, and many weigh nothing
    result = fw.shortest_paths(graph, sources="zones", targets="zones")
    demand = np.random.default_rng(seed).random((40, 40)) * (result.distances < INF) * (1 - np.eye(40))
    leaving, arriving = (np.bincount(graph.edges[end], result.flows(demand), 196) for end in ("source", "target"))
    np.testing.assert_allclose(leaving[40:], arriving[40:])
    np.testing.assert_allclose([leaving[:40], arriving[:40]], [demand.sum(1), demand.sum(0)])


@pytest.mark.parametrize(
    ("demand", "error", "message"),
    [
        ([[0, 0], [3, 0]], fw.NoPathError, "3 from 'b' to 'a'"),
        ([[0, np.nan], [0, 0]], fw.InputError, "from 'a' to 'b' is nan"),
        ([[1, 2]], fw.InputError, r"shape \(1, 2\)"),
    ],
)
def test_bad_demand_is_named(demand, error, message):
    with pytest.raises(error, match=message):
        fw.shortest_paths(fw.Graph.from_edges(["a"], ["b"])).flows(demand)


@pytest.mark.parametrize("side", [5, 14])
def test_distances_under_every_transform(side):
    graph, rng = streets(1, side, zones=20), np.random.default_rng(0)
    weights, direction = np.float32(graph.edges["length"]), np.float32(rng.random(len(graph.edges["length"])))
    result = fw.shortest_paths(graph.with_weights(weights), sources="zones", targets="zones")
    demand = np.float32(rng.random((20, 20)) * (result.distances < INF))

    def solve(weights):
        return fw.distances(graph, weights, sources="zones", targets="zones")

    def cost(weights):
        return (demand * jnp.where(demand > 0, solve(weights), 0)).sum()

    batch, flows = np.stack([weights, 2 * weights]), result.flows(demand)
    np.testing.assert_allclose(solve(weights), distances_of(result.graph)[:20, :20], rtol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.vmap(solve))(batch), [result.distances, 2 * result.distances], rtol=1e-6)
    np.testing.assert_allclose(jax.grad(cost)(weights), flows, rtol=1e-5)
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(cost)))(batch), [flows, flows], rtol=1e-5)
    tangent = jax.jit(lambda *pair: jax.jvp(solve, pair[:1], pair[1:])[1])(weights, direction)
    np.testing.assert_allclose(tangent, np.nan_to_num(result.along(direction), posinf=0), rtol=1e-5)

    torch = pytest.importorskip("torch")
    tensor = torch.tensor(weights, requires_grad=True)
    solve(tensor).backward(torch.tensor(demand))
    np.testing.assert_allclose(tensor.grad, flows, rtol=1e-5)


def test_a_bad_weight_behaves_as_in_floyd_warshall():
    graph = graph_of("0>1:1 1>0:1 2>0:1")
    found = jax.jit(jax.vmap(lambda weights: fw.distances(graph, weights)))(
        jnp.array([[1, 2, INF], [1, np.nan, 1], [1, -2, 1]])
    )
    assert found[0].tolist() == [[0, 1, INF], [2, 0, INF], [INF, INF, 0]] and np.isnan(found[1]).all()
    assert found[2].tolist() == [[-INF, -INF, INF], [-INF, -INF, INF], [-INF, -INF, 0]]
    with pytest.raises(fw.InputError, match="1 -> 0 has weight nan"):
        fw.distances(graph, jnp.array([1, np.nan, 1]))


@pytest.mark.parametrize(
    "text",
    [
        "<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 8\n<END OF METADATA>\nOrigin 1\n 2 : 5.0;\nOrigin 2\n1 : 3; 2 : 0;\n",
        "origin,destination,trips\n1,2,2\n2,1,3\n1,2,3\n",
        "1 2 5\n2 1 3\n",
        ",2,1\n1,5,0\n2,0,3\n",
    ],
)
def test_demand_files(write, text):
    assert fw.read_demand(write(text), [1, 2], [2, 1, 9]).tolist() == [[5, 0, 0], [0, 3, 0]]


def test_demand_from_an_open_matrix(tmp_path):
    pytest.importorskip("h5py")
    fw.shortest_paths(fw.Graph.from_edges([0, 1], [1, 0], [5, 3])).to_omx(tmp_path / "trips.omx")
    assert fw.read_demand(tmp_path / "trips.omx", [1, 0], [0, 1]).tolist() == [[3, 0], [0, 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("o,d,trips\n1,7,2\n", "destination 7"),
        ("o,d,trips\n1,2,nan\n", "from 1 to 2 is nan"),
        ("0 1 1\n1 0 1\n1 1 0\n4 4", "line"),
    ],
)
def test_a_bad_demand_file_is_named(write, text, message):
    with pytest.raises(fw.InputError, match=message):
        fw.read_demand(write(text), [1, 2], [1, 2])


def test_published_trip_tables(data):
    cases = [case for case in json.loads((data / "expected-networks.json").read_text()) if "network" in case]
    for case in cases:
        graph = fw.read_graph(data / case["network"])
        demand = fw.read_demand(data / case["file"], graph.zones, graph.zones)
        flows = fw.shortest_paths(graph, sources="zones", targets="zones").flows(demand)
        assert [demand.sum(), flows @ graph.edges["weight"]] == pytest.approx([case["trips"], case["trip_time"]])
    assert len(cases) == 3


@pytest.mark.parametrize(
    ("name", "best", "flags"),
    [
        ("SiouxFalls", 4_231_335.287, []),
        ("Anaheim", 1_286_032.171, []),
        ("ChicagoSketch", 17_313_018.739, ["--toll-factor", "0.02", "--distance-factor", "0.04"]),
    ],
)
def test_the_example_reaches_published_equilibria(data, name, best, flags, monkeypatch, capsys):
    files = data / "tntp" / f"{name}_net.tntp", data / "demand" / f"{name}_trips.tntp"
    monkeypatch.setattr(sys, "argv", ["equilibrium.py", *map(str, files), *flags])
    runpy.run_path(str(ROOT / "examples" / "equilibrium.py"), run_name="__main__")
    assert float(capsys.readouterr().out.splitlines()[-1]) == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("seed", range(6))
def test_a_gradient_follows_whole_paths_through_ties(seed, dtype):
    graph, rng = streets(seed, 20, low=seed % 3, zones=70 * (seed % 2), potentials=1), np.random.default_rng(seed)
    (sources, targets), edges = rng.integers(0, 400, (2, 150)), graph.edges
    table = distances_of(graph)[np.ix_(sources, targets)]
    demand = rng.integers(-2, 9, table.shape).astype(dtype)
    with jax.enable_x64(True):
        pull_back = jax.vjp(
            lambda w: fw.distances(graph, w, sources=sources, targets=targets), edges["weight"].astype(dtype)
        )[1]
        flows = np.asarray(pull_back(demand)[0], np.float64)
    demand[table == INF] = 0
    assert flows @ edges["weight"] == (demand * np.nan_to_num(table, posinf=0)).sum()
    surplus = np.bincount(edges["target"], flows, 400) - np.bincount(edges["source"], flows, 400)
    np.testing.assert_array_equal(
        surplus, np.bincount(targets, demand.sum(0), 400) - np.bincount(sources, demand.sum(1), 400)
    )


@pytest.mark.parametrize("limit", [3, 25])
def test_a_limit_cuts_the_predecessors_and_changes_none(limit):
    """Every edge weighs 1, so paths tie and many end right at the limit."""
    tails, heads = fw.generate.grid(30, 30).to_scipy().tocoo().coords
    graph, sources = fw.Graph.from_edges(tails, heads, directed=False), list(range(0, 900, 20))
    whole = fw.shortest_paths(graph, sources=sources)
    cut = fw.shortest_paths(graph, sources=sources, targets=list(range(0, 900, 3)), limit=limit)
    np.testing.assert_array_equal(cut.predecessors, np.where(whole.distances <= limit, whole.predecessors, -1))


@pytest.mark.parametrize("decimals", [1, 3, 12])
def test_shortcuts_give_the_sums_and_flows_of_the_result_s_own_paths(decimals):
    """With few decimals most sources have ties, with more only some, and with many none."""
    rng, cells = np.random.default_rng(decimals), np.arange(900).reshape(30, 30)
    ends = np.append(cells[:-1], cells[:, :-1]), np.append(cells[1:], cells[:, 1:])
    weights = rng.uniform(1, 2, len(ends[0])).round(decimals)
    zones = rng.choice(900, 140, replace=False)
    graph = fw.prepare(fw.Graph.from_edges(*ends, weights, directed=False).with_zones(zones[:30]))
    result, values = fw.shortest_paths(graph, sources=zones, targets=zones[:60]), rng.random(len(weights))
    incidence = fw.routes(graph, zones.repeat(60), np.tile(zones[:60], 140)).incidence()
    demand = rng.random((140, 60)) * np.isfinite(result.distances)
    np.testing.assert_allclose(result.flows(demand), demand.ravel() @ incidence, atol=1e-9)
    np.testing.assert_allclose(np.nan_to_num(result.along(values), posinf=0).ravel(), incidence @ values, atol=1e-9)
    assert decimals < 3 or graph.view.network.remembers("shortcuts")
