"""Graphs with hubs or clusters: R-MAT (Chakrabarti, Zhan and Faloutsos) and SSCA#2 (Bader and Madduri)."""

import numpy as np

from fw_tensor.errors import InputError, require_count
from fw_tensor.generate.parts import Parts, Range, require_share
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.array_types import Array

REVERSE_FACTOR = 4
MOST_REDRAWS = 200


def _choose_quadrants(parts: Parts, count: int, bounds: Array) -> Array:
    ends = np.zeros((2, count), np.int32)
    for _ in range((parts.size - 1).bit_length()):
        draw = parts.rng.random(count, np.float32)
        lower = draw >= bounds[1]
        ends += ends + np.stack([lower, draw >= np.where(lower, bounds[2], bounds[0])])
    return ends


def rmat(
    n: int,
    m: int | None = None,
    *,
    quadrants: tuple[float, float, float, float] = (0.45, 0.15, 0.15, 0.25),
    weights: Range = (1, 100),
    seed: int | None = 0,
) -> Graph:
    """Make a graph with skewed degrees, by choosing each edge's quadrant of the matrix again and again.

    Each edge has a way back at four times its weight. Components are then joined both ways by edges of weight 1.

    Parameters
    ----------
    n : int
        The number of vertices.
    m : int, optional
        The number of random edges, by default n.
    quadrants : four floats
        Their probabilities, which sum to 1.
    weights : pair of ints
        The least and the greatest weight of a random edge.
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
    >>> rmat(64).num_vertices
    64
    """
    n, m = require_count("n", n, 2), require_count("m", n if m is None else m, 0)
    if np.shape(quadrants) != (4,) or min(quadrants) < 0 or not np.isclose(sum(quadrants), 1):
        raise InputError(f"quadrants must be four probabilities that sum to 1, not {quadrants!r}")
    parts, missing = Parts(n, 2 * (m + n), seed), m
    for _ in range(MOST_REDRAWS):
        ends = _choose_quadrants(parts, missing, np.cumsum(quadrants, dtype=np.float32))
        tails, heads = ends[:, (ends[0] != ends[1]) & (ends.max(0) < n)]
        drawn = parts.draw(weights, len(tails))
        parts.add(tails, heads, drawn)
        parts.add(heads, tails, drawn, REVERSE_FACTOR)
        if not (missing := missing - len(tails)):
            break
    else:
        raise InputError(f"quadrants={quadrants} give almost no edges between different vertices below {n}")
    components = parts.graph().network.components
    roots = np.sort(components.members[components.bounds[:-1]])
    earlier = roots[parts.rng.integers(0, np.arange(1, len(roots)))]
    parts.add(roots[1:], earlier, (1, 1))
    parts.add(earlier, roots[1:], (1, 1))
    return parts.graph()


def ssca2(
    scale: int,
    *,
    max_clique: int | None = None,
    one_way: float = 0.2,
    max_parallel: int = 3,
    link: float = 0.5,
    weights: Range | None = None,
    seed: int | None = 0,
) -> Graph:
    """Make cliques of many sizes with a few links between them, all of which the source reaches.

    Parameters
    ----------
    scale : int
        There are 2 ** scale vertices.
    max_clique : int, optional
        The size of the largest clique, by default 2 ** (scale / 3).
    one_way : float
        The probability that an edge leads only one way.
    max_parallel : int
        The most copies of an edge.
    link : float
        The probability of a link to the next vertex in another clique. It halves for those 2, 4, 8, ... ahead.
    weights : pair of ints, optional
        The least and the greatest weight of a random edge.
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
    >>> ssca2(6).num_vertices
    64
    """
    size = 1 << min(require_count("scale", scale), 40)
    largest = require_count("max_clique", int(2 ** (min(scale, 40) / 3)) if max_clique is None else max_clique)
    require_share("one_way", one_way)
    require_share("link", link)
    parts = Parts(
        size,
        int(size * min(largest, size) * (2 - one_way) * (1 + require_count("max_parallel", max_parallel)) / 6),
        seed,
    )
    rng, vertices, weights = parts.rng, np.arange(size, dtype=np.int32), weights or (0, size)
    stops = np.cumsum(rng.integers(1, largest, size, endpoint=True))
    clique_stop = np.minimum(stops[np.searchsorted(stops, vertices, "right")], size)

    def join(tails: Array, gap: int) -> None:
        swapped, both = rng.random(len(tails)) < 0.5, rng.random(len(tails)) >= one_way
        tails, heads = tails + gap * swapped, tails + gap * ~swapped
        for ends in ((tails, heads), (heads[both], tails[both])):
            copies = rng.integers(1, max_parallel, len(ends[0]), endpoint=True)
            parts.add(np.repeat(ends[0], copies), np.repeat(ends[1], copies), weights)

    for gap in range(1, min(largest, size)):
        join(vertices[vertices + gap < clique_stop], gap)
    for gap in (1 << power for power in range(scale)):
        join(vertices[(vertices + gap >= clique_stop) & (vertices + gap < size) & (rng.random(size) < link / gap)], gap)
    parts.reach_all(weights)
    return parts.graph()
