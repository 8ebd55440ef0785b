"""What a new user waits for: first calls and whole processes, from an installed wheel with no folder to write to."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse

import fw_tensor as fw
from benchmarks import graphs
from benchmarks.harness import DATA, ROOT, at_least, at_most, table

DTYPES = ["float16", "float32", "float64", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))]
CHICAGO = DATA / "tntp" / "ChicagoRegional_net.tntp"

# The inputs are made with NumPy and SciPy alone, so the first call also pays for all of our imports.
TIMER = """
import sys, time, numpy as np, scipy.sparse as sp, scipy.sparse.csgraph as theirs
rng = np.random.default_rng(0)
def finite_sum(result):
    values = np.asarray(result.data if sp.issparse(result) else getattr(result, "distances", result), float)
    return values[np.isfinite(values)].sum()
{setup}
seconds = []
for turn in range({turns}):
    started = time.perf_counter()
    {imports}
    result = {call}
    seconds.append(time.perf_counter() - started)
    total = finite_sum(result)
    del result
print(seconds[0], np.median(seconds[1:] or seconds), total, int("numba" in sys.modules))
"""


@contextmanager
def installed_wheel():
    """Yields a function that runs Python on that install."""
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, check=True, capture_output=True, text=True)
        run([sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder], cwd=ROOT)
        (wheel,), site = Path(folder).glob("*.whl"), Path(folder, "site")
        run([sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, wheel])
        nowhere = dict.fromkeys(("NUMBA_CACHE_DIR", "FW_TENSOR_CACHE"), os.path.join(os.devnull, "cache"))
        environment = {**os.environ, **nowhere, "PYTHONPATH": str(site)}
        print(f"\nThe wheel has {wheel.stat().st_size / 1e6:.2g} MB.")
        _save_inputs(Path(folder))
        yield lambda *words: run([sys.executable, *words], env=environment, cwd=folder).stdout


def _save_inputs(folder):
    grid = graphs.square_grid(60)
    inputs = {
        "whole": grid,
        "real": graphs.with_real_weights(grid),
        "random": graphs.random_sparse(3000, 24_000),
        "acyclic": fw.generate.acyclic(3000),
    }
    inputs.update(("chicago", graph) for graph in graphs.public("tntp/ChicagoRegional_net.tntp"))
    for name, graph in inputs.items():
        scipy.sparse.save_npz(folder / f"{name}.npz", graph.to_scipy())
    fw.shortest_paths(grid, sources=[0]).save(folder / "result.npz")
    (folder / "edges.csv").write_text("from,to,km\n" + "".join(f"v{i},v{i + 1},2\n" for i in range(1000)))
    (folder / "trips.csv").write_text("origin,destination,trips\n1,2,3\n")


def _time(python, setup, call, rounds):
    """The median first call, warm call and answer."""
    program = TIMER.format(setup=setup, call=call, turns=4, imports="import fw_tensor as fw")
    runs = np.array([python("-c", program).split() for _ in range(rounds)], float)
    assert not runs[:, 3].any(), "Numba was imported"
    return np.median(runs[:, :3], 0)


def _time_scipy(python, setup, call):
    seconds, _, total, _ = map(float, python("-c", TIMER.format(setup=setup, call=call, turns=1, imports="")).split())
    return seconds, total


def _graph(name):
    return f"g = sp.load_npz('{name}.npz'); n = g.shape[0]"


def _every_call():
    for dtype in DTYPES:
        setup = f"w = rng.integers(1, 9, (300, 300)).astype('{dtype}')"
        yield f"`floyd_warshall`, {dtype}", setup, "fw.floyd_warshall(w)"
        yield f"with predecessors, {dtype}", setup, "fw.floyd_warshall_with_predecessors(w)[0]"
        yield f"`minplus`, {dtype}", setup, "fw.minplus(w, w)"
        yield f"a batch, {dtype}", setup, "fw.floyd_warshall(w.reshape(-1, 20, 20))"
        if dtype != "float16":
            yield f"`shortest_paths`, {dtype}", setup, f"fw.shortest_paths(w, dtype='{dtype}')"
    for name, kind, more in (
        ("floyd-warshall-plain", "whole", "[:30, :30]"),
        ("elimination", "real", ""),
        ("bellman-ford-lanes", "random", ""),
        ("bfs", "random", ".sign()"),
        ("dijkstra-near", "real", ", sources=[0]"),
        *((name, "whole", ", sources=[0]") for name in ("dijkstra-buckets", "dijkstra-double-buckets", "two-queue")),
        ("dijkstra-heap", "real", ", sources=[0]"),
        ("dijkstra-bidirectional", "real", ", sources=[0], targets=[9]"),
        ("elimination-tree", "real", ", sources=[0, 1], targets=[8, 9]"),
        *((name, "acyclic", " * -1, sources=[0]") for name in ("acyclic", "goldberg-radzik-eager")),
    ):
        yield f"`{name}`", _graph(kind), f"fw.shortest_paths(g{more}, method='{name}')"
    some = "fw.shortest_paths(g, sources=range(99))"
    for name, call in {
        "plan": "len(fw.plan(g).method)",
        "path": f"{some}.path(0, n - 1)",
        "predecessors": f"{some}.predecessors",
        "along": f"{some}.along('weight')",
        "flows": f"{some}.flows(np.ones((99, n)))",
        "verify": f"fw.verify(g, {some}) or 0",
        "prepare": "fw.prepare(g).num_edges",
        "routes": "fw.routes(g, range(99), range(99, 198))",
        "nearby": "fw.nearby(g, count=5)",
        "summarize": "fw.summarize(g).total",
        "betweenness": "fw.betweenness(g, limit=9).vertices",
        "accessibility": "fw.accessibility(g, np.ones(n), limit=9)",
        "iter_distances": "[block.sum() for _, block in fw.iter_distances(g)]",
        "distances": "fw.distances(g, g.data, sources=range(99), targets=range(99))",
        "csgraph.dijkstra": "fw.csgraph.dijkstra(g, False, range(99), True)[0]",
        "generate.grid": "fw.generate.grid(60, 60).num_edges",
        "read_graph": "fw.read_graph('edges.csv').num_edges",
        "read_demand": "fw.read_demand('trips.csv', [1, 2], [1, 2])",
        "load": "fw.load('result.npz')",
    }.items():
        yield f"`{name}`", _graph("real"), call


def _long_calls():
    for size in (1000, 1200, 2048):
        setup = f"w = rng.uniform(1, 1000, ({size}, {size}))"
        yield f"Dense, n = {size}", setup, "fw.floyd_warshall(w)", "theirs.floyd_warshall(w)"
    batch = "w = rng.uniform(1, 9, (10_000, 32, 32))"
    yield "10,000 graphs of 32 vertices", batch, "fw.floyd_warshall(w)", "[theirs.floyd_warshall(each) for each in w]"
    for name, kind in (("a 60 × 60 grid", "real"), ("a random graph of 3,000 vertices", "random")):
        yield f"All pairs of {name}", _graph(kind), "fw.shortest_paths(g)", "theirs.dijkstra(g)"
    if CHICAGO.exists():
        flows = "fw.shortest_paths(g, sources=zones, targets=zones).flows(demand) @ g.data"
        by_scipy = "np.nan_to_num(theirs.dijkstra(g, True, zones, True)[0][:, zones], posinf=0)"
        setup = f"{_graph('chicago')}; zones = np.arange(1790); demand = np.ones((1790, 1790))"
        yield "Flows between Chicago's zones", setup, flows, by_scipy


def first(flags):
    rounds = max(flags.rounds // 2, 1)
    with installed_wheel() as python:
        cells = [(name, *_time(python, setup, call, rounds)[:2]) for name, setup, call in _every_call()]
        cells.sort(key=lambda cell: 1.5 * cell[2] - cell[1])
        rows = ((name, first, warm, at_most(first - 1.5 * warm, 0.3, " s")) for name, first, warm in cells)
        table("The first call of a process, the worst first", ["Call", "First", "Warm", "Over 1.5 times warm"], rows)

        def beside_scipy():
            for name, setup, ours, theirs in _long_calls():
                first, warm, total = _time(python, setup, ours, rounds)
                seconds, expected = _time_scipy(python, setup, theirs)
                np.testing.assert_allclose(total, expected, rtol=1e-9)
                yield name, first, warm, seconds, at_least(seconds / first, 3)

        table("First calls beside SciPy", ["Work", "First", "Warm", "SciPy", "First against SciPy"], beside_scipy())


def _processes():
    only_import = ["-c", "import scipy.sparse.csgraph"], ""
    path = ["-m", "fw_tensor", "path", ROOT / "examples" / "islands.csv", "Harbour", "Summit"]
    yield "`path` on 7 vertices, against importing SciPy", (path, "Quarry"), only_import, 1.3
    small = "import numpy as np, fw_tensor as fw; print(fw.floyd_warshall(np.ones((50, 50))).sum())"
    yield "`floyd_warshall` of 50 vertices, against the same", (["-c", small], "2450"), only_import, 1.3
    grid = """
