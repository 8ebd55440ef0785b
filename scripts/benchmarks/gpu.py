"""Triton's machine code and traffic, which need no GPU, and its times where there is one."""

from functools import partial

import numpy as np

import fw_tensor as fw
from benchmarks.harness import at_least, at_most, like_scipy, medians, random_matrix, table
from fw_tensor.dense.devices import has_gpu
from fw_tensor.dense.settings import Request
from fw_tensor.dense.triton import audit, model
from fw_tensor.dense.triton.tuning import TUNABLE
from fw_tensor.sssp.triton_frontier import round_launches

SIZE = 8192


def _settings(dtype, size=SIZE, **given):
    return TUNABLE.resolve(Request(**given), np.dtype(dtype), size)


def launches_of(dtype):
    if dtype != "frontier":
        small = audit.blocked_launches(dtype, 1024, _settings(dtype, 1024))  # it takes a smaller tile
        return audit.distinct([*audit.dense_launches(dtype, SIZE, _settings(dtype)), *small])
    edges = tuple(audit.placeholder((1 << 20,), kind) for kind in ("int32", "int32", "float64"))
    state = [audit.placeholder((SIZE, 64), "float64")] * 3
    return round_launches(edges, *state, audit.placeholder((1,), "int64"))


def code(flags):
    reports = []

    def rows():
        for target in audit.TARGETS:
            for dtype in ("float32", "float64", "int32", "frontier"):
                for launch in launches_of(dtype):
                    reports.append(report := audit.audit(launch, target))
                    tile = "×".join(
                        str(launch.constants[side]) for side in ("ROWS", "COLUMNS") if side in launch.constants
                    )
                    mix = ", ".join(f"{count} {name}" for name, count in report.loop.most_common(4))
                    yield target, dtype, f"{report.kernel} {tile}", *report[1:4], f"{report.share:.0%}", mix

    header = ["Target", "Type", "Kernel", "Registers", "Spilled", "Shared", "Adds and mins", "Inner loop"]
    table("Machine code at the default settings", header, rows())
    rest = next(report for report in reports if report.kernel == "rest")
    row = at_least(100 * rest.share, 80, "%"), at_most(sum(report.spilled_bytes for report in reports), 0, " bytes")
    table("In short", ["Adds and mins in `rest`, float32, sm_80", f"Spilled by all {len(reports)} kernels"], [row])


def traffic(flags):
    totals = {}
    for kappa in (1, 2, 4, 8, 16):
        launches = audit.blocked_launches("float32", SIZE, _settings("float32", block_size=32, kappa=kappa))
        totals[kappa] = len(launches), *(4e-9 * np.sum([model.work_of(launch)[1:] for launch in launches], 0))
    rows = [
        (kappa, count, stored, stored + operands, f"1/{totals[1][1] / stored:.2f}")
        for kappa, (count, stored, operands) in totals.items()
    ]
    header = ["κ", "Launches", "Stored (GB)", "Loaded (GB)", "Stores against κ = 1"]
    table(f"Global-memory traffic, counted from the launches: float32, n = {SIZE}, r = 32", header, rows)


def times(flags):
    if not has_gpu():
        print("\nThere is no GPU here, so nothing is timed.")
        return
    import torch

    def solve(tensor, **options):
        result = fw.floyd_warshall(tensor, backend="triton", **options)
        torch.cuda.synchronize()
        return result

    def rows():
        for size in (2048, SIZE):
            weights = random_matrix(size, "float32")
            check, tensor = like_scipy(weights, 4), torch.from_numpy(weights).cuda()
            ways = {"scan": {"method": "scan"}, "one": {"kappa": 1}, "tuned": {}}
            runs = {name: partial(solve, tensor, **options) for name, options in ways.items()}
            seconds = medians(runs, lambda result, check=check: check(result.cpu().numpy()), flags.rounds)
            settings = _settings("float32", size)
            yield size, *seconds.values(), f"r = {settings.block_size}, κ = {settings.kappa} ({settings.origin})"

    table(f"Seconds on {torch.cuda.get_device_name()}, float32", ["n", "scan", "κ = 1", "Tuned κ", "Settings"], rows())


PARTS = {part.__name__: part for part in (code, traffic, times)}
