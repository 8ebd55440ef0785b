"""Truchlý's study of single-source methods: families by sizes by methods.

A point is the mean and deviation, over several graphs, of the fastest of several runs on each. Every
measurement is appended to study-runs.csv at once, and a later run measures only what is missing there.
"""

import csv
import itertools
import statistics

import numpy as np

import fw_tensor as fw
from benchmarks import graphs
from benchmarks.harness import output_path, short, table
from fw_tensor.api.arguments import checked_question
from fw_tensor.api.compare import solve_within
from fw_tensor.errors import StoppedError
from fw_tensor.machine.threads import Job
from fw_tensor.sssp.heap import ARITIES

CODES = {
    "acyclic": "ACC",
    "bellman-ford": "BF",
    "bellman-ford-parent": "BFP",
    "bellman-ford-stack": "STACK",
    "pape": "PAPE",
    "two-queue": "TWO_Q",
    "threshold": "THRESH",
    "goldberg-radzik": "GOR",
    "goldberg-radzik-eager": "GOR1",
    "dijkstra-array": "DIKQ",
    "dijkstra-heap": "DIKH",
    "dijkstra-fibonacci": "DIKF",
    "dijkstra-radix": "DIKR",
    "dijkstra-buckets": "DIKB",
    "dijkstra-overflow-buckets": "DIKBM",
    "dijkstra-approximate-buckets": "DIKBA",
    "dijkstra-double-buckets": "DIKBD",
    "delta-stepping": "Δ",
    "race": "race",
    "auto": "auto",
}
ROADS = {"New York": "dimacs/USA-road-d.NY.gr.gz", "Rome": "dimacs/rome99.gr"}
FIELDS = ["family", "size", "method", "seed", "outcome", "seconds", "scans"]


def configure(parser):
    add = parser.add_argument_group("the study").add_argument
    add("--families", nargs="+", choices=fw.generate.FAMILIES, default=list(fw.generate.FAMILIES), metavar="NAME")
    add("--sizes", nargs="+", type=int, default=[1 << 12, 1 << 14, 1 << 16], help="default: 4096 16384 65536")
    add("--methods", nargs="+", choices=["auto", *fw.METHODS], default=list(CODES), metavar="METHOD")
    add("--graphs", type=int, default=5, help="for each point (default: 5)")
    add("--runs", type=int, default=5, help="on each graph, or as many as fit the limit (default: 5)")
    add("--time-limit", type=float, default=60, metavar="SECONDS", help="for one run (default: 60)")


def _graph(family, size, seed):
    """A dense family gets as many edges as the others, so fewer vertices."""
    return fw.generate.family(family, int(8 * size**0.5) if family.endswith("1:4") else size, seed=seed)


def _measure(question, expected, flags):
    times = []
    try:
        while len(times) < flags.runs and sum(times) < flags.time_limit:
            result = solve_within(question, flags.time_limit)
            times.append(result.stats["seconds"])
    except StoppedError:
        return "stopped", flags.time_limit, ""
    except fw.InputError:
        return "refused", "", ""
    np.testing.assert_allclose(result.distances, expected, rtol=1e-12)
    return "timed", min(times), result.stats.get("scans", "")


def _read_runs(path, limit):
    """A line that a kill cut short, and a stop at a lower limit, are measured again."""
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    rows = csv.DictReader(line for line in lines if line.endswith("\n"))
    return {
        (row["family"], int(row["size"]), row["method"], int(row["seed"])): row
        for row in rows
        if row["outcome"] != "stopped" or float(row["seconds"]) >= limit
    }


def _collect(flags):
    path = output_path(flags, "study-runs.csv")
    runs = _read_runs(path, flags.time_limit)
    if path.exists() and not (text := path.read_bytes()).endswith(b"\n"):
        path.write_bytes(text[: text.rfind(b"\n") + 1])
    with path.open("a", newline="", buffering=1) as stream:
        writer = csv.DictWriter(stream, FIELDS, lineterminator="\n")
        if not stream.tell():
            writer.writeheader()
        for family, size, seed in itertools.product(flags.families, sorted(flags.sizes), range(flags.graphs)):
            beaten = {
                key[2]
                for key, row in runs.items()
                if key[0] == family and key[1] <= size and row["outcome"] == "stopped"
            }
            missing = [name for name in flags.methods if (family, size, name, seed) not in runs and name not in beaten]
            if missing:
                question = checked_question(_graph(family, size, seed), sources=[0], job=Job())
                fw.verify(question.graph, proven := solve_within(question, 1e6))
            for name in missing:
                key = family, size, name, seed
                outcome = _measure(question._replace(method=name), proven.distances, flags)
                runs[key] = dict(zip(FIELDS, (*key, *outcome), strict=True))
                writer.writerow(runs[key])
    return runs


