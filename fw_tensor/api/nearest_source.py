"""Each vertex's distance from the nearest of several sources, which takes one search and not one for each."""

from dataclasses import replace

import numpy as np

from fw_tensor.api.query import Query
from fw_tensor.api.solve import solve
from fw_tensor.graphs.graph import build_graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Int32s, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp import near
from fw_tensor.work.rows import NO_PARENT
from fw_tensor.work.task import Task, everyone


@kernel
def _find_roots(parents: Int32s, roots: Out[Int32s]) -> None:
    """`roots` starts as the sources themselves, and NO_PARENT elsewhere."""
    for start in range(len(parents)):
        top = start
        while roots[top] < 0 and parents[top] >= 0:
            top = parents[top]
        vertex = start
        while vertex != top:
            roots[vertex], vertex = roots[top], parents[vertex]


def _from_common_source(query: Query) -> tuple[Array, Array | None]:
    """With negative weights, one more vertex leads to the sources at no cost."""
    size, edges, count = query.graph.num_vertices, query.graph.routing.edges, len(query.sources)
    tails, heads = np.append(edges.tails(), np.full(count, size)), np.append(edges.heads, query.sources)
    graph = build_graph(tails, heads, np.append(edges.weights, np.zeros(count)), Labels(range(size + 1)))
    result = solve(
        replace(query, graph=graph, sources=np.array([size], np.int32), targets=everyone(size + 1), trees=None)
    )
    if not query.trees:
        return result.distances[0, :size], None
    parents = result.predecessors[0, :size]
    return result.distances[0, :size], np.where((parents < 0) | (parents == size), NO_PARENT, parents)


def from_nearest_source(query: Query) -> tuple[Array, Array | None]:
    """The distances, and each vertex's parent if the query asks for trees."""
    network = query.graph.network
    if network.negative or not len(query.sources):
        return _from_common_source(query)
    task = Task(network, query.sources, query.targets, query.job, limit=query.limit, wants_parents=bool(query.trees))
    return near.from_nearest_source(task)


def roots_of(parents: Array, sources: Array) -> Array:
    """The source from which each vertex is reached."""
    roots = np.full(len(parents), NO_PARENT, np.int32)
    starts = sources[parents[sources] < 0]
    roots[starts] = starts
    _find_roots(parents, roots)
    return roots
