"""The schedule as a sequence of launches. Runs and audits share it, so both see the same arguments."""

import math
import threading
from collections.abc import Iterator
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any, NamedTuple

import torch
from triton import cdiv, knobs, next_power_of_2

from fw_tensor.dense import schedule
from fw_tensor.dense.settings import Settings
from fw_tensor.dense.triton import kernels
from fw_tensor.graphs.semirings import SUM

SMALLEST_SIDE = 4
LARGEST_BLOCK = 64  # a larger one would spill, so it runs as several layers
ONE_PROGRAM_DEPTH = 128  # one program closes a core this small sooner than many launches can start
CELLS_PER_WARP = 256
COMPARED_SIDE = 32
SCAN_TILE = 16, 128
WITNESS_TILE = 32, 64

_one_at_a_time = threading.Lock()  # Triton's interpreter keeps the running program in a global


class Launch(NamedTuple):
    kernel: Any
    programs: int
    arguments: tuple[Any, ...]
    constants: dict[str, Any]

    @property
    def options(self) -> dict[str, Any]:
        return {**self.constants, "enable_fp_fusion": False}  # left open, Triton warns

    def run(self) -> None:
        with _one_at_a_time if knobs.runtime.interpret else nullcontext():
            self.kernel[(self.programs,)](*self.arguments, **self.options)


class Blocking(NamedTuple):
    side: int  # of a block: a power of two
    kappa: int

    @classmethod
    def of(cls, settings: Settings, size: int) -> "Blocking":
        side = max(next_power_of_2(min(settings.block_size, size)), SMALLEST_SIDE)
        return cls(min(side, LARGEST_BLOCK), settings.kappa * cdiv(min(settings.block_size, size), LARGEST_BLOCK))

    def padded(self, size: int) -> int:
        return size + -size % self.side


def kernel_view(tensor: torch.Tensor) -> torch.Tensor:
    """One batch axis, and wide integers as unsigned, whose upper half takes the sums."""
    unsigned = {torch.int32: torch.uint32, torch.int64: torch.uint64}
    return tensor.view(unsigned.get(tensor.dtype, tensor.dtype)).reshape(-1, *tensor.shape[-2:])


def has_pairs(family: str) -> bool:
    """Whether GPUs of this architecture add and compare two cells of 16 bits in one instruction."""
    return family.startswith("sm_") and int(family[3:]) >= 90


def _no_path(dtype: torch.dtype) -> float:
    """The mark inside kernels."""
    return math.inf if dtype.is_floating_point else torch.iinfo(dtype).max // (2 if dtype.itemsize >= 4 else 1)


def tile_of(settings: Settings) -> tuple[int, int]:
    rows, columns = map(int, settings.word("tile").split("x"))
    return rows, columns


def _tuned(settings: Settings, most_pivots: int) -> dict[str, Any]:
    rows, columns = tile_of(settings)
    pivots, warps, stages = (settings.number(name) for name in ("pivots", "warps", "stages"))
    loop = {"PIVOTS": min(pivots, most_pivots), "STAGES": stages, "EXTENSION": settings.extension}
    return {"ROWS": rows, "COLUMNS": columns, **loop, "num_warps": warps}


