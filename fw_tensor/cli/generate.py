"""Write a generated graph."""

import inspect
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from fw_tensor import generate
from fw_tensor.cli.flags import literal
from fw_tensor.errors import InputError
from fw_tensor.generate.families import family_name
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.writers.edge_files import graph_suffix, write_edges, write_graph
from fw_tensor.machine.files import require_writable

GENERATORS: dict[str, Callable[..., Graph]] = {
    name: getattr(generate, name) for name in ("grid", "rand", "acyclic", "rmat", "erdos_renyi", "ssca2")
}
FAMILY_SIZE = 4096


def _parameters(kind: Callable[..., Graph]) -> dict[str, inspect.Parameter]:
    return {name: parameter for name, parameter in inspect.signature(kind).parameters.items() if name != "seed"}


def _kinds_by_parameter() -> dict[str, list[str]]:
    kinds: dict[str, list[str]] = {}
    for kind, function in {**GENERATORS, **generate.FAMILIES}.items():
        for name in _parameters(function):
            kinds.setdefault(name, []).append("every family" if kind in generate.FAMILIES and name == "n" else kind)
    return kinds


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "kind", metavar="KIND", help=f"{', '.join(GENERATORS)}, or a family: {', '.join(generate.FAMILIES)}"
    )
    parser.add_argument(
        "-o",
        "--out",
        "--output",
        required=True,
        help="a .gr, .mtx, .csv, .txt (each also .gz) or .npz file, or - for DIMACS",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--potentials", type=int, metavar="LARGEST", help="add potentials: negative edges, but no negative cycle"
    )
    parser.add_argument("--artificial-source", action="store_true", help="add a source that is joined to every vertex")
    group = parser.add_argument_group("parameters, as in fw_tensor.generate (write a range as 1,100)")
    for name, kinds in _kinds_by_parameter().items():
        spellings = [f"--{name.replace('_', '-')}", *[f"-{name}"] * (len(name) == 1), *["--size"] * (name == "n")]
        group.add_argument(*spellings, type=literal, nargs="?", const=True, help=", ".join(dict.fromkeys(kinds)))


def _generator(kind: str, given: dict[str, Any]) -> Callable[..., Graph]:
    if family := family_name(kind):
        return partial(generate.family, family, **{"n": FAMILY_SIZE, **given})
    if not (function := GENERATORS.get(kind.lower().replace("-", "_"))):
        raise InputError(f"there is no kind {kind!r}; the kinds are {', '.join([*GENERATORS, *generate.FAMILIES])}")
    known = _parameters(function)
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"{kind} does not take --{unknown[0]}; it takes --{', --'.join(known).replace('_', '-')}")
    if missing := [
        name for name, parameter in known.items() if parameter.default is parameter.empty and name not in given
    ]:
        raise InputError(f"{kind} needs --{' and --'.join(missing)}")
    return partial(function, **given)


def run(flags: Namespace) -> None:
    if flags.out != "-":
        graph_suffix(flags.out)
        require_writable(flags.out)
    given = {name: getattr(flags, name) for name in _kinds_by_parameter() if getattr(flags, name) is not None}
    graph = _generator(flags.kind, given)(seed=flags.seed)
    if flags.potentials is not None:
        graph = generate.with_potentials(graph, flags.potentials, seed=flags.seed)
    if flags.artificial_source:
        graph = generate.with_artificial_source(graph)
    if flags.out == "-":
        write_edges(sys.stdout.buffer, graph, ".gr")
        return
    write_graph(flags.out, graph)
    print(f"Wrote {graph.num_vertices:,} vertices and {graph.num_edges:,} edges to {flags.out}")
