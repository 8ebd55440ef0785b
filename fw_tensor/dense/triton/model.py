"""What the launches of a run move through global memory, and a rough model of their time."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fw_tensor.dense import schedule
from fw_tensor.dense.triton import kernels
from fw_tensor.dense.triton.launches import Launch


class Device(NamedTuple):
    """Round nominal figures. They rank settings, and predict no real time."""

    multiprocessors: int
    instructions_per_second: float  # over all lanes of one multiprocessor
    bytes_per_second: float


DEVICES = {
    "sm_80": Device(108, 1.8e11, 1.5e12),
    "sm_90": Device(132, 2.2e11, 3.3e12),
    "sm_100": Device(148, 2.4e11, 8e12),
    "gfx942": Device(304, 1.3e11, 5.3e12),
}
LAUNCH_SECONDS = 10e-6
PIVOT_SECONDS = 40e-9  # the least that one program needs for a pivot
CACHE_ADVANTAGE = 4  # operands are shared among programs, so most come from the cache


class Work(NamedTuple):
    """Of one launch, in cells."""

    relaxations: int
    stores: int  # as many are loaded
    operands: int


def work_of(launch: Launch) -> Work:
    """For matrices that are not symmetric."""
    if launch.kernel is kernels.asymmetry_kernel:
        return Work(0, 0, launch.arguments[0].numel())
    if launch.kernel is kernels.rest_kernel:
        (_, _, size, _, depth), rows, columns = launch.arguments, launch.constants["ROWS"], launch.constants["COLUMNS"]
        cells = len(launch.arguments[0]) * (size - depth) ** 2
        return Work(launch.programs * rows * columns * depth, cells, launch.programs * (rows + columns) * depth)
    side = launch.constants["BLOCK"]
    if launch.kernel is kernels.strips_kernel:
        steps, copies = (
            [(first, stop) for _, first, stop in schedule.strip_steps(launch.arguments[-1])],
            launch.programs,
        )
    else:
        matrices, table, _, _, entry, chains, length = launch.arguments
        layers = next(
            count for count in range(1, len(table) + 1) if sum(map(len, schedule.core_waves(count))) == len(table)
        )
        tiles = [tile for wave in schedule.core_waves(layers) for tile in wave][entry : entry + chains * length]
        steps, copies = [(tile.first, tile.stop) for tile in tiles], len(matrices)
    layers_taken = copies * sum(stop - first for first, stop in steps)
    return Work(layers_taken * side**3, copies * len(steps) * side**2, 2 * layers_taken * side**2)


def modelled_seconds(launches: Sequence[Launch], shares: Mapping[object, float], target: str) -> float:
    """`shares` gives, for each kernel, the share of adds and mins in its inner loop."""
    device, seconds = DEVICES.get(target, DEVICES["sm_80"]), 0.0
    for launch in launches:
        if launch.kernel is kernels.asymmetry_kernel:  # no setting changes it
            continue
        work, constants = work_of(launch), launch.constants
        each = work.relaxations / launch.programs
        turns = math.ceil(launch.programs / device.multiprocessors)
        arithmetic = turns * each * 2 / shares[launch.kernel] / device.instructions_per_second
        tile = constants["BLOCK"] ** 2 if "BLOCK" in constants else constants["ROWS"] * constants["COLUMNS"]
        moved = (2 * work.stores + work.operands / CACHE_ADVANTAGE) * launch.arguments[0].element_size()
        seconds += LAUNCH_SECONDS + max(arithmetic, each / tile * PIVOT_SECONDS) + moved / device.bytes_per_second
    return seconds
