"""`prepare`: order a graph once, for all the questions and weights that follow."""

import time
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from fw_tensor.api.convert import as_graph
from fw_tensor.errors import warn
from fw_tensor.graphs.adjacency import Adjacency, group_by_tail, simplify_in_place
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.supergraph import build_supergraph, with_core_last
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.running.paths import Paths
from fw_tensor.sparse.dissection import dissect
from fw_tensor.sparse.metis import nested_dissection
from fw_tensor.sparse.probe import has_small_separators

ORDER_SECONDS = 3e-6  # for each edge, to guess at progress


@guarded
def prepare(graph: Any, *, threads: int | None = None, progress: bool | Progress | None = None) -> Graph:
    """The same graph with an order of elimination and its shortcuts, which every function then uses where they pay.

    `with_weights` keeps the order. A graph with no small separators comes back as it was, with a warning.

    >>> prepare(Graph.from_edges([0, 1], [1, 2]))
    Graph(3 vertices, 2 edges, prepared)
    """
    graph, job = as_graph(graph), Job(threads)
    with progress_bar(progress, "Preparing") as job.progress:
        prepared = try_to_prepare(graph, job)
        job.report(1.0)
    if not prepared.supergraph:
        warn(
            "the graph has no small separators, so its shortcuts would explode; it is left unprepared, and still works"
        )
    return prepared


def _order_by_metis(neighbours: Adjacency, job: Job) -> Array:
    started = time.perf_counter()

    def while_waiting() -> None:
        job.check()
        job.report(0.9 * (1 - 0.1 ** ((time.perf_counter() - started) / (ORDER_SECONDS * len(neighbours.heads)))))

    order: Array = nested_dissection(neighbours.offsets, neighbours.heads, while_waiting)
    return order


def try_to_prepare(graph: Graph, job: Job) -> Graph:
    if graph.supergraph:
        return graph
    size, (tails, heads) = graph.num_vertices + graph.closed_count, graph.split_ends()
    both_ways = np.concatenate([tails, heads]), np.concatenate([heads, tails]), np.ones(2 * len(tails))
    neighbours, _ = simplify_in_place(group_by_tail(*both_ways, size))
    if not has_small_separators(neighbours):
        return graph
    order = _order_by_metis(neighbours, job) if find_spec("pymetis") else dissect(neighbours, job)
    job.report(0.9)
    if (supergraph := build_supergraph(*with_core_last(order, tails, heads), tails, heads)) is None:
        return graph
    prepared = replace(graph, supergraph=supergraph)
    if hierarchy := Paths(prepared, threads=job.threads).hierarchy:
        hierarchy.into_core(job)
    return prepared


def prepared_once(graph: Graph, job: Job) -> Graph:
    """For callers that prepare on their own account. The graph keeps the outcome for the next."""
    if "_prepared" not in vars(graph):
        prepared = try_to_prepare(graph, job.part())
        vars(graph)["_prepared"] = None if prepared is graph else prepared
    return vars(graph)["_prepared"] or graph
