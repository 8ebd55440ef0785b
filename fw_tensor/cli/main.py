"""The entry point of `fw-tensor`."""

import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module

from fw_tensor import __version__
from fw_tensor.cli.terminal import run_command

COMMANDS = {
    "solve": "all distances of a graph file, or those between given sources and targets",
    "path": "a shortest route, the cost of each leg, and the total",
    "verify": "check a saved result against the graph",
    "compare": "time every method that fits, and check that they agree",
    "cluster": "solve with several processes or hosts, each holding only its share",
    "generate": "write a generated graph",
    "info": "the hardware, the back ends and the tuned profiles",
}


def _run(words: Sequence[str]) -> None:
    parser = ArgumentParser("fw-tensor", description="Exact shortest paths between all pairs of vertices.")
    parser.add_argument("--version", action="version", version=f"fw-tensor {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in words[:1]:  # only the one that runs is imported
            module = import_module(f"{__package__}.{name}")
            module.configure(command)
            command.set_defaults(run=module.run, words=words)
    flags = parser.parse_args(words or ["--help"])
    flags.run(flags)


def main(words: Sequence[str] | None = None) -> int:
    return run_command("fw-tensor", lambda: _run(sys.argv[1:] if words is None else words))
