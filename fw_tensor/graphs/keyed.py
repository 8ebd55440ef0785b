"""A graph under another semiring than min-plus, as a network of keys. `semirings.py` says what those are."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fw_tensor.errors import DistanceOverflowError, InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.matrices import dense_network
from fw_tensor.graphs.network import DenseNetwork, Network
from fw_tensor.graphs.semirings import Semiring
from fw_tensor.graphs.weights import FLOAT32, FLOAT64, store_as
from fw_tensor.machine.array_types import Array, DType


def require_meaning(graph: Graph, semiring: Semiring) -> None:
    """Raises for a weight that is out of range, and for what only sums can take."""
    if graph is not graph.without_places:
        raise InputError(f"places pay a share of their edge, which has no meaning under semiring={semiring.name!r}")
    if graph.turns and ((graph.turns.penalties > 0) & (graph.turns.penalties < np.inf)).any():
        raise InputError(f"penalties of turns have no meaning under semiring={semiring.name!r}; only bans do")
    if graph.given_table is None and graph.network.lightest >= 0 and graph.network.heaviest <= semiring.heaviest:
        return
    table = graph.edge_table
    if (is_out := semiring.is_out_of_range(table.weights, table.tails, table.heads)).any():
        entry = int(is_out.argmax())
        tail, head = graph.labels[table.tails[entry]], graph.labels[table.heads[entry]]
        raise InputError(f"the edge {tail!r} -> {head!r} has weight {table.weights[entry]:g}{semiring.range_note}")


class Keys(NamedTuple):
    """It turns a graph's weights into keys, and the keys of paths back into their values."""

    semiring: Semiring
    dtype: DType

    @classmethod
    def for_result(cls, semiring: Semiring, dtype: DType) -> "Keys":
        return cls(semiring, FLOAT32 if dtype == FLOAT32 else FLOAT64)

    def _of(self, weights: Array) -> Array:
        if weights.dtype != self.dtype and not store_as(weights, weights := np.empty(weights.shape, self.dtype)):
            raise DistanceOverflowError.of(self.dtype)
        return np.asarray(self.semiring.keys_of(weights))

    def graph(self, graph: Graph) -> Graph:
        """With the same entries. Of parallel ones, the best now has the least weight."""
        if not self.semiring.prefers_greatest:
            return graph
        table = graph.edge_table
        return graph.with_weights(np.where(table.tails == table.heads, np.inf, self._of(table.weights)))

    def network(self, graph: Graph) -> Network:
        """A matrix stays one, with no list of its entries."""
        needs_no_entries = graph.given_table is None and graph.view.is_plain
        if self.semiring.prefers_greatest and needs_no_entries and isinstance(graph.network, DenseNetwork):
            graph = replace(graph, network=dense_network(self._of(graph.network.matrix)))
        else:
            graph = self.graph(graph)
        return graph.view.network.with_extension(self.semiring.extension)

    def restore(self, keys: Array) -> None:
        """In place, on floats that are at least as wide as the keys."""
        keys[...] = self.semiring.values_of(keys.astype(self.dtype, copy=False))
