"""Solve one graph with several processes, on this machine or one a host under a scheduler."""

import os
import re
import sys
import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.api.engine import Run
from fw_tensor.cli import flags as shared
from fw_tensor.cli import launcher
from fw_tensor.cli.solve import require_other_file
from fw_tensor.cli.terminal import print_json, print_rows, run_command
from fw_tensor.errors import InputError, require_count
from fw_tensor.graphs.graph import Graph, result_dtype
from fw_tensor.graphs.matrices import require_square
from fw_tensor.graphs.weights import Array
from fw_tensor.io.formats.numpy_files import mapped_npy
from fw_tensor.machine.files import file_errors

if TYPE_CHECKING:
    from fw_tensor.dense.jax.hosts import Team

# Slurm, Open MPI and MPICH name a process's rank, and the number of processes, in these variables.
SCHEDULERS = (
    ("SLURM_PROCID", "SLURM_NTASKS"),
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
)
_NEEDS_THE_GRAPH = ("sources", "targets", "limit", "directed", "source", "target", "weight", "format")


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser, "a graph file that every process can read")
    add = parser.add_argument
    add("-o", "--out", "--output", required=True, help="a .npy file that every process can reach")
    add("-n", "--processes", type=int, metavar="N", help="default: 2, or what the scheduler says")
    add("--coordinator", metavar="HOST:PORT", help="be one process of a cluster whose process 0 runs on HOST")
    add("--process-id", type=int, metavar="RANK", help="with --coordinator (default: what the scheduler says)")
    add("--json", action="store_true", help="print the summary as JSON")
    shared.add_ends(parser)
    shared.add_solving(parser)


def _place(flags: Namespace) -> tuple[int, int]:
    """The number of processes, and this one's rank."""
    if not re.fullmatch(r".+:\d{1,5}", flags.coordinator):
        raise InputError(f"--coordinator {flags.coordinator} is not HOST:PORT")
    told = next(
        ([int(os.environ[name]) for name in names] for names in SCHEDULERS if set(names) <= {*os.environ}), None
    )
    rank, count = told or (None, None)
    rank, count = (rank if flags.process_id is None else flags.process_id), flags.processes or count
    if rank is None or count is None or not 0 <= rank < count:
        raise InputError("--coordinator needs --processes N, and a --process-id from 0 to N - 1")
    return count, rank


def _mapped_matrix(flags: Namespace) -> Array | None:
    """A .npy file that is to be solved whole is never loaded whole."""
    if flags.method not in ("auto", "floyd-warshall") or any(
        vars(flags)[name] is not None for name in _NEEDS_THE_GRAPH
    ):
        return None
    with file_errors("read", flags.file):
        matrix = mapped_npy(flags.file)
    return matrix if matrix is not None and require_square(matrix.shape) else None


def _solve(flags: Namespace, team: "Team") -> dict[str, Any]:
    from fw_tensor.api import shares

    if (array := _mapped_matrix(flags)) is not None:
        # An empty graph stands in, so that the flags are checked as they always are.
        query = shared.query_from(flags, replace(Graph.from_edges([], []), dtype=result_dtype(array.dtype)), None, None)
        lanes = np.dtype(np.float32 if query.dtype == np.float32 else np.float64)
        matrix = shares.matrix_of_array(array, lanes, flags.no_edge, whole=query.dtype.kind != "f")
        method, shape, by_block = "floyd-warshall", array.shape, True
    else:
        graph = shared.graph_from(flags)
        query = shared.query_from(flags, graph, *shared.ends_from(flags, graph))
        run, shape = Run(query), query.shape
        method = team.follow_first("method", run.plan.method)
        matrix = shares.matrix_of_graph(graph, np.dtype(np.float64) if run.verdict else run.task.lane_dtype)
        by_block = method == "floyd-warshall" and run.task.is_all_pairs and query.limit == np.inf
    started = time.perf_counter()
    with shares.shared_result(team, flags.out, shape, query.dtype) as write:
        if by_block:
            options = {"backend": query.backend, **query.options}
            shares.solve_by_block(matrix, query.dtype, write, marks_cycles=query.marks_cycles, **options)
        else:
            shares.solve_by_source(team, query, write)
    return {
        "file": flags.file,
        "sources": shape[0],
        "targets": shape[1],
        "dtype": query.dtype.name,
        "method": method,
        "processes": team.count,
        "split_by": "block" if by_block else "source",
        "seconds": round(time.perf_counter() - started, 3),
        "output": flags.out,
    }


def _take_part(flags: Namespace, count: int, rank: int) -> None:
    launcher.end_with_launcher()
    if flags.threads is not None:
        os.environ["FW_TENSOR_THREADS"] = str(require_count("--threads", flags.threads))
    results = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # the collectives chatter on standard output
    from fw_tensor.dense.jax.hosts import joined

    with results, joined(flags.coordinator, count, rank) as team:
        summary = _solve(flags, team)
        if team.rank == 0 and flags.json:
            print_json(summary, results)
        elif team.rank == 0:
            print_rows(
                [(name.replace("_", " ").capitalize(), value) for name, value in summary.items()], stream=results
            )


def run(flags: Namespace) -> None:
    if flags.file == "-" or Path(flags.out).suffix.lower() != ".npy":
        raise InputError("a cluster reads a file, not standard input, and writes a .npy file")
    require_other_file(flags.out, flags.file)
    if flags.coordinator is None:
        if flags.process_id is not None:
            raise InputError("--process-id needs --coordinator")
        launcher.launch(flags.words, require_count("--processes", 2 if flags.processes is None else flags.processes))
    elif code := run_command("fw-tensor", partial(_take_part, flags, *_place(flags))):
        sys.stderr.flush()
        os._exit(code)  # JAX's own exit would wait for the other processes
