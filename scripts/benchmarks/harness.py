"""Timing, memory and tables.

Contenders take turns, so that all meet the same noise, and each one's median counts.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from fw_tensor.graphs.weights import to_float
from fw_tensor.kernels.isa import active_set, processor_name
from fw_tensor.machine.resources import usable_cores
from fw_tensor.machine.threads import row_chunks

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("FW_TENSOR_DATA", ROOT.parent / "shared" / "data"))
PATIENCE_SECONDS = 12  # a contender that has used this much takes no more turns
PEERS = ("scipy", "networkit", "networkx", "rustworkx", "igraph")
Check = Callable[[Any], object]


def describe_machine() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba", "jax"))
    return f"{processor_name()}, {active_set().name}, {usable_cores()} cores; {libraries}"


def medians(
    contenders: Mapping[Any, Callable[[], Any]], check: Check | Mapping[Any, Check], rounds: int
) -> dict[Any, float]:
    """The first turn is checked. It counts only for PEERS, which have nothing to load."""
    times: dict[Any, list[float]] = {name: [] for name in contenders}
    for turn in range(rounds + 1):
        for name, run in contenders.items():
            if sum(times[name]) < PATIENCE_SECONDS:
                started = time.perf_counter()
                result = run()
                times[name] += [time.perf_counter() - started] * (turn > 0 or name in PEERS)
                if turn == 0:
                    (check[name] if isinstance(check, Mapping) else check)(result)
                del result
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def _assert_close(expected: Any, rows: Any, tolerance: float, result: Any) -> None:
    distances = np.asarray(getattr(result, "distances", result))[rows]
    assert distances.shape == expected.shape, "the answer has the wrong shape"
    for part in row_chunks(len(expected), expected[0].size):
        np.testing.assert_allclose(
            to_float(distances[part]),
            expected[part],
            rtol=tolerance or 100 * np.finfo(np.result_type(distances, np.float32)).eps,
        )


def close_to(expected: Any, rows: Any = slice(None), tolerance: float = 0) -> Check:
    return partial(_assert_close, expected, rows, tolerance)


def like_scipy(matrix: Any, count: int = 16, tolerance: float = 0) -> Check:
    """Checks a sample of rows against SciPy's Dijkstra."""
    from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

    rows = np.unique(np.linspace(0, matrix.shape[0] - 1, count).astype(int))
    sparse = csgraph_from_dense(to_float(matrix), null_value=np.inf) if isinstance(matrix, np.ndarray) else matrix
    return close_to(dijkstra(sparse, indices=rows), rows, tolerance)


def random_matrix(
    size: int, dtype: str = "float64", *, whole: bool = False, density: float = 0.5, seed: int = 0
) -> np.ndarray:
    rng = np.random.default_rng(seed)
    weights = (rng.integers(1, 1001, (size, size)) if whole else rng.uniform(1, 1000, (size, size))).astype(dtype)
    weights[rng.random((size, size)) >= density] = np.inf
    np.fill_diagonal(weights, 0)
    return weights


def run_python(program: str, **environment: str) -> str:
    return subprocess.run(
        [sys.executable, "-c", program],
        env={**os.environ, **environment},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def peak_memory(setup: str, work: str, check: str = "") -> tuple[int, int]:
    """The peak resident bytes of a new process during `work`, and its bytes just before. Linux only."""
    program = f"""
import re, numpy as np, fw_tensor as fw
from benchmarks.harness import *
def status(key): return 1024 * int(re.search(key + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
{setup}
before = status("VmRSS")
open("/proc/self/clear_refs", "w").write("5")
{work}
print(status("VmHWM"), before)
{check}
"""
    peak, before = map(int, run_python(program).split())
    return peak, before


def watch_private_memory(command: Sequence[Any]) -> tuple[float, int]:
    """The seconds that a command takes, and the most memory that it holds apart from mapped files."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            memory = process.memory_info()
            peak = max(peak, memory.rss - memory.shared)
        time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - started, peak


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows are printed as they come."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(short(cell) if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def short(value: float) -> str:
    return f"{value:,.0f}" if value >= 999.5 else f"{value:.3g}"


def at_least(value: float, goal: float, unit: str = "×") -> str:
    return f"{short(value)}{unit} (goal {goal:g}: {'met' if value >= goal else 'missed'})"


def at_most(value: float, goal: float, unit: str = "×") -> str:
    return f"{short(value)}{unit} (goal {goal:g}: {'met' if value <= goal else 'missed'})"


def output_path(flags: Any, name: str) -> Path:
    Path(flags.out).mkdir(parents=True, exist_ok=True)
    return Path(flags.out, name)
