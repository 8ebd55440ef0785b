"""Turns the schedule into stages of updates for the executor.

A group has two stages. The first finishes its strips. In the second, one thread brings the next
group's core up to date and closes it while the others start on the rest, so nobody waits for a core.

In a symmetric matrix only the cells above the diagonal are kept up to date. A group mirrors
its core and its strips, which it reads on both sides, and everything is mirrored once at the end.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fw_tensor.dense import schedule
from fw_tensor.dense.cpu.executor import (
    MAX_DEPTH,
    MIRROR,
    MIRROR_UPPER,
    PIVOTS,
    PRODUCT,
    UPPER_PRODUCT,
    Program,
    packed_columns,
)
from fw_tensor.dense.cpu.microkernel import Microkernel
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import spans

Update = tuple[int, int, int, int, int, int, int]
Chain = Iterable[Update]

CHAINS_PER_THREAD = 2  # in each strip: longer ones pack less, and shorter ones end together
MIRROR_SIDE = 128
ONE_PIVOT = slice(0, 1)  # a mirror has no pivots, and counts as the work of one


class Stage(NamedTuple):
    """Updates between two barriers: chains that run in order, and then products whose rows threads share."""

    updates: Array
    lengths: list[int]  # of each chain, and last of the shared products
    work: int  # relaxations times the bytes of a lane, which is proportional to time


def make_stage(code: Microkernel, chains: Iterable[Chain] = (), shared: Chain = ()) -> Stage:
    lists = [list(chain) for chain in (*chains, shared)]
    updates = np.array([update for chain in lists for update in chain], np.int64).reshape(-1, 7)
    sides = updates[:, 2::2] - updates[:, 1::2]
    return Stage(updates, list(map(len, lists)), int(sides.prod(axis=1).sum()) * code.item_bytes)


def program_of(stages: Sequence[Stage]) -> Program:
    bounds = np.cumsum([0, *(length for stage in stages for length in stage.lengths)])
    stage_bounds = np.cumsum([0, *(len(stage.lengths) for stage in stages)])
    return Program(np.concatenate([stage.updates for stage in stages]), bounds, stage_bounds)


def update(kind: int, rows: slice, columns: slice, pivots: slice = ONE_PIVOT) -> Update:
    return kind, rows.start, rows.stop, columns.start, columns.stop, pivots.start, pivots.stop


def even_spans(whole: slice, most: int, multiple: int = 1) -> list[slice]:
    """Cut into nearly equal parts of about `most`, each a multiple of `multiple`."""
    length = whole.stop - whole.start
    if length <= 0:
        return []
    count = -(-length // most)
    size = -(-length // count)
    return spans(whole.start, whole.stop, size + -size % multiple)


def products(code: Microkernel, rows: slice, columns: slice, pivots: slice, kind: int = PRODUCT) -> Iterator[Update]:
    """One product, in pieces whose operand fits the scratch panels."""
    for layers in even_spans(pivots, MAX_DEPTH):
        for chunk in even_spans(columns, packed_columns(code, layers.stop - layers.start), code.columns):
            needed = slice(rows.start, min(rows.stop, chunk.stop)) if kind == UPPER_PRODUCT else rows
            if needed.stop > needed.start:
                yield update(kind, needed, chunk, layers)


@dataclass(frozen=True)
class Layout:
    """How one matrix is cut up."""

    code: Microkernel
    size: int
    block_size: int
    is_symmetric: bool
    threads: int
    band_rows: int  # the rest goes band by band, so that each page of a mapped file is read once

    def lines(self, first_block: int, stop_block: int) -> slice:
        return slice(min(first_block * self.block_size, self.size), min(stop_block * self.block_size, self.size))

    def core(self, group: range) -> Iterator[Update]:
        def lines(first: int, stop: int) -> slice:
            return self.lines(group.start + first, group.start + stop)

        if self.is_symmetric:
            yield update(MIRROR_UPPER, lines(0, len(group)), lines(0, len(group)))
        for wave in schedule.core_waves(len(group)):
            for phase, row, column, first, stop in wave:
                rows, columns = lines(row, row + 1), lines(column, column + 1)
                if phase == schedule.REVERSE:
                    yield from products(self.code, rows, columns, lines(first, stop))
                    continue
                # The last layer of a lead multitile reads the block itself.
                earlier, last = lines(first, stop - 1), lines(stop - 1, stop)
                yield from products(self.code, rows, columns, earlier)
                if phase == schedule.LEAD_BLOCK:
                    yield update(PIVOTS, rows, columns, last)
                else:
                    yield from products(self.code, rows, columns, last)

    def strips(self, pivots: slice) -> Iterator[Chain]:
        """The core is closed, so the multitiles of a strip merge into one product."""
        code, before, after = self.code, slice(0, pivots.start), slice(pivots.stop, self.size)
        even_share = max(self.size // (CHAINS_PER_THREAD * self.threads), code.columns)
        length = min(even_share, packed_columns(code, min(pivots.stop - pivots.start, MAX_DEPTH)))

        def chain(rows: slice, columns: slice) -> Chain:
            yield from products(code, rows, columns, pivots)
            if self.is_symmetric:
                yield update(MIRROR, rows, columns)

        for part in [after] if self.is_symmetric else [before, after]:
            yield from (chain(pivots, columns) for columns in even_spans(part, length, code.columns))
        for part in [before] if self.is_symmetric else [before, after]:
            yield from (chain(rows, pivots) for rows in even_spans(part, length, code.rows))

    def rest(self, pivots: slice, next_core: slice, layers: slice, band: slice) -> Iterator[Update]:
        """Within one band of rows, and without the next core."""
        before, after = slice(0, pivots.start), slice(next_core.stop, self.size)
        not_next = slice(pivots.stop, self.size)
        areas = [*product((before, not_next), (before, after)), (before, next_core), (after, next_core)]
        kind = UPPER_PRODUCT if self.is_symmetric else PRODUCT
        for rows, columns in areas:
            in_band = slice(max(rows.start, band.start), min(rows.stop, band.stop))
            yield from products(self.code, in_band, columns, layers, kind)

    def last_mirror(self) -> Iterator[Chain]:
        blocks = spans(0, self.size, MIRROR_SIDE)
        for index, rows in enumerate(blocks):
            yield [update(MIRROR_UPPER, rows, rows), *(update(MIRROR, rows, right) for right in blocks[index + 1 :])]


@lru_cache(maxsize=64)
def core_stage(layout: Layout, group: range) -> Stage:
    """For the first group, whose core nothing overlaps."""
    return make_stage(layout.code, [layout.core(group)])


@lru_cache(maxsize=256)
def group_stages(layout: Layout, group: range, next_group: range) -> tuple[Stage, ...]:
    """From a closed core up to the closed core of the next group, which is empty after the last."""
    code, pivots = layout.code, layout.lines(group.start, group.stop)
    next_core = layout.lines(group.stop, group.stop + len(next_group))
    look_ahead = [[*products(code, next_core, next_core, pivots), *layout.core(next_group)]] if next_group else []

    stages = [make_stage(code, layout.strips(pivots))]
    for band in spans(0, layout.size, layout.band_rows):
        for layers in even_spans(pivots, MAX_DEPTH):
            stages.append(make_stage(code, look_ahead, layout.rest(pivots, next_core, layers, band)))
            look_ahead = []
    if layout.is_symmetric and not next_group:
        mirror = make_stage(code, layout.last_mirror())
        stages.append(mirror._replace(work=mirror.work * code.columns))  # memory sets the pace
    return tuple(stage for stage in stages if stage.work)
