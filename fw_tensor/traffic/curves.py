"""How each link's time grows with its flow."""

from typing import NamedTuple

import numpy as np

from fw_tensor.kernels.declare import inline, kernel
from fw_tensor.kernels.signatures import Float64s, Out
from fw_tensor.machine.array_types import Array


class Curves(NamedTuple):
    """By entry, and last for the links that stand for no entry and take no time."""

    free_time: Float64s
    per_capacity: Float64s  # 0 where the time does not depend on the flow
    alpha: Float64s
    beta: Float64s
    is_conical: bool

    def integrals(self, flows: Array) -> Array:
        """Of each time, from no flow up to this one."""
        free_time, per_capacity, alpha, beta, _ = self
        if not self.is_conical:
            return np.asarray(free_time * flows * (1 + alpha * (flows * per_capacity) ** beta / (beta + 1)))

        def from_capacity(spare: Array | float) -> Array:
            cone = spare * np.hypot(alpha * spare, beta) + beta**2 / alpha * np.arcsinh(alpha * spare / beta)
            return np.asarray((2 - beta) * spare + (cone - alpha * spare**2) / 2)

        sloped = free_time * (from_capacity(1.0) - from_capacity(1 - flows * per_capacity)) / per_capacity
        return np.where(per_capacity > 0, sloped, Traffic.of(self, flows).times * flows)


class Traffic(NamedTuple):
    flows: Float64s  # in cars, with the preloads
    times: Float64s
    slopes: Float64s

    @classmethod
    def of(cls, curves: Curves, flows: Array) -> "Traffic":
        _set_all(curves, traffic := cls(flows.copy(), np.empty(len(flows)), np.empty(len(flows))))
        return traffic


@inline
def add_flow(curves: Curves, traffic: Traffic, entry: int, amount: float) -> float:
    """Returns the new time."""
    traffic.flows[entry] += amount
    alpha, beta, load = (
        curves.alpha[entry],
        curves.beta[entry],
        max(traffic.flows[entry], 0.0) * curves.per_capacity[entry],
    )
    if curves.is_conical:
        spare = alpha * (1 - load)
        root = np.sqrt(spare * spare + beta * beta)
        factor, slope = 2 + root - spare - beta, alpha * (1 - spare / root)
    elif beta == 0:
        factor, slope = 1 + alpha, 0.0
    else:
        lower_power = alpha * (load * load * load if beta == 4 else load ** (beta - 1))
        factor, slope = 1 + lower_power * load, beta * lower_power
    traffic.slopes[entry] = curves.free_time[entry] * slope * curves.per_capacity[entry]
    traffic.times[entry] = curves.free_time[entry] * factor
    return float(traffic.times[entry])


@kernel
def _set_all(curves: Curves, traffic: Out[Traffic]) -> None:
    for entry in range(len(traffic.flows)):
        add_flow(curves, traffic, entry, 0.0)
