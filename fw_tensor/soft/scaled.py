"""Numbers that carry their own exponent, so that nothing underflows: mantissa × 2 ** exponent.

A sum is a maximum of the exponents and one scaling for each term, with no `exp` or `log`.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline
from fw_tensor.kernels.signatures import Float64s, Int64s, Matrix
from fw_tensor.machine.array_types import Array

OF_ZERO = -(1 << 60)  # the exponent
BIAS, MANTISSA_BITS = 1023, 52
LN2 = float(np.log(2))
LONGEST = 2.0**52  # in temperatures, of a path: a lower temperature changes nothing that a float64 shows
DIVERGES_FROM = 1 - 1e-13  # the sum of a vertex's loops


class Scaled(NamedTuple):
    mantissas: Matrix[Float64s]
    exponents: Matrix[Int64s]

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
        logs = np.log(self.mantissas, out=np.full(self.mantissas.shape, -np.inf), where=self.mantissas != 0)
        return np.asarray(-logs - LN2 * self.exponents)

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


def usable_temperature(temperature: float, weights: Array, size: int) -> float:
    heaviest = np.abs(weights).max(initial=0, where=np.isfinite(weights))
    return max(temperature, float(heaviest) / LONGEST * size)


@inline
def power_of_two(exponent: int) -> float:
    """0 from where a float would be subnormal."""
    return np.int64((min(max(exponent, -BIAS), BIAS) + BIAS) << MANTISSA_BITS).view(np.float64)  # type: ignore[return-value]


@inline
def normalised(mantissa: float, exponent: int) -> tuple[float, int]:
    shift = ((np.float64(mantissa).view(np.int64) >> MANTISSA_BITS) & (2 * BIAS + 1)) - BIAS
    is_zero = shift == -BIAS
    return 0.0 if is_zero else mantissa * power_of_two(-shift), OF_ZERO if is_zero else exponent + shift  # type: ignore[arg-type,return-value]


@inline
def sum_of(mantissa: float, exponent: int, other: float, other_exponent: int) -> tuple[float, int]:
    top = max(exponent, other_exponent)
    return mantissa * power_of_two(exponent - top) + other * power_of_two(other_exponent - top), top
