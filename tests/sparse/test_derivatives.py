"""The derivatives of `distances` on a graph that is large enough to go through its shortcuts."""

import jax
import numpy as np
import pytest
from reference import streets

import fw_tensor as fw
from fw_tensor.api import derivatives

KINDS = {"ties and zeros": {}, "real": {"real": True}, "zones": {"zones": 30}, "negative": {"potentials": 9}}


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def varied(graph, change):
    weights, rng = np.array(graph.edges["weight"]), np.random.default_rng(0)
    if change == "most are zero":
        weights[(rng.random(len(weights)) < 0.7) & (weights.min() >= 0)] = 0
    if change == "some are closed":
        weights[rng.random(len(weights)) < 0.3] = np.inf
    if change == "some are tiny":
        weights[weights == 0] = 1e-300
    return weights


@pytest.mark.parametrize("change", ["none", "most are zero", "some are closed", "some are tiny"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_pair_takes_one_simple_shortest_path_both_ways(kind, change):
    graph, rng = streets(1, **KINDS[kind]), np.random.default_rng(1)
    weights, labels = varied(graph, change), np.asarray(graph.labels)
    sources, targets = labels[rng.integers(0, len(labels), 45)], labels[rng.integers(0, len(labels), 70)]
    sources[:3] = targets[:3] = labels[:3]
    distances, pull_back = jax.vjp(lambda w: fw.distances(graph, w, sources=sources, targets=targets), weights)
    has_path, demand, values = np.isfinite(distances), rng.random(distances.shape), rng.random(len(weights))
    push_forward = jax.linear_transpose(pull_back, demand)
    lengths, flows = push_forward((np.nan_to_num(weights, posinf=0),))[0], pull_back(demand)[0]
    np.testing.assert_allclose(lengths, np.where(has_path, distances, 0), atol=1e-9)
    np.testing.assert_allclose(flows @ values, (push_forward((values,))[0] * demand).sum())

    for row, column in [(0, 0), *rng.permutation(np.argwhere(has_path))[:12]]:
        (one := np.zeros(distances.shape))[row, column] = 1
        used = np.asarray(pull_back(one)[0])
        assert set(used) <= {0, 1}
        ends = np.append(graph.edges["source"][used > 0], graph.edges["target"][used > 0])
        vertices, counts = np.unique(ends, return_counts=True)
        expected = sorted({sources[row], targets[column]}) if sources[row] != targets[column] else []
        assert vertices[counts == 1].tolist() == expected and len(vertices) == used.sum() + bool(expected)


def test_zero_cycles_need_no_trees(monkeypatch):
    monkeypatch.setattr(derivatives.along, "flows", None)
    graph = streets(1)
    everyone, weights = np.arange(graph.num_vertices, dtype=np.int32), varied(graph, "most are zero")
    table = derivatives.Derivatives(fw.prepare(graph).with_weights(weights), everyone, everyone)
    flows = table.flows(np.ones((len(everyone),) * 2))
    distances = fw.distances(graph, weights)
    assert flows @ weights == distances[distances < np.inf].sum()
