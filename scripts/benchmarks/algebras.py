"""Soft distances, and minimax, widest and most reliable paths."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu
from scipy.spatial.distance import pdist, squareform

import fw_tensor as fw
from benchmarks import graphs
from benchmarks.harness import at_least, at_most, close_to, like_scipy, medians, random_matrix, table

OTHERS = "min-max", "max-min", "max-times"


def _soft_by_scipy(graph, weights, temperature):
    """The sum over all walks, divided by the walks from each target back to itself."""
    size, zones = graph.num_vertices, graph.zone_count
    ends = graph.edge_table.tails, graph.edge_table.heads
    steps = sparse.csc_array((np.exp(-weights / temperature), ends), shape=(size, size))
    walks = splu(sparse.eye_array(size, format="csc") - steps).solve(np.eye(size, zones, order="F"))[:zones]
    with np.errstate(divide="ignore", invalid="ignore"):
        return -temperature * np.log(walks / walks.diagonal())


def soft_zones(flags):
    jax.config.update("jax_enable_x64", True)

    def row(graph, temperature):
        weights, scales = graph.edges["weight"] + 0.5, iter(1 + 1e-15 * np.arange(999))
        solve = partial(fw.distances, graph, sources="zones", targets="zones", temperature=temperature)
        expected = _soft_by_scipy(graph, weights, temperature)
        is_kept = expected < 600 * temperature  # SciPy's sums underflow beyond that
        both = jax.jit(jax.value_and_grad(lambda w: jnp.where(is_kept, solve(w), 0).sum()))
        runs = {
            "value": lambda: solve(weights * next(scales)),
            "both": lambda: jax.block_until_ready(both(weights * next(scales)))[0],
            "scipy": partial(_soft_by_scipy, graph, weights, temperature),
        }
        checks = dict.fromkeys(
            runs, lambda found: np.testing.assert_allclose(found[is_kept], expected[is_kept], 1e-8, 1e-8)
        )
        seconds = medians(
            runs, checks | {"both": partial(np.testing.assert_allclose, expected[is_kept].sum())}, flags.rounds
        )
        speed, gradient = seconds["scipy"] / seconds["value"], seconds["both"] / seconds["value"]
        return temperature, seconds["value"], at_least(speed, 30), f"{is_kept.mean():.0%}", at_most(gradient, 4)

    networks = graphs.public("tntp/ChicagoRegional_net.tntp", cross_zones=True)
    rows = (row(graph, temperature) for graph in networks for temperature in (0.4, 0.1, 0.01))
    header = ["Temperature", "Seconds", "Against `splu`", "Pairs that SciPy keeps", "With its gradient"]
    table("Soft distances between ChicagoRegional's zones, with new weights", header, rows)


def _plain_scan(weights, temperature):
    """What people write: a soft minimum in place of the minimum. It leaves out loops, and so is a little longer."""

    def pivot(matrix, k):
        offers = matrix[:, k, None] + matrix[k]
        return -temperature * jnp.logaddexp(-matrix / temperature, -offers / temperature), None

    return jax.lax.scan(pivot, weights, jnp.arange(len(weights)))[0]


def soft_batches(flags):
    def row(size, temperature):
        weights = jnp.asarray(np.random.default_rng(0).uniform(1, 2, (256, size, size)), "float32")
        mask = ~np.eye(size, dtype=bool)
        ours = partial(fw.floyd_warshall, temperature=temperature)
        runs = {
            name: jax.jit(jax.value_and_grad(lambda w, solve=solve: (mask * solve(w)).mean()))
            for name, solve in (("ours", ours), ("scan", jax.vmap(partial(_plain_scan, temperature=temperature))))
        }
        check = partial(np.testing.assert_allclose, runs["scan"](weights)[0], rtol=1e-4)
        seconds = {}
        for name, run in runs.items():  # not in turns, since XLA frees the scan's gigabytes while the next call runs
            seconds |= medians({name: lambda run=run: jax.block_until_ready(run(weights))[0]}, check, flags.rounds)
        return size, temperature, seconds["ours"], at_least(seconds["scan"] / seconds["ours"], 10)

    table(
        "256 soft dense graphs, value and gradient",
        ["Vertices", "Temperature", "Seconds", "Against autodiff"],
        map(row, (32, 64, 144, 32, 64), [0.05] * 3 + [0.001] * 2),
    )


def _check_best(matrix, semiring, result):
    """By SciPy: a bottleneck is the weight at which the pair becomes joined, and a product a distance in logarithms."""
    row, edges = np.asarray(getattr(result, "distances", result)[0]), matrix.copy()
    if semiring == "max-times":
        edges.data = -np.log(edges.data.astype(float))
        np.testing.assert_allclose(row, np.exp(-csgraph.dijkstra(edges, indices=0)), rtol=1e-5)
        return
    sign = 1 if semiring == "min-max" else -1
    for bound in np.quantile(matrix.data, [0, 0.001, 0.01, 0.5, 0.99, 0.999, 1], method="nearest"):
        edges.data = np.where(sign * matrix.data <= sign * bound, 1.0, np.inf)
        np.testing.assert_array_equal(sign * row <= sign * bound, csgraph.dijkstra(edges, indices=0) < np.inf)


def _beside_min_plus(name, solve, given, matrix, rounds, semirings=OTHERS):
    runs = {semiring: partial(solve, given, semiring=semiring) for semiring in ("min-plus", *semirings)}
    checks = {semiring: partial(_check_best, matrix, semiring) for semiring in runs} | {
        "min-plus": like_scipy(matrix, 2)
    }
    seconds = medians(runs, checks, rounds)
    ratios = (at_most(seconds[each] / seconds["min-plus"], 2) if each in seconds else "" for each in OTHERS)
    return name, seconds["min-plus"], *ratios


def semirings(flags):
    def on_graph(graph, **how):
        return fw.shortest_paths(graphs.fresh(graph), **how)

    def rows():
        for dtype, is_whole in (("float32", False), ("float64", False), ("float64", True)):
            weights = random_matrix(2048, dtype, whole=is_whole) / (1 if is_whole else 1000)
            name, matrix = f"Dense, n = 2048, {'whole ' * is_whole}{dtype}", fw.Graph.from_matrix(weights).to_scipy()
            yield _beside_min_plus(name, fw.floyd_warshall, weights, matrix, flags.rounds, OTHERS[: 3 - is_whole])
        for name in ("tntp/ChicagoRegional_net.tntp", "tntp/Austin_net.tntp", "dimacs/rome99.gr"):
            for graph in map(graphs.shuffled, graphs.public(name)):
                weights = graph.edges["weight"]
                graph = graph.with_weights(np.exp(-weights / weights.mean() / 20))
                yield _beside_min_plus(f"All pairs, {name}", on_graph, graph, graph.to_scipy(), flags.rounds)

    table("As a multiple of the time of min-plus", ["Job", "min-plus, s", *OTHERS], rows())


def linkage(flags):
    def row(size):
        lengths = pdist(np.random.default_rng(0).random((size, 5)))
        runs = {
            "ours": partial(fw.floyd_warshall, squareform(lengths), semiring="min-max"),
            "scipy": lambda: hierarchy.cophenet(hierarchy.single(lengths)),
        }
        seconds = medians(runs, {"ours": close_to(squareform(runs["scipy"]())), "scipy": len}, flags.rounds)
        return size, seconds["ours"], at_least(seconds["scipy"] / seconds["ours"], 1)

    table(
        "Minimax on a symmetric matrix",
        ["n", "Seconds", "Against `single` and `cophenet`"],
        map(row, (300, 2048, 6000)),
    )


PARTS = {part.__name__: part for part in (soft_zones, soft_batches, semirings, linkage)}
