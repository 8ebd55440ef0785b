"""Compile the common kernels now, as in a container's build, so that no later run waits for them."""

import os
import tempfile
import time
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import fw_tensor as fw
from fw_tensor.api import methods
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.errors import FileError
from fw_tensor.machine.jit import load_compiler
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.startup import kernel_folder

Job = Callable[[], object]


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--progress", action=BooleanOptionalAction, help="show a progress bar (default: on a terminal)")


def _on_arrays() -> Iterator[Job]:
    rng = np.random.default_rng(0)
    for dtype in (np.float64, np.float32):
        real = rng.uniform(1, 9, (200, 200)).astype(dtype)
        yield partial(fw.floyd_warshall_with_predecessors, real)
        for weights in (real.round(), 1000 * real.round(), np.minimum(real, real.T), np.tile(real[:8, :8], (64, 1, 1))):
            yield partial(fw.floyd_warshall, weights)
        yield partial(fw.shortest_paths, real)
        yield partial(fw.shortest_paths, real[:20, :20])


def _along_paths(graph: fw.Graph) -> None:
    result = fw.shortest_paths(graph)
    result.path(0, 1), result.predecessors, result.along("weight"), result.flows(result.distances < np.inf)
    fw.verify(graph, result)


def _on_graphs() -> Iterator[Job]:
    from fw_tensor.compat import csgraph

    whole = fw.generate.grid(24, 24)
    real = whole.with_weights(whole.edges["weight"] + 0.1)
    for graph in (whole, real, whole.with_weights(np.ones(whole.num_edges)), fw.generate.acyclic(200)):
        for method in (methods.SWEEPS, methods.LANES):
            yield partial(fw.shortest_paths, graph, method=method.name)
        for sources, targets in ((None, None), ([0], None), ([0], [1]), ([0], [1, 2])):
            yield partial(fw.shortest_paths, graph, sources=sources, targets=targets)
        yield partial(fw.shortest_paths, graph, limit=100, dtype="float32")
    yield partial(fw.shortest_paths, whole.with_weights(np.ones(whole.num_edges)), method=methods.BITS.name)
    yield partial(fw.shortest_paths, fw.generate.rand(9000), sources=[0])
    yield partial(csgraph.dijkstra, real.to_scipy(), False, [0, 9], True, min_only=True)
    yield partial(fw.summarize, real)
    yield partial(fw.nearby, real, count=3)
    yield partial(fw.nearby, real, targets=[1, 2], count=1)
    yield lambda: _along_paths(fw.prepare(real))
    yield lambda: fw.routes(fw.prepare(real), [0], [1])
    yield lambda: fw.shortest_paths(fw.prepare(real), sources=[0, 1, 2], targets=[3, 4, 5], method=methods.CLIMBS.name)
    yield partial(fw.shortest_paths, fw.Graph.from_edges([0, 1], [1, 0], [0.3, -0.1]))


def _on_a_file() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "edges.csv").write_text("from,to,km\na,b,1\n")
        fw.read_graph(Path(folder, "edges.csv"))


def run(flags: Namespace) -> None:
    started = time.perf_counter()
    load_compiler()
    with mock.patch.dict(os.environ, FW_TENSOR_COMPILE="always"):
        jobs = [*_on_arrays(), *_on_graphs(), _on_a_file]
        with progress_bar(shows_progress(flags.progress), "Compiling") as report:
            for done, job in enumerate(jobs, 1):
                job()
                if report:
                    report(done / len(jobs))
    if not any(kernel_folder().rglob("*.nbi")):
        raise FileError(
            f"cannot keep kernels in {kernel_folder()}; set NUMBA_CACHE_DIR to a folder that can be written"
        )
    print(f"The common kernels are in {kernel_folder()} ({time.perf_counter() - started:.0f} s)")