def _for_blocks(side: int, dtype: torch.dtype, family: str, most_warps: int) -> dict[str, Any]:
    warps = min(max(side * side // CELLS_PER_WARP, 1), most_warps)
    pivots = 4 if dtype.itemsize in (1, 8) or family.startswith("gfx") else max(side // 4, 4)  # more would spill
    return {"BLOCK": side, "PIVOTS": pivots, "STAGES": 3, "num_warps": warps}


@lru_cache(maxsize=64)
def _tables(layers: int, device: torch.device) -> tuple[torch.Tensor, torch.Tensor]:
    core = [tile for wave in schedule.core_waves(layers) for tile in wave]
    on_device = partial(torch.tensor, dtype=torch.int32, device=device)  # it waits, but only once in a process
    return on_device(core), on_device(schedule.strip_steps(layers))


def blocked(matrices: torch.Tensor, blocking: Blocking, settings: Settings, family: str) -> Iterator[Launch]:
    """`matrices` has shape (batch, n, n) and is padded. Nothing here waits for the device.

    `family` is the GPU's architecture, or empty in Triton's interpreter.
    """
    (batch, size, _), side, dtype = matrices.shape, blocking.side, matrices.dtype
    groups = schedule.groups(size // side, blocking.kappa)
    tables = {len(group): _tables(len(group), matrices.device) for group in groups}
    of_core, of_strips = (
        {**_for_blocks(side, dtype, family, 8), "EXTENSION": settings.extension},
        {**_for_blocks(side, dtype, family, 4), "EXTENSION": settings.extension, "TOP": _no_path(dtype)},
    )
    is_paired = has_pairs(family) and dtype == torch.int16 and settings.extension == SUM
    of_rest = {**_tuned(settings, side), "BLOCK": side, "PAIRED": is_paired}
    differs = torch.zeros(batch, dtype=torch.int32, device=matrices.device)
    has_path = torch.empty((batch, size // side, 2), dtype=torch.int32, device=matrices.device)
    if len(groups) > 1:
        programs = batch * cdiv(size, COMPARED_SIDE) ** 2
        yield Launch(
            kernels.asymmetry_kernel, programs, (matrices, differs, size), {"SIDE": COMPARED_SIDE, "num_warps": 4}
        )
    for group in groups:
        layers, (core, steps), entry = len(group), tables[len(group)], 0
        waves = [(len(wave), 1) for wave in schedule.core_waves(layers)]
        for chains, length in [(1, len(core))] if layers * side <= ONE_PROGRAM_DEPTH else waves:
            arguments = matrices, core, size, group.start, entry, chains, length
            yield Launch(kernels.core_kernel, batch * chains, arguments, of_core)
            entry += chains
        if outside := size - layers * side:
            data, place = (matrices, differs, has_path), (size, group.start, layers)
            yield Launch(kernels.strips_kernel, batch * 2 * outside // side, (*data, steps, *place), of_strips)
            tiles = cdiv(outside, of_rest["ROWS"]) * cdiv(outside, of_rest["COLUMNS"])
            yield Launch(kernels.rest_kernel, batch * tiles, (*data, *place), of_rest)


def identity(settings: Settings, size: int) -> tuple[int | str, ...]:
    """Equal for settings with which `blocked` gives the same launches. A single group has no rest to tune."""
    blocking = Blocking.of(settings, size)
    layers = min(blocking.kappa, cdiv(size, blocking.side))
    of_rest = _tuned(settings, blocking.side).values() if layers * blocking.side < size else ()
    return blocking.side, layers, *of_rest


def scan(matrices: torch.Tensor, extension: int = SUM) -> Iterator[Launch]:
    (batch, size, _), (rows, columns) = matrices.shape, SCAN_TILE
    constants = {"ROWS": rows, "COLUMNS": columns, "EXTENSION": extension, "num_warps": 4}
    for pivot in range(size):
        programs = batch * cdiv(size, rows) * cdiv(size, columns)
        yield Launch(kernels.scan_kernel, programs, (matrices, size, pivot), constants)


def padded_product(settings: Settings, depth: int, width: int) -> tuple[int, int]:
    return depth + -depth % settings.number("pivots"), width + -width % tile_of(settings)[1]


def product(
    a: torch.Tensor, b: torch.Tensor, c: torch.Tensor, witnesses: torch.Tensor | None, settings: Settings
) -> Launch:
    """The depth is a whole number of steps, and the width a whole number of tiles."""
    (batch, height, depth), width = a.shape, b.shape[-1]
    constants = _tuned(settings, depth)
    if witnesses is not None:  # it keeps twice as much in registers
        constants.update(ROWS=WITNESS_TILE[0], COLUMNS=min(WITNESS_TILE[1], constants["COLUMNS"]), num_warps=4)
        constants.update(PIVOTS=0, STAGES=0)
    programs = batch * cdiv(height, constants["ROWS"]) * width // constants["COLUMNS"]
    return Launch(kernels.product_kernel, programs, (a, b, c, witnesses, height, width, depth), constants)
