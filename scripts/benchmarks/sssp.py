"""One source: `auto` beside SciPy, the memory of a huge graph, and the published study."""

import tempfile
from functools import partial

import numpy as np
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks import graphs, study
from benchmarks.harness import at_least, at_most, close_to, medians, peak_memory, table

configure = study.configure
HUGE_VERTICES, HUGE_EDGES = 14_000_000, 34_000_000


def _cases():
    for family in ("Rand-4", "Grid-SSquare"):
        graph = fw.generate.family(family, 1 << 20)
        yield family, graph, csgraph.dijkstra, 2
        yield f"{family}, real weights", graphs.with_real_weights(graph), csgraph.dijkstra, 1
    for family in ("Grid-NHard", "Acyc-Neg"):
        yield family, fw.generate.family(family, 1 << 14), csgraph.bellman_ford, 100


def _solve(graph):
    return fw.shortest_paths(graphs.fresh(graph), sources=[0])


def peers(flags):
    def rows():
        for name, graph, peer, goal in _cases():
            runs = {"ours": partial(_solve, graph), "scipy": partial(peer, graph.to_scipy(), indices=[0])}
            fw.verify(graph, proven := _solve(graph))
            seconds = medians(runs, close_to(proven.distances), flags.rounds)
            ratio = at_least(seconds["scipy"] / seconds["ours"], goal)
            yield name, f"{graph.num_vertices:,}", proven.plan.method, seconds["ours"], peer.__name__, ratio

    table("One source", ["Graph", "Vertices", "auto chose", "Seconds", "SciPy's", "Against SciPy"], rows())


def memory(flags):
    rng = np.random.default_rng(0)
    ring = np.arange(HUGE_VERTICES, dtype=np.int32)
    others = rng.integers(0, HUGE_VERTICES, (2, HUGE_EDGES - HUGE_VERTICES), np.int32)
    edges = np.vstack([np.hstack([[ring, np.roll(ring, 1)], others]), rng.integers(1, 10_000, HUGE_EDGES, np.int32)])
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, edges)
        work = f"graph = fw.Graph.from_edges(*np.load({file.name!r})); result = fw.shortest_paths(graph, sources=[0])"
        peak, _ = peak_memory("", work, "fw.verify(graph, result)")
    title = f"One source on {HUGE_VERTICES:,} vertices and {HUGE_EDGES:,} edges"
    table(title, ["Peak of the whole process, building the Graph included"], [[at_most(peak / 1e9, 3, " GB")]])


PARTS = {"peers": peers, "memory": memory, "study": study.run, "roads": study.roads, "arity": study.arity}
