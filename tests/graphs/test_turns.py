"""Zones and turns, against a plain search over edges in exact arithmetic."""

import heapq
import pickle
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from reference import INF, streets

import fw_tensor as fw


class Case:
    """A small graph with parallel edges, two-way entries, zero weights, zones and rules."""

    def __init__(self, seed, lightest=0):
        rng = self.rng = np.random.default_rng(seed)
        size = self.size = int(rng.integers(4, 9))
        tails = rng.integers(0, size, count := int(rng.integers(size, 2 * size + 3)))
        heads = (tails + rng.integers(1, size, count)) % size
        self.weights, is_directed = rng.integers(lightest, 5, count), bool(seed % 2)
        self.ways = [(int(tail), int(head), entry) for entry, (tail, head) in enumerate(zip(tails, heads, strict=True))]
        self.ways += [] if is_directed else [(head, tail, entry) for tail, head, entry in self.ways]
        plain = fw.Graph.from_edges(tails, heads, self.weights, num_vertices=size, directed=is_directed)
        self.zones = rng.permutation(size)[: rng.integers(0, 3)].tolist()
        triples = list(zip(*(ends.tolist() for ends in plain.list_turns().values()), strict=True))
        self.rules = {turn: rng.choice([0, 1, 3, INF]) for turn in triples if rng.random() < 0.3}
        self.unlisted, self.u_turns = rng.choice(["free", "free", "banned"]), bool(rng.random() < 0.6)
        self.graph = plain.with_zones(self.zones).with_turns(self.rules, unlisted=self.unlisted, u_turns=self.u_turns)

    def penalty(self, start, via, end):
        if via in self.zones or (start == end and not self.u_turns):
            return INF
        is_listed = any(turn[:2] == (start, via) for turn in self.rules)
        return self.rules.get((start, via, end), INF if is_listed and self.unlisted == "banned" else 0)

    def distances(self):
        table = np.where(np.eye(self.size), 0, INF)
        for source in range(self.size):
            queue, done = sorted((self.weights[way[2]], way) for way in self.ways if way[0] == source), set()
            while queue:
                cost, way = heapq.heappop(queue)
                if way not in done:
                    done.add(way)
                    table[source, way[1]] = min(table[source, way[1]], cost)
                    for onward in (onward for onward in self.ways if onward[0] == way[1]):
                        if (step := self.penalty(*way[:2], onward[1]) + self.weights[onward[2]]) < INF:
                            heapq.heappush(queue, (cost + step, onward))
        return table

    def cheapest(self, tail, head):
        return min((self.weights[way[2]], way[2]) for way in self.ways if way[:2] == (tail, head))

    def cost(self, path):
        turns = sum(self.penalty(*path[place : place + 3]) for place in range(len(path) - 2))
        return turns + sum(self.cheapest(*step)[0] for step in pairwise(path))

    def simple_paths(self, source, longest):
        """By target. With turns no edge repeats in one direction, and without them no vertex."""
        found, waiting = defaultdict(list), [[source]]
        while waiting:
            found[(path := waiting.pop())[-1]].append(path)
            for head in {way[1] for way in self.ways if way[0] == path[-1]}:
                repeats = (path[-1], head) in pairwise(path) if self.graph.turns else head in path
                if not repeats and self.cost([*path, head]) <= longest:
                    waiting.append([*path, head])
        return found


