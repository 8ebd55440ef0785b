"""Minimax, widest and most reliable paths on graphs."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
import pytest
from reference import assert_best_paths, plain_best_paths, random_probabilities
from scipy.sparse import csgraph

import fw_tensor as fw
from fw_tensor.cli.main import main
from fw_tensor.graphs.semirings import SEMIRINGS

each_semiring = pytest.mark.parametrize("semiring", ["min-max", "max-min", "max-times"])


def with_parallel_edges(weights, semiring):
    """Each edge comes after a twin that is no better."""
    tails, heads = np.nonzero(weights < np.inf)
    best = weights[tails, heads]
    worse = (best + 1) / 2 if semiring == "min-max" else best / 2
    return fw.Graph.from_edges(*np.tile([tails, heads], 2), np.append(worse, best), num_vertices=len(weights))


@each_semiring
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_method_is_right_or_refuses_by_name(semiring, dtype):
    weights = random_probabilities(0, 150, 0.02, dtype)
    graph, takers = with_parallel_edges(weights, semiring), set()
    for method in ("auto", *fw.METHODS):
        if method != "auto" and not fw.METHODS[method].any_semiring:
            with pytest.raises(fw.InputError, match="semiring"):
                fw.shortest_paths(graph, semiring=semiring, method=method)
            continue
        for given in (weights, graph, fw.prepare(graph)):
            assert_best_paths(fw.shortest_paths(given, semiring=semiring, method=method).distances, weights, semiring)
        takers.add(method)
    assert takers > {"floyd-warshall", "elimination"}


@each_semiring
@pytest.mark.parametrize("size", [5, 60, 400])
def test_parts_of_the_table_and_pairs(semiring, size, tmp_path):
    weights, rng = random_probabilities(size, size, 2.5 / size), np.random.default_rng(0)
    expected, graph = plain_best_paths(weights, semiring), with_parallel_edges(weights, semiring)
    for given in (graph, fw.prepare(graph)):
        for shape in [(1, size), (size, 2), (1, 1), (100, 100)]:
            sources, targets = (rng.integers(0, size, count) for count in shape)
            for how in ({}, {"out": tmp_path / "out.npy"}, {"executor": ThreadPoolExecutor(2)}):
                found = fw.shortest_paths(given, sources=sources, targets=targets, semiring=semiring, **how)
                np.testing.assert_allclose(found.distances, expected[np.ix_(sources, targets)], rtol=1e-13)
        for count in (2, 3000):
            ends = rng.integers(0, size, (2, count))
            np.testing.assert_allclose(
                fw.routes(given, *ends, semiring=semiring).distances, expected[*ends], rtol=1e-13
            )


@each_semiring
def test_paths_are_best_and_have_the_fewest_edges(semiring):
    weights, algebra = random_probabilities(2, 25, 0.12), SEMIRINGS[semiring]
    graph = with_parallel_edges(weights, semiring)
    result, pairs = fw.shortest_paths(graph, semiring=semiring), np.argwhere(~np.eye(25, dtype=bool))
    found = fw.routes(graph, *pairs.T, semiring=semiring)
    incidence = found.incidence()
    for number, (source, target) in enumerate(pairs.tolist()):
        if (value := result.distance(source, target)) == algebra.no_path:
            with pytest.raises(fw.NoPathError):
                result.path(source, target)
            assert result.predecessors[source, target] == -1
            continue
        path, edges = result.path(source, target), found.edges(number)
        assert path == found.path(number) and sorted(edges) == incidence[[number]].indices.tolist()
        assert [leg[2] for leg in result.legs(source, target)] == graph.edges["weight"][edges].tolist()
        assert graph.edges["weight"][edges].tolist() == weights[path[:-1], path[1:]].tolist()
        in_tree = [target]
        while in_tree[0] != source:
            in_tree.insert(0, result.predecessors[source, in_tree[0]])
        for each in (path, in_tree):
            assert reduce(algebra.worth_of_both, weights[each[:-1], each[1:]]) == pytest.approx(value, rel=1e-13)
        if semiring != "max-times":
            is_open = (weights < np.inf) & (weights <= value if semiring == "min-max" else weights >= value)
            assert len(edges) == csgraph.dijkstra(is_open, indices=source, unweighted=True)[target]


def test_zones_bans_and_limits_hold():
    graph = fw.Graph.from_edges([0, 1, 0, 3, 4], [1, 2, 3, 4, 2], [9, 8, 5, 4, 6])
    assert fw.shortest_paths(graph, semiring="max-min").path(0, 2) == [0, 1, 2]
    for ruled in (graph.with_zones([0, 1, 2]), graph.with_turns([(0, 1, 2)])):
        result = fw.shortest_paths(ruled, semiring="max-min", dtype="int16")
        assert result.distances[0].tolist() == [32767, 9, 4, 5, 4] and result.path(0, 2) == [0, 3, 4, 2]
    result = fw.shortest_paths(graph, semiring="min-max", limit=6)
    assert result.distances[0].tolist() == [0, np.inf, 6, 5, 5] and result.predecessors[0].tolist() == [-1, -1, 4, 0, 3]
    with pytest.raises(fw.NoPathError):
        result.path(0, 1)


def test_the_zeros_of_a_matrix_do_not_shift_its_turns():
    graph = fw.Graph.from_matrix([[np.inf, 9, 0], [0, np.inf, 8], [0, 0, np.inf]]).with_turns([(0, 1, 2)])
    assert fw.shortest_paths(graph, semiring="max-min").distances[:2, 2].tolist() == [0, 8]


def test_sums_follow_the_most_reliable_path():
    result = fw.shortest_paths([[0, 0.5, 0.2], [0, 0, 0.5], [0, 0, 0]], semiring="max-times", sources=[0])
    assert result.along("weight").tolist() == [[0, 0.5, 1]]
    assert result.flows([[0, 0, 3]]).tolist() == [3, 0, 0, 3, 0, 0]


@each_semiring
def test_a_saved_result_remembers(semiring, tmp_path):
    result = fw.shortest_paths(fw.Graph.from_edges([0, 1, 0], [1, 2, 2], [0.5, 0.5, 0.2]), semiring=semiring)
    result.save(tmp_path / "result.npz")
    for again in (fw.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
        assert again.semiring == semiring and again.path(0, 2) == ([0, 2] if semiring == "min-max" else [0, 1, 2])
    result.to_csv(tmp_path / "pairs.csv", pairs=True)
    assert len((tmp_path / "pairs.csv").read_text().splitlines()) == 1 + 6


def test_what_has_no_meaning_is_refused():
    graph = fw.Graph.from_edges(["a", "a", "b"], ["b", "b", "c"], [0.5, 2, 1])
    widest = fw.shortest_paths(graph, semiring="max-min")
    for call, name in [
        (lambda: widest.along("weight"), "along"),
        (lambda: widest.flows(np.zeros((3, 3))), "flows"),
        (lambda: fw.verify(graph, widest), "max-min"),
        (lambda: fw.shortest_paths(graph, semiring="max-min", limit=1), "limit"),
        (lambda: fw.shortest_paths(graph, semiring="max-times"), "'a' -> 'b' has weight 2"),
        (lambda: fw.routes([[0, -1], [1, 0]], [0], [1], semiring="min-max"), "0 -> 1 has weight -1"),
        (lambda: fw.shortest_paths(graph.with_turns([("a", "b", "c")], 1), semiring="min-max"), "penalties"),
    ]:
        with pytest.raises(fw.InputError, match=name):
            call()


def test_the_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pipes.csv").write_text("source,target,weight\na,b,5\nb,c,4\na,c,1\n")
    (tmp_path / "pairs.csv").write_text("source,target\na,c\nc,a\n")
    for command, expected in [
        ("solve pipes.csv -o widest.npz --semiring max-min", "3 unreachable"),
        ("path widest.npz a c", "a -> b -> c"),
        ("routes pipes.csv pairs.csv --paths --semiring max-min", "a,c,4,a > b > c"),
    ]:
        assert not main(command.split())
        assert expected in capsys.readouterr().out
