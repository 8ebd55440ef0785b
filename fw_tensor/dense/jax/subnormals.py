"""XLA's CPU code takes the smallest floats for zero. A matrix that has some is scaled up, through their bits."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def _bits(values: Array) -> Array:
    return lax.bitcast_convert_type(values, np.dtype(f"i{values.dtype.itemsize}"))


def _size_bits(values: Array) -> Array:
    return _bits(values) & np.iinfo(_bits(values).dtype).max


def _scale(values: Array) -> tuple[int, float, float]:
    """The bits of a fraction, the factor, and what the smallest float becomes."""
    info = np.finfo(values.dtype)
    factor = 2.0 ** (info.nmant + 8)
    return info.nmant, factor, factor * float(info.smallest_subnormal)


def needs_lifting(*matrices: Array) -> Array:
    """A flag for each matrix of the batch: some value is nearly that small, and none is too large to scale."""
    has_tiny = has_huge = jnp.zeros((), bool)
    for matrix in matrices:
        fraction_bits, factor, _ = _scale(matrix)
        sizes, largest = _size_bits(matrix), float(np.finfo(matrix.dtype).max) / (8 * factor * max(matrix.shape[-2:]))
        has_tiny |= ((sizes > 0) & (sizes >> fraction_bits <= fraction_bits)).any((-2, -1), keepdims=True)
        has_huge |= (jnp.isfinite(matrix) & (jnp.abs(matrix) > largest)).any((-2, -1), keepdims=True)
    return has_tiny & ~has_huge


def lifted(values: Array, flags: Array) -> Array:
    fraction_bits, factor, unit = _scale(values)
    sizes = _size_bits(values)
    from_bits = jnp.where(_bits(values) < 0, -unit, unit).astype(values.dtype) * sizes.astype(values.dtype)
    return jnp.where(flags, jnp.where(sizes >> fraction_bits == 0, from_bits, values * factor), values)


def lowered(values: Array, flags: Array) -> Array:
    fraction_bits, factor, unit = _scale(values)
    units, sign = jnp.round(jnp.abs(values) / unit), _bits(values) & np.iinfo(_bits(values).dtype).min
    from_bits = lax.bitcast_convert_type(units.astype(sign.dtype) | sign, values.dtype)
    return jnp.where(flags, jnp.where(units < 2.0**fraction_bits, from_bits, values / factor), values)