@pytest.mark.parametrize("seed", range(60))
def test_every_function_obeys_the_rules(seed, tmp_path):
    case = Case(seed)
    graph, expected, size = case.graph, case.distances(), case.size
    graph = fw.prepare(graph) if seed % 3 == 0 else graph
    if seed % 4 == 0:
        graph.save(tmp_path / "graph.npz")
        graph = pickle.loads(pickle.dumps(fw.read_graph(tmp_path / "graph.npz"))).with_weights(case.weights)
    result = fw.shortest_paths(graph, method=case.rng.choice(["auto", "floyd-warshall", "elimination", "johnson"]))
    np.testing.assert_array_equal(result.distances, expected)
    fw.verify(graph, result)
    np.testing.assert_array_equal(result.along("weight"), expected)
    np.testing.assert_array_equal(fw.shortest_paths(graph.to_directed(), targets=[1]).distances, expected[:, [1]])
    np.testing.assert_array_equal(fw.summarize(graph).reached, np.isfinite(expected).sum(1) - 1)
    np.testing.assert_array_equal(fw.accessibility(graph, np.ones(size), limit=4), (expected <= 4).sum(1))
    near = fw.nearby(graph, count=2)
    assert [sorted(row) for row in np.split(near.data, near.indptr[1:-1])] == [
        [each for each in sorted(row)[:2] if each < INF] for row in expected
    ]

    sources, targets = np.divmod(np.arange(size * size), size)
    routes, demand = fw.routes(graph, sources, targets), np.isfinite(expected) * case.rng.integers(1, 9, expected.shape)
    np.testing.assert_array_equal(routes.distances, expected.ravel())
    incidence, flows = routes.incidence().toarray(), np.zeros(len(case.weights))
    for pair in np.flatnonzero(np.isfinite(expected)):
        path, own = result.path(sources[pair], targets[pair]), routes.path(pair)
        assert case.cost(path) == case.cost(own) == expected.flat[pair]
        assert len(set(pairwise(path))) == len(path) - 1
        assert sum(leg[2] for leg in result.legs(sources[pair], targets[pair])) == expected.flat[pair]
        assert routes.edges(pair).tolist() == [case.cheapest(*step)[1] for step in pairwise(own)]
        np.testing.assert_array_equal(incidence[pair], np.bincount(routes.edges(pair), minlength=len(flows)))
        np.add.at(flows, [case.cheapest(*step)[1] for step in pairwise(path)], demand.flat[pair])
    np.testing.assert_array_equal(result.flows(demand), flows)


@pytest.mark.parametrize("backend", ["cpu", "jax"])
@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_obeys_the_rules(seed, backend):
    import jax

    case = Case(seed, lightest=1)
    expected, weights = case.distances(), case.weights + case.rng.random(len(case.weights)) / 100
    np.testing.assert_array_equal(fw.distances(case.graph, case.weights * 1.0, backend=backend), expected)
    demand = np.isfinite(expected) * 1.0
    pull_back = jax.vjp(lambda w: fw.distances(case.graph, w, backend=backend), weights.astype(np.float32))[1]
    flows = fw.shortest_paths(case.graph.with_weights(weights)).flows(demand)
    np.testing.assert_array_equal(pull_back(demand.astype(np.float32))[0], flows)


