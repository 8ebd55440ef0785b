"""Betweenness against rational arithmetic and its peers, and accessibility against a table of distances."""

import csv
import io
import math
import runpy
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from reference import lines

import fw_tensor as fw


def simple_paths(edges, path, closed):
    yield path
    if len(path) == 1 or path[-1] >= closed:
        for tail, head in edges:
            if tail == path[-1] and head not in path:
                yield from simple_paths(edges, [*path, head], closed)


def exact_betweenness(entries, size, sources, targets, limit, *, directed, closed):
    """By listing every path."""
    edges, vertices, loads = {}, [0] * size, [0] * len(entries)
    for entry, (tail, head, weight) in enumerate(entries):
        for pair in [(tail, head)] + [(head, tail)] * (not directed):
            edges[pair] = min(edges.get(pair, (weight, entry)), (weight, entry))
    flat = {
        (tail, head)
        for (tail, head), (weight, _) in edges.items()
        for back in simple_paths(edges, [head], closed)
        if back[-1] == tail and min(tail, head) >= closed and weight + sum(edges[leg][0] for leg in pairwise(back)) == 0
    }

    def length_of(path):
        return sum(edges[leg][0] + Fraction(leg in flat, 100) for leg in pairwise(path))

    for source in sources:
        paths = [(length_of(path), path) for path in simple_paths(edges, [source], closed)]
        for target in targets:
            least = min((length for length, path in paths if path[-1] == target), default=np.inf)
            shortest = [
                path for length, path in paths if path[-1] == target and length == least and length // 1 <= limit
            ]
            for path in shortest:
                share = Fraction(1 if directed else Fraction(1, 2), len(shortest))
                for vertex in path[1:-1]:
                    vertices[vertex] += share
                for leg in pairwise(path):
                    loads[edges[leg][1]] += share
    return np.array(vertices, float), np.array(loads, float)


@pytest.mark.parametrize("seed", range(240))
def test_betweenness_against_rational_arithmetic(seed):
    rng = np.random.default_rng(seed)
    size, directed, scale = int(rng.integers(2, 8)), rng.random() < 0.7, int(rng.choice([1, 10]))
    tails, heads = rng.integers(0, size, (2, 3 * size))
    whole = rng.integers(*[(1, 5), (0, 3), (2, 3), (0, 2)][seed % 4], len(tails))
    if directed and rng.random() < 0.5:  # negative weights
        potentials = rng.integers(0, 9, size) * (rng.random() < 0.5)
        whole = whole + potentials[tails] - potentials[heads]
    sources, targets = (rng.integers(0, size, rng.integers(size, 2 * size)) for _ in range(2))
    sources, limit, closed = sources[: rng.choice([2, 99])], rng.choice([np.inf, 3, 6]), int(rng.choice([0, 2]))
    graph = fw.Graph.from_edges(
        tails, heads, (whole / scale).astype(rng.choice(["f4", "f8"])), num_vertices=size, directed=directed
    )
    graph = replace(graph, zone_count=closed, closed_count=closed)
    found = fw.betweenness(graph, sources=sources, targets=targets, limit=limit / scale)
    entries = list(zip(tails.tolist(), heads.tolist(), whole.tolist(), strict=True))
    expected = exact_betweenness(entries, size, sources, targets, limit, directed=directed, closed=closed)
    np.testing.assert_allclose(found.vertices, expected[0], atol=1e-12)
    np.testing.assert_allclose(found.edges, expected[1], atol=1e-12)


def grid(side, weights=1):
    cells = np.arange(side**2).reshape(side, side)
    tails, heads = np.append(cells[:-1], cells[:, :-1]), np.append(cells[1:], cells[:, 1:])
    return fw.Graph.from_edges(tails, heads, np.resize(weights, len(tails)), directed=False)


@pytest.mark.parametrize(("limit", "prepared"), list(product([None, 9], [False, True])))
def test_tenths_tie_as_whole_numbers_do(limit, prepared):
    whole = np.random.default_rng(0).integers(1, 5, 9999)
    tenths = fw.prepare(grid(35, whole / 10)) if prepared else grid(35, whole / 10)
    expected = fw.betweenness(grid(35, whole), limit=limit)
    np.testing.assert_allclose(fw.betweenness(tenths, limit=limit and limit / 10).edges, expected.edges)


@pytest.mark.parametrize(("limit", "closed"), list(product([None, 2], [0, 30])))
def test_counting_by_level_agrees_with_counting_by_weight(limit, closed):
    ends = np.random.default_rng(0).integers(0, 2000, (2, 16_000))
    ones = replace(fw.Graph.from_edges(*ends), zone_count=closed, closed_count=closed)
    expected = fw.betweenness(ones.with_weights(np.full(16_000, 0.1)), sources=range(99), limit=limit and limit / 10)
    np.testing.assert_allclose(fw.betweenness(ones, sources=range(99), limit=limit).edges, expected.edges)


