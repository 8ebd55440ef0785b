"""Solve one graph with several processes, on this machine or one a host under a scheduler."""

import os
import platform
import re
import sys
import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.api.solve import fingerprint
from fw_tensor.api.summary import summary_of
from fw_tensor.cli import flags as shared
from fw_tensor.cli import launcher, summarize
from fw_tensor.cli.terminal import run_command
from fw_tensor.errors import BackendError, InputError, require_count, spelling_arguments
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.matrices import require_square
from fw_tensor.graphs.weights import FLOAT32, FLOAT64, result_dtype
from fw_tensor.io.formats.numpy_files import mapped_npy
from fw_tensor.io.writers.records import SUFFIXES, suffix_of, write_records
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import file_errors, is_special
from fw_tensor.planning import methods
from fw_tensor.planning.planner import make_plan
from fw_tensor.running.stream import Stream

if TYPE_CHECKING:
    from fw_tensor.dense.jax.hosts import Team

# The variables that name a process's rank, and the number of processes. An MPI launcher inside a
# Slurm job passes on Slurm's own, which are then the same for all, so Slurm comes last.
SCHEDULERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_NTASKS"),
)
_NEEDS_THE_GRAPH = ("sources", "targets", "limit", "directed", "source", "target", "weight", "format", *shared.RULES)


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser, "a graph file that every process can read")
    add = parser.add_argument
    add("-o", "--out", "--output", required=True, help="a .npy file that every process can reach")
    add("-n", "--processes", type=int, metavar="N", help="default: 2, or what the scheduler says")
    add("--coordinator", metavar="HOST:PORT", help="be one process of a cluster whose process 0 runs on HOST")
    add("--process-id", type=int, metavar="RANK", help="with --coordinator (default: what the scheduler says)")
    add("--summarize", action="store_true", help="write what `summarize` does, as .csv or .parquet")
    summarize.add_bins(parser)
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
    if (
        flags.raster
        or flags.method not in ("auto", methods.DENSE.name)
        or any(vars(flags)[name] is not None for name in _NEEDS_THE_GRAPH)
    ):
        return None
    with file_errors("read", flags.file):
        matrix = mapped_npy(flags.file)
    return matrix if matrix is not None and require_square(matrix.shape) else None


def _solve_mapped(flags: Namespace, team: "Team", array: Array) -> dict[str, Any]:
    from fw_tensor.api import cluster

    # An empty graph stands in, so that the flags are checked as they always are.
    question = shared.question_from(
        flags, replace(Graph.from_edges([], []), dtype=result_dtype(array.dtype)), None, None
    )
    lanes = FLOAT32 if question.dtype == FLOAT32 else FLOAT64
    matrix = cluster.matrix_of_array(array, lanes, flags.no_edge, whole=question.dtype.kind != "f")
    status = os.stat(flags.file)
    job = repr(
        (status.st_size, status.st_mtime_ns, status.st_ino, flags.no_edge, question.dtype, question.options)
    ).encode()
    with cluster.shared_result(team, flags.out, (len(array), len(array)), question.dtype, job) as share:
        cluster.solve_by_block(
            team, matrix, share, marks_cycles=bool(question.marks_cycles), backend=question.backend, **question.options
        )
    shape = {"sources": len(array), "targets": len(array), "dtype": question.dtype.name}
    return {**shape, "method": methods.DENSE.name, "split_by": "block", "resumed_at": share.resumed_at}


def _solve_graph(flags: Namespace, team: "Team") -> dict[str, Any]:
    from fw_tensor.api import cluster

    graph = shared.graph_from(flags)
    question = shared.question_from(flags, graph, *shared.ends_from(flags, graph), room="file")
    plan = make_plan(question)
    is_whole = plan.task.is_all_pairs and question.limit == np.inf and graph.view.is_plain
    is_dense = plan.choice.method is methods.DENSE and is_whole and not plan.reduction.needs_exact_sums
    split_by = team.follow_first("split", "block" if is_dense else "source")
    job = fingerprint(plan) + repr((split_by, question.options)).encode()
    with cluster.shared_result(team, flags.out, question.shape, question.dtype, job) as share:
        if split_by == "block":
            matrix = cluster.matrix_of_network(
                graph.view.network, FLOAT64 if plan.reduction.potentials else plan.task.lane_dtype
            )
            cluster.solve_by_block(
                team,
                matrix,
                share,
                marks_cycles=bool(question.marks_cycles),
                backend=question.backend,
                **question.options,
            )
        else:
            cluster.solve_by_source(team, Stream(plan), share)
    shape = {"sources": question.shape[0], "targets": question.shape[1], "dtype": question.dtype.name}
    return {**shape, "method": plan.choice.method.name, "split_by": split_by, "resumed_at": share.resumed_at}


def _summarize(flags: Namespace, team: "Team") -> dict[str, Any]:
    from fw_tensor.api import cluster

    bins, graph = summarize.bins_from(flags), shared.graph_from(flags)
    question = shared.question_from(
        flags, graph, *shared.ends_from(flags, graph), dtype="float64", negative_cycles=None
    )
    summary = summary_of(question, bins, cluster.own_rows(team, len(question.sources)), team.add_up)
    if team.rank == 0:
        write_records(flags.out, suffix_of(flags.out), summarize.records_of(question, summary))
    team.barrier("table is written")
    return {**summarize.figures_of(summary, with_histogram=bins is not None), "split_by": "source"}


def _solve(flags: Namespace, team: "Team") -> dict[str, Any]:
    started = time.perf_counter()
    if flags.summarize:
        figures = _summarize(flags, team)
    else:
        array = _mapped_matrix(flags)
        figures = _solve_graph(flags, team) if array is None else _solve_mapped(flags, team, array)
    seconds = round(time.perf_counter() - started, 3)
    return {"file": flags.file, **figures, "processes": team.count, "seconds": seconds, "output": flags.out}


def _take_part(flags: Namespace, count: int, rank: int) -> None:
    launcher.end_with_launcher()
    if flags.threads is not None:
        os.environ["FW_TENSOR_THREADS"] = str(require_count("--threads", flags.threads))
    results = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # the collectives chatter on standard output
    from fw_tensor.dense.jax.hosts import joined

    with spelling_arguments(flags.spell), results, joined(flags.coordinator, count, rank) as team:
        summary = _solve(flags, team)
        if team.rank == 0:
            summarize.print_figures(summary, results, as_json=flags.json)


def run(flags: Namespace) -> None:
    if platform.system() == "Windows":
        raise BackendError("JAX cannot join processes on Windows; use `fw-tensor solve`, or run the cluster under WSL")
    if "-" in (flags.file, flags.out) or is_special(flags.out):
        raise InputError("a cluster reads and writes files, not pipes or standard input")
    if Path(flags.out).suffix.lower() not in (SUFFIXES if flags.summarize else [".npy"]):
        raise InputError("a cluster writes a .npy file, or with --summarize a .csv or .parquet file")
    if flags.bins and not flags.summarize:
        raise InputError("--bins needs --summarize")
    shared.require_other_file(flags.out, flags.file)
    if flags.coordinator is None:
        if flags.process_id is not None:
            raise InputError("--process-id needs --coordinator")
        launcher.launch(flags.words, require_count("--processes", 2 if flags.processes is None else flags.processes))
    elif code := run_command("fw-tensor", partial(_take_part, flags, *_place(flags))):
        sys.stderr.flush()
        os._exit(code)  # JAX's own exit would wait for the other processes