@pytest.mark.parametrize("seed", range(40))
def test_each_passage_counts_in_betweenness(seed):
    case = Case(seed, lightest=1)
    expected, vertices, edges = case.distances(), Counter(), Counter()
    for source in range(case.size):
        for target, paths in case.simple_paths(source, expected[source][expected[source] < INF].max()).items():
            shortest = [path for path in paths if case.cost(path) == expected[source, target]]
            for path in shortest:
                share = Fraction(1, len(shortest) * (1 if case.graph.directed else 2))
                for vertex in path[1:-1]:
                    vertices[vertex] += share * (vertex not in (source, target))
                for step in pairwise(path):
                    edges[case.cheapest(*step)[1]] += share
    found = fw.betweenness(case.graph)
    np.testing.assert_allclose(found.edges, [float(edges[entry]) for entry in range(len(case.weights))], atol=1e-12)
    np.testing.assert_allclose(found.vertices, [float(vertices[vertex]) for vertex in range(case.size)], atol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_alternatives_obey_the_rules(seed):
    case = Case(seed, lightest=1)
    paths = case.simple_paths(0, 11)
    found = fw.alternatives(case.graph, [0] * (case.size - 1), range(1, case.size), 7)
    for pair in range(case.size - 1):
        own = np.flatnonzero((found.pairs == pair) & (found.distances <= 11))
        assert found.distances[own].tolist() == sorted(map(case.cost, paths[pair + 1]))[:7]
        assert len({tuple(found.path(i)) for i in own if found.path(i) in paths[pair + 1]}) == len(own)
    varied = fw.alternatives(case.graph, [0] * (case.size - 1), range(1, case.size), 3, overlap=0.5)
    assert [case.cost(varied.path(i)) for i in range(len(varied))] == varied.distances.tolist()


@pytest.mark.parametrize("share", [0.03, 1])
def test_a_prepared_graph_gives_the_same_answers(share):
    plain, rng = streets(1, zones=20), np.random.default_rng(0)
    turns = plain.list_turns()
    penalties = rng.choice([1, 5, INF], len(turns["via"]), p=[0.5, 0.4, 0.1])
    graph = plain.with_turns(turns, np.where(rng.random(len(penalties)) < share, penalties, 0))
    sources, prepared = np.asarray(graph.labels)[::9], fw.prepare(graph)
    result = fw.shortest_paths(prepared, sources=sources)
    np.testing.assert_array_equal(
        result.distances, fw.shortest_paths(graph, sources=sources, method="johnson").distances
    )
    fw.verify(graph, result)
    demand = np.isfinite(result.distances)
    np.testing.assert_array_equal(result.flows(demand), fw.shortest_paths(graph, sources=sources).flows(demand))


def star(directed=True):
    return fw.Graph.from_edges([0, 1, 1], [1, 2, 3], directed=directed)


def test_the_best_way_may_pass_a_vertex_twice():
    result = fw.shortest_paths(fw.Graph.from_edges([0, 1, 1, 3, 4], [1, 2, 3, 4, 1]).with_turns([(0, 1, 2)]))
    assert (result.distance(0, 2), result.path(0, 2), result.distance(0, 1)) == (5, [0, 1, 3, 4, 1, 2], 1)
    with pytest.raises(fw.InputError, match="predecessors cannot"):
        result.predecessors  # noqa: B018
    for wrong in (fw.shortest_paths(result.graph.with_turns(None)).distances, result.distances + np.eye(5)[::-1]):
        with pytest.raises(fw.VerificationError):
            fw.verify(result.graph, wrong)


def test_a_u_turn_slips_round_a_ban():
    assert fw.shortest_paths(star(False).with_turns([(0, 1, 2)])).distance(0, 2) == 4
    assert fw.shortest_paths(star(False).with_turns([(0, 1, 2)], u_turns=False)).distance(0, 2) == INF


@pytest.mark.parametrize(
    "text",
    [
        "from_node,via_node,to_node,penalty\n0,1,2,30\n",
        "0,1,2,30\n",
        "0 1 2 30 30\n",
        "Turns of 2026\nid;To;Via;From;Penalty;modes\n7;2;1;0;30,0;c\n8;3;1;0;;c\n",
        "0,1,3\n0,1,2,30\n",
    ],
)
def test_a_table_of_turns_as_programs_write_it(write, text):
    assert fw.shortest_paths(star().with_turns(write(text))).distance(0, 2) == 32


def test_turns_as_python_holds_them():
    pandas = pytest.importorskip("pandas")
    columns = {"from": [0], "via": [1], "to": [2]}
    for turns, penalties in [
        ([(0, 1, 2)], 15),
        (np.array([[0, 1, 2, 15.0]]), None),
        ({(0, 1, 2): 15}, None),
        (columns, [15]),
        ([{"from": 0, "via": 1, "to": 2, "penalty": 15}], None),
        (pandas.DataFrame({**columns, "delay": [15]}), "delay"),
        (pandas.DataFrame([[0, 1, 2, 15]]), None),
    ]:
        assert fw.shortest_paths(star().with_turns(turns, penalties, scale=2)).distance(0, 2) == 32
    with pytest.warns(UserWarning, match="leaves 'delay' unused; choose one with penalties="):
        assert fw.shortest_paths(star().with_turns({**columns, "delay": [15]})).distance(0, 2) == INF


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n2,1,3\n", "line 2 has the turn 2 -> 1 -> 3, but there is no edge 2 -> 1"),
        ("0,1,2,4\n0,1,3,-1\n", "line 2 has the penalty -1"),
        ("0,1,9\n", "line 1: there is no vertex 9"),
        ("from,via,to,modes\n0,1,2,c\n0,1,3,b\n", "'modes' has rules for several modes"),
        ("ib_link_id,ob_link_id\n1,2\n", "no column link_id"),
        ("0,1\n", "needs three vertices"),
    ],
)
def test_a_bad_row_is_named(write, text, message):
    with pytest.raises(fw.InputError, match=message):
        star().with_turns(write(text))


