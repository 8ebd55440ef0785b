"""Floyd-Warshall as XLA programs whose size depends on neither n nor kappa: loops walk the schedule's tables."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fw_tensor.dense import schedule
from fw_tensor.dense.jax.minplus import accumulate, lower, plus
from fw_tensor.dense.settings import Settings
from fw_tensor.graphs.semirings import SUM


def close_scan(matrix: Array, extension: int = SUM) -> Array:
    def pivot(matrix: Array, k: Array) -> tuple[Array, None]:
        column, row = lax.dynamic_slice_in_dim(matrix, k, 1, 1), lax.dynamic_slice_in_dim(matrix, k, 1, 0)
        return lower(matrix, plus(column, row, extension)), None

    return lax.scan(pivot, matrix, jnp.arange(len(matrix)))[0]


def _close_core(core: Array, settings: Settings) -> Array:
    r = settings.block_size
    if len(core) == r:
        return close_scan(core, settings.extension)

    def multitile(core: Array, tile: Any) -> tuple[Array, None]:
        phase, row, column, first, stop = tile

        def block(i: Array, j: Array) -> Array:
            return lax.dynamic_slice(core, (i * r, j * r), (r, r))

        def layer(k: Array, own: Array) -> Array:
            a, b = jnp.where(k == column, own, block(row, k)), jnp.where(k == row, own, block(k, column))
            return accumulate(own, a, b, settings)

        is_lead = phase == schedule.LEAD_BLOCK
        own = lax.fori_loop(first, stop - is_lead, layer, block(row, column))
        own = lax.cond(is_lead, lambda own: close_scan(own, settings.extension), lambda own: own, own)
        return lax.dynamic_update_slice(core, own, (row * r, column * r)), None

    table = np.array([tile for wave in schedule.core_waves(len(core) // r) for tile in wave], np.int32)
    return lax.scan(multitile, core, table)[0]


def _close_strips(core: Array, panel: Array, settings: Settings) -> Array:
    """The lead multitiles and the reverse pass of all row strips at once."""
    r = settings.block_size
    if len(core) == r:
        return accumulate(panel, core, panel, settings)

    def multitile(panel: Array, step: Any) -> tuple[Array, None]:
        position, first, stop = step

        def layer(k: Array, own: Array) -> Array:
            a = lax.dynamic_slice(core, (position * r, k * r), (r, r))
            return accumulate(own, a, lax.dynamic_slice_in_dim(panel, k * r, r), settings)

        own = lax.fori_loop(first, stop, layer, lax.dynamic_slice_in_dim(panel, position * r, r))
        return lax.dynamic_update_slice_in_dim(panel, own, position * r, 0), None

    return lax.scan(multitile, panel, np.array(schedule.strip_steps(len(core) // r), np.int32))[0]


def _run_group(matrix: Array, start: Array | int, depth: int, settings: Settings) -> Array:
    core = _close_core(lax.dynamic_slice(matrix, (start, start), (depth, depth)), settings)
    if depth == len(matrix):
        return core
    rows = _close_strips(core, lax.dynamic_slice_in_dim(matrix, start, depth, 0), settings)
    columns = _close_strips(core.T, lax.dynamic_slice_in_dim(matrix, start, depth, 1).T, settings).T
    # Shapes are static, so the rest covers the strips too. That also writes them back.
    return accumulate(matrix, columns, rows, settings)


def close_blocked(weights: Array, settings: Settings) -> Array:
    size, r = len(weights), settings.block_size
    if size <= r:
        return close_scan(weights, settings.extension)
    depth = r * min(settings.kappa, size // r)

    def run_group(group: Array, matrix: Array) -> Array:
        # A ragged end repeats pivots, which is harmless. Padding would take a second matrix.
        return _run_group(matrix, jnp.minimum(group * depth, size - depth), depth, settings)

    closed: Array = lax.fori_loop(0, -(-size // depth), run_group, weights)
    return closed
