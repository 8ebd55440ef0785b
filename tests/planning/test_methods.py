"""Every entry of the table of methods, through the front door."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from reference import INF, as_float, assert_valid_trees, graph_of, matrix_of, plain_distances, random_weights

import fw_tensor as fw
from fw_tensor.api.arguments import checked_question
from fw_tensor.api.solve import solve
from fw_tensor.errors import StoppedError
from fw_tensor.machine.threads import Job

ONE_PAIR = "dijkstra-bidirectional"
EVERY = ["auto", *fw.METHODS]
RECTANGLES = [name for name in EVERY if name != ONE_PAIR]
TAKE_NEGATIVE = [
    "auto",
    *(name for name in RECTANGLES[1:] if fw.METHODS[name].negative != "refuses" and name != "acyclic"),
]
NEED_WHOLE = ["dijkstra-radix", "dijkstra-buckets", "dijkstra-overflow-buckets", "dijkstra-double-buckets"]


def suited(method, seed, size=30, **options):
    """Random weights that the method takes."""
    weights = random_weights(seed, size, **{"density": 2.5 / size, "low": 0, **options})
    if method == "acyclic":
        weights[np.tril_indices(size, -1)] = INF
        order = np.random.default_rng(seed).permutation(size) if seed % 2 else np.arange(size)
        weights = weights[order][:, order]
    return np.where(weights < INF, 3.0, INF) if method == "bfs" else weights


@pytest.mark.parametrize("method", RECTANGLES)
def test_all_pairs_with_paths(method):
    for seed, options in enumerate(
        [{"high": 1}, {"high": 10_000}, {"density": 0.6}, {"real": method not in NEED_WHOLE}]
    ):
        weights = suited(method, seed, **options)
        result = fw.shortest_paths(weights, method=method)
        np.testing.assert_allclose(result.distances, plain_distances(weights), rtol=1e-14)
        assert_valid_trees(weights, result.distances, result.predecessors)
        assert method == "auto" or result.plan.method == method
        assert method in ("auto", result.plan.method)
        fw.verify(weights, result)


@pytest.mark.parametrize("method", RECTANGLES)
def test_any_rectangle_limit_and_dtype(method):
    rng = np.random.default_rng(0)
    for seed in range(10):
        weights, limit = suited(method, seed), [None, 0, 9, 20.5][seed % 4]
        sources, targets = (rng.integers(0, 30, rng.choice([1, 3, 40])) for _ in range(2))
        dtype = ["float64", "float32", "int32", "uint16", "uint8"][seed % 5]
        result = fw.shortest_paths(
            weights, sources=sources, targets=targets, method=method, limit=limit, dtype=dtype, threads=1 + seed % 3
        )
        expected = plain_distances(weights)[sources]
        expected[expected > (INF if limit is None else limit)] = INF
        assert result.distances.dtype == dtype
        np.testing.assert_array_equal(as_float(result.distances), expected[:, targets])
        for row, column in np.argwhere(expected[:, targets] < INF)[:5]:
            assert (
                sum(weight for *_, weight in result.legs(sources[row], targets[column]))
                == expected[row, targets[column]]
            )
        assert_valid_trees(weights, expected, result.predecessors, sources)
        fw.verify(weights, result)


@pytest.mark.parametrize("potentials", [0, 30])
def test_one_pair_searches_from_both_ends(potentials):
    weights = random_weights(0, 30, density=0.08, low=0, potentials=potentials)
    graph, expected = fw.shortest_paths(weights).graph, plain_distances(weights)
    for source, target in np.ndindex(30, 8):
        assert (
            fw.shortest_paths(graph, sources=[source], targets=[target], method=ONE_PAIR).distances[0, 0]
            == expected[source, target]
        )
    large = fw.generate.rand(20_000)
    result = fw.shortest_paths(large, sources=[0], targets=[10_000])
    assert result.plan.method == ONE_PAIR
    assert result.stats["scans"] < 10_000


@pytest.mark.parametrize("method", [*TAKE_NEGATIVE, "acyclic"])
def test_negative_weights(method):
    for seed in range(4):
        weights = suited(method, seed, potentials=50, high=3, real=seed > 1)
        for sources in (None, [seed]):
            result = fw.shortest_paths(weights, sources=sources, method=method)
            np.testing.assert_allclose(result.distances, plain_distances(weights)[sources or slice(None)], atol=1e-12)
            assert_valid_trees(weights, result.distances, result.predecessors, sources)
            fw.verify(weights, result)


@pytest.mark.parametrize("method", TAKE_NEGATIVE)
def test_negative_cycles(method):
    graph = graph_of("0>1:2 1>2:-5 2>1:3 2>3:1 4>0:6")
    for cyclic, cycle in ((graph, [1, 2]), (graph_of("0>1:1 1>1:-2"), [1])):
        with pytest.raises(fw.NegativeCycleError) as caught:
            fw.shortest_paths(cyclic, sources=[0], method=method)
        assert caught.value.cycle == cycle
    marked = fw.shortest_paths(graph, method=method, negative_cycles="mark")
    assert marked.distances[0].tolist() == [0, -INF, -INF, -INF, INF]
    assert (marked.distance(4, 0), marked.distance(3, 3), marked.path(4, 0)) == (6, 0, [4, 0])
    with pytest.raises(fw.NoPathError, match="negative cycle"):
        marked.path(0, 3)
    assert fw.shortest_paths(graph_of("0>1:1 2>3:-2 3>2:1"), sources=[0], method=method).distances.tolist() == [
        [0, 1, INF, INF]
    ]
    for seed in range(6):
        weights = random_weights(seed, 30, density=0.05, low=-9, high=9)
        targets = [None, [3, 9]][seed % 2]
        result = fw.shortest_paths(
            weights, targets=targets, method=method, negative_cycles="mark", dtype=[None, "int16"][seed // 3]
        )
        np.testing.assert_array_equal(as_float(result.distances), plain_distances(weights)[:, targets or slice(None)])
        fw.verify(weights, result)


@pytest.mark.parametrize("method", TAKE_NEGATIVE)
def test_a_cycle_of_zero_weight_is_not_negative(method):
    result = fw.shortest_paths(graph_of("0>1:2 1>2:5 2>1:-5 2>3:1"), method=method)
    assert (result.distances[0].tolist(), result.path(0, 3)) == ([0, 2, 7, 8], [0, 1, 2, 3])
    cancelling = fw.shortest_paths(graph_of("0>1:0.3 1>2:-0.1 2>0:-0.2"), method=method)
    np.testing.assert_allclose(cancelling.distances[0], [0, 0.3, 0.2], atol=1e-15)
    assert cancelling.distances.diagonal().tolist() == [0, 0, 0]
    assert fw.shortest_paths(graph_of("0>1:2 0>2:3 2>1:-2 1>3:1"), method=method).distances[0].tolist() == [0, 1, 3, 2]


@pytest.mark.parametrize("method", [name for name in RECTANGLES if name != "bfs"])
def test_edge_cases(method):
    def first_row(edges):
        return fw.shortest_paths(graph_of(edges), method=method).distances[0].tolist()

    assert first_row("0>1:0 1>2:4 0>2:7") == [0, 0, 4]
    assert first_row("0>1:2 0>1:9 0>1:6 1>2:1") == [0, 2, 3]
    assert first_row("0>0:7 0>1:3 1>1:2") == [0, 3]
    assert first_row("0>1:1 1>2:inf") == [0, 1, INF]
    assert method in NEED_WHOLE or first_row("0>1:3e-9 1>2:4e-9 0>2:1") == pytest.approx(
        [0, 3e-9, 7e-9], rel=1e-15, abs=0
    )
    assert fw.shortest_paths(graph_of("3>0:1 0>2:1 2>1:1 3>1:9"), method=method).path(3, 1) == [3, 0, 2, 1]
    twice = fw.shortest_paths(graph_of("0>1:2 3>2:1 1>2:5"), sources=[0, 3, 0], method=method).distances
    assert twice.tolist() == [[0, 2, 7, INF], [INF, INF, 1, 0], [0, 2, 7, INF]]


@pytest.mark.parametrize("method", RECTANGLES)
def test_no_path_crosses_a_zone(method):
    weights, closed = suited(method, 4, density=0.15), 6
    graph = replace(fw.shortest_paths(weights).graph, zone_count=8, closed_count=closed)
    crossing = [[vertex for vertex in range(closed) if vertex != source] for source in range(30)]
    expected = np.array(
        [
            plain_distances(np.where(np.isin(range(30), shut)[:, None], INF, weights))[s]
            for s, shut in enumerate(crossing)
        ]
    )
    for ends, part in ((None, expected), ("zones", expected[:8, :8])):
        result = fw.shortest_paths(graph, sources=ends, targets=ends, method=method)
        np.testing.assert_array_equal(result.distances, part)
        assert_valid_trees(weights, expected[: len(part)], result.predecessors, range(len(part)))
        assert all(min(result.path(i, j)[1:-1], default=closed) >= closed for i, j in np.argwhere(part < INF)[:80])
        fw.verify(graph, result)
    with pytest.raises(fw.VerificationError):
        fw.verify(graph, plain_distances(weights))


@pytest.mark.parametrize(
    ("method", "edges", "cause"),
    [
        *(
            (name, "0>1:2 0>2:3 2>1:-2", "negative")
            for name, method in fw.METHODS.items()
            if method.negative == "refuses"
        ),
        *((name, "0>1:0.5", "fractions") for name in NEED_WHOLE),
        ("dijkstra-buckets", "0>1:1e12", "too wide"),
        ("acyclic", "0>1:1 1>0:1", "cycle"),
        ("bfs", "0>1:1 1>2:2", "equal"),
        (ONE_PAIR, "0>1:1", "one source and one target"),
    ],
)
def test_a_refusal_names_a_method_that_can(method, edges, cause):
    with pytest.raises(fw.InputError, match=cause) as caught:
        fw.shortest_paths(graph_of(edges), method=method)
    other = str(caught.value).partition("use '")[2].partition("'")[0]
    np.testing.assert_array_equal(
        fw.shortest_paths(graph_of(edges), method=other).distances, plain_distances(matrix_of(edges))
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *(("dijkstra-heap", {"arity": arity}) for arity in (2, 8, 16)),
        ("delta-stepping", {"delta": 0.7}),
        ("delta-stepping", {"delta": 1000}),
        ("dijkstra-approximate-buckets", {"delta": 6}),
        ("dijkstra-overflow-buckets", {"buckets": 1}),
        ("race", {"methods": ["pape", "elimination"]}),
        ("floyd-warshall", {"block_size": 7, "kappa": 3}),
        ("auto", {"kappa": 2}),
    ],
)
def test_options(method, options):
    weights = random_weights(1, 60, density=0.1)
    np.testing.assert_array_equal(
        fw.shortest_paths(weights, method=method, options=options).distances, plain_distances(weights)
    )


@pytest.mark.parametrize("method", ["elimination", "bellman-ford-lanes", "delta-stepping", "bfs", "auto"])
@pytest.mark.parametrize("family", ["Grid-SSquare", "ER-4", "R-MAT-r", "SSCA2-snow"])
def test_graphs_large_enough_for_cores_and_threads(family, method):
    graph = fw.generate.family(family, 1 << 15 if method == "delta-stepping" else 1500)
    if method == "bfs":
        graph = fw.Graph.from_edges(*graph.to_scipy().tocoo().coords)
    sources = [0] if method == "delta-stepping" else None
    options = {"delta": 5000} if method == "delta-stepping" else None
    fw.verify(graph, fw.shortest_paths(graph, sources=sources, method=method, threads=3, options=options))


@pytest.mark.parametrize("method", [name for name in RECTANGLES if name not in ("auto", "acyclic")])
def test_a_run_can_be_stopped(method):
    fw.shortest_paths(suited(method, 0), method=method)
    graph = fw.generate.rand(9000, 200_000, weights=(1, 1 if method == "bfs" else 10**6))
    job = Job(1, progress=lambda fraction: job.stop())
    timer = threading.Timer(0.3, job.stop)
    timer.start()
    with pytest.raises(StoppedError):
        solve(checked_question(graph, method=method, job=job))
    timer.cancel()
