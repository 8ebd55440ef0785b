"""Graphs whose edges are drawn uniformly."""

import numpy as np

from fw_tensor.errors import InputError, require_count
from fw_tensor.generate.parts import Parts, Range, gap_power, require_share
from fw_tensor.graphs.graph import Graph


def _backbone_and_random(
    n: int,
    m: int | None,
    length: int | None,
    spine: int,
    weights: Range,
    scale: str | None,
    seed: int | None,
    *,
    closed: bool,
) -> Graph:
    n = require_count("n", n, 2)
    step = n - 1 if length is None else require_count("length", length, 2) - 1
    heads = np.arange(1, n)
    starts = (heads - 1) % step == 0
    lasts = heads[np.roll(starts, -1)] if closed else heads[:0]
    m = require_count("m", max(4 * n, n - 1 + len(lasts)) if m is None else m, n - 1 + len(lasts))
    parts = Parts(n, m, seed)
    parts.add(np.where(starts, 0, heads - 1), heads, (spine, spine))
    parts.add(lasts, 0, (spine, spine))
    tails = parts.rng.integers(0, n, m - (n - 1) - len(lasts))
    heads = parts.others(tails, n)
    if not closed:
        tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
    parts.add(tails, heads, weights, np.abs(heads - tails) ** gap_power(scale))
    return parts.graph()


def rand(
    n: int,
    m: int | None = None,
    *,
    weights: Range = (0, 10_000),
    cycle_length: int | None = None,
    cycle_weight: int = 1,
    scale: str | None = None,
    seed: int | None = 0,
) -> Graph:
    """Make a cycle through all vertices, or shorter cycles through the source, and add random edges.

    Parameters
    ----------
    n : int
        The number of vertices.
    m : int, optional
        The number of edges, by default 4n.
    weights : pair of ints
        The least and the greatest weight of a random edge.
    cycle_length : int, optional
        The length of the cycles, by default n.
    cycle_weight : int
        The weight of their edges.
    scale : {"linear", "square"}, optional
        Multiplies a random edge's weight by the gap between its ends, or by the square of that.
    seed : int, optional
        The same seed gives the same graph, and None a new one each time.

    Returns
    -------
    Graph
        Its vertex 0 is the source of the published experiments.

    Raises
    ------
    InputError
        If the arguments describe no graph of this kind.

    Examples
    --------
    >>> rand(100).num_vertices
    100
    """
    return _backbone_and_random(n, m, cycle_length, cycle_weight, weights, scale, seed, closed=True)


def acyclic(
    n: int,
    m: int | None = None,
    *,
    weights: Range = (0, 10_000),
    path_length: int | None = None,
    path_weight: int = 1,
    scale: str | None = None,
    seed: int | None = 0,
) -> Graph:
    """Make a graph as `rand` does, with paths for its cycles, and each edge from a lower vertex to a higher.

    Parameters
    ----------
    n : int
        The number of vertices.
    m : int, optional
        The number of edges, by default 4n.
    weights : pair of ints
        The least and the greatest weight of a random edge.
    path_length : int, optional
        The length of the paths from the source. By default one path has all vertices.
    path_weight : int
        The weight of their edges.
    scale : {"linear", "square"}, optional
        Multiplies a random edge's weight by the gap between its ends, or by the square of that.
    seed : int, optional
        The same seed gives the same graph, and None a new one each time.

    Returns
    -------
    Graph
        Its vertex 0 is the source of the published experiments.

    Raises
    ------
    InputError
        If the arguments describe no graph of this kind.

    Examples
    --------
    >>> acyclic(100).num_vertices
    100
    """
    return _backbone_and_random(n, m, path_length, path_weight, weights, scale, seed, closed=False)


def erdos_renyi(
    n: int,
    m: int | None = None,
    *,
    p: float | None = None,
    weights: Range = (0, 10_000),
    connect: bool = False,
    seed: int | None = 0,
) -> Graph:
    """Make a graph whose edges are all equally likely.

    Parameters
    ----------
    n : int
        The number of vertices.
    m : int, optional
        The number of edges, which are distinct.
    p : float, optional
        In place of `m`, the probability of each edge.
    weights : pair of ints
        The least and the greatest weight of a random edge.
    connect : bool
        Whether to add edges until the source reaches all vertices.
    seed : int, optional
        The same seed gives the same graph, and None a new one each time.

    Returns
    -------
    Graph
        Its vertex 0 is the source of the published experiments.

    Raises
    ------
    InputError
        If the arguments describe no graph of this kind.

    Examples
    --------
    >>> erdos_renyi(100, 300)
    Graph(100 vertices, 300 edges)
    """
    pairs = require_count("n", n) * (n - 1)
    if (m is None) == (p is None):
        raise InputError("erdos_renyi needs either m or p")
    if p is not None:
        require_share("p", p)
    elif require_count("m", m, 0) > pairs:
        raise InputError(f"m={m} is more than the {pairs} edges that {n} vertices can have")
    parts = Parts(n, m or int(pairs * (p or 0)), seed)
    count = m if m is not None else parts.rng.binomial(pairs, p or 0)
    tails, steps = np.divmod(parts.rng.choice(pairs, count, replace=False, shuffle=False), max(n - 1, 1))
    parts.add(tails, (tails + 1 + steps) % n, weights)
    if connect:
        parts.reach_all(weights)
    return parts.graph()
