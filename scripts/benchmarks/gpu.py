"""Triton's machine code and traffic, which need no GPU, and its times where there is one."""

import math
from functools import partial

import numpy as np

import fw_tensor as fw
from autotune import audit, model
from benchmarks.harness import at_least, at_most, like_scipy, medians, random_matrix, run_python, table
from fw_tensor.dense.devices import TRITON_DTYPES, has_gpu
from fw_tensor.dense.settings import Request
from fw_tensor.dense.triton.tuning import TUNABLE
from fw_tensor.sssp.triton_frontier import round_launches

SIZE = 8192


def _settings(dtype, size=SIZE, **given):
    return TUNABLE.resolve(Request(**given), np.dtype(dtype), size)


def launches_of(dtype, target):
    if dtype != "frontier":
        small = audit.blocked_launches(dtype, 128, _settings(dtype, 128), target)  # it takes smaller blocks
        return audit.distinct([*audit.dense_launches(dtype, SIZE, _settings(dtype), target), *small])
    edges = tuple(audit.placeholder((1 << 20,), kind) for kind in ("int32", "int32", "float64"))
    state = [audit.placeholder((SIZE, 64), "float64")] * 3
    return round_launches(edges, *state, audit.placeholder((1,), "int64"))


def _modelled_share(target, size):
    launches = audit.blocked_launches("float32", size, _settings("float32", size), target)
    reports = {audit.code_of(launch): audit.audit(launch, target) for launch in audit.distinct(launches)}
    seconds = model.modelled_seconds(launches, lambda launch: reports[audit.code_of(launch)], target)
    return size**3 / seconds / model.DEVICES[target].peak


def counts_of(target):
    _, core, _, rest = audit.distinct(audit.blocked_launches("float32", 4096, _settings("float32", 4096), target))
    report, gpu = audit.audit(rest, target), audit.target_named(target)
    staged = (rest._replace(constants={**rest.constants, "STAGES": stages}) for stages in (1, 2, 3))
    return {
        "resident": model.resident_programs(rest, report, model.DEVICES[target]),
        "registers": report.registers,
        "spilled": report.spilled_bytes,
        "fetches_ahead": report.fetches_ahead,
        "codes_of_stages": len({audit.compile_for(launch, gpu).asm["cubin"] for launch in staged}),
        "share": report.share,
        "core": model.instructions(core, audit.audit(core, target)).total(),
        "core_warps": core.constants["num_warps"],
    }


def _cells_an_instruction(target):
    rest = audit.blocked_launches("int16", 4096, _settings("int16", 4096), target)[3]
    cells = math.prod(rest.constants[name] for name in ("ROWS", "COLUMNS", "PIVOTS")) / 32 / rest.constants["num_warps"]
    return cells / audit.audit(rest, target).loop["VIADDMNMX" if rest.constants["PAIRED"] else "IMNMX"]


def _skipped_share():
    """Counted from the stores of a run in Triton's interpreter, on four islands of equal size."""
    program = """
import numpy as np, fw_tensor as fw
from unittest import mock
from triton.runtime.interpreter import InterpreterBuilder, GridExecutor
launch, store, tiles, stored = GridExecutor.__call__, InterpreterBuilder.create_masked_store, [], []
def noting(self, *arguments, **options):
    stored.clear()
    launch(self, *arguments, **options)
    tiles.extend([(self.grid[0], len(stored))] * (self.fn.__name__ == "rest_kernel"))
weights = np.where(np.kron(np.eye(4), np.ones((128, 128))), np.random.default_rng(0).random((512, 512)), np.inf)
with mock.patch.object(GridExecutor, "__call__", noting), mock.patch.object(
    InterpreterBuilder, "create_masked_store", lambda *arguments: stored.append(store(*arguments))
):
    found = fw.floyd_warshall(weights, backend="triton")
np.testing.assert_allclose(found, fw.floyd_warshall(weights))
launched, computed = np.sum(tiles, 0)
print(1 - computed / launched)
"""
    return float(run_python(program, TRITON_INTERPRET="1"))


def counts(flags):
    def column(target):
        found = counts_of(target)
        yield at_least(found["resident"], 2, "") + f", at {found['registers']} registers"
        yield at_most(found["spilled"], 0, " bytes")
        yield f"{'yes' if found['fetches_ahead'] else 'no'}; three stages give {found['codes_of_stages']} programs"
        yield at_least(100 * found["share"], 85, "%")
        yield at_most(found["core"], 48_000, "") + f", on {found['core_warps']} warps"
        yield _cells_an_instruction(target)
        shares = [100 * _modelled_share(target, size) for size in (1024, 4096, 16384)]
        yield from (f"{shares[0]:.0f}%", at_least(shares[1], 60, "%"), f"{shares[2]:.0f}%")

    names = [
        "Blocks of `rest` that fit a multiprocessor",
        "It spills",
        "It fetches ahead",
        "Adds and mins in its inner loop",
        "Instructions of a thread of `core`, for 128 pivots",
        "Cells of 16 bits for each minimum",
        *(f"Modelled share of peak, n = {size:,}" for size in (1024, 4096, 16384)),
    ]
    rows = zip(names, column("sm_80"), column("sm_90"), strict=True)
    table("Counted and modelled, for float32 at the built-in settings", ["", "sm_80", "sm_90"], rows)
    table("Four islands, n = 512", ["Tiles of `rest` that are skipped"], [[f"{_skipped_share():.0%}"]])


def code(flags):
    reports = []

    def rows():
        for target in audit.TARGETS:
            for dtype in (*TRITON_DTYPES, "frontier"):
                for launch in launches_of(dtype, target):
                    reports.append(report := audit.audit(launch, target))
                    tile = "×".join(
                        str(launch.constants[side]) for side in ("ROWS", "COLUMNS") if side in launch.constants
                    )
                    mix = ", ".join(f"{count} {name}" for name, count in report.loop.most_common(4))
                    yield target, dtype, f"{report.kernel} {tile}", *report[1:4], f"{report.share:.0%}", mix

    header = ["Target", "Type", "Kernel", "Registers", "Spilled", "Shared", "Adds and mins", "Inner loop"]
    table("Machine code at the default settings", header, rows())
    spilled = at_most(sum(report.spilled_bytes for report in reports), 0, " bytes")
    table("In short", [f"Spilled by all {len(reports)} kernels"], [[spilled]])


def traffic(flags):
    totals = {}
    for kappa in (1, 2, 4, 8, 16):
        launches = audit.blocked_launches("float32", SIZE, _settings("float32", block_size=32, kappa=kappa))
        cells = np.sum([model.traffic(launch) for launch in model.of_the_schedule(launches)], 0)
        totals[kappa] = len(launches), *(4e-9 * cells)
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


PARTS = {part.__name__: part for part in (counts, code, traffic, times)}
