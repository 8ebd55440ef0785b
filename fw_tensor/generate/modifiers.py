"""Changes that fit any graph."""

from dataclasses import replace

import numpy as np

from fw_tensor.errors import InputError, require_count
from fw_tensor.generate.parts import Parts
from fw_tensor.graphs.graph import Graph


def _require_no_turns(graph: Graph) -> None:
    if graph.turns:
        raise InputError("the graph has turns, which name entries that this would renumber; add them afterwards")


def with_potentials(graph: Graph, largest: int = 10_000, *, seed: int | None = 0) -> Graph:
    """Add `P[u] - P[v]` to each edge, for random P. That makes negative edges, but no negative cycle.

    Parameters
    ----------
    graph : Graph
        The graph to start from.
    largest : int
        The greatest potential.
    seed : int, optional
        The same seed gives the same graph, and None a new one each time.

    Returns
    -------
    Graph

    Raises
    ------
    InputError
        If the graph has rules for turns.

    Examples
    --------
    >>> with_potentials(Graph.from_edges([0, 1], [1, 0], [2, 3])).edges["weight"].sum().item()
    5.0
    """
    _require_no_turns(graph)
    edges = graph.network.adjacency
    potentials = Parts(graph.num_vertices, 0, seed).draw((0, require_count("largest", largest, 0)), graph.num_vertices)
    weights = edges.weights + (potentials[edges.tails()] - potentials[edges.heads])
    return replace(
        graph, network=graph.network.with_weights(weights), directed=True, dtype=weights.dtype, given_table=None
    )


def with_artificial_source(graph: Graph, weight: int = 10**8) -> Graph:
    """Add a new vertex 0, joined to the old source at no cost and to all others by a heavy edge.

    Parameters
    ----------
    graph : Graph
        The graph to start from.
    weight : int
        The weight of the heavy edges.

    Returns
    -------
    Graph
        The other vertices have moved up by one.

    Raises
    ------
    InputError
        If the graph has rules for turns.

    Examples
    --------
    >>> with_artificial_source(Graph.from_edges([0], [1]))
    Graph(3 vertices, 3 edges)
    """
    _require_no_turns(graph)
    edges, size = graph.network.adjacency, graph.num_vertices
    parts = Parts(size + 1, graph.num_edges + size, 0)
    # The old source comes last, so a first-in, first-out method starts from the wrong end.
    heads = np.arange(size, 0, -1)
    parts.add(0, heads, np.where(heads == 1, 0.0, weight))
    parts.add(edges.tails() + 1, edges.heads + 1, edges.weights)
    return parts.graph()