def test_a_near_tie_is_none_however_large_the_graph():
    tails, heads = [0, 0, 1, 2, *range(3, 50_000)], [1, 2, 3, 3, *range(4, 50_001)]
    graph = fw.Graph.from_edges(tails, heads, [0.1, 0.1, 0.1, 0.1 + 1e-14, *[0.1] * 49_997])
    assert fw.betweenness(graph, sources=[0], targets=[3]).vertices[:3].tolist() == [0, 1, 0]


def diamonds(count):
    starts = np.repeat(3 * np.arange(count), 4)
    return fw.Graph.from_edges(
        starts + np.resize([0, 0, 1, 2], len(starts)), starts + np.resize([1, 2, 3, 3], len(starts))
    )


def test_counts_past_any_float_are_right_or_refused():
    assert set(fw.betweenness(diamonds(1500), sources=[0], targets=[4500]).edges) == {0.5}
    with pytest.raises(fw.InputError, match="too many to count"):
        fw.betweenness(diamonds(2500), sources=[0])


def test_a_far_vertex_makes_no_tie():
    graph = fw.Graph.from_edges([0, 1, 0, 2, 0, 0], [1, 3, 2, 3, 4, 5], np.float32([1, 1, 1, 1.125, 1e6, -0.5]))
    assert fw.betweenness(graph, sources=[0]).vertices[1:3].tolist() == [1, 0]


@pytest.mark.parametrize(("leaves", "dtype"), [(0, "f8"), (10_000, "f8"), (10_000, "f4")])
def test_unrelated_vertices_make_no_zero_cycle(leaves, dtype):
    weights = np.array([1000.5, 1e-9, *[1] * leaves], dtype)
    graph = fw.Graph.from_edges([0, 1, *[0] * leaves], range(1, leaves + 3), weights, directed=False)
    assert fw.betweenness(graph, sources=[0, 1, 2], targets=[0, 1, 2]).vertices[:3].tolist() == [0, 1, 0]


def test_a_connector_of_no_weight_counts_as_very_slightly_longer():
    graph = fw.Graph.from_edges([0, 1, 2], [1, 2, 3], [0, 2, 3], directed=False)
    assert fw.betweenness(graph).vertices.tolist() == [0, 2, 2, 0]


@pytest.mark.parametrize("name", ["ChicagoSketch", "ChicagoRegional"])
def test_the_chicago_networks_count_as_published(data, name):
    graph = fw.read_graph(data / "tntp" / f"{name}_net.tntp")
    sources, weights = graph.labels[::97], graph.edges["weight"]
    total = fw.summarize(graph, sources=sources).total.sum()
    assert fw.betweenness(graph, sources=sources).edges @ weights == pytest.approx(total)


@pytest.mark.parametrize("prepare", [fw.prepare, lambda graph: graph])
def test_a_pair_at_the_limit_counts_both_ways(prepare):
    graph = prepare(fw.Graph.from_edges([0, 1, 2], [1, 2, 3], [4.4, 5.2, 0.4], directed=False))
    assert fw.accessibility(graph, [1, 0, 0, 1], limit=10).tolist() == [2] * 4
    assert fw.nearby(graph, limit=10).nnz == 16 and fw.summarize(graph, limit=10).reached.tolist() == [3] * 4
    assert fw.nearby(graph, limit=10 - 1e-12).nnz == 14


def test_the_first_cheapest_of_kept_parallel_edges_takes_all(write):
    graph = fw.read_graph(
        write(lines("source,target,weight / 1,2,5 / 1,2,3 / 1,2,3 / 2,3,1 / 1,3,4")), duplicates="keep"
    )
    assert fw.betweenness(graph).edges.tolist() == [0, 1.5, 0, 1.5, 0.5]


@pytest.mark.parametrize("name", ["dimacs/rome99.gr", "mtx/USpowerGrid_4941.mtx", "edgelist/Wiki-Vote.txt"])
def test_betweenness_of_public_graphs_equals_networkx_s(data, name):
    graph = fw.Graph.from_edges(*(edges := fw.read_graph(data / name).to_scipy().tocoo()).coords, edges.data)
    peer, sources = nx.from_scipy_sparse_array(edges, create_using=nx.DiGraph), range(0, 2000, 50)
    expected = nx.betweenness_centrality_subset(peer, sources, peer, weight="weight")
    np.testing.assert_allclose(fw.betweenness(graph, sources=sources).vertices, list(expected.values()), atol=1e-9)