def _point(runs, flags, *key):
    return _point_of([runs.get((*key, seed), {"outcome": "stopped"}) for seed in range(flags.graphs)])


def _point_of(rows):
    """The mean and deviation in milliseconds, or why there is none."""
    if failure := next((row["outcome"] for row in rows if row["outcome"] != "timed"), None):
        return failure
    times = [1000 * float(row["seconds"]) for row in rows]
    return statistics.mean(times), statistics.pstdev(times)


def _plot(points, flags):
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    for family in flags.families:
        figure = Figure((8, 5), dpi=100, layout="constrained")
        axes = figure.subplots()
        for number, name in enumerate(flags.methods):
            timed = [(size, *point) for size in flags.sizes if not isinstance(point := points[family, size, name], str)]
            if timed:
                style = {"color": colormaps["tab20"](number % 20), "marker": "osv^D"[number % 5], "capsize": 2}
                axes.errorbar(*zip(*sorted(timed), strict=True), label=name, **style)
        axes.set(xscale="log", yscale="log", xlabel="size", ylabel="milliseconds", title=family)
        figure.legend(loc="outside right upper", fontsize="small")
        figure.savefig(output_path(flags, f"study-{family.replace(':', '_')}.png"))


def run(flags):
    runs = _collect(flags)
    points = {key: _point(runs, flags, *key) for key in itertools.product(flags.families, flags.sizes, flags.methods)}
    with output_path(flags, "study.csv").open("w", newline="") as stream:
        rows = [
            (*key, point, "", "") if isinstance(point, str) else (*key, "timed", *point)
            for key, point in points.items()
        ]
        csv.writer(stream).writerows([("family", "size", "method", "outcome", "mean_ms", "deviation_ms"), *rows])
    _plot(points, flags)

    lines = ((family, [points[family, max(flags.sizes), name] for name in flags.methods]) for family in flags.families)
    _print_ratios(f"Size {max(flags.sizes):,}", flags.methods, lines, flags)


def _print_ratios(title, names, lines, flags):
    def row(graph, line):
        best = min((point[0] for point in line if not isinstance(point, str)), default=np.nan)
        marks = {"stopped": "∞", "refused": ""}
        return graph, best, *(marks[p] if isinstance(p, str) else short(float(f"{p[0] / best:.2g}")) for p in line)

    title += f": times the best time (∞: over {flags.time_limit:g} s; blank: refused)"
    table(title, ["Graph", "Best (ms)", *(CODES.get(name, name) for name in names)], itertools.starmap(row, lines))


def _points_on(graph, ways, flags):
    """Several sources take the place of several graphs. A way is a method with its options."""
    outcomes = [[] for _ in ways]
    for source in np.random.default_rng(0).choice(np.asarray(graph.labels), flags.graphs):
        fw.verify(graph, proven := fw.shortest_paths(graph, sources=[source]))
        for way, found in zip(ways, outcomes, strict=True):
            if all(row["outcome"] == "timed" for row in found):
                question = checked_question(graph, sources=[source], job=Job(), **way)
                found.append(
                    dict(zip(("outcome", "seconds"), _measure(question, proven.distances, flags), strict=False))
                )
    return list(map(_point_of, outcomes))


def _roads():
    for name, path in ROADS.items():
        for graph in graphs.public(path):
            yield from ((name, graph), (f"{name}, shuffled", graphs.shuffled(graph)))


def roads(flags):
    ways = [{"method": name} for name in flags.methods]
    _print_ratios("Roads", flags.methods, ((name, _points_on(graph, ways, flags)) for name, graph in _roads()), flags)


def arity(flags):
    ways = [{"method": "dijkstra-heap", "options": {"arity": arity}} for arity in ARITIES]
    families = ((name, _graph(name, max(flags.sizes), 0)) for name in ("Grid-SSquare", "Rand-4", "Rand-1:4"))
    lines = ((name, _points_on(graph, ways, flags)) for name, graph in itertools.chain(_roads(), families))
    _print_ratios("The heap's arity", list(map(str, ARITIES)), lines, flags)
