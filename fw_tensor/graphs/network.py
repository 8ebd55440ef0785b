"""What algorithms see of a graph: numbered vertices, edges, and facts that are worked out once."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fw_tensor.graphs.components import Components, strong_components
from fw_tensor.graphs.edges import Edges, group_by_tail
from fw_tensor.graphs.weights import Array, frozen
from fw_tensor.machine.jit import kernel

Value = TypeVar("Value")


class Facts(NamedTuple):
    lightest: float
    heaviest: float
    path_bound: float  # no simple path is longer, or more negative
    whole: bool  # every weight is an integer
    ascending: bool  # every edge leads to a higher vertex, so there is no cycle


@kernel
def _facts(edges: Edges) -> tuple[float, float, float, bool, bool]:
    lightest, heaviest, bound, whole, ascending = np.inf, -np.inf, 0.0, True, True
    for tail in range(len(edges.offsets) - 1):
        low, high = np.inf, -np.inf
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            weight = edges.weights[edge]
            low, high = min(low, weight), max(high, weight)
            whole &= np.floor(weight) == weight
            ascending &= edges.heads[edge] > tail
        lightest, heaviest, bound = min(lightest, low), max(heaviest, high), bound + max(high, -low, 0.0)
    return lightest, heaviest, bound, whole, ascending


class Network:
    def __init__(self, edges: Edges) -> None:
        self.edges = Edges(*map(frozen, edges))
        self.size, self.edge_count = len(edges.offsets) - 1, len(edges.heads)
        self._memory: dict[Hashable, Any] = {}

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Networks never change, so what is derived from one can be kept with it."""
        if key not in self._memory:
            self._memory[key] = compute()
        value: Value = self._memory[key]
        return value

    @cached_property
    def facts(self) -> Facts:
        return Facts(*_facts(self.edges)) if self.edge_count else Facts(1.0, 1.0, 0.0, True, True)

    @property
    def negative(self) -> bool:
        return self.facts.lightest < 0

    @cached_property
    def components(self) -> Components:
        return strong_components(self.edges)

    @cached_property
    def reversed(self) -> "Network":
        return Network(group_by_tail(self.edges.heads, self.edges.tails(), self.edges.weights, self.size))

    def with_weights(self, weights: Array) -> "Network":
        return Network(self.edges._replace(weights=weights))

    def weight(self, tail: int, head: int) -> float:
        span = slice(*self.edges.offsets[tail : tail + 2])
        return float(self.edges.weights[span].min(initial=np.inf, where=self.edges.heads[span] == head))