@pytest.mark.parametrize("limit", [None, 0, 6, 40])
@pytest.mark.parametrize("count", [0, 3, 400])
def test_accessibility_is_the_sum_over_a_table(limit, count):
    rng = np.random.default_rng(0)
    graph, targets, amounts = grid(20, rng.integers(0, 5, 999)), rng.integers(0, 400, count), rng.random((count, 2))
    distances = fw.shortest_paths(graph, targets=targets, limit=limit).distances
    found = fw.accessibility(graph, amounts, targets=targets, limit=limit, decay=lambda d: np.exp(-d / 9))
    np.testing.assert_allclose(found, np.exp(-distances / 9) @ amounts)
    plain = fw.accessibility(graph, amounts[:, 0], targets=targets, limit=limit)
    np.testing.assert_allclose(plain, np.isfinite(distances) @ amounts[:, 0])


def test_amounts_with_labels_go_by_them():
    graph = fw.Graph.from_edges(["a"], ["b"])
    assert fw.accessibility(graph, pd.Series({"b": 1, "a": 10})).tolist() == [11, 1]


@pytest.mark.parametrize(
    ("amounts", "decay", "message"),
    [
        ([1], None, "each of 2 targets"),
        ([1, np.nan], None, "at 'b' is nan"),
        (["x", "y"], None, "real numbers"),
        ([1, 1], "linear", "a function"),
        ([1, 1], lambda d: 1 / d, "inf for the distance 0"),
        ([1, 1], lambda d: math.exp(-d), "gets an array"),
        ([1, 1], lambda d: d[:0], "for each distance"),
    ],
)
def test_accessibility_refuses_bad_input(amounts, decay, message):
    with pytest.raises(fw.Error, match=message):
        fw.accessibility(fw.Graph.from_edges(["a"], ["b"]), amounts, decay=decay)


@pytest.mark.parametrize("limit", [None, 2])
def test_both_report_progress(limit):
    for call in (fw.betweenness, lambda graph, **how: fw.accessibility(graph, np.ones(900), **how)):
        seen = []
        call(grid(30), limit=limit, progress=seen.append)
        assert seen == sorted(seen) and seen[0] < seen[-1] == 1


def last_column(output):
    return [float(row[-1]) for row in list(csv.reader(io.StringIO(output)))[1:]]


def test_the_commands(run, write):
    chain, jobs = (
        write(lines("source,target,weight / 1,2,1 / 2,3,2")),
        write(lines("x,node,jobs / 1,3,6 / 1,2,1 / 2,3,2"), "jobs"),
    )
    assert last_column(run("betweenness", chain)) == [0, 1, 0]
    assert last_column(run("betweenness", chain, "--edges", "--limit", 2)) == [1, 1]
    assert run("accessibility", chain, jobs, "--limit", 2).split() == ["source,jobs", "1,1", "2,9", "3,8"]
    assert last_column(run("accessibility", chain, jobs, "--limit", 4, "--decay", "linear")) == [2.75, 5, 8]
    assert last_column(run("accessibility", chain, jobs, "--decay", "exp:0.5"))[1] == pytest.approx(1 + 8 / np.e)
    assert "--limit" in run("accessibility", chain, jobs, "--decay", "linear", code=1)
    assert "--vertex" in run("accessibility", chain, write(lines("p,q / 1,2"), "odd"), code=1)


def test_the_busiest_street_of_the_example_is_a_bridge(tmp_path):
    example = runpy.run_path(str(ROOT / "examples" / "busiest_streets.py"))
    tail, head = example["draw"](example["made_up_town"](), tmp_path / "map.png")
    assert (tail[0], head[0]) == (15, 16) and (tmp_path / "map.png").stat().st_size > 10_000


@pytest.mark.parametrize("kind", ["real", "tenths", "whole", "equal", "zones", "turns"])
@pytest.mark.parametrize("degree", [2, 7])
def test_lanes_count_as_single_sources_do(kind, degree, monkeypatch):
    rng, size = np.random.default_rng(degree), 150
    tails, heads = rng.integers(0, size, (2, degree * size))
    weights = {"real": rng.uniform(1, 2, len(tails)), "tenths": rng.integers(1, 9, len(tails)) / 10, "equal": None}
    graph = fw.Graph.from_edges(tails, heads, weights.get(kind, rng.integers(1, 4, len(tails))), num_vertices=size)
    graph = graph.with_zones(range(20)) if kind == "zones" else graph.with_turns(None, u_turns=kind != "turns")
    for arguments in ({}, {"sources": rng.integers(0, size, 77), "targets": range(90), "limit": 6}):
        with monkeypatch.context() as patch:
            patch.setattr("fw_tensor.api.betweenness.LANES_FROM_SOURCES", size)
            expected = fw.betweenness(graph, **arguments)
        found = fw.betweenness(graph, **arguments)
        np.testing.assert_allclose(found.edges, expected.edges, rtol=1e-12)
        np.testing.assert_allclose(found.vertices, expected.vertices, rtol=1e-12)
        assert found._has_ties == expected._has_ties
