"""The calls by which a user who changes an import judges us: every kind of graph and call, cold and warm."""

import time
from functools import partial

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks import graphs
from benchmarks.first_calls import cold, first
from benchmarks.graphs import public
from benchmarks.harness import at_least, at_most, close_to, like_scipy, medians, random_matrix, table

MOST_CELLS = 3_000_000  # of one call's result, so that SciPy finishes
JUDGED_FROM_SECONDS = 1e-3
TIMED_SECONDS = 0.01  # a quick call is repeated for this long


def _matrix(tails, heads, weights):
    return fw.Graph.from_edges(tails, heads, weights).to_scipy()


def _falling_hub(size, rng):
    """A long chain whose every vertex offers the hub a better distance, and the hub leads to as many again."""
    chain, leaves, hub = np.arange(size // 2), np.arange(size // 2 + 1, size), size // 2
    tails = np.r_[chain[:-1], chain, np.full(len(leaves), hub)]
    weights = np.r_[np.ones(len(chain) - 1), 3.0 * (size - chain), rng.uniform(1, 2, len(leaves))]
    return _matrix(tails, np.r_[chain[1:], np.full(len(chain), hub), leaves], weights)


def _kinds_of_graph():
    rng = np.random.default_rng(0)
    for name, file in (
        ("rome99", "dimacs/rome99.gr"),
        ("ChicagoRegional", "tntp/ChicagoRegional_net.tntp"),
        ("New York", "dimacs/USA-road-d.NY.gr.gz"),
        ("Wiki-Vote", "edgelist/Wiki-Vote.txt"),
    ):
        yield from ((name, graph.to_scipy()) for graph in public(file))
    yield "Grid, 200 × 200", graphs.with_real_weights(graphs.square_grid(200)).to_scipy()
    yield "Random, m = 8n", graphs.random_sparse(20_000, 160_000).to_scipy()
    yield "A hub", _falling_hub(40_000, rng)
    yield "Islands", scipy.sparse.block_diag([graphs.random_sparse(40, 120).to_scipy()] * 500, "csr")
    order = rng.permutation(100_000)
    yield "A chain", _matrix(order[:-1], order[1:], rng.uniform(1, 9, len(order) - 1))
    yield "Dense, n = 700", scipy.sparse.csr_array(np.nan_to_num(random_matrix(700), posinf=0))
    yield "Tiny, n = 60", graphs.random_sparse(60, 240).to_scipy()


def _kinds_of_call(matrix):
    size, rng = matrix.shape[0], np.random.default_rng(0)
    few, many = (rng.permutation(size)[:count] for count in (5, max(MOST_CELLS // size, 50)))
    row = np.sort(csgraph.dijkstra(matrix, indices=few[0]))
    limit = row[row < np.inf][:100][-1]
    yield "one source", {"indices": 0}
    yield "one source, predecessors", {"indices": few[0], "return_predecessors": True}
    yield "one source, limit", {"indices": few[0], "limit": limit}
    yield "one source, unweighted", {"indices": few[0], "unweighted": True}
    yield "one source, undirected", {"indices": few[0], "directed": False}
    yield "5 sources", {"indices": few}
    yield "min_only", {"indices": many, "min_only": True}
    yield f"{len(many)} sources", {"indices": many}
    yield f"{len(many)} sources, predecessors", {"indices": many, "return_predecessors": True}
    yield "300 sources, limit", {"indices": rng.permutation(size)[:300], "limit": limit}
    if size <= 4000:
        yield "all sources", {}
    yield "5 targets", {"targets": few}


def _repeat(run, times):
    for _ in range(times - 1):
        run()
    return run()


def _speed(ours, scipy, rounds):
    """Against SciPy, and SciPy's seconds."""

    def distances(result):
        return result[0] if isinstance(result, tuple) else getattr(result, "distances", result)

    started = time.perf_counter()
    expected = np.atleast_2d(distances(scipy()))
    seconds = time.perf_counter() - started
    times, check = int(TIMED_SECONDS / seconds) + 1, close_to(expected)
    runs = {"ours": partial(_repeat, ours, times), "scipy": partial(_repeat, scipy, times)}
    rounds = rounds if seconds < 0.2 else 2
    seconds = medians(runs, lambda result: check(np.atleast_2d(distances(result))), rounds)
    return seconds["scipy"] / seconds["ours"], seconds["scipy"] / times


def _contenders(matrix, options):
    if "targets" not in options:
        return partial(fw.csgraph.dijkstra, matrix, **options), partial(csgraph.dijkstra, matrix, **options)
    return partial(
        fw.shortest_paths, matrix, **options
    ), lambda: csgraph.dijkstra(matrix.T, indices=options["targets"]).T


def warm(flags):
    cells = [
        (*_speed(*_contenders(matrix, options), flags.rounds), name, call)
        for name, matrix in _kinds_of_graph()
        for call, options in _kinds_of_call(matrix)
    ]
    rows = [
        (name, call, 1e3 * seconds, at_least(speed, 0.9) if seconds > JUDGED_FROM_SECONDS else f"{speed:.2f}×")
        for speed, seconds, name, call in sorted(cells)
    ]
    table("Warm, conversion included, the worst first", ["Graph", "Call", "SciPy (ms)", "Against SciPy"], rows)


def calls(flags):
    def rows():
        for size, goal in ((10, 1.5), (30, 1.5), (50, 1), (100, 1)):
            matrices = random_matrix(size), graphs.random_sparse(size, 4 * size).to_scipy()
            pairs = [(partial(fw.shortest_paths, each), partial(csgraph.shortest_path, each)) for each in matrices]
            speed = min(_speed(*pair, 3 * flags.rounds)[0] for pair in pairs)
            yield f"Time of `shortest_paths` against SciPy's, n = {size}, dense or CSR", at_most(1 / speed, goal)
        for size in (300, 1000, 2048):
            weights = graphs.noisy_euclidean(size)
            runs = {function: partial(function, weights) for function in (fw.shortest_paths, fw.floyd_warshall)}
            seconds = medians(runs, like_scipy(weights, 4), 3 * flags.rounds)
            ratio = seconds[fw.shortest_paths] / seconds[fw.floyd_warshall]
            yield f"Time of `shortest_paths` against `floyd_warshall`, n = {size}", at_most(ratio, 1.1)
        for graph in public("tntp/ChicagoRegional_net.tntp"):
            matrix, sources = graph.to_scipy(), range(1790)
            scipy = partial(csgraph.dijkstra, matrix, indices=sources, return_predecessors=True)
            ours = partial(fw.csgraph.dijkstra, matrix, indices=sources, return_predecessors=True)
            yield "Speed with predecessors, 1,790 sources of ChicagoRegional", at_least(_speed(ours, scipy, 3)[0], 8)

    table("Single calls", ["Case", "Measured"], rows())


PARTS = {part.__name__: part for part in (warm, first, cold, calls)}
