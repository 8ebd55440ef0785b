"""What the launches of a run do, and a model of their time that has not been checked against a GPU.

A program issues the instructions of its machine code, and waits at barriers and for memory. The programs that fit a
multiprocessor together hide each other's waits. Nothing else stalls in the model, so real runs will be slower.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from autotune.audit import Report
from fw_tensor.dense import schedule
from fw_tensor.dense.triton import kernels
from fw_tensor.dense.triton.launches import Launch


class Device(NamedTuple):
    """Round nominal figures."""

    multiprocessors: int
    cycles_per_second: float
    bytes_per_second: float
    shared_bytes: int  # of one multiprocessor
    registers: int = 1 << 16
    lanes: int = 32  # of a warp
    schedulers: int = 4  # each issues one instruction of a warp in a cycle

    @property
    def peak(self) -> float:
        """Relaxations a second, at two instructions each."""
        return self.multiprocessors * self.schedulers * self.lanes * self.cycles_per_second / 2


DEVICES = {
    "sm_80": Device(108, 1.41e9, 1.5e12, 164 << 10),
    "sm_90": Device(132, 1.75e9, 3.3e12, 228 << 10),
    "sm_100": Device(148, 1.9e9, 8e12, 228 << 10),
    "gfx942": Device(304, 2.1e9, 5.3e12, 64 << 10, registers=1 << 17, lanes=64, schedulers=1),
}
MOST_THREADS = 2048  # of a multiprocessor
GAP_SECONDS, HOST_SECONDS = 3e-6, 12e-6  # for each launch: on the device, and in Python, which runs ahead of it
BARRIER_CYCLES, CACHE_CYCLES, MEMORY_CYCLES = 60, 250, 600
CACHE_ADVANTAGE = 4  # operands are shared among programs, so most come from the cache


class Work(NamedTuple):
    """Of one program."""

    rows: int
    columns: int
    pivots: float
    own_pivots: float  # of those, the ones in which the tile is its own operand
    tiles: float  # that it loads and stores


def _core_work(launch: Launch) -> Work:
    (_, table, _, _, entry, chains, length), side = launch.arguments, launch.constants["BLOCK"]
    cores = (sum(schedule.core_waves(layers), ()) for layers in range(1, len(table) + 1))
    tiles = next(core for core in cores if len(core) == len(table))[entry : entry + chains * length]
    layers, phases = sum(tile.stop - tile.first for tile in tiles), Counter(tile.phase for tile in tiles)
    is_beside = [tile.phase in (schedule.LEAD_ROW, schedule.LEAD_COLUMN) for tile in tiles]
    parts = sum(1 + (beside and tile.stop - tile.first > 1) for tile, beside in zip(tiles, is_beside, strict=True))
    return Work(side, side, layers * side / chains, phases[schedule.LEAD_BLOCK] * side / chains, parts / chains)


def work_of(launch: Launch) -> Work:
    """For a matrix that is not symmetric, and in which every pair has a path."""
    if launch.kernel is kernels.core_kernel:
        return _core_work(launch)
    side, layers = launch.constants["BLOCK"], launch.arguments[-1]
    if launch.kernel is kernels.strips_kernel:
        return Work(side, side, layers * layers * side, 0, len(schedule.strip_steps(layers)))
    return Work(launch.constants["ROWS"], launch.constants["COLUMNS"], layers * side, 0, 1)


def of_the_schedule(launches: Sequence[Launch]) -> list[Launch]:
    """Without the test for symmetry, which is one pass over the matrix whatever the settings."""
    return [launch for launch in launches if launch.kernel is not kernels.asymmetry_kernel]


def traffic(launch: Launch) -> tuple[float, float]:
    """The cells of tiles that it stores, and loads as well; and the cells of operands that it loads."""
    rows, columns, pivots, own_pivots, tiles = work_of(launch)
    return launch.programs * tiles * rows * columns, launch.programs * (pivots - own_pivots) * (rows + columns)


def instructions(launch: Launch, report: Report) -> Counter[str]:
    """What one thread issues. Code outside the inner loops counts in full for each tile, every branch of it."""
    work, total = work_of(launch), Counter[str]()
    steps = (work.pivots - work.own_pivots) / launch.constants["PIVOTS"]
    for code, turns in (
        (report.loop, steps),
        (report.other_loops, work.own_pivots),
        (report.outside_loops, work.tiles),
    ):
        total.update({name: round(count * turns) for name, count in code.items()})
    return total


def resident_programs(launch: Launch, report: Report, device: Device) -> int:
    threads = launch.constants["num_warps"] * device.lanes
    by_registers = device.registers // (threads * 8 * math.ceil(report.registers / 8))
    return max(min(by_registers, device.shared_bytes // (report.shared_bytes + 1024), MOST_THREADS // threads), 1)


def _waiting_cycles(launch: Launch, report: Report, device: Device) -> float:
    work, issued = work_of(launch), instructions(launch, report)
    tile_bytes = 2 * work.rows * work.columns * launch.arguments[0].element_size()
    transfer = tile_bytes * device.multiprocessors * device.cycles_per_second / device.bytes_per_second
    share_of_device = min(launch.programs / device.multiprocessors, 1)
    loads = work.tiles if report.fetches_ahead else (work.pivots - work.own_pivots) / launch.constants["PIVOTS"]
    barriers = issued["BAR"] + issued["s_barrier"]
    return work.tiles * (MEMORY_CYCLES + transfer * share_of_device) + loads * CACHE_CYCLES + barriers * BARRIER_CYCLES


def _device_seconds(launch: Launch, report: Report, device: Device) -> float:
    issuing = instructions(launch, report).total() * max(launch.constants["num_warps"] / device.schedulers, 1)
    waiting, each = _waiting_cycles(launch, report, device), math.ceil(launch.programs / device.multiprocessors)
    idle = (waiting / (issuing + waiting)) ** min(resident_programs(launch, report, device), each)
    stored, operands = traffic(launch)
    moved = (2 * stored + operands / CACHE_ADVANTAGE) * launch.arguments[0].element_size()
    return GAP_SECONDS + max(each * issuing / (1 - idle) / device.cycles_per_second, moved / device.bytes_per_second)


def modelled_seconds(launches: Sequence[Launch], report_of: Callable[[Launch], Report], target: str) -> float:
    device = DEVICES.get(target, DEVICES["sm_80"])
    on_device = sum(_device_seconds(launch, report_of(launch), device) for launch in of_the_schedule(launches))
    return max(on_device, len(launches) * HOST_SECONDS)
