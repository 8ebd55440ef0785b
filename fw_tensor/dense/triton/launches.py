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
        return {**self.constants, "enable_fp_fusion": False}  # nothing multiplies; left open, Triton warns

    def run(self) -> None:
        with _one_at_a_time if knobs.runtime.interpret else nullcontext():
            self.kernel[(self.programs,)](*self.arguments, **self.options)


class Blocking(NamedTuple):
    vertices: int  # in a block
    side: int  # of a block in memory
    kappa: int

    @classmethod
    def of(cls, settings: Settings, size: int) -> "Blocking":
        vertices = min(settings.block_size, size)
        parts = cdiv(vertices, LARGEST_BLOCK)
        return cls(
            cdiv(vertices, parts), max(next_power_of_2(cdiv(vertices, parts)), SMALLEST_SIDE), settings.kappa * parts
        )

    def padded(self, size: int) -> int:
        return int(cdiv(size, self.vertices) * self.side)


def top_of(dtype: torch.dtype) -> float:
    """The mark for no path inside kernels."""
    return math.inf if dtype.is_floating_point else torch.iinfo(dtype).max // (2 if dtype.itemsize >= 4 else 1)


def tile_of(settings: Settings) -> tuple[int, int]:
    rows, columns = map(int, settings.word("tile").split("x"))
    return rows, columns


def _tuned(settings: Settings, most_pivots: int) -> dict[str, Any]:
    rows, columns = tile_of(settings)
    pivots, warps, stages = (settings.number(name) for name in ("pivots", "warps", "stages"))
    return {
        "ROWS": rows,
        "COLUMNS": columns,
        "PIVOTS": min(pivots, most_pivots),
        "num_warps": warps,
        "num_stages": stages,
    }


@lru_cache(maxsize=64)
def _tables(layers: int, device: torch.device) -> tuple[torch.Tensor, torch.Tensor]:
    core = [tile for wave in schedule.core_waves(layers) for tile in wave]
    on_device = partial(torch.tensor, dtype=torch.int32, device=device)
    return on_device(core), on_device(schedule.strip_steps(layers))


def blocked(matrices: torch.Tensor, blocking: Blocking, settings: Settings) -> Iterator[Launch]:
    """`matrices` has shape (batch, n, n) and is padded. Nothing here waits for the device."""
    (batch, size, _), side = matrices.shape, blocking.side
    groups, rest = schedule.groups(size // side, blocking.kappa), _tuned(settings, side)
    tables = {len(group): _tables(len(group), matrices.device) for group in groups}
    warps = min(max(side * side // CELLS_PER_WARP, 1), 8)
    small = {"BLOCK": side, "PIVOTS": SMALLEST_SIDE, "num_warps": warps, "num_stages": 1}
    differs = torch.zeros(batch, dtype=torch.int32, device=matrices.device)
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
            yield Launch(kernels.core_kernel, batch * chains, arguments, {"TOP": top_of(matrices.dtype), **small})
            entry += chains
        if outside := size - layers * side:
            yield Launch(
                kernels.strips_kernel,
                batch * 2 * outside // side,
                (matrices, differs, steps, size, group.start, layers),
                small,
            )
            programs = batch * cdiv(outside, rest["ROWS"]) * cdiv(outside, rest["COLUMNS"])
            yield Launch(
                kernels.rest_kernel,
                programs,
                (matrices, differs, size, group.start * side, layers * side),
                {"RUN": min(side, 16), **rest},
            )


def scan(matrices: torch.Tensor) -> Iterator[Launch]:
    (batch, size, _), (rows, columns) = matrices.shape, SCAN_TILE
    for pivot in range(size):
        programs = batch * cdiv(size, rows) * cdiv(size, columns)
        yield Launch(
            kernels.scan_kernel, programs, (matrices, size, pivot), {"ROWS": rows, "COLUMNS": columns, "num_warps": 4}
        )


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
    programs = batch * cdiv(height, constants["ROWS"]) * width // constants["COLUMNS"]
    return Launch(kernels.product_kernel, programs, (a, b, c, witnesses, height, width, depth), constants)