import scipy.sparse as sp
from {} import csgraph
line = sp.diags_array([[1.0] * 59] * 2, offsets=[1, -1])
print(csgraph.dijkstra(sp.kronsum(line, line).tocsr(), return_predecessors=True{})[0].max())
"""
    for sources, more in (("all sources", ""), ("one source", ", indices=0")):
        ours, theirs = ((["-c", grid.format(home, more)], "118") for home in ("fw_tensor", "scipy.sparse"))
        yield f"`dijkstra` with predecessors on a 60 × 60 grid, {sources}", ours, theirs, 1.5
    if (rome := DATA / "dimacs" / "rome99.gr").exists():
        by_scipy = f"""
import numpy as np, scipy.sparse as sp
from scipy.sparse import csgraph
edges = {{}}
for _, u, v, w in (line.split() for line in open({str(rome)!r}) if line[0] == "a"):
    edges[int(u) - 1, int(v) - 1] = min(float(w), edges.get((int(u) - 1, int(v) - 1), np.inf))
print(csgraph.dijkstra(sp.csr_array((list(edges.values()), np.transpose(list(edges))))).max())
"""
        ours = ["-m", "fw_tensor", "solve", rome, "--json"]
        yield "`solve` on rome99", (ours, "77403"), (["-c", by_scipy], "77403"), 1.5


def cold(flags):
    def seconds_of(arguments, expected):
        started = time.perf_counter()
        assert expected in python(*arguments)
        return time.perf_counter() - started

    def rows():
        for name, ours, theirs, goal in _processes():
            turns = [(seconds_of(*ours), seconds_of(*theirs)) for _ in range(flags.rounds)]
            seconds, scipys = map(statistics.median, zip(*turns, strict=True))
            yield name, seconds, at_most(seconds / scipys, goal)

    with installed_wheel() as python:
        table("A whole process", ["Run", "Seconds", "Against SciPy's time"], rows())
