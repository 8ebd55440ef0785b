"""The entry point of `fw-tensor`."""

import sys
from argparse import Action, ArgumentError, ArgumentParser
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import Any

from fw_tensor import __version__
from fw_tensor.cli.terminal import as_flags, run_command
from fw_tensor.errors import did_you_mean, spelling_arguments
from fw_tensor.machine.optional import import_extra

COMMANDS = {
    "solve": "all distances of a graph file, or those between given sources and targets",
    "path": "a shortest route, the cost of each leg, and the total",
    "verify": "check a saved result against the graph",
    "compare": "time every method that fits, and check that they agree",
    "routes": "the distance, and on request the path, for each row of a file of pairs",
    "alternatives": "several routes between two vertices, shortest first",
    "nearby": "the targets within a limit, or the nearest few, of each source",
    "summarize": "reach, eccentricity and centrality of each source, and the figures of the whole",
    "betweenness": "how many shortest paths pass each vertex, or each edge",
    "accessibility": "how much of some amounts, such as jobs, each source can reach",
    "flows": "the load that a demand puts on each edge",
    "assign": "the user equilibrium of one or more demands: the flow and the time of each link",
    "isochrones": "shapes for a map: what each source reaches within each limit",
    "prepare": "order a graph once, for quick answers from every other command",
    "cluster": "solve with several processes or hosts, each holding only its share",
    "generate": "write a generated graph",
    "warm": "compile whatever the installed package lacks for this processor",
    "info": "the hardware, the back ends and the tuned profiles",
}


class _Parser(ArgumentParser):
    def _check_value(self, action: Action, value: Any) -> None:
        if action.choices is not None and value not in action.choices:
            choices = ", ".join(map(str, action.choices))
            raise ArgumentError(
                action, f"invalid choice: {value!r} (choose from {choices}){did_you_mean(value, action.choices)}"
            )


def _client(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    client: AbstractContextManager[Any] = import_extra("distributed", "dask", "--scheduler").Client(address, timeout=10)
    return client


def _run(words: Sequence[str]) -> None:
    parser = _Parser("fw-tensor", description="Exact shortest paths between all pairs of vertices.")
    parser.add_argument("--version", action="version", version=f"fw-tensor {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in words[:1]:  # only the one that runs is imported
            module = import_module(f"{__package__}.{name}")
            module.configure(command)
            command.set_defaults(run=module.run, words=words, spell=as_flags(command))
    flags = parser.parse_args(words or ["--help"])
    from fw_tensor.machine.process import guarded

    with spelling_arguments(flags.spell), _client(getattr(flags, "scheduler", None)) as flags.executor:
        guarded(flags.run)(flags)


def main(words: Sequence[str] | None = None) -> int:
    return run_command("fw-tensor", lambda: _run(sys.argv[1:] if words is None else words))
