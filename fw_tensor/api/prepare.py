"""`prepare`: order a graph once, for all the questions and weights that follow."""

from typing import Any

from fw_tensor.api.convert import as_graph
from fw_tensor.errors import warn
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.process import guarded
from fw_tensor.machine.progress import progress_bar
from fw_tensor.machine.threads import Job, Progress
from fw_tensor.running.paths import Paths
from fw_tensor.sparse.ordering import supergraph_of


@guarded
def prepare(
    graph: Any, *, no_edge: float | None = None, threads: int | None = None, progress: bool | Progress | None = None
) -> Graph:
    """Give the same graph with an order of elimination and its shortcuts, which speed up later questions.

    It suits roads, grids and meshes, and takes about as long as 50 searches. `with_weights` keeps the order, and `save`
    stores it.

    Parameters
    ----------
    graph : Graph, matrix, NetworkX graph or path
        A dense or sparse matrix, a labelled frame and the path of a graph file all stand for their `Graph`.
    no_edge : float, optional
        A number that marks a missing edge, such as 0 in an adjacency matrix.
    threads : int, optional
        By default, all that the process may use.
    progress : bool or function, optional
        True shows a bar. A function is called with the fraction that is done.

    Returns
    -------
    Graph
        One with no small separators comes back as it was, with a warning.

    Raises
    ------
    InputError
        If an argument cannot be used, such as a weight that is NaN or a label that names no vertex.

    Examples
    --------
    >>> prepare(Graph.from_edges([0, 1], [1, 2]))
    Graph(3 vertices, 2 edges, prepared)
    """
    graph, job = as_graph(graph, no_edge), Job(threads)
    with progress_bar(progress, "Preparing") as job.progress:
        prepared = try_to_prepare(graph, job)
        job.report(1.0)
    if not prepared.supergraph:
        warn(
            "the graph has no small separators, so its shortcuts would explode; it is left unprepared, and still works"
        )
    return prepared


def try_to_prepare(graph: Graph, job: Job) -> Graph:
    if graph.supergraph:
        return graph
    links = graph.view.links  # open or closed, since new weights may open them
    order = graph.network.known_order() if graph.view.is_plain else None
    if (supergraph := supergraph_of(len(links.offsets) - 1, links.tails(), links.heads, job, order)) is None:
        return graph
    prepared = graph.with_supergraph(supergraph)
    if hierarchy := Paths(prepared, threads=job.threads).hierarchy:
        hierarchy.into_core(job)
    return prepared


def prepared_once(graph: Graph, job: Job) -> Graph:
    """For callers that prepare on their own account. The graph keeps the outcome for the next."""
    if "_prepared" not in vars(graph):
        prepared = try_to_prepare(graph, job.part())
        vars(graph)["_prepared"] = None if prepared is graph else prepared
    return vars(graph)["_prepared"] or graph
