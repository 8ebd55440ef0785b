"""The generalised blocked Floyd-Warshall schedule (Likhoded and Sipeyko, 2019).

The matrix is cut into blocks of side `block_size`. A *layer* is the pivots of one diagonal block,
and a *group* is `kappa` layers. A *multitile* applies consecutive layers to one block with one
load and one store, so a larger kappa moves less memory for the same n³ relaxations.

As published, some multitiles of one step read a block that another writes. Here the same
multitiles run in an order without that hazard, so results never depend on timing:

1. The *core*, where the group's rows and columns cross, depends on nothing else. It goes first, in
   waves of independent multitiles.
2. The *strips* are the group's rows and columns outside the core. Each runs its lead multitiles and
   then its reverse pass, reading only itself and the finished core.
3. The *rest* reads only the finished strips.

Because the core is already closed, every multitile of stages 2 and 3 is a plain min-plus product.

A symmetric matrix stays symmetric after every stage. There only the strips and the rest above
the diagonal are computed, and the other half is their mirror.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

LEAD_BLOCK, LEAD_ROW, LEAD_COLUMN, REVERSE, REST = range(5)


class Multitile(NamedTuple):
    """Block (row, column) takes the layers first .. stop - 1."""

    phase: int
    row: int
    column: int
    first: int
    stop: int


class StripStep(NamedTuple):
    """The block at `position` along a strip takes the layers first .. stop - 1 of the group."""

    position: int
    first: int
    stop: int


def block_count(size: int, block_size: int) -> int:
    return -(-size // block_size)


def groups(blocks: int, kappa: int) -> list[range]:
    return [range(first, min(first + kappa, blocks)) for first in range(0, blocks, kappa)]


@cache
def core_waves(layers: int) -> tuple[tuple[Multitile, ...], ...]:
    """The core of a group of this many layers, counted from its corner.

    In a lead multitile the last layer reads the block itself, so it must see the earlier layers.
    """

    def lead(p: int, x: int, first: int) -> tuple[Multitile, ...]:
        return Multitile(LEAD_ROW, p, x, first, p + 1), Multitile(LEAD_COLUMN, x, p, first, p + 1)

    waves: list[tuple[Multitile, ...]] = []
    for p in range(layers):
        waves.append((Multitile(LEAD_BLOCK, p, p, 0, p + 1),))
        waves.append(tuple(tile for x in range(p + 1, layers) for tile in lead(p, x, 0)))
        # Block (p, x) reads the blocks between it and the diagonal, so these cannot share a wave.
        waves.extend(lead(p, x, x + 1) for x in range(p))
    for p in reversed(range(layers - 1)):
        blocks = [(p, j) for j in range(p + 1)] + [(i, p) for i in range(p)]
        waves.append(tuple(Multitile(REVERSE, i, j, p + 1, layers) for i, j in blocks))
    return tuple(wave for wave in waves if wave)


@cache
def strip_steps(layers: int) -> tuple[StripStep, ...]:
    """The lead multitiles of one strip and then its reverse pass, in order."""
    lead = [StripStep(p, 0, p + 1) for p in range(layers)]
    return (*lead, *(StripStep(p, p + 1, layers) for p in reversed(range(layers - 1))))


def multitiles(blocks: int, kappa: int) -> Iterator[Multitile]:
    """The whole schedule, one block store at a time."""
    for group in groups(blocks, kappa):
        g = group.start
        outside = [x for x in range(blocks) if x not in group]
        for wave in core_waves(len(group)):
            yield from (Multitile(tile.phase, *(g + index for index in tile[1:])) for tile in wave)
        for x in outside:
            for p, first, stop in strip_steps(len(group)):
                yield Multitile(REVERSE if first else LEAD_ROW, g + p, x, g + first, g + stop)
                yield Multitile(REVERSE if first else LEAD_COLUMN, x, g + p, g + first, g + stop)
        yield from (Multitile(REST, i, j, g, group.stop) for i in outside for j in outside)


class Traffic(NamedTuple):
    """Blocks moved between memory and the cores in one run."""

    loads: int
    stores: int


def traffic(blocks: int, kappa: int) -> Traffic:
    """Each multitile loads and stores its block once, and each of its tiles loads two operands."""
    stores = 0
    for group in groups(blocks, kappa):
        outside = blocks - len(group)
        stores += sum(map(len, core_waves(len(group)))) + 2 * outside * len(strip_steps(len(group))) + outside**2
    return Traffic(stores + 2 * blocks**3, stores)