def test_link_ids_cover_only_their_own_way(write):
    links = "link_id,from_node_id,to_node_id,directed,length\na 1,1,0,0,1\nb,1,2,1,1\nc,1,2,1,5\nd,1,3,1,1\n"
    graph = fw.read_graph(write(links, "link.csv"))
    movements = write("node_id,ib_link_id,ob_link_id,penalty\n1,a 1,c,\n1,a 1,c,60\n", "movement.csv")
    routes = fw.routes(graph.with_turns(movements), [0, 0], [2, 3])
    assert (routes.distances.tolist(), routes.edges(0).tolist()) == ([6, INF], [0, 2])
    assert fw.routes(graph.with_turns(movements, unlisted="free"), [0], [2]).distances == [2]


def test_real_movement_tables(data):
    lima = fw.read_graph(data / "gmns" / "Lima")
    lima = lima.with_zones([label for label in sorted(lima.labels) if label < 500])
    routes = fw.routes(lima.with_turns(data / "gmns/Lima/movement.csv"), lima.zones[:200], lima.zones[200:400])
    allowed = {tuple(line.split(",")[3:7:3]) for line in (data / "gmns/Lima/movement.csv").read_text().splitlines()}
    listed = {turn[0] for turn in allowed}
    taken = {
        turn
        for i in np.flatnonzero(routes.distances < INF)
        for turn in pairwise(lima.edges["link_id"][routes.edges(i)])
    }
    assert len(lima.zones) == 449 and len(taken) > 1000
    assert {turn for turn in taken if turn[0] in listed} <= allowed
    with pytest.raises(fw.InputError, match="line 23 turns from the link 32 onto the link 81"):
        fw.read_graph(data / "gmns/Arlington_Signals").with_turns(data / "gmns/Arlington_Signals/movement.csv")


@pytest.mark.parametrize("zones", [["10", "20,30"], ["5-35"], ["zones.csv"]])
def test_zones_and_turns_on_the_command_line(run, write, zones):
    roads = write("source,target,weight\n10,20,1\n20,30,1\n10,40,2\n40,30,2\n40,50,1\n50,30,4\n", "roads.csv")
    write("zone\n10\n20\n30\n", "zones.csv")
    assert "10 -> 40 -> 30" in run("path", roads, 10, 30, "--zones", *zones)
    assert "10 -> 20 -> 30" in run("path", roads, 10, 30, "--zones", *zones, "--cross-zones")
    rules = "--zones", *zones, "--turns", write("10,40,30\n10,40,50,60\n", "turns.csv"), "--scale", 1 / 60
    assert "1 banned, 1 with a penalty" in run("solve", roads, *rules, "-o", "skim.npz")
    assert fw.load("skim.npz").distance(10, 30) == 8
    assert "10 -> 40 -> 50 -> 30" in run("path", "skim.npz", 10, 30)
    assert run("alternatives", roads, 10, 30, *rules).splitlines()[1:] == ["1,8,10 > 40 > 50 > 30"]
    assert "--scale needs --turns" in run("solve", roads, "--scale", 2, code=1)
