"""Each vertex's distance from the nearest of several sources, which takes one search and not one for each."""

import numpy as np

from fw_tensor.api.solve import solve
from fw_tensor.graphs.graph import build_graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Int32s, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.planning.question import Question
from fw_tensor.sssp import truncated
from fw_tensor.tasks.rows import NO_PARENT
from fw_tensor.tasks.task import Task, Wanted, everyone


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


def _from_common_source(question: Question) -> tuple[Array, Array | None]:
    """With negative weights, one more vertex leads to the sources at no cost."""
    size, edges, count = question.graph.num_vertices, question.graph.view.network.adjacency, len(question.sources)
    tails, heads = np.append(edges.tails(), np.full(count, size)), np.append(edges.heads, question.sources)
    graph = build_graph(tails, heads, np.append(edges.weights, np.zeros(count)), Labels(range(size + 1)))
    result = solve(
        question._replace(
            graph=graph, sources=np.array([size], np.int32), targets=everyone(size + 1), wanted=Wanted.ROWS
        )
    )
    if not question.needs_trees:
        return result.distances[0, :size], None
    parents = result.predecessors[0, :size]
    return result.distances[0, :size], np.where((parents < 0) | (parents == size), NO_PARENT, parents)


def multi_source(question: Question) -> tuple[Array, Array | None]:
    """The distances, and each vertex's parent if the question wants parents."""
    network = question.graph.network
    if network.negative or not len(question.sources):
        return _from_common_source(question)
    task = Task(network, question.sources, question.targets, question.job, limit=question.limit, wanted=question.wanted)
    return truncated.multi_source(task)


def roots_of(parents: Array, sources: Array) -> Array:
    """The source from which each vertex is reached."""
    roots = np.full(len(parents), NO_PARENT, np.int32)
    starts = sources[parents[sources] < 0]
    roots[starts] = starts
    _find_roots(parents, roots)
    return roots
