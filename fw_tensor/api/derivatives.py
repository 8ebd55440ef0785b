"""The derivatives of a table of distances by the weights: sums along one shortest path for each pair, and flows."""

import numpy as np

from fw_tensor.api import along
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.network import Network
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import fits_easily
from fw_tensor.machine.threads import Job
from fw_tensor.running.paths import Paths
from fw_tensor.sparse.customising import prepared_hierarchy
from fw_tensor.sparse.table_paths import TablePaths
from fw_tensor.vectors.lanes import ROW_BYTES

WORTH_LANES = 8  # sources
FLOOR = 2.0**-46  # of the longest path: more than the sums of shortcuts lose to rounding
CLEARANCE = 2.0**20  # between that floor and the lightest weight that is not zero


def _with_no_flat_cycle(network: Network) -> Network | None:
    """Zeros are raised to a floor, where that is too little to make another path the shortest."""
    weights, floor = network.adjacency.weights, FLOOR * (network.path_bound or 1)
    if network.lightest > floor:
        return network
    if network.negative or weights.min(initial=np.inf, where=weights > 0) < CLEARANCE * floor:
        return None
    return network.with_weights(np.maximum(weights, floor))


def _through_shortcuts(graph: Graph, sources: Array, targets: Array) -> TablePaths | None:
    """None where a tree for each source is cheaper, or is needed to keep the paths simple."""
    job, has_pairs = Job(), len(sources) >= WORTH_LANES and len(targets)
    if not (graph.supergraph and has_pairs and fits_easily(2 * ROW_BYTES * graph.num_vertices * job.threads)):
        return None
    network = _with_no_flat_cycle(graph.view.network)
    if network is None or (hierarchy := prepared_hierarchy(network, job)) is None:
        return None
    return TablePaths(network, hierarchy, graph.view.departures(sources), sources, targets, job)


class Derivatives:
    """`along` and `flows` follow the same paths, so each is the other's transpose."""

    def __init__(self, graph: Graph, sources: Array, targets: Array) -> None:
        self.graph, self.trees = graph, along.PathTable(Paths(graph), sources, targets)
        self.table = _through_shortcuts(graph, sources, targets)

    def along(self, values: Array) -> Array:
        if self.table is None:
            return along.sum_along(self.trees, [values.astype(np.float64)], 0, None)[0]
        return self.table.sums(self.graph.view.by_edge(self.graph.view.network, values).astype(np.float64))

    def flows(self, demand: Array) -> Array:
        if self.table is None:
            return along.flows(self.trees, demand, is_gradient=True)
        amounts = np.asarray(demand, np.float64, order="C")
        return self.graph.view.by_entry(
            self.graph.view.network, self.table.flows(lambda block: amounts[block.rows]), len(self.graph.edge_table)
        )
