"""Numbers that carry their own exponent, so that nothing underflows: mantissa × 2 ** exponent.

A sum is a maximum of the exponents and one scaling for each term, with no `exp` or `log`.
"""

from typing import Any, NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline, intrinsic
from fw_tensor.kernels.lazy import cgutils, ir, types
from fw_tensor.kernels.signatures import Float64s, Int64s, Matrix
from fw_tensor.machine.array_types import Array
from fw_tensor.vectors.arithmetic import call_intrinsic, splat
from fw_tensor.vectors.lanes import aligned_empty

OF_ZERO = -(1 << 60)  # the exponent
BIAS, MANTISSA_BITS = 1023, 52
VECTOR = 8
LN2 = float(np.log(2))
LONGEST = 2.0**52  # in temperatures, of a path: a lower temperature changes nothing that a float64 shows
DIVERGES_FROM = 1 - 1e-13  # the sum of a vertex's loops


class Scaled(NamedTuple):
    mantissas: Matrix[Float64s]
    exponents: Matrix[Int64s]

    @classmethod
    def empty(cls, *shape: int) -> "Scaled":
        return cls(aligned_empty(shape, np.float64), aligned_empty(shape, np.int64))

    @classmethod
    def zeros(cls, *shape: int) -> "Scaled":
        return cls(np.zeros(shape), np.full(shape, OF_ZERO))

    @classmethod
    def of_costs(cls, costs: Array) -> "Scaled":
        """exp(-cost)."""
        powers = np.where(costs < np.inf, costs / -LN2, OF_ZERO)
        whole = np.floor(powers)
        return cls(np.exp2(powers - whole) * (costs < np.inf), whole.astype(np.int64))

    def at(self, index: object) -> "Scaled":
        return Scaled(self.mantissas[index], self.exponents[index])  # type: ignore[call-overload]

    def costs(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(self.exponents * -LN2 - np.log(self.mantissas))

    def plain(self) -> Array:
        return np.asarray(np.ldexp(self.mantissas, self.exponents.clip(-4 * BIAS, 4 * BIAS).astype(np.int32)))

    def times(self, factors: Array) -> "Scaled":
        mantissas, shifts = np.frexp(self.mantissas * factors)
        return Scaled(mantissas, np.where(mantissas == 0, OF_ZERO, self.exponents + shifts))

    def into(self, numerators: Array) -> "Scaled":
        """Those divided by these, or 0 where these are 0."""
        return Scaled(np.where(self.mantissas == 0, 0, 1 / self.mantissas), -self.exponents).times(
            np.where(self.mantissas == 0, 0, numerators)
        )


def usable_temperature(temperature: Any, weights: Array, size: int) -> Any:
    """For each row of weights."""
    sizes = np.abs(weights)
    return np.maximum(temperature, np.where(sizes < np.inf, sizes, 0).max(-1, initial=0) / LONGEST * size)


@inline
def power_of_two(exponent: int) -> float:
    """0 from where a float would be subnormal."""
    return np.int64((min(max(exponent, -BIAS), BIAS) + BIAS) << MANTISSA_BITS).view(np.float64)


@inline
def normalised(mantissa: float, exponent: int) -> tuple[float, int]:
    shift = ((np.float64(mantissa).view(np.int64) >> MANTISSA_BITS) & (2 * BIAS + 1)) - BIAS
    is_zero = shift == -BIAS
    return 0.0 if is_zero else mantissa * power_of_two(-shift), OF_ZERO if is_zero else exponent + shift  # type: ignore[arg-type,return-value]


@inline
def sum_of(mantissa: float, exponent: int, other: float, other_exponent: int) -> tuple[float, int]:
    top = max(exponent, other_exponent)
    return mantissa * power_of_two(exponent - top) + other * power_of_two(other_exponent - top), top


@intrinsic
def _add_vector(typing: Any, total: Any, factor: Any, terms: Any, first: Any) -> Any:
    """`sum_of` for VECTOR cells from `first` on. The compiler would not use the widest registers by itself."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        floats, integers = ir.VectorType(ir.DoubleType(), VECTOR), ir.VectorType(ir.IntType(64), VECTOR)

        def pointers(kinds: Any, arrays: Any) -> list[Any]:
            parts = zip(kinds, cgutils.unpack_tuple(builder, arrays), (floats, integers), strict=True)
            return [
                builder.bitcast(
                    builder.gep(context.make_array(kind)(context, builder, array).data, values[3:]), vector.as_pointer()
                )
                for kind, array, vector in parts
            ]

        def scale(exponents: Any, lowest: Any) -> Any:
            biased = call_intrinsic(builder, "smax", builder.sub(exponents, lowest), integers(None))
            return builder.bitcast(builder.shl(biased, integers([MANTISSA_BITS] * VECTOR)), floats)

        places = pointers(total, values[0])
        (mantissas, exponents), (row, powers) = (
            [builder.load(at, align=1) for at in pair] for pair in (places, pointers(terms, values[2]))
        )
        mantissa, exponent = (splat(builder, part, VECTOR) for part in cgutils.unpack_tuple(builder, values[1]))
        row, powers = builder.fmul(row, mantissa), builder.add(powers, exponent)
        top = call_intrinsic(builder, "smax", exponents, powers)
        lowest = builder.sub(top, integers([BIAS] * VECTOR))
        kept = builder.fmul(mantissas, scale(exponents, lowest))
        builder.store(call_intrinsic(builder, "fmuladd", row, scale(powers, lowest), kept), places[0], align=1)
        builder.store(top, places[1], align=1)

    return types.void(total, factor, terms, types.int64), emit


@inline
def add_row(
    total: tuple[Array, Array], row: int, mantissa: float, exponent: int, terms: tuple[Array, Array], other: int
) -> None:
    """total[row] += mantissa × 2 ** exponent × terms[other]"""
    mantissas, exponents, addends, powers = total[0][row], total[1][row], terms[0][other], terms[1][other]
    whole = len(mantissas) & -VECTOR
    for first in range(0, whole, VECTOR):
        _add_vector((mantissas, exponents), (mantissa, exponent), (addends, powers), first)
    for cell in range(whole, len(mantissas)):
        mantissas[cell], exponents[cell] = sum_of(
            mantissas[cell], exponents[cell], mantissa * addends[cell], exponent + powers[cell]
        )


@inline
def scale_row(table: tuple[Array, Array], row: int, factor: float) -> None:
    mantissas, exponents = table[0][row], table[1][row]
    for cell in range(len(mantissas)):
        mantissas[cell], exponents[cell] = normalised(mantissas[cell] * factor, exponents[cell])
