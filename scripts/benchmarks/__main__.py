import sys
from argparse import ArgumentParser
from importlib import import_module

from benchmarks.harness import describe_machine

BENCHMARKS = {
    "dense": "Floyd-Warshall and minplus beside SciPy, rustworkx, tropical-gemm and this machine's limit",
    "sparse": "all pairs on sparse graphs beside SciPy, NetworKit and rustworkx; memory; results on disk",
    "everyday": "every kind of graph and call beside SciPy, the worst first, and first calls from an installed wheel",
    "prepared": "routes, tables, nearby, summarize and the stream beside RoutingKit, SciPy, igraph and NetworKit",
    "along": "skims, flows and gradients on a real network",
    "trees": "predecessors, flows and paths on five road networks, as published and with altered weights",
    "centrality": "betweenness and accessibility beside igraph, NetworKit, and pandana or SciPy",
    "jobs": "training steps, batches of molecules and rasters, beside loops over SciPy, Numba and scikit-image",
    "driving": "turns against the graph without them, and several routes beside SciPy's yen",
    "assign": "the user equilibrium beside AequilibraE",
    "algebras": "soft distances beside SciPy's sparse LU and autodiff, and the other semirings beside min-plus",
    "planner": "auto beside the best method, for all pairs, one source and tables; and workers beside threads",
    "sssp": "one source beside SciPy, and the published study of families by methods",
    "compat": "the SciPy drop-in, the NetworkX backend, and reading files",
    "transforms": "batches, gradients, devices and processes",
    "tune": "the autotuner beside an exhaustive grid, and the built-in rule beside tuned settings",
    "gpu": "Triton's machine code and traffic, and its times where there is a GPU",
}

parser = ArgumentParser("scripts/bench", description="Prints Markdown tables.")
commands = parser.add_subparsers(required=True, metavar="BENCHMARK")
for name, summary in BENCHMARKS.items():
    command = commands.add_parser(name, help=summary, description=summary)
    if name in sys.argv[1:2]:
        module = import_module(f"benchmarks.{name}")
        command.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(module.PARTS)}")
        command.add_argument("--rounds", type=int, default=7, help="turns for each quick contender (default: 7)")
        command.add_argument(
            "--out", default="bench-results", help="the folder for CSV and plots (default: bench-results)"
        )
        getattr(module, "configure", lambda parser: None)(command)
        command.set_defaults(known=module.PARTS)
if __name__ == "__main__":  # and not in a worker that imports it
    flags = parser.parse_args()
    if unknown := set(flags.parts) - set(flags.known):
        parser.error(f"there is no part {unknown.pop()}; the parts are {', '.join(flags.known)}")
    print(describe_machine())
    for part in flags.parts or flags.known:
        flags.known[part](flags)
